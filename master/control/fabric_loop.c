#include "master/control/fabric_loop.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power.h"
#include "master/plan/power_supply.h"
#include "master/plan/switching.h"

enum {
    THREADS = 8,
    TICK_MS = 200,
    RETRY_MS = 100,
    BACK_OFF_MS = 2000,
    CALL_TIMEOUT_MS = 400000, /* beside the time for spin-ups; the Controller has a timeout of its own */
    CALL_PATIENCE_MS = 1000,
};

/* Reports */

/* With `lock`, as are all that take no order or step. */
static struct controller *take_report(struct term *term, const json_t *json, struct unit **unit,
                                      struct cs_error *error)
{
    CS_AUTO(unit_report) report = {0};

    if (unit_report_from_json(json, &report, error) < 0) {
        cs_error_prefix(error, "the Controller's report");
        return NULL;
    }
    if (!cs_id_equal(&report.cluster, &term->config->cluster)) {
        cs_error_set(error, CS_INVALID, 0,
                     "the Controller on host %s is of cluster %s, and this Master of %s", report.host,
                     cs_id_text(&report.cluster).text, cs_id_text(&term->config->cluster).text);
        return cs_hint_null(error, "check \"cluster\" and \"masters\" in the Controller's file");
    }
    *unit = index_find(&term->cluster.units, report.unit);
    if (!*unit) {
        *unit = unit_new(report.unit, term->cluster.epoch, term->began_ms);
        index_add(&term->cluster.units, *unit);
    }
    term_announce(term);
    district_of_name(&term->cluster, report.unit)->changes += unit_report_is_news(*unit, &report);
    return unit_take_report(*unit, &report, cs_now_ms(), error);
}

static json_t *grant_for(const struct cluster *cluster, const struct unit *unit, bool primary,
                         unsigned start_room)
{
    CS_AUTO(index) hosts = hosts_in_unit(cluster, unit->name);
    CS_FREED struct unit_host *listed = cs_alloc(hosts.count, sizeof *listed);

    for (size_t i = 0; i < hosts.count; i++) {
        const struct host *host = hosts.items[i];

        CS_COPY(listed[i].name, host->record.name);
        CS_COPY(listed[i].address, host->record.address);
        listed[i].up = host->up;
    }
    return unit_grant_to_json(&(struct unit_grant){unit->appointment, primary, listed, hosts.count,
                                                   unit->faults, unit->fault_count, start_room});
}

json_t *controller_answer(struct term *term, const json_t *json, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct unit *unit = NULL;
    struct controller *controller = take_report(term, json, &unit, error);

    /* The wait for the lock may have outlasted this Master's own lease. */
    if (!controller || term_check(term, error) < 0)
        return NULL;

    uint64_t serial = unit->appointment.serial;
    bool primary = unit_grant_lease(unit, controller, cs_now_ms());

    if (unit->appointment.serial != serial)
        cs_log("the Controller on host %s is the primary of unit %s", controller->report.host, unit->name);
    return grant_for(&term->cluster, unit, primary,
                     supply_grant_room(&term->cluster, unit, controller, cs_now_ms()));
}

static struct unit *find_unit(const struct cluster *cluster, const char *name)
{
    return *name                       ? index_find(&cluster->units, name)
           : cluster->units.count == 1 ? cluster->units.items[0]
                                       : NULL;
}

struct unit *await_unit(struct term *term, const char *name, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + CONTROLLER_WAIT_MS;
    const struct cluster *cluster = &term->cluster;
    bool exists = false;

    foreach (const struct host *host, IN_INDEX(&cluster->hosts)) {
        const char *unit = host->record.unit;

        exists |= *unit && (!*name || strcmp(unit, name) == 0);
    }
    if (!exists) {
        cs_error_set(error, CS_NOT_FOUND, 0,
                     *name ? "no host is in a unit named %s" : "the cluster has no fabric%s", name);
        return cs_hint_null(error, "a host is in one if its endpoint's file has \"unit\"");
    }
    if (!*name && cluster->units.count > 1) {
        cs_error_set(error, CS_INVALID, 0, "the cluster has %zu units, so one must be named",
                     cluster->units.count);
        return cs_hint_null(error, "add --unit; coldstore status shows them");
    }
    while (!find_unit(cluster, name) || !unit_view(find_unit(cluster, name), cs_now_ms())) {
        if (term_wait_briefly(term, deadline, "a primary Controller", error) < 0) {
            cs_error_advise(error, "coldstore status says why there is none");
            error->code = term->over ? CS_UNAVAILABLE : CS_FAILED;
            return NULL;
        }
    }
    return find_unit(cluster, name);
}

/* Orders */

