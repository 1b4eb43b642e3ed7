#include "common/records/assignment.h"

#include <stdlib.h>

#include "common/json/message.h"
#include "common/records/geometry.h"

void order_stamp_read(struct cs_fields *fields, struct order_stamp *stamp)
{
    cs_field_u64(fields, "epoch", CS_REQUIRED, &stamp->epoch);
    cs_field_u64(fields, "serial", CS_REQUIRED, &stamp->serial);
}

void disk_format_write(unsigned format, json_t *object)
{
    if (format > CS_DISK_FORMAT_FIRST)
        json_object_set_new(object, "disk_format", json_integer(format));
}

void disk_format_read(struct cs_fields *fields, unsigned *format)
{
    *format = CS_DISK_FORMAT_FIRST;
    cs_field_uint(fields, "disk_format", CS_OPTIONAL, CS_DISK_FORMAT_FIRST, INT_MAX, format);
}

static json_t *peer_to_json(const struct peer *peer)
{
    return json_pack("{s:s, s:s, s:o}", "name", peer->name, "address", peer->address, "disks",
                     cs_json_ids(peer->disks, peer->disk_count));
}

static json_t *keys_to_json(const struct assignment *assignment)
{
    json_t *keys = json_array();

    for (size_t i = 0; i < assignment->key_count; i++)
        json_array_append_new(keys, unsealed_key_to_json(&assignment->keys[i]));
    return keys;
}

json_t *assignment_to_json(const struct assignment *assignment)
{
    json_t *disks = json_array();
    json_t *volumes = json_array();
    json_t *groups = json_array();
    json_t *peers = json_array();

    for (size_t i = 0; i < assignment->disk_count; i++)
        json_array_append_new(disks, disk_record_to_json(&assignment->disks[i]));
    for (size_t i = 0; i < assignment->volume_count; i++)
        json_array_append_new(volumes, volume_record_to_json(&assignment->volumes[i]));
    for (size_t i = 0; i < assignment->group_count; i++)
        json_array_append_new(groups, group_record_to_json(&assignment->groups[i]));
    for (size_t i = 0; i < assignment->peer_count; i++)
        json_array_append_new(peers, peer_to_json(&assignment->peers[i]));

    json_t *json = json_pack(
        "{s:o*, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:b, s:o}", "history",
        cs_id_is_zero(&assignment->lineage.term) ? NULL : lineage_to_json(&assignment->lineage), "epoch",
        cs_json_u64(assignment->stamp.epoch), "serial", cs_json_u64(assignment->stamp.serial), "disks", disks,
        "cut_off", cs_json_ids(assignment->cut_off, assignment->cut_off_count), "volumes", volumes, "groups",
        groups, "peers", peers, "parity_lag_ms", cs_json_u64(assignment->parity_lag_ms), "staggered_rebuild",
        assignment->staggered_rebuild, "spin", spin_policy_to_json(&assignment->spin));

    disk_format_write(assignment->disk_format, json);
    if (*assignment->host)
        json_object_set_new(json, "host", json_string(assignment->host));
    if (assignment->may_postpone)
        json_object_set_new(json, "may_postpone", json_true());
    if (assignment->base > 0) {
        json_object_set_new(json, "base", cs_json_u64(assignment->base));
        json_object_set_new(json, "dropped", cs_json_ids(assignment->dropped, assignment->dropped_count));
    }
    if (assignment->key_count > 0)
        json_object_set_new(json, "keys", keys_to_json(assignment));
    return json;
}

static int parse_disk(const json_t *json, void *item, struct cs_error *error)
{
    return disk_record_from_json(json, item, error);
}

static int parse_volume(const json_t *json, void *item, struct cs_error *error)
{
    return volume_record_from_json(json, item, error);
}

static int parse_group(const json_t *json, void *item, struct cs_error *error)
{
    return group_record_from_json(json, item, error);
}

static int parse_peer(const json_t *json, void *item, struct cs_error *error)
{
    struct peer *peer = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_name(&fields, "name", CS_REQUIRED, peer->name);
    cs_config_address(&fields, "address", CS_REQUIRED, peer->address);
    peer->disks = cs_field_ids(&fields, "disks", &peer->disk_count);
    return cs_fields_done(&fields);
}

int assignment_from_json(const json_t *json, struct assignment *assignment, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    const json_t *lineage = cs_field_object(&fields, "history", CS_OPTIONAL);

    *assignment = (struct assignment){0};
    if (lineage && lineage_from_json(lineage, &assignment->lineage, error) < 0)
        cs_field_blame(&fields, "history");
    order_stamp_read(&fields, &assignment->stamp);
    cs_field_name(&fields, "host", CS_OPTIONAL, assignment->host);
    cs_field_u64(&fields, "base", CS_OPTIONAL, &assignment->base);
    assignment->dropped = cs_field_ids(&fields, "dropped", &assignment->dropped_count);
    cs_field_bool(&fields, "may_postpone", CS_OPTIONAL, &assignment->may_postpone);
    assignment->disks = cs_field_items(&fields, "disks", SIZE_MAX, parse_disk, sizeof *assignment->disks,
                                       &assignment->disk_count);
    assignment->cut_off = cs_field_ids(&fields, "cut_off", &assignment->cut_off_count);
    assignment->volumes = cs_field_items(&fields, "volumes", SIZE_MAX, parse_volume,
                                         sizeof *assignment->volumes, &assignment->volume_count);
    assignment->groups = cs_field_items(&fields, "groups", SIZE_MAX, parse_group, sizeof *assignment->groups,
                                        &assignment->group_count);
    assignment->peers = cs_field_items(&fields, "peers", SIZE_MAX, parse_peer, sizeof *assignment->peers,
                                       &assignment->peer_count);
    cs_field_uint(&fields, "parity_lag_ms", CS_REQUIRED, 0, INT_MAX, &assignment->parity_lag_ms);
    cs_field_bool(&fields, "staggered_rebuild", CS_REQUIRED, &assignment->staggered_rebuild);
    cs_field_nested(&fields, "spin", spin_policy_parse, &assignment->spin);
    disk_format_read(&fields, &assignment->disk_format);
    if (json_object_get(json, "keys"))
        assignment->keys = cs_field_items(&fields, "keys", SIZE_MAX, unsealed_key_from_json,
                                          sizeof *assignment->keys, &assignment->key_count);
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
    for (size_t i = 0; i < assignment->peer_count; i++)
        free(assignment->peers[i].disks);
    for (size_t i = 0; i < assignment->key_count; i++)
        volume_key_clear(&assignment->keys[i].key);
    free(assignment->keys);
    free(assignment->peers);
    free(assignment->groups);
    free(assignment->volumes);
    free(assignment->cut_off);
    free(assignment->dropped);
    free(assignment->disks);
    *assignment = (struct assignment){0};
}
