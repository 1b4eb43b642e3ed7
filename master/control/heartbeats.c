#include "master/control/heartbeats.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/plan/failover.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/district.h"
#include "master/state/status.h"

enum {
    GRACE_MAX_MS = 15000, /* however many are still reporting for the first time */
    HURRIED_BEAT_MS = 40, /* while a disk waits for a spin grant */
    LAPSE_MS = 300,       /* a longer time between two looks means that the Master itself was held up */
};

/* A deleted volume also waits for the reports of hosts other than its own. */
static void note_removals(struct term *term)
{
    foreach (struct volume *volume, IN_INDEX(&term->cluster.deleting)) {
        if (volume_step_due(&term->cluster, volume) != STEP_NONE) {
            volume->host->steps_due = true;
            pthread_cond_signal(&term->work);
        }
    }
}

/* With `lock`, after each new report. */
static void reconcile_note_report(struct term *term, struct host *host)
{
    host->steps_due = volume_with_step(&term->cluster, host);
    note_removals(term);
    if (host_is_in_line(&term->cluster, host))
        host->push_problem[0] = '\0';
    if (host_needs_reconciling(&term->cluster, host, cs_now_ms()))
        pthread_cond_signal(&term->work);
}

/* With `lock`, when the records may have been confirmed, or found to be outdated. */
static void reconcile_note_verdict(struct term *term)
{
    const struct cluster *cluster = &term->cluster;
    bool holding = cluster->unconfirmed || records_are_outdated(cluster);

    if (holding != term->holding)
        pthread_cond_signal(&term->work);
    term->holding = holding;
}

/* With `lock`. */
static struct host_record record_from(const struct term *term, const struct host_report *report)
{
    const struct host *host = index_find(&term->cluster.hosts, report->name);

    return host_record_of(report, host ? &host->record : NULL);
}

/* With `lock`. Returns 1 if the host's record has to change first. */
static int take_report(struct term *term, struct host_report *report, bool is_beat, struct cs_error *error)
{
    struct host *host = index_find(&term->cluster.hosts, report->name);
    struct host_record record = record_from(term, report);
    int news = host ? host_judge_report(host, report, error) : 1;

    if (host && is_beat && (news > 0 || cs_id_equal(&report->incarnation, &host->report.incarnation)))
        power_hear(&term->cluster, host, report);
    if (news <= 0)
        return news;
    if (!host || !host_record_equal(&record, &host->record))
        return 1;
    if (!host->up || !cs_id_equal(&report->incarnation, &host->report.incarnation)) {
        cs_log("host %s is up at %s", record.name, record.address);
        host->push_ms = 0;
        host->push_problem[0] = '\0';
    }
    if (!host->reported)
        term->cluster.arrival_ms = cs_now_ms();
    host_take_report(&term->cluster, host, report, cs_now_ms());
    outdated_hear(&term->cluster, host, cs_now_ms());
    reconcile_note_report(term, host);
    reconcile_note_verdict(term);
    term_announce(term);
    return 0;
}

static int take_from_known_host(struct term *term, struct host_report *report, bool is_beat,
                                struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    return take_report(term, report, is_beat, error);
}

static int take_from_new_host(struct term *term, struct host_report *report, bool is_beat,
                              struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct host_record record = record_from(term, report);
    int result = take_report(term, report, is_beat, error);

    if (result <= 0)
        return result;
    if (term_put_host(term, &record, error) < 0)
        return -1;

    struct host *host = index_find(&term->cluster.hosts, record.name);

    host->present = zk_names_hold(&term->present, record.name);
    return take_report(term, report, is_beat, error);
}

/* The epoch of the host's orders if it is ahead, else 0. */
static uint64_t epoch_to_outbid(struct term *term, const char *name)
{
    CS_LOCKED(&term->lock);
    const struct host *host = index_find(&term->cluster.hosts, name);

    return host && host_is_ahead(&term->cluster, host) ? host->report.stamp.epoch : 0;
}

static int hear(struct term *term, const json_t *json, bool is_beat, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};

    if (host_report_from_json(json, &report, error) < 0)
        return cs_wrap(error, "the host's report");
    if (!cs_id_equal(&report.cluster, &term->config->cluster)) {
        cs_error_set(error, CS_INVALID, 0, "host %s is of cluster %s, and this Master of %s", report.name,
                     cs_id_text(&report.cluster).text, cs_id_text(&term->config->cluster).text);
        return cs_hint(error, "check \"cluster\" and \"masters\" in the endpoint's file");
    }

    struct host_record sender = host_record_of(&report, NULL);
    int result = take_from_known_host(term, &report, is_beat, error);

    if (result < 0 || (result > 0 && take_from_new_host(term, &report, is_beat, error) < 0))
        return -1;

    uint64_t epoch = epoch_to_outbid(term, sender.name);

    term_store_verdict(term);
    if (epoch > 0)
        term_outbid(term, epoch);
    return 0;
}

int hosts_hear(struct term *term, const json_t *json, struct cs_error *error)
{
    return hear(term, json, false, error);
}

/* A heartbeat that only says that the report is as it was in an earlier one. Returns false if that is not the
 * one which this Master has. */
