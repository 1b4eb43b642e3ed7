/* Makes room for a wider group when some disks are full and others empty, by moving members. Pure. */
#pragma once

#include "master/plan/maintenance_step.h"

/* Begins the migration of one member from a full disk to a much emptier one, if there is such a move that
 * lets the group survive the loss of as many hosts. */
bool levelling_step(const struct space_model *model, struct maintenance_step *step);
