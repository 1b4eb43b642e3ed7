#include "endpoint/rescue/inventory.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "endpoint/rescue/keys.h"

static int compare_revisions(const void *left, const void *right)
{
    const struct volume_record *a = *(const struct volume_record *const *)left;
    const struct volume_record *b = *(const struct volume_record *const *)right;
    int order = memcmp(&a->id, &b->id, sizeof a->id);

    return order ? order : (a->revision < b->revision) - (a->revision > b->revision);
}

/* Target numbers rise with each volume that is made. */
static int compare_names(const void *left, const void *right)
{
    const struct volume_record *a = *(const struct volume_record *const *)left;
    const struct volume_record *b = *(const struct volume_record *const *)right;
    int order = strverscmp(a->name, b->name);

    return order ? order : (a->target_id < b->target_id) - (a->target_id > b->target_id);
}

struct inventory inventory_of(const struct standalone_disks *standalone)
{
    size_t count = 0;

    foreach (const struct standalone_disk *disk, IN_POINTERS(standalone->disks, standalone->count))
        count += disk->claims.count;

    CS_FREED const struct volume_record **all = cs_alloc(count + 1, sizeof(void *));
    struct inventory inventory = {.volumes = cs_alloc(count + 1, sizeof(void *))};

    count = 0;
    for (size_t i = 0; i < standalone->count; i++)
        for (size_t j = 0; j < standalone->disks[i]->claims.count; j++)
            all[count++] = &standalone->disks[i]->claims.volumes[j];
    qsort(all, count, sizeof(void *), compare_revisions);
    for (size_t i = 0; i < count; i++)
        if ((i == 0 || !cs_id_equal(&all[i]->id, &all[i - 1]->id)) && !all[i]->deleting &&
            volume_record_served_size(all[i]) > 0)
            inventory.volumes[inventory.count++] = all[i];
    qsort(inventory.volumes, inventory.count, sizeof(void *), compare_names);
    return inventory;
}

void inventory_clear(struct inventory *inventory)
{
    free(inventory->volumes);
}

/* Where an extent's bytes can be had, from the best to the worst. */
enum source {
    FROM_ITS_DISK,
    FROM_PARITY,
    FROM_NOWHERE,
};

static bool has_member(const struct standalone_disks *standalone, const struct member_record *member)
{
    return !member->stale && standalone_disks_find(standalone, &member->disk);
}

static enum source source_of(const struct standalone_disks *standalone, const struct volume_record *volume,
                             const struct extent *extent)
{
    const struct group_record *group = standalone_disks_group(standalone, &extent->group);
    const struct standalone_disk *disk = standalone_disks_find(standalone, &extent->disk);
    unsigned members = 0;

    if (!group)
        return disk && claims_serve(&disk->claims, &volume->id, extent) ? FROM_ITS_DISK : FROM_NOWHERE;
    for (unsigned i = 0; i < group_width(group); i++)
        members += has_member(standalone, &group->members[i]);
    if (has_member(standalone, &group->members[extent->slot]))
        return FROM_ITS_DISK;
    return members >= group->data ? FROM_PARITY : FROM_NOWHERE;
}

static json_t *describe_volume(const struct standalone_disks *standalone, const struct volume_record *volume)
{
    static const char *const states[] = {"whole", "from_parity", "incomplete"};
    struct cs_ranges missing = {0};
    enum source worst = FROM_ITS_DISK;

    for (size_t i = 0; i < volume->extent_count && !volume->extents[i].fresh; i++) {
        enum source source = source_of(standalone, volume, &volume->extents[i]);

        worst = source > worst ? source : worst;
        if (source == FROM_NOWHERE)
            volume_record_locate(volume, i, 0, volume->extents[i].segments * CS_SEGMENT_BYTES, &missing);
    }
    return json_pack("{s:s, s:o, s:o, s:o, s:s, s:o, s:o, s:s, s:s, s:o}", "name", volume->name, "sealed",
                     cs_json_u64(volume->sealed), "locked_until", cs_json_u64(volume->locked_until), "id",
                     cs_json_id(&volume->id), "service", volume->service, "size",
                     cs_json_u64(volume_record_served_size(volume)), "created", cs_json_u64(volume->created),
                     "protect", protection_names[volume->protect], "state", states[worst], "missing",
                     cs_json_ranges(&missing));
}

/* Takes the volume's description, and returns it. */
static json_t *with_encryption(json_t *json, const struct standalone_disks *standalone,
                               const struct volume_record *volume, const struct key_ring *ring)
{
    bool encrypted = volume_record_is_encrypted(volume);
    CS_AUTO(volume_key) key = {0};

    json_object_update_new(
        json,
        json_pack("{s:b, s:s, s:b}", "encrypted", encrypted, "key", volume->key.sealer.text, "lacks_key",
                  encrypted && rescue_unseal(standalone, volume, ring, &key, CS_IGNORED) < 0));
    return json;
}

static json_t *describe_disk(const struct standalone_disk *disk)
{
    return json_pack("{s:s, s:o, s:o, s:o, s:o}", "name", disk->label.name, "id",
                     cs_json_id(&disk->label.disk), "cluster", cs_json_id(&disk->label.cluster), "path",
                     cs_json_text(disk->path), "size", cs_json_u64(disk->label.size));
}

json_t *inventory_to_json(const struct inventory *inventory, const struct standalone_disks *standalone,
                          const struct key_ring *ring)
{
    json_t *disks = json_array();
    json_t *volumes = json_array();

    foreach (const struct standalone_disk *disk, IN_POINTERS(standalone->disks, standalone->count))
        json_array_append_new(disks, describe_disk(disk));
    foreach (const struct volume_record *volume, IN_POINTERS(inventory->volumes, inventory->count))
        json_array_append_new(volumes,
                              with_encryption(describe_volume(standalone, volume), standalone, volume, ring));
    return json_pack("{s:o, s:o}", "disks", disks, "volumes", volumes);
}
