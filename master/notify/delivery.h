/* Sends one message by HTTP or SMTP. */
#pragma once

#include <stdatomic.h>

#include "master/notify/channel.h"

/* One attempt, of 10 s at most. The error names no secret. libcurl must have been set up. */
int deliver_message(const struct channel *channel, const json_t *message, const atomic_bool *cancelled,
                    struct cs_error *error);
