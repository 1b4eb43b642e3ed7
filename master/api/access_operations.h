/* Requests about who may reach a volume: its secret, its allow-list, and its service's lease. Each parses its
 * own body, and may be repeated. */
#pragma once

#include "common/rpc/caller.h"
#include "master/control/term.h"

json_t *volume_rotate(struct term *term, const char *name, const json_t *body, struct cs_error *error);
json_t *volume_allow(struct term *term, const char *name, const json_t *body, struct cs_error *error);

json_t *lease_show(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error);
json_t *lease_take(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error);
json_t *lease_release(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                      struct cs_error *error);
