/* Stores the steps that plan/upkeep/maintenance.h decides on, and runs verify and scrub on their schedules.
 */
#pragma once

#include "master/control/term.h"

int maintenance_start(struct term *term, struct cs_error *error);
