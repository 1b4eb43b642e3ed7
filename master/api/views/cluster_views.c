#include "master/api/views/cluster_views.h"
#include "master/api/views/archive_views.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/fabric/watts.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/api/views/survey.h"
#include "master/api/views/task_views.h"
#include "master/api/views/unit_views.h"
#include "master/plan/encryption.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power.h"
#include "master/state/spin_status.h"
#include "master/state/volume_status.h"

enum {
    VOLUME_LUN = 1, /* tgt keeps 0 for its controller */
    TASKS_IN_STATUS = 100,
};

static const char *const volume_state_names[] = {"starting", "serving", "offline", "damaged"};
static const char *const group_state_names[] = {"forming", "ok", "degraded", "damaged", "deleting"};

json_t *view_names(const struct index *index)
{
    json_t *names = json_array();

    for (size_t i = 0; i < index->count; i++)
        json_array_append_new(names, json_string((const char *)index->items[i] + index->key_offset));
    return names;
}

static json_t *view_segments(uint64_t segments)
{
    return cs_json_u64(segments * CS_SEGMENT_BYTES);
}

/* A grow shows once it can no longer be undone. */
static json_t *view_size(const struct volume_record *record)
{
    return cs_json_u64(record->former_size ? record->former_size : record->size);
}

/* In the volume's order, each once. */
static json_t *view_disk_names(const struct cluster *cluster, const struct volume_record *record, bool parity)
{
    json_t *names = json_array();
    CS_AUTO(index) named = index_like(&cluster->disks_by_id);

    for (size_t i = 0; i < record->extent_count; i++) {
        const struct group *group = cluster_group_of(cluster, &record->extents[i]);
        struct disk *data = cluster_disk_of(cluster, &record->extents[i]);
        struct disk *const *disks = parity && group ? &group->disks[group->record.data] : &data;
        unsigned count = !parity ? 1 : group ? group->record.parity : 0;

        for (unsigned j = 0; j < count; j++) {
            if (!index_find(&named, &disks[j]->record.id)) {
                index_add(&named, disks[j]);
                json_array_append_new(names, json_string(disks[j]->record.name));
            }
        }
    }
    return names;
}

static json_t *view_space(const struct cluster *cluster, const struct extent *extent, const char *unit)
{
    const struct group *group = cluster_group_of(cluster, extent);
    uint64_t start = extent->start + (group ? group->record.members[extent->slot].start : 0);

    return json_sprintf("/%s/%s/%" PRIu64, unit, cluster_disk_of(cluster, extent)->record.name, start);
}

/* Volumes that share this lie side by side in one group. */
static json_t *view_row(const struct volume_record *record)
{
    if (record->extent_count != 1 || !extent_is_in_group(record->extents))
        return json_string("");
    return json_sprintf("%s/%" PRIu64, cs_id_text(&record->extents->group).text, record->extents->start);
}

static json_t *view_unreadable(const struct cluster *cluster, const struct volume *volume)
{
    struct cs_ranges ranges = volume_unreadable(cluster, volume);

    return cs_json_ranges(&ranges);
}

static void set_unreachable(json_t *json, const char *key, const struct cluster *cluster,
                            const struct volume *volume)
{
    CS_AUTO(absentees) absentees = absentees_none(cluster);
    struct cs_ranges ranges = volume_unreachable(cluster, volume, &absentees);
    CS_FREED char *awaited = ranges.count > 0 ? absentees_text(&absentees) : NULL;

    json_object_set_new(json, key, cs_json_ranges(&ranges));
    json_object_set_new(json, "until", json_string(awaited ? awaited : ""));
}

json_t *view_volume(const struct cluster *cluster, const struct volume *volume, const char *unit)
{
    const struct volume_record *record = &volume->record;
    json_t *json = json_object();

    json_object_set_new(json, "name", json_string(record->name));
    json_object_set_new(json, "id", cs_json_id(&record->id));
    json_object_set_new(json, "size", view_size(record));
    json_object_set_new(json, "host", json_string(record->host));
    json_object_set_new(json, "disks", view_disk_names(cluster, record, false));
    json_object_set_new(json, "parity_disks", view_disk_names(cluster, record, true));
    json_object_set_new(json, "service", json_string(record->service));
    json_object_set_new(json, "protect", json_string(protection_names[record->protect]));
    json_object_set_new(json, "encrypted", json_boolean(volume_record_is_encrypted(record)));
    json_object_set_new(json, "stripe", cs_json_u64(cs_max(record->stripe, 1)));
    json_object_set_new(json, "space", view_space(cluster, &record->extents[0], unit));
    json_object_set_new(json, "row", view_row(record));
    json_object_set_new(json, "allowed", allow_list_to_json(&record->allowed));
    json_object_set_new(json, "created", cs_json_u64(record->created));
    json_object_set_new(json, "sealed", cs_json_u64(record->sealed));
    json_object_set_new(json, "locked_until", cs_json_u64(record->locked_until));
    json_object_set_new(json, "restored", json_boolean(record->restored));
    json_object_set_new(json, "state", json_string(volume_state_names[volume_state_of(cluster, volume)]));
    json_object_set_new(json, "unreadable", view_unreadable(cluster, volume));
    set_unreachable(json, "unreachable", cluster, volume);
    return json;
}