static bool hear_echo(struct term *term, const json_t *json)
{
    CS_LOCKED(&term->lock);
    struct cs_error ignored;
    struct cs_fields fields = cs_fields_of(json, &ignored);
    char name[CS_NAME_SIZE] = "";
    struct cs_id incarnation;
    uint64_t number = 0;
    uint64_t same_as = 0;

    cs_field_name(&fields, "name", CS_REQUIRED, name);
    cs_field_id(&fields, "incarnation", CS_REQUIRED, &incarnation);
    cs_field_u64(&fields, "number", CS_REQUIRED, &number);
    cs_field_u64(&fields, "same_as", CS_REQUIRED, &same_as);

    struct host *host = cs_fields_done(&fields) == 0 ? index_find(&term->cluster.hosts, name) : NULL;

    if (!host || !host->up || !cs_id_equal(&incarnation, &host->report.incarnation) ||
        host->report.number != same_as || number <= same_as)
        return false;
    host->report.number = number;
    host->heard_ms = cs_now_ms();
    power_hear(&term->cluster, host, &host->report);
    reconcile_note_report(term, host);
    return true;
}

/* A device that is being added may have to be started too. */
static void note_spin_ups(struct term *term, const struct host_report *report)
{
    const struct unit *unit = index_find(&term->cluster.units, report->unit);
    bool waking = term->additions || (unit && *unit->new_disk_bay);

    for (const struct disk_report *disk = report->disks; disk < report->disks + report->disk_count; disk++)
        waking |= disk->awaited || disk->spin.starting || disk->spin.waiters > 0;
    if (waking)
        term->waking_ms = cs_now_ms();
    term->spin_allowance_ms = (unsigned)cs_max(term->spin_allowance_ms, report->spin_allowance_ms);
}

json_t *heartbeat_answer(struct term *term, const json_t *json, struct cs_error *error)
{
    bool is_echo = json_object_get(json, "same_as");

    if (is_echo && !hear_echo(term, json))
        return json_pack("{s:o, s:b}", "epoch", cs_json_u64(term->cluster.epoch), "resend", true);
    if (!is_echo && hear(term, json, true, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);
    CS_AUTO(spin_orders) orders = {0};
    struct host *host = index_find(&term->cluster.hosts, json_string_value(json_object_get(json, "name")));

    /* The wait for the lock may have outlasted this Master's lease, and a successor counts no late grant. */
    if (term_check(term, error) < 0)
        return NULL;

    if (!host)
        return cs_fail_null(error, CS_UNAVAILABLE, "the host has just been forgotten");

    bool any_waits = power_answer(&term->cluster, host, cs_now_ms(), &orders);
    json_t *answer = json_pack("{s:o, s:i}", "epoch", cs_json_u64(term->cluster.epoch), "interval_ms",
                               any_waits ? HURRIED_BEAT_MS : (int)term->cluster.policy.host_timeout_ms / 4);

    if (any_waits)
        term_announce(term);
    note_spin_ups(term, &host->report);
    orders.allowance_ms = term->spin_allowance_ms;
    spin_orders_write(&orders, answer);
    term->cluster.suspended = schedule_suspends(&term->cluster.schedule, (uint64_t)time(NULL));
    if (term->cluster.suspended)
        json_object_set_new(answer, "paused", task_set_to_json(term->cluster.suspended));

    struct lineage_mark head = lineage_head(&term->cluster.lineage);

    json_object_set_new(answer, "mark", lineage_mark_to_json(&head));
    return answer;
}

void hosts_note_present(struct term *term, struct zk_names *names)
{
    CS_LOCKED(&term->lock);

    zk_names_clear(&term->present);
    term->present = *names;
    *names = (struct zk_names){0};
    foreach (struct host *host, IN_INDEX(&term->cluster.hosts))
        host->present = zk_names_hold(&term->present, host->record.name);
}

void hosts_note_silence(struct term *term)
{
    CS_LOCKED(&term->lock);
    int64_t now = cs_now_ms();
    int64_t lapse = now - term->looked_ms > LAPSE_MS ? now - term->looked_ms : 0;

    term->looked_ms = now;
    foreach (struct host *host, IN_INDEX(&term->cluster.hosts)) {
        if (host->up)
            host->heard_ms = (int64_t)cs_min(host->heard_ms + lapse, now);
        if (host->up && now - host->heard_ms >= term->cluster.policy.host_timeout_ms) {
            cs_log("host %s has fallen silent", host->record.name);
            host->up = false;
            host_mark_dirty(host);
            term_announce(term);
        }
    }
    if (cluster_note_losses(&term->cluster, now))
        term_announce(term);
    if (outdated_review(&term->cluster, now)) {
        reconcile_note_verdict(term);
        term_announce(term);
    }
}

/* Until when some host is still worth waiting for. */
static int64_t end_of_grace(const struct term *term)
{
    const struct cluster *cluster = &term->cluster;
    int64_t end = term->began_ms;

    if (records_are_outdated(cluster))
        return end;
    foreach (const struct host *host, IN_INDEX(&cluster->hosts)) {
        if (!host->reported && host->present)
            return (int64_t)cs_max(term->began_ms + HOST_GRACE_MS, cluster->arrival_ms + ARRIVAL_GAP_MS);
        if (!host->reported || host_is_starting(host))
            end = (int64_t)cs_max(end, term->began_ms + (host->reported ? HOST_GRACE_MS : ABSENT_GRACE_MS));
    }
    return end;
}

int hosts_await_reports(struct term *term, struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    while (!term->over && cs_now_ms() < term->began_ms + GRACE_MAX_MS) {
        int64_t deadline = (int64_t)cs_min(end_of_grace(term), term->began_ms + GRACE_MAX_MS);

        if (cs_now_ms() >= deadline)
            break;
        cs_wait_until(&term->changed, &term->lock, deadline);
    }
    return term_check(term, error);
}
