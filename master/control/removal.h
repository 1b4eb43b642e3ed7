/* Takes disks and hosts out of the records. */
#pragma once

#include "master/control/term.h"

/* These take both locks. */
int disk_forget(struct term *term, const char *name, struct cs_error *error);
/* `disks` gets the names of those that go with it. */
int host_forget(struct term *term, const char *name, json_t *disks, struct cs_error *error);

/* With both locks. The disk must have passed disk_check_forgettable(). */
int disk_remove(struct term *term, struct disk *disk, struct cs_error *error);
/* With `lock`. The highest N of a forgotten disk named dN. A new disk gets a higher one, so that a name in a
 * log means one disk. */
unsigned last_forgotten_number(const struct term *term);
