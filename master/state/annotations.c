#include "master/state/annotations.h"

#include <limits.h>

#include "common/json/message.h"

const char *const retirement_names[] = {"none", "declined", "proposed", "ordered", NULL};

json_t *annotated_disk_to_json(const struct disk_record *disk, const struct disk_annotations *annotations)
{
    json_t *json = disk_record_to_json(disk);

    json_object_set_new(json, "lapsed", json_boolean(annotations->lapsed));
    json_object_set_new(json, "scrubbed", cs_json_u64(annotations->scrubbed));
    json_object_set_new(json, "scrub", cs_json_id(&annotations->scrub));
    json_object_set_new(json, "home", json_string(annotations->home));
    json_object_set_new(json, "added", cs_json_u64(annotations->added));
    json_object_set_new(json, "batch", json_string(annotations->batch));
    json_object_set_new(json, "milliwatts", json_integer(annotations->milliwatts));
    json_object_set_new(json, "retirement", json_string(retirement_names[annotations->retirement]));
    if (!cs_id_is_zero(&annotations->scrub)) {
        json_object_set_new(json, "scrub_checked", cs_json_u64(annotations->found.checked_bytes));
        json_object_set_new(json, "scrub_repaired", cs_json_u64(annotations->found.repaired_blocks));
        json_object_set_new(json, "scrub_lost", cs_json_u64(annotations->found.lost_blocks));
    }
    if (!cs_id_is_zero(&annotations->successor))
        json_object_set_new(json, "successor", cs_json_id(&annotations->successor));
    return json;
}

int annotated_disk_from_json(const json_t *json, struct disk_record *disk,
                             struct disk_annotations *annotations, struct cs_error *error)
{
    if (disk_record_from_json(json, disk, error) < 0)
        return -1;

    struct cs_fields fields = cs_fields_of(json, error);

    *annotations = (struct disk_annotations){0};
    cs_field_bool(&fields, "lapsed", CS_OPTIONAL, &annotations->lapsed);
    cs_field_u64(&fields, "scrubbed", CS_OPTIONAL, &annotations->scrubbed);
    cs_field_id(&fields, "scrub", CS_OPTIONAL, &annotations->scrub);
    cs_field_name(&fields, "home", CS_OPTIONAL, annotations->home);
    cs_field_u64(&fields, "added", CS_OPTIONAL, &annotations->added);
    cs_field_name(&fields, "batch", CS_OPTIONAL, annotations->batch);
    cs_field_uint(&fields, "milliwatts", CS_OPTIONAL, 0, INT_MAX, &annotations->milliwatts);
    annotations->retirement =
        cs_field_choice(&fields, "retirement", CS_OPTIONAL, retirement_names, RETIREMENT_NONE);
    cs_field_id(&fields, "successor", CS_OPTIONAL, &annotations->successor);
    cs_field_u64(&fields, "scrub_checked", CS_OPTIONAL, &annotations->found.checked_bytes);
    cs_field_u64(&fields, "scrub_repaired", CS_OPTIONAL, &annotations->found.repaired_blocks);
    cs_field_u64(&fields, "scrub_lost", CS_OPTIONAL, &annotations->found.lost_blocks);
    return cs_fields_done(&fields);
}

json_t *annotated_group_to_json(const struct group_record *group, const struct group_annotations *annotations)
{
    json_t *json = group_record_to_json(group);

    json_object_set_new(json, "spare", cs_json_id(&annotations->spare));
    json_object_set_new(json, "verified", cs_json_u64(annotations->verified));
    json_object_set_new(json, "inconsistent", json_boolean(annotations->inconsistent));
    json_object_set_new(json, "most_hosts", json_integer(annotations->most_hosts));
    if (!cs_id_is_zero(&annotations->spreads_to))
        json_object_set_new(json, "spreads_to", cs_json_id(&annotations->spreads_to));
    return json;
}

int annotated_group_from_json(const json_t *json, struct group_record *group,
                              struct group_annotations *annotations, struct cs_error *error)
{
    if (group_record_from_json(json, group, error) < 0)
        return -1;

    struct cs_fields fields = cs_fields_of(json, error);

    *annotations = (struct group_annotations){0};
    cs_field_id(&fields, "spare", CS_OPTIONAL, &annotations->spare);
    cs_field_u64(&fields, "verified", CS_OPTIONAL, &annotations->verified);
    cs_field_bool(&fields, "inconsistent", CS_OPTIONAL, &annotations->inconsistent);
    cs_field_uint(&fields, "most_hosts", CS_OPTIONAL, 0, GROUP_PARITY_MAX, &annotations->most_hosts);
    cs_field_id(&fields, "spreads_to", CS_OPTIONAL, &annotations->spreads_to);
    return cs_fields_done(&fields);
}
