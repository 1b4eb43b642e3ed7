#include "endpoint/rescue/identify.h"

#include "common/base/memory.h"
#include "common/fabric/fabric.h"
#include "common/json/message.h"
#include "endpoint/drive/discovery.h"
#include "endpoint/rescue/inventory.h"

static json_t *identify_device(struct standalone_disks *standalone, const char *path)
{
    struct cs_error error;

    if (standalone_disks_add(standalone, path, FILE_READ, &error) < 0)
        return json_pack("{s:o, s:o, s:b}", "path", cs_json_text(path), "problem",
                         cs_json_text(error.message), "busy",
                         error.code == CS_BUSY || error.code == CS_EXISTS);

    const struct label *label = &standalone->disks[standalone->count - 1]->label;

    return json_pack("{s:o, s:s, s:o, s:i}", "path", cs_json_text(path), "name", label->name, "cluster",
                     cs_json_id(&label->cluster), "local_parity", (int)label->local_parity);
}

static json_t *widest_code(const struct standalone_disks *standalone)
{
    const struct group_record *widest = NULL;

    foreach (const struct standalone_disk *disk, IN_POINTERS(standalone->disks, standalone->count))
        foreach (const struct group_record *group, IN_ARRAY(disk->groups, disk->group_count))
            if (!widest || group->parity > widest->parity ||
                (group->parity == widest->parity && group->data > widest->data))
                widest = group;
    return widest ? json_sprintf("%u+%u", widest->data, widest->parity) : NULL;
}

json_t *identify_devices(const char *const *paths, size_t count)
{
    CS_AUTO(standalone_disks) standalone = {0};
    json_t *devices = json_array();
    json_t *volumes = json_array();

    discovery_start_all(paths, count, FABRIC_STARTS_DEFAULT);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(devices, identify_device(&standalone, paths[i]));

    CS_AUTO(inventory) inventory = inventory_of(&standalone);

    foreach (const struct volume_record *volume, IN_POINTERS(inventory.volumes, inventory.count))
        json_array_append_new(volumes,
                              json_pack("{s:s, s:s, s:b}", "name", volume->name, "service", volume->service,
                                        "encrypted", volume_record_is_encrypted(volume)));
    return json_pack("{s:o, s:o, s:o*}", "devices", devices, "volumes", volumes, "code",
                     widest_code(&standalone));
}
