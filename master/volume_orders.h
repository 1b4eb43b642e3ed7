/* Requests that change a volume. Each records the change, waits while the reconciler carries it out, and
 * returns the reply. Each is safe to repeat, here or at a successor. */
#pragma once

#include "master/revise.h"
#include "master/term.h"

json_t *volume_create(struct term *term, const struct creation *creation, struct cs_error *error);
json_t *volume_grow(struct term *term, const char *name, uint64_t size, struct cs_error *error);
json_t *volume_delete(struct term *term, const char *name, const struct cs_id *id, struct cs_error *error);
json_t *volume_accept(struct term *term, const char *name, struct cs_error *error);
