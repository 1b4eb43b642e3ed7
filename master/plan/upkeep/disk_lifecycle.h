/* A disk's way from pending to expired, and the cluster's growth. Pure: each returns whether it has decided
 * anything. docs/operating/lifecycle.md gives the rules. */
#pragma once

#include "master/plan/maintenance_step.h"
#include "master/plan/relocation.h"
#include "master/plan/upkeep/local_moves.h"

bool disk_lifecycle_step(const struct disk *disk, struct maintenance_step *step);
/* Rebuilds, moves off retiring disks, spreading, widening, and proposals to retire. */
bool relocation_step(const struct space_model *model, struct maintenance_step *step);
/* Takes the relocation's groups. */
bool put_widening(struct relocation *relocation, const char *reason, struct maintenance_step *step);

struct retirement_plan {
    struct relocation members;
    struct local_moves volumes;
};

void retirement_plan_clear(struct retirement_plan *plan);
/* Fails, with the reason, unless all that the disk holds can be moved. */
int disk_plan_retirement(const struct cluster *cluster, const struct disk *disk, struct retirement_plan *plan,
                         struct cs_error *error);
/* Why it is likely to fail soon, or NULL. */
const char *disk_failure_warning(const struct disk *disk);

int disk_check_erasable(const struct cluster *cluster, const struct disk *disk, struct cs_error *error);
