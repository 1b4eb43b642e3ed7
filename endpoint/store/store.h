/* One disk as an array of bytes that is checked on every read, repairs itself, and changes atomically.
 *
 * Offsets count data only: segment n holds the bytes from n * CS_SEGMENT_BYTES. What was never written reads
 * as zeros. The store starts no thread, and any number may call it; called from one, it is deterministic.
 *
 * CS_UNAVAILABLE means that the device is gone or could not flush. Every later call then fails the same way
 * until the store is opened again. */
#pragma once

#include "common/base/ranges.h"
#include "endpoint/store/format/block.h"
#include "endpoint/store/format/label.h"

/* Makes an empty store, in constant time. The label must have been through label_fit(). */
int store_format(struct device *device, const struct label *label, struct cs_error *error);

struct store_options {
    struct device *flash; /* a cache of the map, or NULL; its contents are never trusted */
    uint64_t owner_epoch; /* CS_STALE if the disk has had a later owner */
    /* For a copy: ignores the owner, and if the journal is too damaged goes on with what it has read, and
     * says so in store_status(). */
    bool salvage;
    unsigned linger_ms;  /* how long a stream's commit waits for each next write to join it */
    unsigned format_max; /* the newest version of the format that the disk may take; 0 means 1 */
    /* If set, it is called when the status has changed, with a line for the log or NULL. It must not call
     * the store. */
    void (*notice)(void *context, const char *text);
    void *context;
};

/* Recovers from a crash if there was one. The devices must outlive the store. */
struct store *store_open(struct device *device, const struct store_options *options, struct cs_error *error);
/* No other call may be running. What was committed is safe whether or not this is called. */
void store_close(struct store *store);

/* As it was when the store was opened. */
const struct label *store_label(const struct store *store);

/* Changes the option `format_max`. Never waits. */
void store_allow_format(struct store *store, unsigned format_max);
/* Gives the disk version 2 of the format, durably, after which version 0.1 refuses it. If it has that
 * already, this returns at once. Otherwise CS_UNSUPPORTED while `format_max` is 1. */
int store_upgrade(struct store *store, struct cs_error *error);

/* Gives the right bytes, or CS_DAMAGED; then store_status() has the ranges. */
int store_read(struct store *store, void *buffer, uint64_t size, uint64_t offset, struct cs_error *error);

/* Reads whole pages of one segment as far as it can. Those beyond repair come as zeros, and `bad` gets them,
 * as a set for each block of the segment. */
int store_read_partly(struct store *store, void *buffer, uint64_t size, uint64_t offset,
                      uint32_t bad[CS_SEGMENT_BLOCKS], struct cs_error *error);

/* Advances `*offset` to the first byte before `end` that holds data (or, if not `data`, that is known to be
 * zero from metadata), else to `end`. What is lost counts as data. */
int store_seek(struct store *store, uint64_t *offset, uint64_t end, bool data, struct cs_error *error);

/* Advances `*segment` to the first one before `end` that has been changed since it was last discarded whole,
 * even if that left it zeros. */
int store_next_segment(struct store *store, uint64_t *segment, uint64_t end, struct cs_error *error);

/* The signatures and sequence numbers of a segment's data blocks. The disk is not touched if flash has them.
 */
int store_summaries(struct store *store, uint64_t segment, struct block_summary summaries[CS_SEGMENT_BLOCKS],
                    struct cs_error *error);

enum store_edit_kind {
    STORE_WRITE,
    STORE_DISCARD, /* to zeros; whole segments cost only metadata */
    STORE_XOR,     /* adds `data` to whole pages; one that is lost stays so */
    STORE_LOSE,    /* gives up whole pages */
    STORE_PUT,     /* `size` bytes of `data` become the catalog's record `key` */
    STORE_REMOVE,
    /* Lets the edits after it give up what cannot be read: pages that they add to, and all of a segment whose
     * leaf of the map is unreadable. For a caller who has those bytes elsewhere. */
    STORE_FORCE,
    /* Makes the prewrite with this `tag` the contents of the one segment that `offset` and `size` cover, or
     * fails with CS_STALE. No other edit of the transaction may touch that segment. */
    STORE_ADOPT,
    /* As STORE_WRITE. `data` must equal old XOR new of the bytes at `source`, which an earlier edit of the
     * transaction changes. Where it can, the store then works such pages out from their source, in place of
     * writing them. It takes version 2 of the format for that, if it may. A kept delta can turn out damaged
     * if its source does, or if a commit that discards it fails or is cut short. */
    STORE_KEEP_DELTA,
};

