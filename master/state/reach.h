/* What cannot be read or written for now although nothing of it is lost, and what it waits for. Pure.
 *
 * A disk that is awaited counts as within reach: I/O waits for it as for any spin-up. */
#pragma once

#include "master/state/cluster.h"

struct absentees {
    struct index hosts;   /* that are down or starting */
    struct index cut_off; /* hosts that are up, and that a coordinator does not reach */
    struct index disks;   /* that are not online on a host that is up */
};

struct absentees absentees_none(const struct cluster *cluster);
void absentees_clear(struct absentees *absentees);
/* "host h1 returns", or "enough of these return: host h1, disk d3". The caller frees it. */
char *absentees_text(const struct absentees *absentees);

/* Whether fewer than K members are within reach, so that it can be neither written nor rebuilt. If so, it
 * adds those that would help. */
bool group_lacks_members(const struct group *group, struct absentees *absentees);

/* Where reads of the volume wait, leaving out what is `unreadable`. It adds what they wait for. */
struct cs_ranges volume_out_of_reach(const struct cluster *cluster, const struct volume *volume,
                                     const struct cs_ranges *unreadable, struct absentees *absentees);
