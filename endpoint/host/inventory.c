#include "endpoint/host/inventory.h"

#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/drive/discovery.h"
#include "endpoint/rescue/standalone_disks.h"

static bool is_on_flash(const struct endpoint_config *config, const char *path)
{
    return strncmp(path, config->flash, strlen(config->flash)) == 0;
}

/* A disk's link on flash stands for the path that it was opened at. */
static void name_path(const struct endpoint_config *config, const char *path, struct disk_record *record)
{
    ssize_t length = is_on_flash(config, path) ? readlink(path, record->path, sizeof record->path - 1) : -1;

    if (length < 0)
        CS_COPY(record->path, path);
}

static json_t *describe(const struct endpoint_config *config, const struct standalone_disk *disk)
{
    struct disk_record record = {
        .id = disk->label.disk,
        .state = DISK_CONTRIBUTING,
        .size = disk->device->device.size,
        .segments = disk->label.segments,
        .local_parity = disk->label.local_parity,
    };
    struct lineage_mark mark = marks_lineage(&disk->disk->marks);
    struct store_status status;
    json_t *volumes = json_array();
    json_t *groups = json_array();

    standalone_disk_status(disk, &status);
    record.owner_epoch = status.owner_epoch;
    record.written = disk->disk->marks.stored.offset + status.sequence;
    CS_COPY(record.name, disk->label.name);
    CS_COPY(record.host, config->name);
    name_path(config, disk->path, &record);
    for (size_t i = 0; i < disk->claims.count; i++)
        json_array_append_new(volumes, volume_record_to_json(&disk->claims.volumes[i]));
    for (size_t i = 0; i < disk->group_count; i++)
        json_array_append_new(groups, group_record_to_json(&disk->groups[i]));
    return json_pack("{s:o, s:o, s:b, s:o, s:o}", "record", disk_record_to_json(&record), "mark",
                     lineage_mark_to_json(&mark), "own", is_on_flash(config, disk->path), "volumes", volumes,
                     "groups", groups);
}

static void gather_settings(const struct standalone_disk *disk, struct settings *settings)
{
    CS_AUTO(disk_hold) hold = disk_hold(disk->disk, ANY_OPENING, CS_IGNORED);

    if (hold.store)
        settings_gather_from_disk(hold.store, settings);
}

json_t *inventory_take(const struct endpoint_config *config, struct settings_copy *own, const json_t *devices,
                       unsigned at_once)
{
    CS_AUTO(found_disks) found_disks = {0};
    CS_AUTO(settings) settings = {0};
    CS_FREED const char **paths = NULL;
    size_t count = 0;
    json_t *disks = json_array();
    struct cs_error error;

    *CS_APPEND(paths, count) = config->flash;
    for (size_t i = 0; i < config->search_count; i++)
        *CS_APPEND(paths, count) = config->search[i];
    for (size_t i = 0; i < json_array_size(devices); i++)
        if (json_is_string(json_array_get(devices, i)))
            *CS_APPEND(paths, count) = json_string_value(json_array_get(devices, i));
    discovery_start_all(paths, count, at_once);
    for (size_t i = 0; i < count; i++)
        discovery_scan(&found_disks, paths[i], NULL, 0);

    for (size_t i = 0; i < found_disks.count; i++) {
        CS_AUTO(standalone_disks) standalone = {0};

        if (standalone_disks_add(&standalone, found_disks.items[i].path, FILE_PEEK, &error) < 0) {
            cs_log("left out of the inventory: %s", error.message);
        } else if (cs_id_equal(&standalone.disks[0]->label.cluster, &config->cluster)) {
            json_array_append_new(disks, describe(config, standalone.disks[0]));
            gather_settings(standalone.disks[0], &settings);
        }
    }
    settings_copy_gather(own, &settings);
    return json_pack("{s:o, s:o}", "disks", disks, "settings", settings_to_json(&settings));
}
