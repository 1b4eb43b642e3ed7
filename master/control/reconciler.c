#include "master/control/reconciler.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "master/control/endpoint_commands.h"
#include "master/control/heartbeats.h"
#include "master/plan/outdated_records.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/assignment.h"

enum {
    THREADS = 32,
    RETRY_MS = 500, /* at the first heartbeat after so long, a push that failed is tried again */
};

static int confirm(struct term *term, const struct volume *volume, struct cs_error *error)
{
    CS_AUTO(volume_record) next = volume_plan_confirm(volume);

    return term_put_volume(term, &next, error);
}

static int undo(struct term *term, const struct volume *volume, struct cs_error *error)
{
    CS_AUTO(volume_record) next = volume_plan_undo(&term->cluster, volume);
    CS_AUTO(volume_record) leftovers = volume_plan_leftovers(&term->cluster, volume);
    struct refusal refusal = {.volume = next.id, .revision = volume->record.revision};

    cs_error_set(&refusal.error, CS_FAILED, 0, "host %s could not give volume %s its space: %s", next.host,
                 next.name, volume->report->problem);
    cs_error_advise(&refusal.error, "nothing was changed; remove the cause and try again");
    if (term_put_volume(term, &next, error) < 0)
        return -1;
    cs_log("%s", refusal.error.message);
    term_note_refusal(term, &refusal);
    return leftovers.extent_count > 0 ? term_put_volume(term, &leftovers, error) : 0;
}

/* Returns 1 if it took a step, so that there may be another. */
static int take_step(struct term *term, struct host *host, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct volume *volume = volume_with_step(&term->cluster, host);

    host->steps_due = false;
    switch (volume ? volume_step_due(&term->cluster, volume) : STEP_NONE) {
    case STEP_CONFIRM:
        return confirm(term, volume, error) < 0 ? -1 : 1;
    case STEP_UNDO:
        return undo(term, volume, error) < 0 ? -1 : 1;
    case STEP_REMOVE:
        return term_remove_volume(term, volume, error) < 0 ? -1 : 1;
    default:
        return 0;
    }
}

struct push {
    const char *route;
    struct assignment assignment;
    struct assignment_digest digest; /* of the whole */
};

static void push_clear(struct push *push)
{
    assignment_clear(&push->assignment);
    assignment_digest_clear(&push->digest);
}

static bool takes_change(const struct host *host)
{
    const struct host_report *report = &host->report;

    return report->takes_changes && !report->on_hold && report->stamp.epoch == host->taken.stamp.epoch &&
           report->stamp.serial == host->taken.stamp.serial;
}

/* Returns whether there is anything to send. */
static bool prepare_push(struct term *term, const struct host *host, struct push *push)
{
    CS_LOCKED(&term->lock);

    if (!host_needs_push(&term->cluster, host, cs_now_ms()))
        return false;

    bool holds = host_treatment(&term->cluster, host) == HOST_ON_HOLD;

    push->route = holds ? HOLD_ROUTE : ASSIGNMENT_ROUTE;
    push->assignment = cluster_assignment(&term->cluster, host);
    push->digest = assignment_digest_of(&push->assignment);
    if (!holds && takes_change(host))
        assignment_reduce(&push->assignment, &host->taken, &push->digest);
    return true;
}

/* `error` is NULL if the host answered. If not, it is next sent the whole assignment. */
static void finish_push(struct term *term, struct host *host, struct push *push, const struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct order_stamp *stamp = &host->report.stamp;
    const char *problem = error ? error->message : "";

    assignment_digest_clear(&host->taken);
    if (!error) {
        host->taken = push->digest;
        push->digest = (struct assignment_digest){0};
    } else if (push->assignment.base > 0 && error->code == CS_NOT_FOUND) {
        return; /* it has been started again */
    }
    if (error && strcmp(problem, host->push_problem) != 0 && !term->over)
        cs_log("cannot send host %s its assignment: %s", host->record.name, problem);
    CS_COPY(host->push_problem, problem);
    if (error || stamp->epoch != term->cluster.epoch || stamp->serial != push->assignment.stamp.serial)
        host->push_ms = cs_now_ms() + RETRY_MS;
}

static void send_assignment(struct term *term, struct host *host)
{
    CS_AUTO(push) push = {0};
    struct cs_error error;

    if (!prepare_push(term, host, &push))
        return;

    json_auto_t *body = assignment_to_json(&push.assignment);
    const char *method = push.assignment.base > 0 ? "PATCH" : "PUT";

    json_auto_t *report = endpoint_call(term, host, method, push.route, body, &error);
    bool answered = report && hosts_hear(term, report, &error) == 0;

    finish_push(term, host, &push, answered ? NULL : &error);
}

/* A step that fails is due again with the host's next report. */
static void reconcile(struct term *term, struct host *host)
{
    struct cs_error error;

    while (take_step(term, host, &error) > 0)
        ;
    send_assignment(term, host);
}

/* A new Master sends every host its assignment, but first those whose assignment it has changed. */
static struct host *find_work(struct term *term)
{
    const struct cluster *cluster = &term->cluster;
    int64_t now = cs_now_ms();
    struct host *routine = NULL;

    for (size_t i = 0; i < cluster->hosts.count; i++) {
        struct host *host = cluster->hosts.items[term->host_cursor++ % cluster->hosts.count];

        if (!host_needs_reconciling(cluster, host, now))
            continue;
        if (host->steps_due || host->serial > term->loaded_serial)
            return host;
        routine = routine ? routine : host;
    }
    return routine;
}

/* Hands back the host that is `done`, if any, and waits for the next. Returns NULL when the term is over. */
static struct host *await_work(struct term *term, struct host *done)
{
    CS_LOCKED(&term->lock);

    if (done)
        done->reconciling = false;
    while (!term->over) {
        struct host *host = find_work(term);

        if (host) {
            host->reconciling = true;
            pthread_cond_signal(&term->work); /* in case that was not the only one */
            return host;
        }
        pthread_cond_wait(&term->work, &term->lock);
    }
    return NULL;
}

static void *reconcile_hosts(void *term)
{
    for (struct host *host = NULL; (host = await_work(term, host));)
        reconcile(term, host);
    return NULL;
}

int reconciler_start(struct term *term, struct cs_error *error)
{
    return term_start_threads(term, THREADS, reconcile_hosts, term, error);
}
