/* One step of a rebuild: comparing a stale member with the others, and giving it the weighted sum of K
 * sources where it may differ. */
#pragma once

#include "common/base/fair_lock.h"
#include "endpoint/group/coordinator/recovery/missed_blocks.h"
#include "endpoint/group/coordinator/update/surrogate.h"

struct rebuild {
    struct group_state *group;
    struct surrogates *surrogates;
    struct fair_lock *group_lock;
    unsigned member;          /* or NO_MEMBER */
    unsigned first_candidate; /* one that cannot begin may be waiting for another, so each gets a try */
    uint64_t session;         /* in which it began */
    struct progress progress; /* as stored */
    unsigned pass;            /* adds `width` sources from that one on; pass K takes all */
    unsigned first_pass;
    unsigned width;
    struct cs_id source; /* the first disk of the pass, once that is known */
    uint64_t cursor;     /* in segments */
    uint64_t copied;     /* segments, since the progress was stored */
    int64_t not_before_ms;
    bool has_holes;        /* the last pass has met pages that cannot be decoded */
    bool had_holes;        /* in this or an earlier try */
    int64_t first_hole_ms; /* when it first did */
};

enum pass_kind {
    PASS_FIRST, /* of a staggered rebuild: blocks are replaced by the sum over some sources */
    PASS_NEXT,  /* more sources are added to the same blocks */
    PASS_LAST,  /* blocks are replaced by the sum over all */
};

struct pass {
    struct rebuild *rebuild;
    enum pass_kind kind;
    members_t sources;
    members_t summed; /* in this pass */
    uint8_t weights[GROUP_MEMBERS_MAX];
};

/* Moves the rebuild's cursor on, and returns the number of segments that needed work. The last pass goes on
 * beyond one while nobody waits for the group, and writes each while it reads the next. */
int rebuild_next_segments(const struct pass *pass, struct cs_error *error);