json_t *view_volumes(const struct cluster *cluster, const char *unit)
{
    json_t *volumes = json_array();

    for (size_t i = 0; i < cluster->volumes.count; i++)
        json_array_append_new(volumes, view_volume(cluster, cluster->volumes.items[i], unit));
    return json_pack("{s:o}", "volumes", volumes);
}

json_t *view_access(const struct volume *volume, const struct master_config *config)
{
    const struct volume_record *record = &volume->record;
    struct cs_login login = volume_record_login(record, &config->secret);
    json_t *json = json_object();

    json_object_set_new(json, "id", cs_json_id(&record->id));
    json_object_set_new(json, "size", view_size(record));
    json_object_set_new(json, "portal", json_string(volume->host->record.portal));
    json_object_set_new(json, "url_portal",
                        json_string(*config->url_portal ? config->url_portal : volume->host->record.portal));
    json_object_set_new(json, "host", json_string(record->host));
    json_object_set_new(json, "address", json_string(volume->host->record.address));
    json_object_set_new(json, "protect", json_string(protection_names[record->protect]));
    json_object_set_new(json, "target", json_string(login.target));
    json_object_set_new(json, "lun", json_integer(VOLUME_LUN));
    json_object_set_new(json, "user", json_string(login.user));
    json_object_set_new(json, "secret", json_string(login.secret));
    return json;
}

static json_t *view_scrub(const struct disk *disk, const struct scrub_report *scrub)
{
    if (cs_id_is_zero(&scrub->id))
        return json_null();

    json_t *json = json_object();
    bool cut_off = scrub->running && !disk->host->up;

    json_object_set_new(json, "id", cs_json_id(&scrub->id));
    json_object_set_new(json, "running", json_boolean(scrub->running && !cut_off));
    json_object_set_new(json, "done_bytes",
                        view_segments(cs_min(scrub->done_segments, disk->space.segments)));
    json_object_set_new(json, "checked_bytes", cs_json_u64(scrub->checked_bytes));
    json_object_set_new(json, "repaired_blocks", cs_json_u64(scrub->repaired_blocks));
    json_object_set_new(json, "repaired_metadata", cs_json_u64(scrub->repaired_metadata));
    json_object_set_new(json, "lost_blocks", cs_json_u64(scrub->lost_blocks));
    json_object_set_new(json, "problem", json_string(cut_off ? "its host is not up" : scrub->problem));
    return json;
}

json_t *view_scrub_outcome(uint64_t time, const struct scrub_outcome *found)
{
    return json_pack("{s:o, s:o, s:o, s:o}", "time", cs_json_u64(time), "checked_bytes",
                     cs_json_u64(found->checked_bytes), "repaired_blocks",
                     cs_json_u64(found->repaired_blocks), "lost_blocks", cs_json_u64(found->lost_blocks));
}

json_t *view_last_scrub(const struct disk *disk)
{
    const struct disk_annotations *annotations = &disk->annotations;

    return cs_id_is_zero(&annotations->scrub)
               ? json_null()
               : view_scrub_outcome(annotations->scrubbed, &annotations->found);
}

/* One that the cluster gave up by itself still waits for the operator. */
static bool is_replaceable(const struct disk *disk)
{
    if (!cs_id_is_zero(&disk->annotations.successor))
        return disk->record.state != DISK_EXPIRED && !disk_is_retiring(disk);
    return disk->record.state != DISK_EXPIRED || disk->annotations.lapsed || disk->space.taken_count > 0;
}

