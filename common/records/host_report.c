#include "common/records/host_report.h"

#include <stdlib.h>
#include <string.h>

#include "common/json/message.h"

const char *const member_condition_names[] = {"unreachable", "missing", "stale",
                                              "recovering",  "current", NULL};

static const char *const burn_in_names[] = {"none", "passed", "failed", NULL};

static json_t *scrub_to_json(const struct scrub_report *scrub)
{
    if (cs_id_is_zero(&scrub->id))
        return json_null();

    json_t *json = json_object();

    json_object_set_new(json, "id", cs_json_id(&scrub->id));
    json_object_set_new(json, "running", json_boolean(scrub->running));
    json_object_set_new(json, "done_segments", cs_json_u64(scrub->done_segments));
    json_object_set_new(json, "checked_bytes", cs_json_u64(scrub->checked_bytes));
    json_object_set_new(json, "repaired_blocks", cs_json_u64(scrub->repaired_blocks));
    json_object_set_new(json, "repaired_metadata", cs_json_u64(scrub->repaired_metadata));
    json_object_set_new(json, "lost_blocks", cs_json_u64(scrub->lost_blocks));
    json_object_set_new(json, "problem", cs_json_text(scrub->problem));
    return json;
}

static int parse_scrub(const json_t *json, struct scrub_report *scrub, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_id(&fields, "id", CS_REQUIRED, &scrub->id);
    cs_field_bool(&fields, "running", CS_REQUIRED, &scrub->running);
    cs_field_u64(&fields, "done_segments", CS_OPTIONAL, &scrub->done_segments);
    cs_field_u64(&fields, "checked_bytes", CS_OPTIONAL, &scrub->checked_bytes);
    cs_field_u64(&fields, "repaired_blocks", CS_OPTIONAL, &scrub->repaired_blocks);
    cs_field_u64(&fields, "repaired_metadata", CS_OPTIONAL, &scrub->repaired_metadata);
    cs_field_u64(&fields, "lost_blocks", CS_OPTIONAL, &scrub->lost_blocks);
    cs_field_text(&fields, "problem", CS_OPTIONAL, scrub->problem, sizeof scrub->problem);
    return cs_fields_done(&fields) < 0 ? cs_wrap(error, "scrub") : 0;
}

static void set_unless_zero(json_t *json, const char *key, uint64_t value)
{
    if (value > 0)
        json_object_set_new(json, key, cs_json_u64(value));
}

/* Takes the value. */
static void set_unless_empty(json_t *json, const char *key, json_t *value)
{
    if (json_is_null(value) || json_is_false(value) ||
        (json_is_string(value) && json_string_length(value) == 0))
        json_decref(value);
    else
        json_object_set_new(json, key, value);
}

/* A new Master hears of every disk at once, so what is at its default is left out. */
static json_t *disk_to_json(const struct disk_report *disk)
{
    json_t *json = json_pack("{s:o, s:b, s:o}", "id", cs_json_id(&disk->id), "online", disk->online, "spin",
                             spin_report_to_json(&disk->spin));

    set_unless_empty(json, "awaited", json_boolean(disk->awaited));
    set_unless_empty(json, "absent", json_boolean(disk->absent));
    set_unless_empty(json, "bay", json_string(disk->bay));
    set_unless_empty(json, "path", cs_json_text(disk->path));
    set_unless_empty(json, "problem", cs_json_text(disk->problem));
    set_unless_zero(json, "repaired_blocks", disk->repaired_blocks);
    set_unless_zero(json, "repaired_metadata", disk->repaired_metadata);
    set_unless_zero(json, "read_bytes", disk->read_bytes);
    set_unless_zero(json, "written_bytes", disk->written_bytes);
    set_unless_zero(json, "written", disk->written);
    set_unless_empty(json, "burn_in", json_string(disk->burn_in ? burn_in_names[disk->burn_in] : ""));
    set_unless_empty(json, "scrub", scrub_to_json(&disk->scrub));
    set_unless_empty(json, "smart", smart_reading_to_json(&disk->smart));
    set_unless_zero(json, "burned_seconds", disk->burned_seconds);
    set_unless_zero(json, "burned_segments", disk->burned_segments);
    set_unless_zero(json, "erasure_total", disk->erasure.total_bytes);
    set_unless_zero(json, "erasure_done", disk->erasure.done_bytes);
    set_unless_zero(json, "erasure_unwritable", disk->erasure.unwritable_bytes);
    set_unless_empty(json, "behind", json_boolean(disk->behind));
    return json;
}

