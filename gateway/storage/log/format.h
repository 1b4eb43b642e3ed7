/* The structures in a log pack, and the entries by which the index follows the log. See
 * docs/reference/object-format.md. */
#pragma once

#include "gateway/index/entries.h"
#include "gateway/storage/log/backend.h"

enum {
    OBJECT_FORMAT = 1,
    LOG_PAGE_BYTES = 4096,
    ANCHOR_SLOTS = 2, /* a page each */
    FIRST_COMMIT_AT = ANCHOR_SLOTS * LOG_PAGE_BYTES,
    COMMIT_HEADER_BYTES = 128,
    ANCHOR_BYTES = 128,
    COMMIT_PART_MAX = 1 << 30, /* of its data, and of its changes */
};

/* "l7" is a log pack, and "r8" a column of a row set. */
void pack_name_format(uint64_t number, bool in_row_set, char name[PACK_NAME_SIZE]);
/* Returns the number, or 0 for a name that is no pack's. */
uint64_t pack_name_parse(const char *name, bool *in_row_set);

/* A commit is this header, pieces of objects, changes of the index, and zeros up to the end of a page. */
struct commit_header {
    struct cs_id store; /* random, and never shown to a client, who therefore cannot forge a header */
    uint64_t sequence;
    uint64_t nonce;    /* random */
    uint64_t previous; /* the nonce of the commit before */
    uint32_t attempt;  /* rises with each failure to write this sequence number */
    uint64_t pack;
    uint64_t offset;
    uint32_t data_size;
    uint32_t changes_size;
    uint32_t data_checksum;
    uint32_t changes_checksum;
};

uint64_t commit_size(const struct commit_header *header);
void commit_header_encode(const struct commit_header *header, uint8_t bytes[COMMIT_HEADER_BYTES]);
/* Returns whether it is one. For a newer version it fails, and sets `store` alone. */
int commit_header_decode(const uint8_t bytes[COMMIT_HEADER_BYTES], struct commit_header *header,
                         struct cs_error *error);

/* Names a checkpoint. */
struct anchor {
    struct cs_id store;
    uint64_t number;
    uint64_t sequence; /* of the last commit that it includes */
    struct piece directory;
};

void anchor_encode(const struct anchor *anchor, uint8_t bytes[ANCHOR_BYTES]);
/* As commit_header_decode(). The directory has one checksum, of all its bytes. */
int anchor_decode(const uint8_t bytes[ANCHOR_BYTES], struct anchor *anchor, struct cs_error *error);

/* A checkpoint's directory lists its pieces. `ends_entry` says that the changes so far are whole. */
void directory_add(struct buffer *directory, const struct piece *piece, bool ends_entry);
bool directory_take(struct cs_reader *directory, struct piece *piece, bool *ends_entry);

void piece_set_checksums(struct piece *piece, const uint8_t *bytes);
/* Checks whole chunks, from `offset` within the piece. */
bool piece_verify(const struct piece *piece, uint64_t offset, const uint8_t *bytes, size_t size);

/* The last commit that the index includes. */
struct log_head {
    struct cs_id store;
    uint64_t sequence;
    uint64_t nonce;
    uint64_t pack;
    uint64_t offset;
    uint64_t weight; /* what all commits so far would cost to replay, in bytes */
};

struct log_tail {
    uint64_t offset;   /* of the pack's next commit */
    uint64_t sequence; /* of its last */
};

/* The last checkpoint that is known to be whole. */
struct checkpoint_mark {
    uint64_t number;
    uint64_t sequence;
    uint64_t weight;
};

struct log_head log_head_get(struct view *view);
struct log_tail log_tail_get(struct view *view, uint64_t pack);
/* Advances the head, and the tail of the commit's pack. Neither is among a commit's changes. */
void log_advance(struct view *view, struct log_head *head, const struct commit_header *header);
struct checkpoint_mark checkpoint_mark_get(struct view *view);
void checkpoint_mark_put(struct view *view, struct checkpoint_mark mark);
/* A pack with this number or a lower one has an entry, unless it is no longer needed. */
uint64_t last_pack_get(struct view *view);
void last_pack_put(struct view *view, uint64_t number);
