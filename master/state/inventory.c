#include "master/state/inventory.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"

static int parse_volume(const json_t *json, void *item, struct cs_error *error)
{
    return volume_record_from_json(json, item, error);
}

static int parse_group(const json_t *json, void *item, struct cs_error *error)
{
    return group_record_from_json(json, item, error);
}

static int parse_finding(const json_t *json, void *item, struct cs_error *error)
{
    struct finding *finding = item;
    struct cs_fields fields = cs_fields_of(json, error);
    const json_t *record = cs_field_object(&fields, "record", CS_REQUIRED);

    if (record && disk_record_from_json(record, &finding->disk, error) < 0)
        cs_field_blame(&fields, "record");
    cs_field_bool(&fields, "own", CS_OPTIONAL, &finding->own);
    lineage_mark_read(&fields, "mark", &finding->mark);
    finding->volumes = cs_field_items(&fields, "volumes", SIZE_MAX, parse_volume, sizeof *finding->volumes,
                                      &finding->volume_count);
    finding->groups = cs_field_items(&fields, "groups", SIZE_MAX, parse_group, sizeof *finding->groups,
                                     &finding->group_count);
    return cs_fields_done(&fields);
}

static int parse_settings(const json_t *json, void *item, struct cs_error *error)
{
    return settings_from_json(json, item, error);
}

int inventory_add(struct inventory *inventory, const char *host, const json_t *answer, struct cs_error *error)
{
    CS_AUTO(inventory) added = {0};
    struct cs_fields fields = cs_fields_of(answer, error);

    added.findings =
        cs_field_items(&fields, "disks", SIZE_MAX, parse_finding, sizeof *added.findings, &added.count);
    cs_field_nested(&fields, "settings", parse_settings, &added.settings);
    if (cs_fields_done(&fields) < 0)
        return cs_wrap(error, "its inventory");
    for (size_t i = 0; i < added.count; i++) {
        CS_COPY(added.findings[i].host, host);
        *CS_APPEND(inventory->findings, inventory->count) = added.findings[i];
    }
    added.count = 0;
    settings_merge(&inventory->settings, &added.settings);
    return 0;
}

void inventory_clear(struct inventory *inventory)
{
    foreach (struct finding *finding, IN_ARRAY(inventory->findings, inventory->count)) {
        for (size_t j = 0; j < finding->volume_count; j++)
            volume_record_clear(&finding->volumes[j]);
        free(finding->volumes);
        free(finding->groups);
    }
    free(inventory->findings);
    settings_clear(&inventory->settings);
    *inventory = (struct inventory){0};
}

const struct finding *inventory_disk(const struct inventory *inventory, const struct cs_id *id)
{
    const struct finding *best = NULL;

    foreach (const struct finding *finding, IN_ARRAY(inventory->findings, inventory->count))
        if (cs_id_equal(&finding->disk.id, id) &&
            (!best || finding->disk.owner_epoch > best->disk.owner_epoch))
            best = finding;
    return best;
}

const struct volume_record *finding_volume(const struct finding *finding, const struct cs_id *id)
{
    for (size_t i = 0; i < finding->volume_count; i++)
        if (cs_id_equal(&finding->volumes[i].id, id))
            return &finding->volumes[i];
    return NULL;
}
