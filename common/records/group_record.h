/* A group: regions of equal size on different disks, K of them data and M parity. See
 * docs/internals/groups.md.
 *
 * The Master stores the record and decides where the members are. The group's coordinator, an endpoint,
 * decides which of them are up to date, and may act on that only after the Master has stored it. */
#pragma once

#include "common/records/records.h"

enum {
    GROUP_PARITY_MAX = 4,
    GROUP_MEMBERS_MAX = 32,
    GROUP_SLOTS_MAX = GROUP_MEMBERS_MAX - 1,
    GROUP_NEW_SLOT = GROUP_MEMBERS_MAX,
    GROUP_LAGS_MAX = 32,
    GROUP_LOG_SEGMENTS_MIN = 2,
};

struct member_record {
    struct cs_id disk;
    uint64_t start;     /* its first segment on the disk; the region comes first, then its log */
    bool failed;        /* the Master wants it replaced, which it does once the member is stale */
    bool stale;         /* it has missed updates, or never had them, and counts as absent */
    uint64_t admission; /* random, and also on the disk: tells this member from an older copy of itself */
};

enum lag_state {
    LAG_WAITING,  /* parity may not have the newest writes yet */
    LAG_LOST,     /* and now never will: the range fails its I/O */
    LAG_ACCEPTED, /* an operator takes the older contents; the coordinator then drops the mark */
    LAG_PARKED,   /* the newest writes are with another member, the surrogate */
};

/* Marks the extent of a deferred volume. */
struct lag_record {
    unsigned slot;
    uint64_t start; /* in segments */
    uint64_t segments;
    /* A data member that is not this far lacks acknowledged writes. For parked ones, the batch. */
    uint64_t sequence;
    enum lag_state state;
    unsigned surrogate;
};

struct group_record {
    struct cs_id id;
    unsigned data;   /* K */
    unsigned parity; /* M */
    uint64_t segments;
    uint64_t log_segments;
    char host[CS_NAME_SIZE]; /* of the coordinator */
    uint64_t epoch;          /* rises whenever that changes */
    uint64_t revision;       /* rises with every change */
    uint64_t
        view;     /* the last revision that changed who the members are, which are stale, or what is parked */
    bool forming; /* all members are stale, and are yet to be cleared */
    bool deleting;                                   /* no volume uses it; each host releases its members */
    struct member_record members[GROUP_MEMBERS_MAX]; /* the data slots, then the parities */
    uint64_t floors[GROUP_SLOTS_MAX];                /* per slot, an update that all who are not stale have */
    struct lag_record lags[GROUP_LAGS_MAX];
    size_t lag_count;
    /* A place that is being filled, unless its disk is zero. It counts for nothing until the coordinator
     * proposes an admission for it, and then becomes member number `succeeds`, or for GROUP_NEW_SLOT a
     * further data slot. */
    struct member_record incoming;
    unsigned succeeds;
};

static inline unsigned group_width(const struct group_record *group)
{
    return group->data + group->parity;
}

static inline bool group_has_incoming(const struct group_record *group)
{
    return !cs_id_is_zero(&group->incoming.disk);
}

/* The members, and after them the incoming member if there is one. */
static inline unsigned group_places(const struct group_record *group)
{
    return group_width(group) + group_has_incoming(group);
}

static inline const struct member_record *group_place(const struct group_record *group, unsigned index)
{
    return index < group_width(group) ? &group->members[index] : &group->incoming;
}

static inline bool lag_record_touches(const struct lag_record *lag, const struct extent *extent)
{
    return lag->slot == extent->slot && lag->start < extent->start + extent->segments &&
           extent->start < lag->start + lag->segments;
}

/* Whether this member alone has the writes. */
static inline bool lag_record_is_held_by(const struct lag_record *lag, unsigned member)
{
    return lag->state == LAG_PARKED ? lag->surrogate == member
                                    : lag->state == LAG_WAITING && lag->slot == member;
}

/* Whether the member has the extent's data or its parity, and so its disk keeps the volume's record. */
static inline bool member_keeps(const struct group_record *group, unsigned member,
                                const struct extent *extent)
{
    return cs_id_equal(&extent->group, &group->id) && (member == extent->slot || member >= group->data);
}

/* Reads "K+M". */
int group_code_parse(const char *text, unsigned *data, unsigned *parity, struct cs_error *error);

json_t *group_record_to_json(const struct group_record *group);
int group_record_from_json(const json_t *json, struct group_record *group, struct cs_error *error);

/* The member on this disk, or -1. */
int group_record_member_on(const struct group_record *group, const struct cs_id *disk);
/* Of two copies. The view comes first: revisions that changed nothing are lost when an old copy of the
 * records is put back, and are then used again. */
bool group_record_is_newer(const struct group_record *group, const struct group_record *other);

/* For a copy from a disk, which is told only of those marks that are parked: drops the others, and any
 * incoming member. */
void group_record_keep_parked(struct group_record *group);

/* The next five give the record a new revision. */

/* Takes from a coordinator's proposal what a coordinator may decide. Returns false, changing nothing, unless
 * the proposal is based on this very revision. */
bool group_record_revise(struct group_record *group, const struct group_record *proposal);

/* Gives a stale member a new, empty place. What waited for parity on the old one is then lost. */
void group_record_replace(struct group_record *group, unsigned member, const struct cs_id *disk,
                          uint64_t start);

void group_record_add_incoming(struct group_record *group, unsigned succeeds, const struct cs_id *disk,
                               uint64_t start);
void group_record_drop_incoming(struct group_record *group);
/* Accepts the older contents of whatever is marked within an extent. Returns false if nothing is. */
bool group_record_accept(struct group_record *group, const struct extent *extent);