static int parse_disk(const json_t *json, void *item, struct cs_error *error)
{
    struct disk_report *disk = item;
    struct cs_fields fields = cs_fields_of(json, error);
    const json_t *scrub = cs_field_object(&fields, "scrub", CS_OPTIONAL);

    cs_field_id(&fields, "id", CS_REQUIRED, &disk->id);
    cs_field_bool(&fields, "online", CS_REQUIRED, &disk->online);
    cs_field_bool(&fields, "awaited", CS_OPTIONAL, &disk->awaited);
    cs_field_bool(&fields, "absent", CS_OPTIONAL, &disk->absent);
    cs_field_name(&fields, "bay", CS_OPTIONAL, disk->bay);
    cs_field_text(&fields, "path", CS_OPTIONAL, disk->path, sizeof disk->path);
    cs_field_text(&fields, "problem", CS_OPTIONAL, disk->problem, sizeof disk->problem);
    cs_field_u64(&fields, "repaired_blocks", CS_OPTIONAL, &disk->repaired_blocks);
    cs_field_u64(&fields, "repaired_metadata", CS_OPTIONAL, &disk->repaired_metadata);
    cs_field_u64(&fields, "read_bytes", CS_OPTIONAL, &disk->read_bytes);
    cs_field_u64(&fields, "written_bytes", CS_OPTIONAL, &disk->written_bytes);
    cs_field_u64(&fields, "written", CS_OPTIONAL, &disk->written);
    disk->burn_in = cs_field_choice(&fields, "burn_in", CS_OPTIONAL, burn_in_names, BURN_IN_NONE);
    cs_field_nested(&fields, "spin", spin_report_parse, &disk->spin);
    cs_field_nested(&fields, "smart", smart_reading_parse, &disk->smart);
    cs_field_u64(&fields, "burned_seconds", CS_OPTIONAL, &disk->burned_seconds);
    cs_field_u64(&fields, "burned_segments", CS_OPTIONAL, &disk->burned_segments);
    cs_field_u64(&fields, "erasure_total", CS_OPTIONAL, &disk->erasure.total_bytes);
    cs_field_u64(&fields, "erasure_done", CS_OPTIONAL, &disk->erasure.done_bytes);
    cs_field_u64(&fields, "erasure_unwritable", CS_OPTIONAL, &disk->erasure.unwritable_bytes);
    cs_field_bool(&fields, "behind", CS_OPTIONAL, &disk->behind);
    if (cs_fields_done(&fields) < 0)
        return -1;
    return scrub ? parse_scrub(scrub, &disk->scrub, error) : 0;
}

static json_t *move_to_json(const struct move_report *move)
{
    if (move->since == 0)
        return json_null();
    return json_pack("{s:o, s:b, s:o, s:b, s:o}", "since", cs_json_u64(move->since), "done", move->done,
                     "copied", cs_json_u64(move->copied), "damaged", move->damaged, "problem",
                     cs_json_text(move->problem));
}

static int parse_move(const json_t *json, void *item, struct cs_error *error)
{
    struct move_report *move = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_u64(&fields, "since", CS_REQUIRED, &move->since);
    cs_field_bool(&fields, "done", CS_REQUIRED, &move->done);
    cs_field_u64(&fields, "copied", CS_OPTIONAL, &move->copied);
    cs_field_bool(&fields, "damaged", CS_OPTIONAL, &move->damaged);
    cs_field_text(&fields, "problem", CS_OPTIONAL, move->problem, sizeof move->problem);
    return cs_fields_done(&fields);
}

static json_t *volume_to_json(const struct volume_report *volume)
{
    json_t *json = json_object();

    json_object_set_new(json, "id", cs_json_id(&volume->id));
    json_object_set_new(json, "revision", cs_json_u64(volume->revision));
    json_object_set_new(json, "exported_size", cs_json_u64(volume->exported_size));
    json_object_set_new(json, "unreadable", cs_json_ranges(&volume->unreadable));
    json_object_set_new(json, "problem", cs_json_text(volume->problem));
    set_unless_empty(json, "move", move_to_json(&volume->move));
    return json;
}

static int parse_volume(const json_t *json, void *item, struct cs_error *error)
{
    struct volume_report *volume = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_id(&fields, "id", CS_REQUIRED, &volume->id);
    cs_field_u64(&fields, "revision", CS_REQUIRED, &volume->revision);
    cs_field_u64(&fields, "exported_size", CS_REQUIRED, &volume->exported_size);
    cs_field_ranges(&fields, "unreadable", &volume->unreadable);
    cs_field_text(&fields, "problem", CS_OPTIONAL, volume->problem, sizeof volume->problem);
    cs_field_nested(&fields, "move", parse_move, &volume->move);
    return cs_fields_done(&fields);
}

