/* The changes that the catalogue is made of, as bytes. Pure. */
#pragma once

#include "clientlib/archive/base/buffer.h"
#include "clientlib/archive/format/chunker.h"
#include "clientlib/archive/format/keys.h"
#include "common/base/name.h"

enum {
    CHAIN_MAX = 8, /* deltas between a chunk and one that stands alone */
    COPIES_MAX = 6,
    PACK_ALIGNMENT = 512,
    ADDRESSES_MAX = 12, /* copies on disks that are away count here too */
    SNAPSHOT_PAGES_MAX = 1 << 20,
};

#define CHUNK_NUMBER_MAX ((uint64_t)1 << 36)

struct blob_address {
    uint32_t volume;
    uint64_t offset;
};

struct chunk {
    uint64_t number;  /* from 1, and never used again */
    struct digest id; /* of its contents */
    uint32_t size;
    uint32_t stored; /* the size of its blob */
    uint32_t checksum;
    uint64_t base;  /* a lower number, or 0 */
    unsigned depth; /* above its base's */
    struct sketch sketch;
    bool lost; /* it could not be read when it was last tried */
    unsigned address_count;
    struct blob_address addresses[ADDRESSES_MAX];
};

/* How far a data volume is filled. */
struct volume_usage {
    uint32_t volume;
    uint64_t used;
    bool sealed; /* nothing more is added, but for whole rows if it is in a row set */
};

/* A piece of a snapshot's list of entries. */
struct page {
    struct digest id;
    uint32_t size;
    struct cs_reader blob;
};

struct snapshot {
    char name[CS_NAME_SIZE];
    uint64_t order; /* of creation */
    uint64_t created;
    uint64_t locked_until;
    uint64_t files;
    uint64_t bytes;
    struct cs_reader pages; /* their ids */
};

/* Below 0 if `a` is the older. */
static inline int snapshot_compare_ages(const struct snapshot *a, const struct snapshot *b)
{
    if (a->created != b->created)
        return a->created < b->created ? -1 : 1;
    return (a->order > b->order) - (a->order < b->order);
}

enum record_kind {
    RECORD_CHUNK = 1,
    RECORD_ADDRESSES,  /* of `chunk`: the number, `lost` and the addresses */
    RECORD_CHUNK_GONE, /* the number */
    RECORD_VOLUME,
    RECORD_VOLUME_GONE, /* of `usage`: the volume */
    RECORD_PAGE,
    RECORD_PAGE_GONE, /* the id */
    RECORD_SNAPSHOT,
    RECORD_SNAPSHOT_GONE, /* the name */
};

/* A decoded record borrows from its bytes. */
struct record {
    enum record_kind kind;
    union {
        struct chunk chunk;
        struct volume_usage usage;
        struct page page;
        struct snapshot snapshot;
    };
};

void record_encode(const struct record *record, struct buffer *out);
/* Takes the next record, and returns whether it is well formed. */
bool record_decode(struct cs_reader *reader, struct record *record);
