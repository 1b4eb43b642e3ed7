/* What a coordinator knows of its group: the record, which members are there, and how far each has got. All
 * of the coordinator's parts work on this, one at a time, under the group's lock.
 *
 * A member is *valid* if it is joined, is not stale, and has the record's admission number. It is *good* if
 * it is also not behind by more than the logs can make up. Only good members are read and updated.
 *
 * For each data slot there are three numbers in its sequence of updates:
 *
 *     released <= shared <= top
 *
 * All who are concerned and not stale have reached `released`, so no log need keep more. Some parity has
 * reached `shared`. The data member alone may be further, at `top`. Good members that stand exactly at
 * `shared` are *even*: together they satisfy the code. */
#pragma once

#include <stdatomic.h>

#include "common/base/memory.h"
#include "endpoint/group/protocol/environment.h"

enum {
    PATIENCE_MS = 2000, /* with a host that does not answer, before going on without it */
    BACK_OFF_MS = 5000, /* from a disk or a Master that has failed us */
    NO_MEMBER = GROUP_MEMBERS_MAX,
    RECENT_CHANGES = 256,
};

/* A set of members. */
typedef uint32_t members_t;

static inline members_t member_bit(unsigned member)
{
    return UINT32_C(1) << member;
}

/* For `for (members_t left = set; members_next(&left, &member);)`. */
static inline bool members_next(members_t *members, unsigned *member)
{
    return pages_next(members, member);
}

static inline unsigned members_count(members_t members)
{
    return (unsigned)__builtin_popcount(members);
}

enum presence {
    PRESENCE_UNREACHABLE,
    PRESENCE_MISSING,
    PRESENCE_JOINED,
};

/* What is known of one member. The numbers are the last that it gave, also when it is away. */
struct link {
    enum presence presence;
    int64_t since_ms; /* when it went away */
    bool heard;       /* from its host, ever */
    bool behind;
    bool asleep;      /* when it last answered */
    uint64_t version; /* of the protocol; 0 if it keeps no write history */
    members_t freed_slots;
    struct rows rows; /* if they were its last change */
    uint64_t commit;  /* its store's next, after the last change that it was sent */
    int64_t answered_ms;
    uint64_t session;
    uint64_t number;
    uint64_t admission;
    uint64_t view;
    struct vector applied;
    struct vector oldest;
};

enum waiter {
    WAITER_CLIENT, /* only ever waits for the short time */
    WAITER_BACKGROUND,
    WAITERS,
};

struct wait {
    bool has_begun;
    int64_t since_ms;
    int64_t last_ms;
};

struct group_state {
    struct group_env *env; /* these three are constant */
    struct cs_id id;
    uint64_t epoch;
    atomic_bool retired; /* needs no lock */

    struct group_record record;
    bool fenced;    /* the Master has accepted a proposal, so none of a predecessor's can still land */
    bool confirmed; /* and the outcome of every proposal since is known */
    bool incoming_proposed; /* the admission of an incoming member may land at any time */
    int64_t master_not_before_ms;

    struct link links[GROUP_MEMBERS_MAX];
    members_t to_join;
    struct vector released;
    struct spin_reason reason; /* of the present work, for each call to a member */

    struct { /* the writes that parity does not have yet */
        struct vector acknowledged;
        struct vector bytes;
        int64_t since_ms;
    } deferred;
    struct {
        members_t to_heal;
        members_t unmended; /* when last read, they had damage that could not be written over without loss */
        struct wait waits[WAITERS];
        int64_t read_error_ms; /* when one last cost a member a page */
        struct cs_ranges lost; /* as in the report */
        uint64_t repaired_blocks;
        uint64_t recovered_bytes;
    } repairs;
    struct {            /* against which an update is checked that was prepared without the lock */
        uint64_t count; /* ever */
        struct recent_change {
            members_t slots;
            struct cs_range bytes;
        } ring[RECENT_CHANGES];
    } recent;
    struct {             /* a stale member in the last pass of its rebuild, which is sent each delta */
        unsigned member; /* or NO_MEMBER */
        uint64_t session;
        bool has_missed;     /* the members have changed in a way that it has not */
        struct vector marks; /* the updates that it has, as far as the pass has come */
    } follower;
    struct {                      /* a member that is being copied to a new place */
        members_t member;         /* or none */
        struct cs_ranges changed; /* the segments that it has been sent changes to */
    } source;
};

