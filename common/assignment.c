#include "common/assignment.h"

#include <stdlib.h>

#include "common/message.h"

void order_stamp_read(struct cs_fields *fields, struct order_stamp *stamp)
{
    cs_field_u64(fields, "epoch", CS_REQUIRED, &stamp->epoch);
    cs_field_u64(fields, "serial", CS_REQUIRED, &stamp->serial);
}

json_t *assignment_to_json(const struct assignment *assignment)
{
    json_t *disks = json_array();
    json_t *volumes = json_array();

    for (size_t i = 0; i < assignment->disk_count; i++)
        json_array_append_new(disks, disk_record_to_json(&assignment->disks[i]));
    for (size_t i = 0; i < assignment->volume_count; i++)
        json_array_append_new(volumes, volume_record_to_json(&assignment->volumes[i]));
    return json_pack("{s:o, s:o, s:o, s:o}", "epoch", cs_json_u64(assignment->stamp.epoch), "serial",
                     cs_json_u64(assignment->stamp.serial), "disks", disks, "volumes", volumes);
}

static int parse_disk(const json_t *json, void *item, struct cs_error *error)
{
    return disk_record_from_json(json, item, error);
}

static int parse_volume(const json_t *json, void *item, struct cs_error *error)
{
    return volume_record_from_json(json, item, error);
}

int assignment_from_json(const json_t *json, struct assignment *assignment, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *assignment = (struct assignment){0};
    order_stamp_read(&fields, &assignment->stamp);
    assignment->disks = cs_field_items(&fields, "disks", SIZE_MAX, parse_disk, sizeof *assignment->disks,
                                       &assignment->disk_count);
    assignment->volumes = cs_field_items(&fields, "volumes", SIZE_MAX, parse_volume,
                                         sizeof *assignment->volumes, &assignment->volume_count);
    if (cs_fields_done(&fields) < 0) {
        assignment_clear(assignment);
        return -1;
    }
    return 0;
}

void assignment_clear(struct assignment *assignment)
{
    for (size_t i = 0; i < assignment->volume_count; i++)
        volume_record_clear(&assignment->volumes[i]);
    free(assignment->volumes);
    free(assignment->disks);
    *assignment = (struct assignment){0};
}
