#include "master/console/metrics.h"

#include <stdio.h>
#include <string.h>

#include "common/base/memory.h"

/* How a field becomes a sample. A field that is absent or null gives none, unless it says otherwise here. */
enum reading {
    GAUGE,   /* a number, a truth value, or the length of an array */
    COUNTER, /* the same, for one that only grows */
    IS_SET,  /* 0 if it is null, absent or empty, and else 1 */
    STATE,   /* a sample for each of `words`, with 1 for the one that it is; the label is the field's name */
    INFO,    /* always 1, with the fields in `words` as labels */
};

struct metric {
    const char *name;  /* after "coldstore_" */
    const char *field; /* or "object.field" */
    enum reading reading;
    const char *help;
    const char *words[5];
};

static const struct metric master_metrics[] = {
    {"master_info", "", INFO, "Which Master this is.", {"name", "cluster", "version"}},
    {"master_active", "active", GAUGE, "Whether this Master is the active one.", {0}},
    {"master_epoch", "epoch", GAUGE, "The latest epoch that this Master knows of.", {0}},
    {"certificate_expiry_timestamp_seconds", "expiry", GAUGE, "When this Master's certificate ends.", {0}},
    {0},
};

static const struct metric status_metrics[] = {
    {"health", "health", STATE, "The cluster's health.", {"ok", "degraded", "damaged"}},
    {"problems", "problems", GAUGE, "The problems that status lists.", {0}},
    {"settled", "settled", GAUGE, "Whether every host has carried out its assignment.", {0}},
    {"standby_masters", "standbys", GAUGE, "Masters that could take over.", {0}},
    {"survives_disks", "survives_disks", GAUGE, "Further disks that protected volumes can lose.", {0}},
    {"survives_hosts", "survives_hosts", GAUGE, "Further hosts that protected volumes can lose.", {0}},
    {"unprotected_bytes", "unprotected_bytes", GAUGE, "Acknowledged bytes that wait for parity.", {0}},
    {"capacity_bytes", "capacity_bytes", GAUGE, "What volumes have, and could get.", {0}},
    {"free_bytes", "free_bytes", GAUGE, "What new volumes could get.", {0}},
    {"rebuild_groups", "rebuild.groups", GAUGE, "Groups that are being rebuilt.", {0}},
    {"rebuild_done_bytes", "rebuild.done_bytes", GAUGE, "How far the rebuilds have come.", {0}},
    {"rebuild_size_bytes", "rebuild.total_bytes", GAUGE, "How far they have to go in all.", {0}},
    {"rebuild_held_groups", "rebuild.held", GAUGE, "Groups that wait for the end of an outage.", {0}},
    {"rebuild_no_room_groups", "rebuild.waiting_for_room", GAUGE, "Groups with no room for a rebuild.", {0}},
    {"power_watts", "watts", GAUGE, "An estimate of what the disks and the fabric draw.", {0}},
    {"spinning_disks", "spinning", GAUGE, "Disks that spin.", {0}},
    {"spinning_budget_disks", "max_spinning", GAUGE, "Disks of a unit that may spin, or 0 for all.", {0}},
    {"waiting_disks", "waiting", GAUGE, "Disks that I/O waits for, up to 100.", {0}},
    {0},
};

static const struct metric hook_metrics[] = {
    {"alert_hook_waiting", "waiting", GAUGE, "Alerts that the hook has yet to take.", {0}},
    {"alert_hook_failures_total", "failures", COUNTER, "Failed runs of the hook.", {0}},
    {0},
};

static const struct metric host_metrics[] = {
    {"host_info", "", INFO, "Where the host is.", {"rack", "unit", "address"}},
    {"host_up", "up", GAUGE, "Whether its endpoint reports.", {0}},
    {"host_serving", "serving", GAUGE, "Whether its iSCSI portal is open.", {0}},
    {"host_drained", "drained", GAUGE, "Whether it is drained.", {0}},
    {0},
};

static const struct metric unit_metrics[] = {
    {"unit_controller_up", "controller", IS_SET, "Whether the unit has a primary Controller.", {0}},
    {"unit_backup_controllers", "backups", GAUGE, "Controllers that could take over.", {0}},
    {"unit_faults", "faults", GAUGE, "Failed parts of its fabric.", {0}},
    {0},
};

