#include "endpoint/rescue/shelf.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/quote.h"
#include "endpoint/group/local_region.h"

static struct shelved_disk *find_disk(const struct shelf *shelf, const struct cs_id *id)
{
    for (size_t i = 0; i < shelf->count; i++)
        if (cs_id_equal(&shelf->disks[i].label.disk, id))
            return &shelf->disks[i];
    return NULL;
}

static void put_away(struct shelved_disk *disk)
{
    disk_close(&disk->disk);
    claims_clear(&disk->claims);
    file_device_close(disk->device);
}

static int open_disk(struct shelved_disk *disk, struct cs_error *error)
{
    disk->device = file_device_open(disk->path, FILE_READ, error);
    if (!disk->device)
        return -1;
    if (disk_open(&disk->disk, &disk->device->device, &(struct store_options){.read_only = true}, error) < 0)
        return cs_wrap(error, "%s", disk->path);

    CS_AUTO(disk_hold) hold = disk_hold(&disk->disk, ANY_OPENING, error);

    disk->label = *store_label(hold.store);
    CS_COPY(disk->disk.name, disk->label.name);
    return claims_load(&disk->claims, hold.store, error) < 0 ? cs_wrap(error, "%s", disk->path) : 0;
}

int shelf_open(struct shelf *shelf, char *const *paths, size_t count, struct cs_error *error)
{
    shelf->disks = cs_alloc(count, sizeof *shelf->disks);
    for (size_t i = 0; i < count; i++) {
        struct shelved_disk *disk = &shelf->disks[shelf->count];

        *disk = (struct shelved_disk){.path = paths[i]};
        disk_init(&disk->disk, "");
        if (open_disk(disk, error) < 0) {
            put_away(disk);
            if (error->code == CS_BUSY)
                return cs_hint(error, "stop the cluster first, or use `coldstore volume read`");
            if (shelf->count == 0 && i + 1 == count)
                return -1;
            fprintf(stderr, "coldstore: leaving out %s\n", error->message);
            continue;
        }

        const struct shelved_disk *twin = find_disk(shelf, &disk->label.disk);

        shelf->count++;
        if (twin) {
            cs_fail(error, CS_FAILED, "%s and %s are both disk %s", twin->path, disk->path, disk->label.name);
            return cs_hint(error, "name only the one that you want read");
        }
    }
    return 0;
}

void shelf_clear(struct shelf *shelf)
{
    for (size_t i = 0; i < shelf->count; i++)
        put_away(&shelf->disks[i]);
    free(shelf->disks);
}

static void list_volumes(const struct shelf *shelf, struct cs_error *error)
{
    char list[sizeof error->hint - 32] = " ";

    for (size_t i = 0; i < shelf->count; i++) {
        for (size_t j = 0; j < shelf->disks[i].claims.count; j++) {
            CS_FREED char *word = cs_sprintf(" %s ", shelf->disks[i].claims.volumes[j].name);
            size_t used = strlen(list);

            if (!strstr(list, word))
                cs_format(list + used, sizeof list - used, "%s", word + 1);
        }
    }
    list[strlen(list) - 1] = '\0';
    cs_error_advise(error, "they hold:%s", *list ? list : " no volume at all");
}

const struct volume_record *shelf_find(const struct shelf *shelf, const char *name, struct cs_error *error)
{
    const struct volume_record *newest = NULL;
    struct cs_id id = {0};

    cs_id_parse(name, &id);
    for (size_t i = 0; i < shelf->count; i++) {
        for (size_t j = 0; j < shelf->disks[i].claims.count; j++) {
            const struct volume_record *record = &shelf->disks[i].claims.volumes[j];

            if (strcmp(record->name, name) != 0 && !cs_id_equal(&record->id, &id))
                continue;
            if (newest && !cs_id_equal(&newest->id, &record->id)) {
                cs_fail(error, CS_FAILED, "these disks hold more than one volume named %s", name);
                cs_error_advise(error, "name it by its id: %s or %s", cs_id_text(&newest->id).text,
                                cs_id_text(&record->id).text);
                return NULL;
            }
            if (!newest || record->revision > newest->revision)
                newest = record;
        }
    }
    if (!newest) {
        cs_fail(error, CS_NOT_FOUND, "these disks hold no volume named %s", cs_quote(name).text);
        list_volumes(shelf, error);
    }
    return newest;
}

struct volume *shelf_assemble(struct shelf *shelf, const struct volume_record *record)
{
    struct volume *volume = volume_new(record->name);
    struct volume_map map = {.size = volume_record_served_size(record)};

    for (size_t i = 0; i < record->extent_count; i++) {
        const struct extent *extent = &record->extents[i];
        struct shelved_disk *disk = find_disk(shelf, &extent->disk);
        struct cs_error why;

        cs_fail(&why, CS_DAMAGED, "disk %s is not among these", cs_id_text(&extent->disk).text);
        *CS_APPEND(map.regions, map.count) = disk && claims_serve(&disk->claims, &record->id, extent)
                                                 ? local_region_new(&disk->disk, ANY_OPENING, extent)
                                                 : absent_region_new(extent, &why);
    }
    volume_remap(volume, &map);
    return volume;
}

struct shelf_status shelf_status(struct shelf *shelf, const struct volume_record *record)
{
    struct shelf_status sum = {0};
    struct cs_error never;

    for (size_t i = 0; i < shelf->count; i++) {
        struct shelved_disk *disk = &shelf->disks[i];
        CS_AUTO(disk_hold) hold = disk_hold(&disk->disk, ANY_OPENING, &never);
        struct store_status status;

        store_status(hold.store, &status);
        sum.repaired_blocks += status.repaired_blocks;
        if (status.incomplete && claims_find(&disk->claims, &record->id))
            sum.incomplete = disk->label.name;
    }
    return sum;
}
