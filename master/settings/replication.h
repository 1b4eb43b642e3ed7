/* Keeps the term's settings in step with the records, and exchanges them with the hosts, which put them on
 * their disks. See docs/internals/settings.md. */
#pragma once

#include "common/rpc/server.h"
#include "master/control/term.h"

/* Loads the settings, and starts the thread that keeps them. */
int settings_start(struct term *term, struct cs_error *error);

/* With both locks. Mirrors the records, merges in `other` unless that is NULL, and stores what has changed:
 * tokens and S3 keys too, where `other` knows better. */
int settings_update(struct term *term, const struct settings *other, struct cs_error *error);
/* With both locks. As settings_put(), for what is kept nowhere else. */
int settings_change(struct term *term, const char *kind, const char *name, json_t *value,
                    struct cs_error *error);
/* With `lock`. Fails with CS_FULL if no more may be added. */
int settings_check_room(const struct term *term, struct cs_error *error);

/* With no lock, after a request that may have changed them. Waits a few seconds at most, for the hosts that
 * are up to have stored them. */
void settings_spread(struct term *term);

/* With no lock. The part of a host's heartbeat, and of its reply, that is about the settings. */
void settings_answer_host(struct term *term, const struct rpc_request *heartbeat, json_t *reply);
