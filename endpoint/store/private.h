/* The state that the store's own files share.
 *
 * Only the thread that holds the commit lock changes the disk: it commits, checkpoints or repairs. Readers do
 * not take that lock. They note a block's state under `lock`, read without it, and check what they got; if a
 * writer came between, the check fails and they treat it as damage, whose repair does take the commit lock.
 */
#pragma once

#include <pthread.h>

#include "common/base/fair_lock.h"
#include "endpoint/codec/code.h"
#include "endpoint/codec/signature.h"
#include "endpoint/store/format/map.h"
#include "endpoint/store/format/root.h"
#include "endpoint/store/io/elevator.h"
#include "endpoint/store/overlay.h"
#include "endpoint/store/prewrite.h"
#include "endpoint/store/span.h"
#include "endpoint/store/store.h"

/* Callers of store_commit() who wait for one of them to commit for all. */
struct commit_queue {
    struct transaction *first;
    struct transaction **end;
    size_t count;
    bool has_leader;
    size_t depth;     /* how many writers the stream is believed to have */
    uint64_t batches; /* so far */
    /* Only the leader uses these two. */
    int64_t commit_ms;      /* that the last few took, once they were complete */
    uint64_t journal_bytes; /* that the last one was expected to need */
    pthread_cond_t arrived;
    pthread_cond_t finished;
};

struct store {
    /* Constant. */
    struct device *device;
    struct store_options options;
    struct label label;
    struct layout layout;
    struct code code;
    struct signer *signer;
    struct mirror mirror;

    /* Entered before the commit lock is taken. */
    struct elevator elevator;
    struct elevator prewrite_elevator;

    atomic_uint format_max;
    atomic_bool upgrade_failed;
    atomic_uint format; /* the version that the disk has now; it changes with the commit lock */

    struct fair_lock commit_lock; /* guards these */
    struct root root;             /* as stored */
    struct journal journal;
    bool journal_open; /* a checkpoint of this run has made the journal ready for records */
    bool recently_used;
    atomic_int rests_to_skip;
    struct prewrites prewrites;
    uint8_t *repair_bytes; /* kept, since a scrub would spend a third of its time faulting in new pages */

    /* Changed with both the commit lock and `lock`, so either is enough to read them; but the map loads and
     * evicts as it is read, and always needs `lock`. The disk may be read under it. */
    pthread_mutex_t lock;
    struct map *map;
    struct overlay overlay;
    struct catalog catalog;

    /* Guarded by `queue_lock`. */
    pthread_mutex_t queue_lock;
    struct commit_queue queue;

    /* Guarded by `status_lock`, which is taken last. */
    pthread_mutex_t status_lock;
    struct store_status status;
    struct cs_ranges rot; /* the damage that was found on the medium, and not made by an edit */
};

static inline uint64_t store_salt(const struct store *store, uint64_t key)
{
    return block_salt(store->label.nonce, key);
}

static inline struct label store_current_label(const struct store *store)
{
    struct label label = store->label;

    label.version = store->format;
    return label;
}

/* The copies of derived pages take no more memory than the journal's bodies. */
static inline size_t store_derived_blocks_max(const struct store *store)
{
    return store->label.journal_bytes / CS_BLOCK_BYTES;
}

/* status.c */

