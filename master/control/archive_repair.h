/* Makes an archive's lost or damaged volumes again from their copies, one at a time, and without the
 * password.
 *
 * A new volume is filled so that it has the same bytes at the same offsets, and then takes the old one's
 * name. The catalogue does not change, and no lease is taken, so a repair never holds up a writer. */
#pragma once

#include "master/control/term.h"

int archive_repair_start(struct term *term, struct cs_error *error);
