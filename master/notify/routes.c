#include "master/notify/routes.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/views/survey.h"
#include "master/control/leadership.h"
#include "master/notify/delivery.h"
#include "master/notify/message.h"
#include "master/notify/notifier.h"

static json_t *describe(const struct term *term, const struct channel *channel)
{
    uint64_t last = notifier_last_number(term);
    json_t *json = view_channel(channel);

    json_object_set_new(json, "waiting", cs_json_u64(last - cs_min(last, channel->sent)));
    return json;
}

json_t *get_channels(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);
    json_t *channels = (json_t *)term_document(ref.term, CHANNELS_DOCUMENT, "channels");
    json_t *list = json_array();
    struct channel channel;

    for (void *at = json_object_iter(channels); at; at = json_object_iter_next(channels, at))
        if (channel_from_json(json_object_iter_value(at), &channel, CS_IGNORED) == 0)
            json_array_append_new(list, describe(ref.term, &channel));
    return json_pack("{s:o}", "channels", list);
}

static bool is_the_same(struct channel *wanted, const struct channel *present)
{
    wanted->sent = present->sent;

    json_auto_t *one = channel_to_json(wanted);
    json_auto_t *other = channel_to_json(present);

    return json_equal(one, other);
}

json_t *post_channel(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct channel channel;
    struct channel present;

    if (channel_from_json(request->body, &channel, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    if (notifier_find_channel(term, channel.name, &present, CS_IGNORED) == 0) {
        if (is_the_same(&channel, &present))
            return describe(term, &present);
        cs_error_set(error, CS_EXISTS, 0, "a channel named %s already exists", channel.name);
        return cs_hint_null(error, "choose another name, or remove that one first");
    }
    if (json_object_size(term_document(term, CHANNELS_DOCUMENT, "channels")) >= CHANNELS_MAX) {
        cs_error_set(error, CS_FULL, 0, "there are %d channels, which is the most", CHANNELS_MAX);
        return cs_hint_null(error, "remove one, or send to a mailing list");
    }
    channel.sent = notifier_last_number(term);
    return notifier_put_channel(term, channel.name, &channel, error) < 0 ? NULL : describe(term, &channel);
}

static json_t *compose_test(struct term *term, const char *name, struct channel *channel,
                            struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    if (notifier_find_channel(term, name, channel, error) < 0)
        return NULL;

    CS_AUTO(health) health;

    health_assess(&term->cluster, cs_now_ms(), &health);
    return message_compose(json_pack("{s:[], s:[]}", "new", "resolved"), term->config,
                           health_names[health.level], 0, (uint64_t)time(NULL));
}

json_t *post_channel_test(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct channel channel;

    if (cs_name_check("channel", request->name, error) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;

    json_auto_t *message = compose_test(ref.term, request->name, &channel, error);

    return !message || deliver_message(&channel, message, &ref.term->over, error) < 0
               ? NULL
               : view_channel(&channel);
}

json_t *post_channel_delete(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (cs_name_check("channel", request->name, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);
    bool exists = json_object_get(term_document(ref.term, CHANNELS_DOCUMENT, "channels"), request->name);

    return exists && notifier_put_channel(ref.term, request->name, NULL, error) < 0 ? NULL : json_object();
}
