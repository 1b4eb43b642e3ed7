#include "endpoint/host/heartbeat.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/records/task_kind.h"
#include "common/rpc/client.h"

enum {
    TIMEOUT_MS = 1000,
    INTERVAL_MAX_MS = 1000, /* it also tells the watchdog that the endpoint lives */
    PAUSE_MS = 10,          /* the least between two, however much news there is */
};

struct heartbeat {
    struct host *host;
    struct wakeup *news;
    struct master_link *link;
    pthread_t thread;
    unsigned interval_ms;
    json_t *taken; /* the last report that a Master has, or NULL */
};

static json_t *send_to_master(const struct heartbeat *heartbeat, json_t *report, struct cs_error *error)
{
    json_auto_t *body = json_copy(report);

    json_object_set_new(body, "settings", host_describe_settings(heartbeat->host));
    return master_link_send(heartbeat->link, &(struct rpc_call){"POST", "/v1/heartbeat", body, TIMEOUT_MS},
                            error);
}

/* So that a Master can hear many hosts, a report that has not changed is only referred to, and after a
 * failure it is sent only once a Master asks for it. */
static json_t *send_report(struct heartbeat *heartbeat, json_t *report, struct cs_error *error)
{
    json_auto_t *taken = heartbeat->taken;
    json_auto_t *echo =
        json_pack("{s:O, s:O, s:O, s:I}", "name", json_object_get(report, "name"), "incarnation",
                  json_object_get(report, "incarnation"), "number", json_object_get(report, "number"),
                  "same_as", json_integer_value(json_object_get(taken, "number")));

    json_object_set(taken, "number", json_object_get(report, "number"));
    /* The mark has come from that Master, and would have every host report in full at every change. */
    json_object_set(taken, "mark", json_object_get(report, "mark"));

    json_t *reply = send_to_master(heartbeat, !taken || json_equal(taken, report) ? echo : report, error);

    if (json_is_true(json_object_get(reply, "resend"))) {
        json_decref(reply);
        reply = send_to_master(heartbeat, report, error);
    }
    heartbeat->taken = reply ? json_incref(report) : NULL;
    return reply;
}

static int beat(struct heartbeat *heartbeat, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};

    host_report(heartbeat->host, true, &report);

    json_auto_t *body = host_report_to_json(&report);
    json_auto_t *reply = send_report(heartbeat, body, error);
    CS_AUTO(spin_orders) orders = {0};
    struct lineage_mark mark = {0};
    uint64_t epoch = 0;

    if (!reply) {
        host_note_heartbeat(heartbeat->host, 0, NULL);
        return -1;
    }

    struct cs_fields fields = cs_fields_of(reply, error);

    cs_field_u64(&fields, "epoch", CS_REQUIRED, &epoch);
    cs_field_uint(&fields, "interval_ms", CS_OPTIONAL, PAUSE_MS, INT_MAX, &heartbeat->interval_ms);
    spin_orders_read(&fields, &orders);
    host_pause_tasks(heartbeat->host, task_set_from_json(json_object_get(reply, "paused")));
    host_hear_settings(heartbeat->host, json_object_get(reply, "settings"));
    if (lineage_mark_read(&fields, "mark", &mark) && !fields.failed)
        host_hear_mark(heartbeat->host, &mark);
    host_note_heartbeat(heartbeat->host, epoch, fields.failed ? NULL : &orders);
    return cs_fields_done(&fields);
}

static void *heartbeat_run(void *context)
{
    struct heartbeat *heartbeat = context;
    enum cs_code last = CS_OK;
    int64_t due;

    do {
        struct cs_error error;

        due = cs_now_ms() + (int64_t)cs_min(heartbeat->interval_ms, INTERVAL_MAX_MS);

        enum cs_code outcome = beat(heartbeat, &error) < 0 ? error.code : CS_OK;

        if (outcome != last && outcome != CS_OK)
            cs_log("no Master takes the heartbeat, and volumes are served as they were: %s", error.message);
        else if (outcome != last)
            cs_log("a Master takes the heartbeat");
        last = outcome;
        cs_sleep_ms(PAUSE_MS);
    } while (wakeup_wait(heartbeat->news, last == CS_UNAVAILABLE ? 0 : due - cs_now_ms()));
    return NULL;
}

struct heartbeat *heartbeat_start(const struct endpoint_config *config, struct host *host,
                                  struct wakeup *news)
{
    struct heartbeat *heartbeat = cs_alloc(1, sizeof *heartbeat);

    heartbeat->host = host;
    heartbeat->interval_ms = INTERVAL_MAX_MS;
    heartbeat->news = news;
    heartbeat->link = master_link_new(&config->masters, &config->credentials);
    if (pthread_create(&heartbeat->thread, NULL, heartbeat_run, heartbeat) != 0)
        abort();
    return heartbeat;
}

void heartbeat_stop(struct heartbeat *heartbeat)
{
    wakeup_stop(heartbeat->news);
    pthread_join(heartbeat->thread, NULL);
    master_link_free(heartbeat->link);
    json_decref(heartbeat->taken);
    free(heartbeat);
}