struct store_edit {
    enum store_edit_kind kind;
    uint64_t offset;
    uint64_t size;
    const void *data;
    const char *key;
    uint64_t tag;
    uint64_t source;
};

/* Every store takes a write of this much, unless it was formatted with a small journal. */
#define STORE_WRITE_MAX (8 * CS_MIB)

/* Carries out the edits in order, all or none, and returns once they are durable and covered by local
 * parity. Concurrent callers share flushes. What cannot be read now may be read later, so it is not given
 * up unless it is replaced whole: CS_DAMAGED if an edit covers only part of such a page, adds to one, or
 * covers only part of a segment whose map is unreadable. CS_INVALID if what it overwrites does not fit in the
 * journal; pages that were unwritten before the commit take no room there. */
int store_commit(struct store *store, const struct store_edit *edits, size_t count, struct cs_error *error);

/* How many bytes of whole segments one commit can surely overwrite, while it keeps their deltas in pages that
 * were unwritten before it, and changes half a MiB of the catalog. It is 0 for a very small journal. */
uint64_t store_journal_room(const struct store *store);

/* Writes CS_SEGMENT_BYTES and their local parity to a segment's home, without a flush, for STORE_ADOPT to
 * commit later. Until then the segment stays unwritten. CS_BUSY, with nothing written, unless it is wholly
 * unwritten and has nothing lost. Any edit or prewrite of the segment forgets this one, and so do
 * STORE_PREWRITES_MAX later ones that wait. Concurrent calls reach the disk in the order of their segments.
 */
#define STORE_PREWRITES_MAX 256
int store_prewrite(struct store *store, uint64_t segment, const void *bytes, uint64_t tag,
                   struct cs_error *error);

/* Calls `visit` for each record of the catalog whose key begins with `prefix`. It must not call the store. */
typedef void store_visitor(void *context, const char *key, const uint8_t *value, size_t size);
void store_visit(struct store *store, const char *prefix, store_visitor *visit, void *context);

/* Moves what is in the journal to its home and frees the memory that held it. */
int store_checkpoint(struct store *store, struct cs_error *error);
/* Does that if it is due and nothing has been committed since the last call. */
int store_rest(struct store *store, struct cs_error *error);
/* While a commit is expected, up to ten calls of that do nothing: a checkpoint would write out the kept
 * deltas that the commit is about to discard. */
void store_expect_commit(struct store *store, bool expected);

/* Overwrites every copy of what has been removed from the catalog, or replaced in it, up to now. That takes
 * as long as writing the journal twice. */
int store_purge(struct store *store, struct cs_error *error);

struct scrub_totals {
    uint64_t checked_bytes;
    uint64_t repaired_blocks;
    uint64_t repaired_metadata;
    uint64_t lost_blocks;
};

/* Reads and repairs the next segment that holds anything, from `*segment` on, adds to the totals and moves
 * past it. Starting at 0 covers the disk's other metadata too. The end is the label's number of segments. */
int store_scrub_next(struct store *store, uint64_t *segment, struct scrub_totals *totals,
                     struct cs_error *error);

struct store_status {
    uint64_t owner_epoch; /* that the disk had when it was opened */
    uint64_t
        sequence; /* of the next commit; all before it are durable, so only an old copy has a lower one */
    uint64_t repaired_blocks; /* over the disk's life */
    uint64_t repaired_metadata;
    uint64_t read_errors;    /* that the device has given since it was opened */
    struct cs_ranges damage; /* found to be beyond repair, and not written since */
    bool failed;             /* it has to be opened again */
    bool incomplete;         /* salvaged, and the latest commits are missing */
    struct cs_error trouble; /* why it failed, or why the last attempt to write did; else CS_OK */
};

/* Fails if the store has. */
int store_usable(struct store *store, struct cs_error *error);

/* Never waits for the device. */
void store_status(struct store *store, struct store_status *status);