static int address_order(struct term *term, const struct unit *unit, json_t *order, char *address,
                         struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct unit_report *view = unit_view(unit, cs_now_ms());
    CS_AUTO(index) hosts = hosts_in_unit(&term->cluster, unit->name);

    if (!view) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "unit %s has no primary Controller", unit->name);
        return cs_hint(error, "coldstore status says why");
    }
    /* Without a lease it would refuse, and if its host has died, the call would hold up its successor. */
    if (order && cs_now_ms() - unit->granted_ms >= UNIT_LEASE_MS)
        return cs_fail(error, CS_UNAVAILABLE, "the primary Controller of unit %s is late", unit->name);
    memcpy(address, view->address, CS_ADDRESS_SIZE);
    if (order) {
        json_t *avoid = json_array();

        foreach (const struct host *host, IN_INDEX(&hosts))
            if (!host->up || host->record.drained)
                json_array_append_new(avoid, json_string(host->record.name));
        json_object_set_new(order, "avoid", avoid);
        json_object_set_new(order, "epoch", cs_json_u64(unit->appointment.epoch));
        json_object_set_new(order, "serial", cs_json_u64(unit->appointment.serial));
    }
    return term_check(term, error);
}

static int call_timeout_ms(struct term *term, const struct unit *unit)
{
    CS_LOCKED(&term->lock);

    return (int)cs_min(CALL_TIMEOUT_MS + supply_longest_wait_ms(&term->cluster, unit), INT_MAX);
}

json_t *controller_call(struct term *term, struct unit *unit, const char *method, const char *path,
                        json_t *order, struct cs_error *error)
{
    struct rpc_watch watch = {.patience_ms = CALL_PATIENCE_MS, .cancelled = &term->over};
    char address[CS_ADDRESS_SIZE];

    if (address_order(term, unit, order, address, error) < 0)
        return NULL;

    json_auto_t *reply =
        rpc_send_watched(term->client, address,
                         &(struct rpc_call){method, path, order, call_timeout_ms(term, unit)}, &watch, error);
    const json_t *report = json_object_get(reply, "report");
    CS_LOCKED(&term->lock);

    if (!reply && error->code == CS_STALE)
        error->code = CS_UNAVAILABLE;
    return report && !take_report(term, report, &unit, error) ? NULL : json_incref(reply);
}

/* With both locks. The event names the first. */
static int put_changes(struct term *term, const struct disk_changes *changes, const char *reason,
                       struct cs_error *error)
{
    CS_FREED char *text = NULL;

    for (size_t i = changes->count; i-- > 0;) {
        const struct disk_record *next = &changes->items[i].record;
        const struct disk *disk = index_find(&term->cluster.disks_by_id, &next->id);

        free(text);
        text = cs_sprintf("disk %s goes from host %s to %s, with %zu more, as %s", next->name,
                          disk->record.host, next->host, changes->count - 1, reason);
        cs_log("disk %s moves from host %s to %s", next->name, disk->record.host, next->host);
    }
    if (term_put_disks(term, changes, error) < 0)
        return -1;
    return text ? term_put_event(term, "switch", text, error) : 0;
}

int controller_plan(struct term *term, struct unit *unit, json_t *order, struct cs_error *error)
{
    json_auto_t *reply = controller_call(term, unit, "POST", "/v1/plan", order, error);
    CS_AUTO(bay_moves) moves = {0};

    if (!reply)
        return -1;

    struct cs_fields fields = cs_fields_of(reply, error);

    bay_moves_read(&fields, &moves);
    if (cs_fields_done(&fields) < 0)
        return cs_wrap(error, "the Controller's plan");

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(disk_changes) changes = switching_record(&term->cluster, unit, &moves);

    if (put_changes(term, &changes,
                    json_object_get(order, "spread") ? "its host or a part above it is out of service"
                                                     : "the operator has asked",
                    error) < 0)
        return -1;
    bay_moves_clear(&unit->planned);
    unit->planned = moves;
    unit->planned_ms = cs_now_ms();
    moves = (struct bay_moves){0};
    return 0;
}

/* Steps */

struct job {
    struct unit *unit;
    bool is_power;
    enum switching_step step;
    json_t *order;
    uint64_t situation;
};

/* `failure` is that of a turn, or NULL. */
static int follow(struct term *term, struct unit *unit, const struct cs_error *failure,
                  struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct unit_report *view = unit_view(unit, cs_now_ms());

    if (!view)
        return cs_fail(error, CS_UNAVAILABLE, "the Controller has changed");

    CS_AUTO(disk_changes) changes = switching_follow(&term->cluster, unit, view, failure != NULL);

    if (failure) {
        cs_log("unit %s: %s", unit->name, failure->message);
        unit->failure = *failure;
        unit->failure_count++;
    }
    bay_moves_clear(&unit->planned);
    return put_changes(term, &changes, "the switches could not be made to follow", error);
}

