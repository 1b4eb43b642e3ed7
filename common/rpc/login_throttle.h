/* Limits how fast one address can try tokens. Any thread may call these, and none of them waits.
 *
 * An address has a few tries in hand, and earns one more each second. Only a token that it has not shown
 * before costs a try, and a right one gives the try back. So a client with an outdated token uses up nothing,
 * and clients that have been let in keep working beside someone who guesses from the same address. */
#pragma once

#include "common/rpc/caller.h"

enum {
    LOGIN_TRIES = 20,
    LOGIN_TRY_MS = 1000,
    LOGIN_ADDRESSES = 1024, /* that are remembered; those with the most tries in hand are forgotten first */
};

struct login_throttle;

struct login_throttle *login_throttle_new(void);
void login_throttle_free(struct login_throttle *throttle);

/* Whether the token may be judged. All the IPv6 addresses of a /64 count as one. */
bool login_throttle_admit(struct login_throttle *throttle, const char *address,
                          const struct token_digest *token, int64_t now_ms);
/* After a token that was admitted has turned out to be right. */
void login_throttle_accept(struct login_throttle *throttle, const char *address,
                           const struct token_digest *token, int64_t now_ms);