int store_check_range(const struct store *store, uint64_t size, uint64_t offset, struct cs_error *error);
/* Reports a device's negative errno, and fails the store if the device is gone. Returns -1. */
int store_device_error(struct store *store, int result, const char *doing, struct cs_error *error);
/* The same, where memory and disk may no longer agree. */
int store_abandon(struct store *store, int result, const char *doing, struct cs_error *error);
/* Refuses a change. Returns -1. */
int store_map_is_unreadable(struct store *store, uint64_t segment, struct cs_error *error);
void store_notice(const struct store *store, const char *text);
void store_note_trouble(struct store *store, const struct cs_error *trouble);
void store_note_sequence(struct store *store);
/* Records which of a data block's `pages` are damaged: those in `bad`. */
void store_note_damage(struct store *store, uint64_t key, uint32_t pages, uint32_t bad);
/* A page that is in neither set has been given up, and stays rotten if that was why. */
void store_note_rot(struct store *store, uint64_t key, uint32_t rotten, uint32_t sound);
void store_forget_rot(struct store *store, uint64_t first_segment, uint64_t segments);
/* A block counts as repaired once all of its rotten pages have been written again, as its group does. */
void store_note_rewrite(struct store *store, uint64_t key, uint32_t pages);
void store_note_readable(struct store *store, uint64_t size, uint64_t offset);
void store_forget_damage(struct store *store, uint64_t first_segment, uint64_t segments);

/* read.c */

/* With the commit lock: reads a span and repairs it if need be. Lost pages come as zeros. CS_DAMAGED if a
 * written one cannot be recovered. */
int read_for_update(struct store *store, const struct span *span, uint8_t *bytes, struct cs_error *error);

/* repair.c, with the commit lock */

struct repair {
    uint64_t segment;
    struct segment_map map;
    uint8_t *bytes;                    /* the whole segment, until the next repair or rest */
    uint32_t bad[SEGMENT_WIDTH_MAX];   /* written pages that are beyond repair */
    uint32_t found[SEGMENT_WIDTH_MAX]; /* pages that were set aside, and are in `bytes` again */
    unsigned repaired_blocks;
    bool inconsistent; /* the segment's metadata disagrees with itself */
};

/* Reads a whole segment, decodes and rewrites what is wrong, and brings the record of damage up to date. */
int repair_segment(struct store *store, uint64_t segment, struct repair *repair, struct cs_error *error);

/* Tries the homes of the pages that were set aside. The repair's bytes then no longer suit the stored
 * parity. */
int repair_retry_set_aside(struct store *store, struct repair *repair, struct cs_error *error);
/* Whether a reseal would be the end of something that another try might read. */
bool repair_is_incomplete(const struct repair *repair);
bool repair_has_bad_pages(const struct repair *repair);
bool repair_has_found_pages(const struct repair *repair);
/* Sets the bad pages aside, takes back those that were found, and computes the segment's checks, signatures
 * and parity anew. */
int reseal_segment(struct store *store, struct repair *repair, struct cs_error *error);

/* persist.c, with the commit lock */

/* Makes a change durable, and then visible. It decides which pages are journaled, and fails with CS_INVALID
 * only if they do not fit. */
int persist_change(struct store *store, const struct change *change, struct cs_error *error);
/* Takes the first step early, for blocks of a change that is still growing: writes the pages whose homes are
 * free, and adds them to `placed`. A failure is left to be met again. */
void persist_ahead(struct store *store, struct change *part);
/* Makes it visible. MAP_UNREADABLE if that needs a part of the map that cannot be read. */
int apply_change(struct store *store, const struct change *change);
#define MAP_UNREADABLE (-EBADMSG)

/* checkpoint.c, with the commit lock */

/* With `seal`, the journal is not looked at again until the next commit. */
int checkpoint(struct store *store, bool seal, struct cs_error *error);
/* Makes room for a change. The derived pages that it discards are not written, and so are damaged unless it
 * then takes effect. */
int checkpoint_before(struct store *store, const struct change *next, struct cs_error *error);

/* derive.c */

/* For a record that is about to be applied: gives it its derived pages again, in `*memory`, which the caller
 * frees. Those that cannot be had are left to be found wrong at home, and `short_segments` gets their
 * segments. */
int derive_pages(struct store *store, struct change *change, uint8_t **memory,
                 struct cs_ranges *short_segments);

/* replay.c */

/* Applies the records that follow the root's checkpoint. */
int replay_journal(struct store *store, struct cs_error *error);
