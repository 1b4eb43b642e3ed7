/* Where notifications go: a webhook or a mailbox. Pure. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

#define CHANNELS_DOCUMENT "channels"

enum {
    CHANNELS_MAX = 16,
    CHANNEL_URL_SIZE = 2048,
    CHANNEL_TEXT_SIZE = 256,
};

struct channel {
    char name[CS_NAME_SIZE];
    char webhook[CHANNEL_URL_SIZE]; /* either this, or the next three */
    char mail[CHANNEL_TEXT_SIZE];
    char smtp[CHANNEL_TEXT_SIZE];
    char from[CHANNEL_TEXT_SIZE];
    char credentials[CHANNEL_TEXT_SIZE]; /* "user:password", or empty */
    uint64_t sent;                       /* the number of the last message that it has got */
};

/* Reads a request or a stored one, and fills in the defaults. */
int channel_from_json(const json_t *json, struct channel *channel, struct cs_error *error);
json_t *channel_to_json(const struct channel *channel);
/* Without its credentials, or a password in its URL. */
json_t *view_channel(const struct channel *channel);
/* Whether its server is on this machine. */
bool channel_is_local(const struct channel *channel);
