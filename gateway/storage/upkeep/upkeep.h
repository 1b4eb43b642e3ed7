/* What the owner's work in the background stands on. */
#pragma once

#include "gateway/storage/log/store_keys.h"
#include "gateway/storage/traffic/committer.h"
#include "gateway/storage/traffic/fetcher.h"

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