static json_t *view_erasure(const struct disk *disk)
{
    const struct disk_record *record = &disk->record;
    struct erasure_report report = disk->report ? disk->report->erasure : (struct erasure_report){0};

    if (record->erasure == ERASURE_DONE)
        report =
            (struct erasure_report){.done_bytes = record->size, .unwritable_bytes = record->unerased_bytes};
    return json_pack("{s:s, s:o, s:o}", "state", erasure_state_names[record->erasure], "done_bytes",
                     cs_json_u64(report.done_bytes), "unwritable_bytes",
                     cs_json_u64(report.unwritable_bytes));
}

static void set_lifecycle(json_t *json, const struct disk *disk)
{
    json_object_set_new(json, "burning_in", json_boolean(disk_is_burning_in(disk)));
    json_object_set_new(json, "retirement", json_string(retirement_names[disk->annotations.retirement]));
    json_object_set_new(json, "may_be_pulled",
                        json_boolean(disk->record.state == DISK_EXPIRED && disk->space.taken_count == 0 &&
                                     disk->record.erasure != ERASURE_ORDERED));
    json_object_set_new(json, "erasure", view_erasure(disk));
    json_object_set_new(json, "gone", json_boolean(disk_is_gone(disk)));
    json_object_set_new(json, "replaceable", json_boolean(is_replaceable(disk)));
    json_object_set_new(json, "added", cs_json_u64(disk->annotations.added));
    json_object_set_new(json, "batch", json_string(disk->annotations.batch));
    json_object_set_new(
        json, "milliwatts",
        cs_json_u64(disk->annotations.milliwatts ? disk->annotations.milliwatts : DISK_IDLE_MW));
    json_object_set_new(json, "district", json_integer(disk->host->district->number));
}

json_t *view_disk(const struct disk *disk)
{
    static const struct disk_report silence = {0};
    const struct disk_record *record = &disk->record;
    const struct disk_report *report = disk->report ? disk->report : &silence;
    json_t *json = json_object();

    json_object_set_new(json, "name", json_string(record->name));
    json_object_set_new(json, "id", cs_json_id(&record->id));
    json_object_set_new(json, "host", json_string(record->host));
    json_object_set_new(json, "unit", json_string(record->unit));
    json_object_set_new(json, "bay", json_string(record->bay));
    json_object_set_new(json, "path", json_string(disk_is_online(disk) ? report->path : ""));
    json_object_set_new(
        json, "state",
        json_string(
            disk_state_names[record->state == DISK_PENDING && disk->space.taken_count ? DISK_CONTRIBUTING
                                                                                      : record->state]));
    set_lifecycle(json, disk);
    json_object_set_new(json, "power", json_string(spin_state_names[disk_power(disk)]));
    json_object_set_new(json, "spin_ups", cs_json_u64(report->spin.spin_ups));
    json_object_set_new(json, "smart", smart_reading_to_json(&report->smart));
    json_object_set_new(json, "online", json_boolean(disk_is_online(disk)));
    json_object_set_new(json, "problem",
                        json_string(disk->host->up ? report->problem : "its host is not up"));
    json_object_set_new(json, "size", cs_json_u64(record->size));
    json_object_set_new(json, "capacity_bytes", view_segments(disk->space.segments));
    json_object_set_new(json, "free_bytes", view_segments(disk->space.free_segments));
    json_object_set_new(json, "local_parity", json_integer(record->local_parity));
    json_object_set_new(json, "repaired_blocks", cs_json_u64(report->repaired_blocks));
    json_object_set_new(json, "repaired_metadata", cs_json_u64(report->repaired_metadata));
    json_object_set_new(json, "read_bytes", cs_json_u64(report->read_bytes));
    json_object_set_new(json, "written_bytes", cs_json_u64(report->written_bytes));
    json_object_set_new(json, "scrub", view_scrub(disk, &report->scrub));
    json_object_set_new(json, "last_scrub", view_last_scrub(disk));
    return json;
}

json_t *view_disks(const struct cluster *cluster)
{
    json_t *disks = json_array();

    for (size_t i = 0; i < cluster->disks.count; i++)
        json_array_append_new(disks, view_disk(cluster->disks.items[i]));
    return json_pack("{s:o}", "disks", disks);
}

static json_t *view_code(struct code code)
{
    return code.data ? json_sprintf("%u+%u", code.data, code.parity) : json_null();
}

struct odds_text {
    char text[32];
};

/* To two digits. */
static struct odds_text odds_of(struct code code, size_t disks)
{
    double odds = loss_odds(code.data, code.parity, disks);
    double unit = pow(10, fmax(floor(log10(odds)) - 1, 0));
    struct odds_text text;

    cs_format(text.text, sizeof text.text, odds < 1e9 ? "1 in %.0f" : "1 in %.1e", round(odds / unit) * unit);
    return text;
}

