#include "gateway/protocol/late_reply.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/protocol/documents/xml_writer.h"

struct late_reply {
    void (*work)(void *context);
    void *context;
    const struct text_buffer *body;
    unsigned blank_every_ms;
    size_t sent; /* of the body, which begins with the declaration */
    bool has_thread;
    pthread_t thread;

    pthread_mutex_t lock; /* guards the next */
    pthread_cond_t changed;
    bool ended;
};

static void *run(void *context)
{
    struct late_reply *reply = context;

    reply->work(reply->context);

    CS_LOCKED(&reply->lock);

    reply->ended = true;
    pthread_cond_signal(&reply->changed);
    return NULL;
}

struct late_reply *late_reply_start(void (*work)(void *context), void *context,
                                    const struct text_buffer *body, unsigned blank_every_ms)
{
    struct late_reply *reply = cs_alloc(1, sizeof *reply);

    *reply = (struct late_reply){work,
                                 context,
                                 body,
                                 blank_every_ms,
                                 .lock = PTHREAD_MUTEX_INITIALIZER,
                                 .changed = PTHREAD_COND_INITIALIZER};
    reply->has_thread = pthread_create(&reply->thread, NULL, run, reply) == 0;
    if (!reply->has_thread)
        run(reply);
    return reply;
}

bool late_reply_await(struct late_reply *reply, int64_t deadline_ms)
{
    CS_LOCKED(&reply->lock);

    while (!reply->ended && cs_wait_until(&reply->changed, &reply->lock, deadline_ms))
        continue;
    return reply->ended;
}

ssize_t late_reply_read(void *source, char *bytes, size_t size)
{
    struct late_reply *reply = source;
    const char *text = XML_DECLARATION;
    size_t end = strlen(text);

    if (reply->sent >= end) {
        if (!late_reply_await(reply, cs_now_ms() + reply->blank_every_ms)) {
            *bytes = ' ';
            return 1;
        }
        text = text_buffer_string(reply->body);
        end = reply->body->size;
    }
    if (reply->sent >= end)
        return 0;
    size = cs_min(size, end - reply->sent);
    memcpy(bytes, text + reply->sent, size);
    reply->sent += size;
    return (ssize_t)size;
}

void late_reply_free(struct late_reply *reply)
{
    if (!reply)
        return;
    if (reply->has_thread)
        pthread_join(reply->thread, NULL);
    pthread_cond_destroy(&reply->changed);
    pthread_mutex_destroy(&reply->lock);
    free(reply);
}
