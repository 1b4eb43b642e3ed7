/* Requests that change a volume. Each records the change, waits while the reconciler carries it out, and
 * returns the reply. Each is safe to repeat, here or at a successor. */
#pragma once

#include "master/control/term.h"
#include "master/plan/volume_lifecycle.h"

json_t *volume_create(struct term *term, const struct creation *creation, struct cs_error *error);
json_t *row_set_create(struct term *term, const struct row_set_creation *creation, struct cs_error *error);
/* `holder` is zero, or who must have the lease of the volume's service. */
json_t *volume_grow(struct term *term, const char *name, uint64_t size, const struct cs_id *holder,
                    struct cs_error *error);
/* `force` is for the volume of an archive of whose locks the Master has not been told. */
json_t *volume_delete(struct term *term, const char *name, const struct cs_id *id, const struct cs_id *holder,
                      bool force, struct cs_error *error);
json_t *volume_accept(struct term *term, const char *name, struct cs_error *error);