static json_t *view_code_reason(const struct cluster *cluster)
{
    struct code code = cluster_code(cluster);
    struct code advised = advised_code(cluster);
    size_t disks = cluster->enlisted;

    if (!code.data)
        return json_null();

    CS_FREED char *risk =
        cs_sprintf("the reliability model puts the chance that %zu disks lose data in ten years at %s", disks,
                   odds_of(code, disks).text);

    if (code.parity < advised.parity)
        return json_sprintf("as configured, although %s; coldstore code set %u+%u would make that %s", risk,
                            advised.data, advised.parity, odds_of(advised, disks).text);
    if (code.parity != advised.parity || code.data != advised.data)
        return json_sprintf("as configured; %s", risk);
    if (code.parity == DEFAULT_PARITY)
        return json_sprintf("two parities are enough, since %s, and the aim is under 1 in %d", risk,
                            LOSS_ODDS_WANTED);
    return json_sprintf(
        "it has three parities, since %s; with two it would be %s, and the aim is under 1 in %d", risk,
        odds_of((struct code){code.data, DEFAULT_PARITY}, disks).text, LOSS_ODDS_WANTED);
}

static void set_tolerance(json_t *json, struct tolerance tolerance)
{
    json_object_set_new(json, "survives_disks", json_integer(tolerance.disks));
    json_object_set_new(json, "survives_hosts", json_integer(tolerance.hosts));
}

static json_t *view_members(const struct group *group)
{
    json_t *members = json_array();

    for (unsigned member = 0; member < group_width(&group->record); member++) {
        const struct disk_record *disk = &group->disks[member]->record;

        json_array_append_new(members,
                              json_pack("{s:s, s:s, s:s, s:b, s:s}", "disk", disk->name, "host", disk->host,
                                        "role", member < group->record.data ? "data" : "parity", "failed",
                                        group_member_is_leaving(group, member), "condition",
                                        member_condition_names[group_member_condition(group, member)]));
    }
    return members;
}

static json_t *view_users(const struct cluster *cluster, const struct group *group)
{
    CS_AUTO(index) users = index_like(&cluster->volumes);

    foreach (struct volume *volume, IN_INDEX(&group->volumes))
        if (!volume->record.deleting)
            index_add(&users, volume);
    return view_names(&users);
}

json_t *view_group(const struct cluster *cluster, const struct group *group)
{
    const struct group_record *record = &group->record;
    json_t *json = json_object();
    uint64_t free_segments = 0;

    for (unsigned slot = 0; slot < record->data; slot++)
        free_segments += group->slots[slot].free_segments;
    json_object_set_new(json, "id", cs_json_id(&record->id));
    json_object_set_new(json, "code", view_code((struct code){record->data, record->parity}));
    json_object_set_new(json, "host", json_string(record->host));
    json_object_set_new(json, "state", json_string(group_state_names[group_state_of(group)]));
    json_object_set_new(json, "region_bytes", view_segments(record->segments));
    json_object_set_new(json, "free_bytes", view_segments(free_segments));
    json_object_set_new(json, "volumes", view_users(cluster, group));
    set_tolerance(json, group_tolerance(group));
    json_object_set_new(json, "unprotected_bytes", cs_json_u64(group_unprotected_bytes(group)));
    json_object_set_new(json, "verified", cs_json_u64(group->annotations.verified));
    json_object_set_new(json, "problem", json_string(group->report ? group->report->problem : ""));
    json_object_set_new(json, "members", view_members(group));
    json_object_set_new(json, "newcomer",
                        group->incoming ? json_string(group->incoming->record.name) : json_null());
    return json;
}

json_t *view_groups(const struct cluster *cluster)
{
    json_t *groups = json_array();

    for (size_t i = 0; i < cluster->groups.count; i++)
        json_array_append_new(groups, view_group(cluster, cluster->groups.items[i]));
    return json_pack("{s:o}", "groups", groups);
}

static json_t *view_rebuild(const struct rebuild_progress *rebuild)
{
    if (rebuild->recovering + rebuild->waiting_for_room + rebuild->waiting_for_delay + rebuild->held == 0)
        return json_null();

    json_t *json = json_object();

    json_object_set_new(json, "groups", cs_json_u64(rebuild->recovering));
    json_object_set_new(json, "done_bytes", view_segments(rebuild->done_segments));
    json_object_set_new(json, "total_bytes", view_segments(rebuild->total_segments));
    json_object_set_new(json, "held", cs_json_u64(rebuild->held));
    json_object_set_new(json, "waiting_for_room", cs_json_u64(rebuild->waiting_for_room));
    json_object_set_new(json, "waiting_for_delay", cs_json_u64(rebuild->waiting_for_delay));
    json_object_set_new(json, "starts_in", cs_json_u64(rebuild->starts_in));
    return json;
}

