/* Group commit. One thread takes pieces and changes in the order in which they came, decides each change
 * against the index, writes them all to a log pack in one append, and only then shows them to readers. */
#pragma once

#include "gateway/storage/log/lease_keeper.h"
#include "gateway/storage/log/log_writer.h"
#include "gateway/storage/traffic/delivery.h"

/* How far into the log's last room something may go: see struct log_room. */
enum claim {
    CLAIM_GROWS,
    CLAIM_LEAVES_COMPACTION_ROOM, /* the first try of one that frees */
    CLAIM_FREES,
    CLAIM_UPKEEP,
};

struct change {
    enum claim claim;
    /* Called on the committer's thread, perhaps more than once. Unless it fails, it may change the index. */
    int (*decide)(struct transaction *transaction, void *context, struct object_error *error);
    void *context;
    /* If its pieces fail, so does the change. `decide` may read its slices, which have been placed. */
    struct delivery *delivery;
    struct staged *last_piece; /* of that delivery, which it takes; or NULL */
};

struct committer_parts {
    struct index *index;
    struct packs *packs;
    struct lease_keeper *keeper;
    struct log_writer *writer;
    int64_t day_ms;
};

struct committer_figures {
    uint64_t commits;
    uint64_t written_bytes;
    int64_t last_put_ms; /* when a client's change was last committed */
    bool in_doubt;       /* a write has failed that may yet land */
    bool broken;         /* it cannot go on under this lease */
    struct cs_error problem;
};

struct committer *committer_start(const struct committer_parts *parts, struct cs_error *error);
/* Has all calls fail from now on. */
void committer_interrupt(struct committer *committer);
/* Waits for the write that is under way. */
void committer_stop(struct committer *committer);
void committer_free(struct committer *committer);

/* Takes one or more as the delivery's next pieces, and queues them together. It waits while too many are
 * queued. */
int committer_add_pieces(struct committer *committer, struct delivery *delivery, struct staged *pieces,
                         size_t count, enum claim claim, int64_t deadline_ms, struct object_error *error);
/* The same without waiting, for a piece that the delivery has already. */
void committer_adopt_piece(struct committer *committer, struct delivery *delivery, size_t index,
                           struct staged *bytes);
/* Whether pieces come faster than a disk that spins takes them. */
bool committer_is_outrun(struct committer *committer);

/* Returns what `decide` did, once that is durable. */
int committer_change(struct committer *committer, const struct change *change, int64_t deadline_ms,
                     struct object_error *error);

struct committer_figures committer_figures(struct committer *committer);
int64_t wall_clock_ms(void);
