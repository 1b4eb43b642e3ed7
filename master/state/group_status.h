/* The status of groups, from their records, their coordinators' reports and those of their disks. Pure. */
#pragma once

#include "master/state/cluster.h"

enum group_state {
    GROUP_FORMING,
    GROUP_OK,
    GROUP_DEGRADED,
    GROUP_DAMAGED,
    GROUP_DELETING,
};

/* How many more of each can be lost, whichever they are. */
struct tolerance {
    unsigned disks;
    unsigned hosts;
};

enum member_condition group_member_condition(const struct group *group, unsigned member);
/* Whether the member is to be replaced, or is about to be marked so. */
bool group_member_is_leaving(const struct group *group, unsigned member);
/* Whether it is online and not stale, or will be so once the group is formed. */
bool group_member_counts(const struct group *group, unsigned member);
unsigned group_members_counting(const struct group *group);

/* Of its data slots, by volumes. */
uint64_t group_used_segments(const struct group *group);
enum group_state group_state_of(const struct group *group);
struct tolerance group_tolerance(const struct group *group);
/* The same as if every member were current. */
struct tolerance group_placed_tolerance(const struct group *group);
/* Of a code with `data` data members, of which there is one on each of `disks`. */
struct tolerance tolerance_of(const struct disk *const *disks, unsigned count, unsigned data);

/* Whether its coordinator has reported on the present members, and sees their disks as their hosts do. */
bool group_is_reported(const struct group *group);
/* Not 0 while a write may wait for parity. */
uint64_t group_unprotected_bytes(const struct group *group);

/* Whether an extent of the group has a lag mark in this state. */
bool group_has_lag(const struct group *group, const struct extent *extent, enum lag_state state);
/* Whether it has one for writes that are lost, or are on a member that is out of service. */
bool group_lacks_writes(const struct group *group, const struct extent *extent);