static const struct metric disk_metrics[] = {
    {"disk_info", "", INFO, "Where the disk is.", {"host", "unit", "bay", "path"}},
    {"disk_online", "online", GAUGE, "Whether it is in service, awake or asleep.", {0}},
    {"disk_state", "state", STATE, "Its stage of life.", {"pending", "contributing", "expired"}},
    {"disk_power", "power", STATE, "Its motor and power.", {"spinning", "standby", "off"}},
    {"disk_may_be_pulled", "may_be_pulled", GAUGE, "Whether it has expired and is empty.", {0}},
    {"disk_capacity_bytes", "capacity_bytes", GAUGE, "Its room for data and parity.", {0}},
    {"disk_free_bytes", "free_bytes", GAUGE, "Its room that nothing has taken.", {0}},
    {"disk_read_bytes_total", "read_bytes", COUNTER, "Read from it.", {0}},
    {"disk_written_bytes_total", "written_bytes", COUNTER, "Written to it.", {0}},
    {"disk_spin_ups_total", "spin_ups", COUNTER, "Its starts.", {0}},
    {"disk_repaired_blocks_total", "repaired_blocks", COUNTER, "Repaired from its own parity.", {0}},
    {"disk_scrub_lost_blocks", "scrub.lost_blocks", GAUGE, "What its last scrub could not repair.", {0}},
    {"disk_smart_failing", "smart.failing", GAUGE, "The drive's own verdict, as last read.", {0}},
    {"disk_smart_reallocated_sectors", "smart.reallocated_sectors", GAUGE, "As last read.", {0}},
    {"disk_smart_pending_sectors", "smart.pending_sectors", GAUGE, "As last read.", {0}},
    {"disk_smart_temperature_celsius", "smart.celsius", GAUGE, "As last read.", {0}},
    {0},
};

static const struct metric volume_metrics[] = {
    {"volume_info", "", INFO, "Whose the volume is, and where.", {"service", "protect", "host"}},
    {"volume_state", "state", STATE, "Its state.", {"starting", "serving", "offline", "damaged"}},
    {"volume_size_bytes", "size", GAUGE, "Its size.", {0}},
    {0},
};

static const struct metric group_metrics[] = {
    {"group_state", "state", STATE, "Its state.", {"forming", "ok", "degraded", "damaged", "deleting"}},
    {"group_survives_disks", "survives_disks", GAUGE, "Further disks that it can lose.", {0}},
    {"group_verified_timestamp_seconds", "verified", GAUGE, "When it was last verified, or formed.", {0}},
    {0},
};

static const struct metric gateway_metrics[] = {
    {"gateway_info", "", INFO, "Where the S3 gateway answers.", {"url", "region"}},
    {"gateway_up", "up", GAUGE, "Whether it reports.", {0}},
    {"gateway_role", "role", STATE, "Whether it has the buckets.", {"standby", "owner"}},
    {"gateway_problem", "problem", IS_SET, "Whether it cannot read or write the buckets.", {0}},
    {"gateway_buckets", "buckets", GAUGE, "Buckets, if it is the owner.", {0}},
    {"gateway_objects", "objects", GAUGE, "Objects, if it is the owner.", {0}},
    {"gateway_object_bytes", "bytes", GAUGE, "Their sizes.", {0}},
    {"gateway_volume_bytes", "volume_bytes", GAUGE, "What it has taken from the cluster.", {0}},
    {"gateway_garbage_bytes", "garbage_bytes", GAUGE, "What compaction can give back.", {0}},
    {"gateway_waiting_reads", "waiting_reads", GAUGE, "Reads that wait for a disk.", {0}},
    {"gateway_waiting_restores", "waiting_restores", GAUGE, "Restores that are under way.", {0}},
    {"gateway_requests_total", "requests", COUNTER, "Requests that it has answered.", {0}},
    {"gateway_client_errors_total", "client_errors", COUNTER, "Answers from 400 to 499.", {0}},
    {"gateway_server_errors_total", "server_errors", COUNTER, "Its own failures, without SlowDown.", {0}},
    {"gateway_slow_downs_total", "slow_downs", COUNTER, "Answers of 503 SlowDown.", {0}},
    {"gateway_received_bytes_total", "received_bytes", COUNTER, "In the bodies of requests.", {0}},
    {"gateway_sent_bytes_total", "sent_bytes", COUNTER, "In the bodies of answers.", {0}},
    {"gateway_certificate_expiry_timestamp_seconds", "certificate_expiry", GAUGE, "Or 0 without TLS.", {0}},
    {0},
};

static const struct metric archive_metrics[] = {
    {"archive_short_bytes", "short_bytes", GAUGE, "What lacks a copy, and has another.", {0}},
    {"archive_lost_bytes", "lost_bytes", GAUGE, "What snapshots need, and has no copy left.", {0}},
    {"archive_repairing", "repair", IS_SET, "Whether one of its volumes is being made again.", {0}},
    {0},
};

static const struct metric mirror_metrics[] = {
    {"mirror_info", "", INFO, "What is copied to another site, and where.", {"kind", "name", "label"}},
    {"mirror_lag_seconds", "lag_seconds", GAUGE, "The age of the oldest change that the copy lacks.", {0}},
    {"mirror_lag_bytes", "lag_bytes", GAUGE, "What the copy lacks.", {0}},
    {"mirror_copied_timestamp_seconds", "copied", GAUGE, "When it was last up to date, or 0.", {0}},
    {"mirror_problem", "problem", IS_SET, "Whether the last attempt failed.", {0}},
    {0},
};