static int set_switches(struct term *term, const struct job *job, struct cs_error *error)
{
    json_auto_t *reply = controller_call(term, job->unit, "POST", "/v1/switch", job->order, error);
    const char *failure = json_string_value(json_object_get(reply, "failure"));
    const char *hint = json_string_value(json_object_get(reply, "hint"));

    if (!reply && error->code == CS_UNAVAILABLE)
        return -1;
    if (failure && *failure) {
        cs_error_set(error, CS_FAILED, 0, "%s", failure);
        cs_error_advise(error, "%s", hint ? hint : "");
    } else if (reply) {
        CS_LOCKED(&term->lock);

        bay_moves_clear(&job->unit->planned);
        return 0;
    }

    struct cs_error cause = *error;

    return follow(term, job->unit, &cause, error);
}

static int spread(struct term *term, const struct job *job, struct cs_error *error)
{
    if (controller_plan(term, job->unit, job->order, error) < 0)
        return -1;

    CS_LOCKED(&term->lock);

    job->unit->spread_for = job->situation;
    return 0;
}

static int carry_out(struct term *term, const struct job *job, struct cs_error *error)
{
    if (job->is_power) {
        json_auto_t *reply = controller_call(term, job->unit, "POST", "/v1/power", job->order, error);

        return reply ? 0 : -1;
    }
    if (job->step == SWITCHING_FOLLOW)
        return follow(term, job->unit, NULL, error);
    return job->step == SWITCHING_TURN ? set_switches(term, job, error) : spread(term, job, error);
}

static bool find_power_job(const struct cluster *cluster, const struct unit_report *view, struct job *job)
{
    CS_AUTO(relay_plan) plan = power_plan_relays(cluster, job->unit, view);

    if (json_array_size(plan.on) + json_array_size(plan.off) == 0)
        return false;
    job->is_power = job->unit->powering = true;
    job->unit->cutting = json_array_size(plan.off) > 0;
    job->order = json_pack("{s:O, s:O, s:O}", "on", plan.on, "off", plan.off, "vacant", plan.vacant);
    return true;
}

static bool find_switch_job(const struct cluster *cluster, const struct unit_report *view, int64_t now_ms,
                            struct job *job)
{
    job->step = switching_due(cluster, job->unit, now_ms);
    job->situation = switching_situation(cluster, job->unit, view);
    /* That trouble is over, so the same again is news. */
    if (job->step == SWITCHING_DONE && job->situation != job->unit->spread_for)
        job->unit->spread_for = 0;
    if (job->step == SWITCHING_DONE || job->step == SWITCHING_WAITS)
        return false;

    CS_AUTO(bay_moves) moves = switching_moves(cluster, job->unit, view);

    job->unit->switching = true;
    job->order = job->step == SWITCHING_SPREAD ? json_pack("{s:b}", "spread", true)
                                               : json_pack("{s:o}", "moves", bay_moves_to_json(&moves));
    return true;
}

static bool find_job(struct term *term, struct job *job)
{
    int64_t now = cs_now_ms();

    foreach (struct unit *unit, IN_INDEX(&term->cluster.units)) {
        const struct unit_report *view = unit_view(unit, now);

        *job = (struct job){.unit = unit};
        if (cluster_note_cut_offs(&term->cluster, unit, now))
            pthread_cond_signal(&term->work);
        if (view && !unit->powering && now >= unit->power_ms && find_power_job(&term->cluster, view, job))
            return true;
        if (view && !unit->switching && now >= unit->switch_ms && !records_are_outdated(&term->cluster) &&
            find_switch_job(&term->cluster, view, now, job))
            return true;
    }
    return false;
}

/* One thread looks for work at a time. Returns false when the term is over. */
static bool await_job(struct term *term, struct job *job)
{
    CS_LOCKED(&term->dispatch_lock);
    CS_LOCKED(&term->lock);

    while (!term->over && !find_job(term, job))
        cs_wait_until(&term->changed, &term->lock, cs_now_ms() + TICK_MS);
    return !term->over && job->unit;
}

/* `error` is NULL if it went well. */
static void finish(struct term *term, const struct job *job, const struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct unit *unit = job->unit;
    int64_t pause = !error ? 0 : error->code == CS_UNAVAILABLE ? RETRY_MS : BACK_OFF_MS;

    if (pause == BACK_OFF_MS)
        cs_log("unit %s: %s", unit->name, error->message);
    if (job->is_power) {
        unit->powering = unit->cutting = false;
        unit->power_ms = cs_now_ms() + pause;
    } else {
        unit->switching = false;
        unit->switch_ms = cs_now_ms() + pause;
    }
    json_decref(job->order);
    term_announce(term);
}

static void *serve_units(void *term)
{
    struct cs_error error;
    struct job job = {0};

    while (await_job(term, &job))
        finish(term, &job, carry_out(term, &job, &error) < 0 ? &error : NULL);
    return NULL;
}

int fabric_loop_start(struct term *term, struct cs_error *error)
{
    return term_start_threads(term, THREADS, serve_units, term, error);
}
