/* Chooses the log pack for the next commit, and makes packs so that there is always room in reserve. */
#pragma once

#include "gateway/storage/traffic/packs.h"

enum {
    OPEN_LOG_PACKS_MAX = 8 /* beyond which none is made just to let a disk sleep */
};

/* The room in the open log packs, and how much of it each kind of change must leave. */
struct log_room {
    uint64_t free;
    uint64_t reserve; /* puts: enough to empty any one pack, and for deletions meanwhile */
    uint64_t
        needed; /* the part of that for which a put waits. While room is not short, the rest comes later */
    uint64_t for_compaction; /* deletions, until compaction has had its turn: enough to empty any one pack */
    uint64_t floor;          /* deletions and moves: enough for a checkpoint */
    size_t open_count;
};

struct placement {
    struct pack_volume volume;
    uint64_t pack;
    uint64_t offset;
    uint64_t left; /* in that pack */
    struct log_room room;
    bool is_full; /* the cluster has no more */
};

struct placement_request {
    uint64_t least;     /* room in the pack */
    uint64_t wanted;    /* the bytes that are about to be written */
    bool after_pause;   /* it chooses by which disks spin */
    bool fills_reserve; /* no client is waiting */
};

/* `placement` has the last choice, if there was one. Fails with CS_FULL. */
int placement_choose(struct packs *packs, struct placement *placement,
                     const struct placement_request *request, struct cs_error *error);

/* These are called with the packs' lock. */

struct log_room placement_room(const struct packs *packs);
/* Whether no pack can be made, and at most a small put would still fit. */
bool placement_is_full(const struct packs *packs);
/* The size of a new pack, if it is not to be less than so many segments. */
uint64_t placement_pack_size(const struct packs *packs, uint64_t segments);
