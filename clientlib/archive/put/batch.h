/* A few megabytes of what is being put, in order. A file's parts come before its entry. */
#pragma once

#include "clientlib/archive/format/blob.h"

enum {
    BATCH_BYTES = 4 << 20,
    BATCH_ITEMS = 4096,
};

enum item_kind {
    ITEM_CHUNK,
    ITEM_HOLE,
    ITEM_ENTRY,   /* its note is the sized fields, the sized stamp, and the runs if the file is unchanged */
    ITEM_PROBLEM, /* its note is the path and the message, each terminated */
    ITEM_WARNING, /* the same */
    ITEM_RETRACT, /* the parts since the last entry get none */
};

struct item {
    enum item_kind kind;
    size_t at;          /* in `data` for a chunk, and else in `notes` */
    uint64_t size;      /* there; or of the hole */
    uint64_t number;    /* of a chunk once it is stored; for an entry its stamp's key, or 0 */
    uint64_t file_size; /* the rest is for an entry */
    bool directory;
    bool unchanged;
};

struct batch {
    uint8_t *data;
    size_t data_size;
    struct buffer notes;
    struct item *items;
    size_t count;
    uint64_t new_bytes_ahead; /* the rest of its last file, if that has not been put before */
    int64_t read_ms;
};

static inline struct span batch_chunk(const struct batch *batch, const struct item *item)
{
    return (struct span){batch->data + item->at, item->size};
}