/* Zeros at the end are left out. */
static json_t *floors_to_json(const uint64_t *floors)
{
    json_t *json = json_array();

    for (size_t slot = GROUP_SLOTS_MAX; slot-- > 0;)
        if (floors[slot] > 0 || json_array_size(json) > 0)
            json_array_insert_new(json, 0, cs_json_u64(floors[slot]));
    return json;
}

static json_t *group_to_json(const struct group_report *group)
{
    json_t *json = json_object();
    json_t *members = json_array();

    for (unsigned i = 0; i < group->member_count; i++)
        json_array_append_new(members, json_string(member_condition_names[group->members[i]]));
    json_object_set_new(json, "id", cs_json_id(&group->id));
    json_object_set_new(json, "revision", cs_json_u64(group->revision));
    json_object_set_new(json, "members", members);
    json_object_set_new(json, "recovered_segments", cs_json_u64(group->recovered_segments));
    json_object_set_new(json, "recovery_segments", cs_json_u64(group->recovery_segments));
    json_object_set_new(json, "recovered_bytes", cs_json_u64(group->recovered_bytes));
    json_object_set_new(json, "repaired_blocks", cs_json_u64(group->repaired_blocks));
    json_object_set_new(json, "unprotected_bytes", cs_json_u64(group->unprotected_bytes));
    json_object_set_new(json, "unreadable", cs_json_ranges(&group->unreadable));
    json_object_set_new(json, "problem", cs_json_text(group->problem));
    if (memcmp(group->floors, (uint64_t[GROUP_SLOTS_MAX]){0}, sizeof group->floors) != 0)
        json_object_set_new(json, "floors", floors_to_json(group->floors));
    set_unless_zero(json, "moved_segments", group->moved_segments);
    set_unless_empty(json, "reclaiming", json_boolean(group->reclaiming));
    return json;
}

static int parse_condition(const json_t *json, void *item, struct cs_error *error)
{
    for (int i = 0; json_is_string(json) && member_condition_names[i]; i++) {
        if (strcmp(json_string_value(json), member_condition_names[i]) == 0) {
            *(enum member_condition *)item = (enum member_condition)i;
            return 0;
        }
    }
    return cs_fail(error, CS_INVALID, "it is not the condition of a member");
}

static void read_floors(struct cs_fields *fields, uint64_t *floors)
{
    const json_t *list = cs_field_array(fields, "floors", CS_OPTIONAL);

    for (size_t slot = 0; slot < json_array_size(list) && !fields->failed; slot++) {
        const json_t *floor = json_array_get(list, slot);

        if (slot < GROUP_SLOTS_MAX && json_is_integer(floor) && json_integer_value(floor) >= 0)
            floors[slot] = (uint64_t)json_integer_value(floor);
        else
            cs_field_refuse(fields, "floors", "must have at most one sequence number for each slot");
    }
}

static int parse_group(const json_t *json, void *item, struct cs_error *error)
{
    struct group_report *group = item;
    struct cs_fields fields = cs_fields_of(json, error);
    size_t count = 0;
    enum member_condition *members =
        cs_field_items(&fields, "members", GROUP_MEMBERS_MAX, parse_condition, sizeof *members, &count);

    for (; group->member_count < count; group->member_count++)
        group->members[group->member_count] = members[group->member_count];
    free(members);
    cs_field_id(&fields, "id", CS_REQUIRED, &group->id);
    cs_field_u64(&fields, "revision", CS_REQUIRED, &group->revision);
    cs_field_u64(&fields, "recovered_segments", CS_OPTIONAL, &group->recovered_segments);
    cs_field_u64(&fields, "recovery_segments", CS_OPTIONAL, &group->recovery_segments);
    cs_field_u64(&fields, "recovered_bytes", CS_OPTIONAL, &group->recovered_bytes);
    cs_field_u64(&fields, "repaired_blocks", CS_OPTIONAL, &group->repaired_blocks);
    cs_field_u64(&fields, "unprotected_bytes", CS_OPTIONAL, &group->unprotected_bytes);
    cs_field_ranges(&fields, "unreadable", &group->unreadable);
    cs_field_text(&fields, "problem", CS_OPTIONAL, group->problem, sizeof group->problem);
    read_floors(&fields, group->floors);
    cs_field_u64(&fields, "moved_segments", CS_OPTIONAL, &group->moved_segments);
    cs_field_bool(&fields, "reclaiming", CS_OPTIONAL, &group->reclaiming);
    return cs_fields_done(&fields);
}

