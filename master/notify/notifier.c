#include "master/notify/notifier.h"
#include "master/api/views/survey.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/control/heartbeats.h"
#include "master/notify/delivery.h"
#include "master/notify/incidents.h"
#include "master/notify/message.h"

enum {
    MESSAGES_KEPT = 32,
    TICK_MS = 100,
    LOOK_MS = 500,
    REST_PER_WORK = 20, /* a look at a very large cluster takes long */
    RETRY_LEAST_MS = 1000,
    RETRY_MOST_MS = 300000,
};

static const json_t *channels_of(const struct term *term)
{
    return term_document(term, CHANNELS_DOCUMENT, "channels");
}

uint64_t notifier_last_number(const struct term *term)
{
    return (uint64_t)json_integer_value(term_document(term, INCIDENTS_DOCUMENT, "last"));
}

int notifier_find_channel(const struct term *term, const char *name, struct channel *channel,
                          struct cs_error *error)
{
    const json_t *stored = json_object_get(channels_of(term), name);

    if (stored)
        return channel_from_json(stored, channel, error);
    cs_error_set(error, CS_NOT_FOUND, 0, "there is no channel named %s", name);
    return cs_hint(error, "coldstore notify list shows them");
}

/* The first channel is told of the problems that there are, and of no disk that was lost before. */
int notifier_put_channel(struct term *term, const char *name, const struct channel *channel,
                         struct cs_error *error)
{
    bool is_first = json_object_size(channels_of(term)) == 0;
    json_t *next = is_first ? json_object() : json_deep_copy(channels_of(term));
    json_t *documents = json_pack("{s:{s:o}}", CHANNELS_DOCUMENT, "channels", next);

    if (channel)
        json_object_set_new(next, name, channel_to_json(channel));
    else
        json_object_del(next, name);
    if (is_first) {
        json_object_set_new(documents, INCIDENTS_DOCUMENT,
                            json_pack("{s:o}", "last", cs_json_u64(notifier_last_number(term))));
        foreach (struct disk *disk, IN_INDEX(&term->cluster.disks))
            disk->loss_is_untold = false;
    }
    return term_put_documents(term, documents, error);
}

static char *name_of_message(uint64_t number)
{
    return cs_sprintf("message-%u", (unsigned)(number % MESSAGES_KEPT));
}

/* Looking */

static bool has_channels(struct term *term)
{
    CS_LOCKED(&term->lock);

    return json_object_size(channels_of(term)) > 0;
}

static void look(struct term *term, struct incidents *incidents)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(health) health;
    const json_t *open = term_document(term, INCIDENTS_DOCUMENT, "open");
    uint64_t number = notifier_last_number(term) + 1;

    json_decref(incidents->open);
    incidents->open = json_is_object(open) ? json_deep_copy(open) : NULL;
    health_assess(&term->cluster, cs_now_ms(), &health);

    json_t *news = incidents_observe(incidents, &term->cluster, &health, cs_now_ms());

    if (!news)
        return;

    CS_FREED char *name = name_of_message(number);
    json_t *message =
        message_compose(news, term->config, health_names[health.level], number, (uint64_t)time(NULL));
    struct cs_error ends_the_term;

    term_put_documents(term,
                       json_pack("{s:{s:o, s:o}, s:o}", INCIDENTS_DOCUMENT, "open",
                                 json_deep_copy(incidents->open), "last", cs_json_u64(number), name, message),
                       &ends_the_term);
}

static void *observe(void *context)
{
    struct term *term = context;
    CS_AUTO(incidents) incidents = {.delay_ms = term->config->hook.delay_ms};

    for (int64_t due_ms = 0; !term->over; cs_sleep_ms(TICK_MS)) {
        if (cs_now_ms() < due_ms || !has_channels(term) || hosts_await_reports(term, CS_IGNORED) < 0)
            continue;

        int64_t began_ms = cs_now_ms();

        look(term, &incidents);
        due_ms = cs_now_ms() + (int64_t)cs_max(LOOK_MS, REST_PER_WORK * (cs_now_ms() - began_ms));
    }
    return NULL;
}

/* Sending */

/* `failures` has, by name, each channel whose last attempt failed: why, the pause, and when it ends. */
static bool is_resting(const json_t *failures, const char *name)
{
    return cs_now_ms() < json_integer_value(json_object_get(json_object_get(failures, name), "until"));
}

/* Forgets the failures of channels that have gone, and has the status show one of the others. */
static void publish_failures(struct term *term, json_t *failures)
{
    const char *name;
    json_t *failure;
    void *next;

    term->cluster.undelivered[0] = '\0';
    json_object_foreach_safe(failures, next, name, failure)
    {
        if (json_object_get(channels_of(term), name))
            CS_COPY(term->cluster.undelivered, json_string_value(json_object_get(failure, "why")));
        else
            json_object_del(failures, name);
    }
}

/* A copy of the next message for some channel, or NULL. One that has fallen too far behind skips the oldest.
 */
static json_t *next_message(struct term *term, json_t *failures, struct channel *channel)
{
    CS_LOCKED(&term->lock);
    json_t *channels = (json_t *)channels_of(term);
    uint64_t last = notifier_last_number(term);
    const char *name;
    json_t *stored;

    publish_failures(term, failures);
    json_object_foreach(channels, name, stored)
    {
        if ((uint64_t)json_integer_value(json_object_get(stored, "sent")) >= last ||
            is_resting(failures, name) || term_check(term, CS_IGNORED) < 0 ||
            channel_from_json(stored, channel, CS_IGNORED) < 0)
            continue;
        channel->sent = cs_max(channel->sent + 1, last - cs_min(last, MESSAGES_KEPT - 1));

        CS_FREED char *document = name_of_message(channel->sent);

        return json_deep_copy(json_object_get(term->documents, document));
    }
    return NULL;
}

static void note_sent(struct term *term, const struct channel *served)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct channel channel;
    struct cs_error ends_the_term;

    if (notifier_find_channel(term, served->name, &channel, CS_IGNORED) < 0)
        return;
    channel.sent = cs_max(channel.sent, served->sent);
    notifier_put_channel(term, channel.name, &channel, &ends_the_term);
}

static void note_failure(json_t *failures, const char *name, const struct cs_error *error)
{
    json_int_t last_ms = json_integer_value(json_object_get(json_object_get(failures, name), "pause"));
    json_int_t pause_ms = (json_int_t)cs_min(cs_max(2 * last_ms, RETRY_LEAST_MS), RETRY_MOST_MS);

    cs_log("%s; it is tried again in %d s", error->message, (int)(pause_ms / 1000));
    json_object_set_new(failures, name,
                        json_pack("{s:o, s:I, s:I}", "why", cs_json_text(error->message), "pause", pause_ms,
                                  "until", (json_int_t)cs_now_ms() + pause_ms));
}

static void *send_messages(void *context)
{
    struct term *term = context;
    json_auto_t *failures = json_object();

    for (; !term->over; cs_sleep_ms(TICK_MS)) {
        struct channel channel;
        struct cs_error error;
        json_auto_t *message = next_message(term, failures, &channel);

        if (!message)
            continue;
        if (deliver_message(&channel, message, &term->over, &error) < 0) {
            note_failure(failures, channel.name, &error);
        } else {
            json_object_del(failures, channel.name);
            note_sent(term, &channel);
        }
    }
    return NULL;
}

int notifier_start(struct term *term, struct cs_error *error)
{
    return term_start_threads(term, 1, observe, term, error) < 0
               ? -1
               : term_start_threads(term, 1, send_messages, term, error);
}
