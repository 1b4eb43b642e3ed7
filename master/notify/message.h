/* A notification, as a webhook gets it and as mail. Pure. */
#pragma once

#include "master/config/config.h"
#include "master/notify/channel.h"

/* Takes `news`, which has the arrays "new" and "resolved". With `number` 0 it is a test. */
json_t *message_compose(json_t *news, const struct master_config *config, const char *health, uint64_t number,
                        uint64_t time);
/* With its headers, and with CRLF. The caller frees it. */
char *message_as_mail(const json_t *message, const struct channel *channel);