static json_t *view_problem(const struct cluster *cluster, const struct problem *problem)
{
    json_t *json = json_pack("{s:o, s:o, s:s, s:s, s:s}", "what", cs_json_text(problem->what), "action",
                             cs_json_text(problem->action), "severity", severity_of_grade(problem->grade),
                             "kind", problem->kind, "subject", problem->subject);
    bool is_damage = strcmp(problem->kind, "damage") == 0;
    const struct volume *volume = is_damage || strcmp(problem->kind, "unreachable") == 0
                                      ? index_find(&cluster->volumes, problem->subject)
                                      : NULL;

    if (!volume)
        return json;
    json_object_set_new(json, "volume", json_string(volume->record.name));
    if (is_damage)
        json_object_set_new(json, "ranges", view_unreadable(cluster, volume));
    else
        set_unreachable(json, "ranges", cluster, volume);
    return json;
}

json_t *view_status(const struct cluster *cluster, const char *master, char *const *masters,
                    size_t master_count, int64_t now_ms)
{
    CS_AUTO(status_scope) scope = survey_scope(cluster, now_ms);
    CS_AUTO(health) health;
    json_t *json = json_object();
    json_t *standbys = json_array();
    json_t *problems = json_array();

    health_assess_within(cluster, &scope, now_ms, &health);
    for (size_t i = 0; i < master_count; i++)
        if (strcmp(masters[i], master) != 0)
            json_array_append_new(standbys, cs_json_text(masters[i]));
    for (size_t i = 0; i < health.problems.count; i++)
        json_array_append_new(problems, view_problem(cluster, &health.problems.items[i]));
    json_object_set_new(json, "health", json_string(health_names[health.level]));
    json_object_set_new(json, "master", json_string(master));
    json_object_set_new(json, "epoch", cs_json_u64(cluster->epoch));
    json_object_set_new(json, "standbys", standbys);
    json_object_set_new(json, "settled", json_boolean(health.settled));
    json_object_set_new(json, "moving", json_boolean(health.moving));
    json_object_set_new(json, "records_outdated", json_boolean(records_are_outdated(cluster)));
    json_object_set_new(json, "unprotected_bytes", cs_json_u64(health.unprotected_bytes));
    json_object_set_new(json, "code", view_code(health.code));
    json_object_set_new(json, "encrypted", json_boolean(*encryption_current(cluster).text));
    json_object_set_new(json, "code_reason", view_code_reason(cluster));
    set_tolerance(json, health.sums.tolerance);
    json_object_set_new(json, "local_volumes", cs_json_u64(health.sums.local_volumes));
    json_object_set_new(json, "unreachable_volumes", cs_json_u64(health.unreachable_volumes));
    json_object_set_new(json, "advice", json_string(health.advice));
    json_object_set_new(json, "rebuild", view_rebuild(&health.rebuild));
    json_object_set_new(json, "tasks", view_tasks(cluster, &scope, TASKS_IN_STATUS));
    json_object_set_new(json, "capacity_bytes", cs_json_u64(health.sums.volume_bytes + health.free_bytes));
    json_object_set_new(json, "free_bytes", cs_json_u64(health.free_bytes));
    json_object_set_new(json, "repaired_blocks", cs_json_u64(health.sums.repaired_blocks));
    json_object_set_new(json, "hosts", view_hosts(cluster, &scope));
    json_object_set_new(json, "units", view_units(cluster, now_ms));
    json_object_set_new(json, "gateways", view_gateways(&cluster->s3, now_ms));
    json_object_set_new(json, "archives", view_archives(cluster));
    json_object_set_new(json, "mirrors", view_mirrors(cluster, (uint64_t)time(NULL)));
    json_object_set_new(json, "districts", cs_json_u64(cluster->district_count));
    json_object_set_new(json, "disk_count", cs_json_u64(cluster->disks.count));
    json_object_set_new(json, "disks_online", cs_json_u64(health.sums.disks_online));
    json_object_set_new(json, "disks_gone", cs_json_u64(health.sums.disks_gone));
    json_object_set_new(json, "volume_count", cs_json_u64(cluster->volumes.count));
    power_describe(cluster, &scope, json);
    json_object_set_new(json, "problems", problems);
    return json;
}