/* What a thread needs to call members without the group's lock. It may be out of date. */
struct member_addresses {
    struct cs_id group;
    unsigned data;
    unsigned width;
    struct cs_id disks[GROUP_MEMBERS_MAX];
    uint64_t sessions[GROUP_MEMBERS_MAX];
    members_t direct; /* data members that can simply be read */
    members_t bulk;   /* those of them whose updates may be prepared */
    members_t asleep;
    uint64_t changes; /* recent.count */
};

void group_state_init(struct group_state *group, struct group_env *env, const struct group_record *record);
void log_event(struct group_state *group, const char *format, ...) CS_PRINTF(2, 3);
uint64_t slot_bytes(const struct group_state *group);
void note_read_error(struct group_state *group);

void link_reset(struct group_state *group, unsigned member);
void link_fail(struct group_state *group, unsigned member, enum cs_code code);
/* Notes an update that a member has applied. */
void link_advance(struct group_state *group, unsigned member, const struct change_request *update);
void advance_released(struct group_state *group);

members_t all_members(const struct group_state *group);
members_t data_members(const struct group_state *group);
members_t parity_members(const struct group_state *group);
members_t stale_members(const struct group_state *group);
members_t members_that_are(const struct group_state *group, enum presence presence);
members_t good_members(const struct group_state *group);
members_t even_members(const struct group_state *group);
/* Not stale, and may be back at any moment. */
members_t awaited_members(const struct group_state *group);
/* Good, and if it is a data member, it has all that any parity has. */
bool is_readable(const struct group_state *group, unsigned member);
/* The valid members whose logs have this delta. */
members_t holders_of(const struct group_state *group, unsigned slot, uint64_t sequence);
uint64_t shared_mark(const struct group_state *group, unsigned slot);
uint64_t top_mark(const struct group_state *group, unsigned slot);
/* It is stale, is to be kept, and has had this session ever since its rebuild began. */
bool is_being_rebuilt(const struct group_state *group, unsigned member, uint64_t session);
/* The follower as a set, or none. */
members_t followers(const struct group_state *group);

/* Every member is good and knows the present protocol, and none is migrating. */
bool is_whole(const struct group_state *group);
/* The valid parity whose last change was rows that this member, which is not an old copy, stands just before;
 * or NO_MEMBER. */
unsigned rows_ahead_of(const struct group_state *group, unsigned member);
/* Notes that a parity stands after these rows, or with NULL before those that it had. */
void link_set_rows(struct group_state *group, unsigned member, const struct rows *rows);

/* Before a change of these bytes is sent. */
void note_change(struct group_state *group, members_t slots, struct cs_range bytes);
bool has_changed_since(const struct group_state *group, uint64_t count, unsigned slot,
                       const struct pieces *pieces);

/* The good members that the slot concerns and that lack its update number `mark`. */
members_t lagging(const struct group_state *group, unsigned slot, uint64_t mark);
bool is_drained(const struct group_state *group, unsigned slot);
bool all_drained(const struct group_state *group);
/* The good members that lack no update. */
members_t drained_members(const struct group_state *group);
/* A good member lacks what some parity has. Until it is fed, the group can lose one fewer. */
bool any_left_behind(const struct group_state *group);
/* Those that are away and not stale, and for whom the logs keep deltas. */
members_t pinning_members(const struct group_state *group);
/* The data members among those that may lack the last drop of rows. Only a parity's note tells of that, and
 * its next update replaces the note. */
members_t members_owed_a_drop(const struct group_state *group);