json_t *host_report_to_json(const struct host_report *report)
{
    json_t *json = json_object();
    json_t *disks = json_array();
    json_t *volumes = json_array();
    json_t *groups = json_array();

    for (size_t i = 0; i < report->disk_count; i++)
        json_array_append_new(disks, disk_to_json(&report->disks[i]));
    for (size_t i = 0; i < report->volume_count; i++)
        json_array_append_new(volumes, volume_to_json(&report->volumes[i]));
    for (size_t i = 0; i < report->group_count; i++)
        json_array_append_new(groups, group_to_json(&report->groups[i]));
    json_object_set_new(json, "cluster", cs_json_id(&report->cluster));
    json_object_set_new(json, "name", json_string(report->name));
    json_object_set_new(json, "rack", json_string(report->rack));
    json_object_set_new(json, "unit", json_string(report->unit));
    json_object_set_new(json, "address", json_string(report->address));
    json_object_set_new(json, "portal", json_string(report->portal));
    json_object_set_new(json, "incarnation", cs_json_id(&report->incarnation));
    json_object_set_new(json, "number", cs_json_u64(report->number));
    json_object_set_new(json, "epoch", cs_json_u64(report->stamp.epoch));
    json_object_set_new(json, "serial", cs_json_u64(report->stamp.serial));
    if (report->keeps_lineage) {
        json_object_set_new(json, "term", cs_json_id(&report->term));
        json_object_set_new(json, "mark", lineage_mark_to_json(&report->mark));
    }
    set_unless_empty(json, "on_hold", json_boolean(report->on_hold));
    set_unless_empty(json, "remembers", json_boolean(report->remembers));
    discrepancies_write(&report->discrepancies, json);
    json_object_set_new(json, "serving", json_boolean(report->serving));
    json_object_set_new(json, "disks", disks);
    json_object_set_new(json, "volumes", volumes);
    json_object_set_new(json, "groups", groups);
    json_object_set_new(json, "spin_allowance_ms", json_integer(report->spin_allowance_ms));
    disk_format_write(report->disk_format, json);
    if (report->takes_changes)
        json_object_set_new(json, "takes_changes", json_true());
    if (report->postponed_count > 0)
        json_object_set_new(json, "postponed", cs_json_ids(report->postponed, report->postponed_count));
    return json;
}

int host_report_from_json(const json_t *json, struct host_report *report, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *report = (struct host_report){0};
    cs_field_id(&fields, "cluster", CS_REQUIRED, &report->cluster);
    cs_field_name(&fields, "name", CS_REQUIRED, report->name);
    cs_field_name(&fields, "rack", CS_OPTIONAL, report->rack);
    cs_field_name(&fields, "unit", CS_OPTIONAL, report->unit);
    cs_config_address(&fields, "address", CS_REQUIRED, report->address);
    cs_config_address(&fields, "portal", CS_REQUIRED, report->portal);
    cs_field_id(&fields, "incarnation", CS_REQUIRED, &report->incarnation);
    cs_field_u64(&fields, "number", CS_REQUIRED, &report->number);
    order_stamp_read(&fields, &report->stamp);
    cs_field_id(&fields, "term", CS_OPTIONAL, &report->term);
    report->keeps_lineage = lineage_mark_read(&fields, "mark", &report->mark);
    cs_field_bool(&fields, "on_hold", CS_OPTIONAL, &report->on_hold);
    cs_field_bool(&fields, "remembers", CS_OPTIONAL, &report->remembers);
    discrepancies_read(&fields, &report->discrepancies);
    cs_field_bool(&fields, "serving", CS_REQUIRED, &report->serving);
    cs_field_uint(&fields, "spin_allowance_ms", CS_OPTIONAL, 0, SPIN_ALLOWANCE_MOST_MS,
                  &report->spin_allowance_ms);
    disk_format_read(&fields, &report->disk_format);
    cs_field_bool(&fields, "takes_changes", CS_OPTIONAL, &report->takes_changes);
    report->postponed = cs_field_ids(&fields, "postponed", &report->postponed_count);
    report->disks =
        cs_field_items(&fields, "disks", SIZE_MAX, parse_disk, sizeof *report->disks, &report->disk_count);
    report->volumes = cs_field_items(&fields, "volumes", SIZE_MAX, parse_volume, sizeof *report->volumes,
                                     &report->volume_count);
    report->groups = cs_field_items(&fields, "groups", SIZE_MAX, parse_group, sizeof *report->groups,
                                    &report->group_count);
    if (cs_fields_done(&fields) < 0) {
        host_report_clear(report);
        return -1;
    }
    return 0;
}

void host_report_clear(struct host_report *report)
{
    discrepancies_clear(&report->discrepancies);
    free(report->disks);
    free(report->volumes);
    free(report->groups);
    free(report->postponed);
    *report = (struct host_report){0};
}
