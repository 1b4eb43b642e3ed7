/* Runs work that may take longer than a client waits in silence. If it does, the response begins without its
 * outcome, as in S3: with status 200, the XML declaration, and then a blank now and then until the XML
 * follows. */
#pragma once

#include <sys/types.h>

#include "gateway/protocol/base/buffer.h"

/* The work leaves its XML in `body`, which nobody else touches meanwhile. */
struct late_reply *late_reply_start(void (*work)(void *context), void *context,
                                    const struct text_buffer *body, unsigned blank_every_ms);
/* Returns whether the work has ended by the time that cs_now_ms() reaches the deadline. */
bool late_reply_await(struct late_reply *reply, int64_t deadline_ms);
/* A body_reader. */
ssize_t late_reply_read(void *source, char *bytes, size_t size);
/* Waits for the work. */
void late_reply_free(struct late_reply *reply);