static const struct subject {
    const char *view;
    const char *label; /* that tells the items of an array apart; NULL for an object */
    const char *key;   /* the field that gives its value */
    const struct metric *metrics;
} subjects[] = {
    {"master", NULL, NULL, master_metrics},
    {"status", NULL, NULL, status_metrics},
    {"hook", NULL, NULL, hook_metrics},
    {"hosts", "host", "name", host_metrics},
    {"units", "unit", "name", unit_metrics},
    {"disks", "disk", "name", disk_metrics},
    {"volumes", "volume", "name", volume_metrics},
    {"groups", "group", "id", group_metrics},
    {"archives", "archive", "name", archive_metrics},
    {"mirrors", "mirror", "id", mirror_metrics},
    {"gateways", "gateway", "name", gateway_metrics},
};

/* One line on its way out. */
struct sample {
    FILE *out;
    size_t labels;
};

static void add_label(struct sample *sample, const char *name, const char *value)
{
    fputc(sample->labels++ ? ',' : '{', sample->out);
    fputs(name, sample->out);
    fputs("=\"", sample->out);
    for (; value && *value; value++) {
        if (*value == '\\' || *value == '"' || *value == '\n')
            fputc('\\', sample->out);
        fputc(*value == '\n' ? 'n' : *value, sample->out);
    }
    fputc('"', sample->out);
}

static const char *text_of(const json_t *item, const char *key)
{
    return json_string_value(json_object_get(item, key));
}

static struct sample begin_sample(FILE *out, const struct subject *subject, const struct metric *metric,
                                  const json_t *item)
{
    struct sample sample = {.out = out};

    fprintf(out, "coldstore_%s", metric->name);
    if (subject->label)
        add_label(&sample, subject->label, text_of(item, subject->key));
    return sample;
}

static void end_sample(const struct sample *sample, double value)
{
    fprintf(sample->out, "%s %.17g\n", sample->labels ? "}" : "", value);
}

static const json_t *field_of(const json_t *item, const char *field)
{
    const char *dot = strchr(field, '.');
    const json_t *value = dot ? json_object_get(json_object_getn(item, field, (size_t)(dot - field)), dot + 1)
                              : json_object_get(item, field);

    return json_is_null(value) ? NULL : value;
}

static double number_of(const struct metric *metric, const json_t *value)
{
    if (metric->reading == INFO)
        return 1;
    if (metric->reading == IS_SET)
        return json_string_length(value) > 0;
    if (json_is_array(value))
        return (double)json_array_size(value);
    return json_is_true(value) ? 1 : json_number_value(value);
}

static void write_states(FILE *out, const struct subject *subject, const struct metric *metric,
                         const json_t *item)
{
    const char *state = text_of(item, metric->field);

    for (size_t i = 0; state && i < CS_COUNT(metric->words) && metric->words[i]; i++) {
        struct sample sample = begin_sample(out, subject, metric, item);

        add_label(&sample, metric->field, metric->words[i]);
        end_sample(&sample, strcmp(state, metric->words[i]) == 0);
    }
}

static void write_item(FILE *out, const struct subject *subject, const struct metric *metric,
                       const json_t *item)
{
    const json_t *value = field_of(item, metric->field);

    if (metric->reading == STATE) {
        write_states(out, subject, metric, item);
    } else if (value || metric->reading == IS_SET || metric->reading == INFO) {
        struct sample sample = begin_sample(out, subject, metric, item);

        for (size_t i = 0; i < CS_COUNT(metric->words) && metric->words[i]; i++)
            add_label(&sample, metric->words[i], text_of(item, metric->words[i]));
        end_sample(&sample, number_of(metric, value));
    }
}

static void write_subject(FILE *out, const struct subject *subject, const json_t *view)
{
    for (const struct metric *metric = subject->metrics; metric->name; metric++) {
        fprintf(out, "# HELP coldstore_%s %s\n# TYPE coldstore_%s %s\n", metric->name, metric->help,
                metric->name, metric->reading == COUNTER ? "counter" : "gauge");
        if (!subject->label)
            write_item(out, subject, metric, view);
        for (size_t i = 0; i < json_array_size(view); i++)
            write_item(out, subject, metric, json_array_get(view, i));
    }
}

char *metrics_format(const json_t *views)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);

    if (!out)
        abort();
    for (size_t i = 0; i < CS_COUNT(subjects); i++)
        if (json_object_get(views, subjects[i].view))
            write_subject(out, &subjects[i], json_object_get(views, subjects[i].view));
    if (fclose(out) != 0)
        abort();
    return text;
}
