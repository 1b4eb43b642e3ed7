/* Moves members to other hosts until each group survives the loss of as many hosts as it could. Pure.
 * docs/operating/lifecycle.md gives the rules. */
#pragma once

#include "master/plan/maintenance_step.h"

/* Begins one such move, if one is due. */
bool spreading_step(const struct space_model *model, struct maintenance_step *step);
/* Stores for some groups that they survive the loss of more hosts than they ever did. */
bool note_most_hosts(const struct district_contents *contents, struct maintenance_step *step);

/* Whether its incoming member is there to spread it. */
bool group_is_spreading(const struct group *group);

/* Of the groups in use. */
struct spread {
    size_t improving; /* a move is under way, or due */
    size_t exposed;   /* of the others, those that survive the loss of no host */
    size_t weakened;  /* of all, those that are placed to survive the loss of fewer hosts than before */
    const struct group *weakest; /* of those, or else of the exposed ones; or NULL */
};

struct spread spread_of(const struct cluster *cluster, const struct index *districts);

unsigned group_members_on(const struct group *group, const struct host *host);
