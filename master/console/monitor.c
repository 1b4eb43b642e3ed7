#include "master/console/monitor.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/json/message.h"
#include "master/api/views/cluster_views.h"
#include "master/api/views/service_views.h"
#include "master/api/views/task_views.h"
#include "master/control/heartbeats.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power.h"

enum {
    TICK_MS = 100, /* in which the threads see the end of the term */
    READING_MS = 1000,
    STORING_MS = 20000,
    LOOKS_IN_A_DELAY = 4,
};

void monitor_clear(struct monitor *monitor)
{
    alerts_clear(&monitor->alerts);
}

/* The whole status costs far more than its part on power. */
static json_t *read_status(struct term *term, bool whole)
{
    CS_LOCKED(&term->lock);

    tasks_measure(&term->cluster, cs_now_ms());
    if (whole)
        return view_status(&term->cluster, term->config->name, term->masters.items, term->masters.count,
                           cs_now_ms());

    CS_AUTO(status_scope) scope = scope_of_cluster(&term->cluster);
    json_t *status = json_object();

    power_describe(&term->cluster, &scope, status);
    return status;
}

static void take_reading(struct monitor *monitor, bool for_alerts)
{
    json_auto_t *status = read_status(monitor->term, for_alerts);
    uint64_t now = (uint64_t)time(NULL);
    CS_LOCKED(&monitor->lock);

    history_add(&monitor->history, now, json_number_value(json_object_get(status, "watts")),
                json_number_value(json_object_get(status, "spinning")));
    if (for_alerts)
        alerts_observe(&monitor->alerts, status, cs_now_ms(), now);
}

static json_t *take_history_changes(struct monitor *monitor)
{
    CS_LOCKED(&monitor->lock);

    return history_take_changes(&monitor->history);
}

void monitor_store_history(struct monitor *monitor)
{
    struct term *term = monitor->term;
    json_t *documents = take_history_changes(monitor);
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct cluster *cluster = &term->cluster;
    json_t *usage = cluster->disks.count > 0 && !records_are_outdated(cluster)
                        ? usage_samples_next(cluster, term_document(term, USAGE_DOCUMENT, "samples"),
                                             (uint64_t)time(NULL))
                        : NULL;
    struct cs_error ends_the_term;

    if (usage)
        json_object_set_new(documents, USAGE_DOCUMENT, json_pack("{s:o}", "samples", usage));
    term_put_documents(term, documents, &ends_the_term);
}

static void tell_of_takeover(struct term *term)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const char *former = json_string_value(term_document(term, "leader", "name"));
    CS_FREED char *text =
        former ? cs_sprintf("Master %s has taken over from %s", term->config->name, former) : NULL;
    struct cs_error ends_the_term;

    if ((!former || strcmp(former, term->config->name) != 0) &&
        term_put_document(term, "leader", json_pack("{s:s}", "name", term->config->name), &ends_the_term) ==
            0 &&
        text)
        term_put_event(term, "master", text, &ends_the_term);
}

static void *observe(void *context)
{
    struct monitor *monitor = context;
    struct term *term = monitor->term;
    const struct hook_config *hook = &term->config->hook;
    int64_t reading_ms = 0;
    int64_t look_ms = 0;
    int64_t storing_ms = cs_now_ms() + 2LL * READING_MS;

    tell_of_takeover(term);
    for (; !term->over; cs_sleep_ms(TICK_MS)) {
        struct cs_error not_sure_to_be_active;

        if (cs_now_ms() < reading_ms || hosts_await_reports(term, &not_sure_to_be_active) < 0)
            continue;

        int64_t now = cs_now_ms();
        bool for_alerts = *hook->program && now >= look_ms;

        take_reading(monitor, for_alerts);
        reading_ms = now + READING_MS;
        if (for_alerts)
            look_ms = now + hook->delay_ms / LOOKS_IN_A_DELAY;
        if (now >= storing_ms) {
            monitor_store_history(monitor);
            storing_ms = now + STORING_MS;
        }
    }
    return NULL;
}

static int run_hook(struct term *term, const json_t *alert, struct cs_error *error)
{
    const struct hook_config *hook = &term->config->hook;
    const char *argv[HOOK_ARGUMENTS_MAX + 2] = {hook->program};
    CS_FREED char *text = json_dumps(alert, JSON_COMPACT);
    CS_FREED char *line = cs_sprintf("%s\n", text);

    for (size_t i = 0; i < hook->argument_count; i++)
        argv[i + 1] = hook->arguments[i];
    return cs_run_with_input(argv, line, (int)hook->timeout_ms, &term->over, error);
}

static json_t *next_alert(struct monitor *monitor)
{
    CS_LOCKED(&monitor->lock);

    return alerts_next(&monitor->alerts, cs_now_ms());
}

static void *deliver(void *context)
{
    struct monitor *monitor = context;
    struct term *term = monitor->term;

    for (; !term->over; cs_sleep_ms(TICK_MS)) {
        struct cs_error error;
        json_auto_t *alert = term_check(term, &error) < 0 ? NULL : next_alert(monitor);

        if (!alert)
            continue;

        bool failed = run_hook(term, alert, &error) < 0;
        CS_LOCKED(&monitor->lock);

        alerts_note_outcome(&monitor->alerts, alert, !failed, cs_now_ms());
        if (failed && !term->over) {
            monitor->failures++;
            cs_log("the alert hook is tried again in %d s: %s", (int)(monitor->alerts.pause_ms / 1000),
                   error.message);
        }
    }
    return NULL;
}

/* Another Master may have spoken since the last term, so what was left of that one is out of date. */
static void begin_term(struct monitor *monitor, struct term *term, json_t *documents)
{
    CS_LOCKED(&monitor->lock);

    history_restore(&monitor->history, documents);
    monitor->term = term;
    monitor->cluster = cs_id_text(&term->config->cluster);
    alerts_clear(&monitor->alerts);
    monitor->alerts.cluster = monitor->cluster.text;
    monitor->alerts.delay_ms = term->config->hook.delay_ms;
}

static json_t *copy_documents(struct term *term)
{
    CS_LOCKED(&term->lock);

    return json_deep_copy(term->documents);
}

int monitor_start(struct monitor *monitor, struct term *term, struct cs_error *error)
{
    json_auto_t *documents = copy_documents(term);

    begin_term(monitor, term, documents);
    if (term_start_threads(term, 1, observe, monitor, error) < 0)
        return -1;
    return *term->config->hook.program ? term_start_threads(term, 1, deliver, monitor, error) : 0;
}

json_t *monitor_view_watts(struct monitor *monitor, const char *span, struct cs_error *error)
{
    CS_LOCKED(&monitor->lock);

    return history_view(&monitor->history, span, (uint64_t)time(NULL), error);
}

json_t *monitor_view_hook(struct monitor *monitor)
{
    CS_LOCKED(&monitor->lock);

    return json_pack("{s:o, s:o}", "waiting", cs_json_u64(json_array_size(monitor->alerts.queue)), "failures",
                     cs_json_u64(monitor->failures));
}
