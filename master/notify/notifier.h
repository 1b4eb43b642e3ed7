/* Tells the channels of problems and their ends, once each.
 *
 * A message is stored, in one step with the incidents that it opens and closes, before it is sent; and each
 * channel's place among the messages is stored after. So a new Master goes on where the last one stopped. It
 * repeats a message, with the same id, only if that one died between the sending and the storing. */
#pragma once

#include "master/control/term.h"
#include "master/notify/channel.h"

#define INCIDENTS_DOCUMENT "incidents"

/* Starts its threads for a term. */
int notifier_start(struct term *term, struct cs_error *error);

/* These are called with `lock`. */
uint64_t notifier_last_number(const struct term *term);
/* Fails with CS_NOT_FOUND. */
int notifier_find_channel(const struct term *term, const char *name, struct channel *channel,
                          struct cs_error *error);
/* With both locks. A NULL `channel` removes it. */
int notifier_put_channel(struct term *term, const char *name, const struct channel *channel,
                         struct cs_error *error);
