/* What the owner's work in the background stands on. */
#pragma once

#include "gateway/storage/log/store_keys.h"
#include "gateway/storage/traffic/committer.h"
#include "gateway/storage/traffic/fetcher.h"

enum {
    LEAVE_SECONDS = 60 /* for which work is left alone after a failure */
};

struct upkeep {
    struct index *index;
    struct packs *packs;
    struct committer *committer;
    struct log_writer *writer;
    struct lease_keeper *keeper;
    struct fetcher *fetcher;
    struct store_keys *keys;
    int64_t second_ms;
    int64_t day_ms;
    int64_t patience_ms; /* longer than a client's */
    atomic_bool stopping;
    _Atomic uint64_t compacted_bytes;
    _Atomic uint64_t expired_versions;
};

int64_t upkeep_deadline(const struct upkeep *upkeep);
void upkeep_leave_alone(struct upkeep *upkeep, uint64_t pack, int64_t seconds);
/* Whether compaction may go on with the pack, by which disks spin now. */
bool upkeep_may_touch(struct upkeep *upkeep, uint64_t pack);
