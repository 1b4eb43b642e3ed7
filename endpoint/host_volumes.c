/* Putting the assigned volumes on their disks and on offer. */
#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "endpoint/group/local_region.h"
#include "endpoint/host_private.h"

static const struct hosted_volume *find_hosted(const struct host *host, const struct cs_id *id)
{
    for (size_t i = 0; i < host->volume_count; i++)
        if (cs_id_equal(&host->volumes[i].report.id, id))
            return &host->volumes[i];
    return NULL;
}

static struct disk_hold hold_disk_of(const struct host *host, const struct extent *extent,
                                     struct cs_error *error)
{
    struct bay *bay = host_find_bay(host, &extent->disk);

    if (bay)
        return disk_hold(&bay->disk, ANY_OPENING, error);
    cs_fail(error, CS_UNAVAILABLE, "disk %s is not on this host", cs_id_text(&extent->disk).text);
    return (struct disk_hold){0};
}

/* A disk that is away holds up only what has to be done on it. */
static int update_claims(struct host *host, const struct volume_record *record, struct cs_error *error)
{
    struct cs_error offline;
    int result = 0;

    for (size_t i = 0; i < host->bay_count; i++) {
        struct bay *bay = host->bays[i];
        CS_AUTO(disk_hold) hold = disk_hold(&bay->disk, ANY_OPENING, &offline);

        if (hold.store && claims_update(&bay->claims, hold.store, record, error) < 0)
            result = -1;
    }
    host->unfinished |= result < 0;
    for (size_t i = 0; i < record->extent_count && result == 0; i++) {
        CS_AUTO(disk_hold) hold = hold_disk_of(host, &record->extents[i], error);

        if (!hold.store && (record->deleting || record->extents[i].fresh))
            result = -1;
    }
    return result;
}

static struct region *region_for(const struct host *host, const struct volume_record *record,
                                 const struct extent *extent)
{
    struct cs_error why;
    CS_AUTO(disk_hold) hold = hold_disk_of(host, extent, &why);

    if (!hold.store)
        return absent_region_new(extent, &why);
    if (claims_serve(&host_find_bay(host, &extent->disk)->claims, &record->id, extent))
        return local_region_new(hold.disk, hold.opening, extent);
    cs_fail(&why, CS_DAMAGED, "disk %s has no record of that part of the volume", hold.disk->name);
    return absent_region_new(extent, &why);
}

static bool is_offered(const struct volume_record *record)
{
    return !record->deleting && volume_record_served_size(record) > 0;
}

static void remap(const struct host *host, const struct volume_record *record, struct volume *volume)
{
    struct volume_map map = {.size = is_offered(record) ? volume_record_served_size(record) : 0};

    for (size_t i = 0; map.size > 0 && i < record->extent_count; i++)
        *CS_APPEND(map.regions, map.count) = region_for(host, record, &record->extents[i]);
    volume_remap(volume, &map);
}

static void carry_out(struct host *host, const struct volume_record *record, struct hosted_volume *hosted)
{
    struct cs_error error;

    if (update_claims(host, record, &error) == 0)
        hosted->report.revision = record->revision;
    else
        CS_COPY(hosted->report.problem, error.message);
    remap(host, record, hosted->volume);
}

static void release(struct hosted_volume *volumes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        volume_drop(volumes[i].volume);
    free(volumes);
}

static void log_changes(const struct host *host, const struct volume_record *record,
                        const struct volume_report *now)
{
    const struct hosted_volume *before = find_hosted(host, &record->id);

    if (now->problem[0] && (!before || strcmp(before->report.problem, now->problem) != 0))
        cs_log("volume %s: %s", record->name, now->problem);
    if (now->exported_size != (before ? before->report.exported_size : 0))
        cs_log("volume %s is %s", record->name, now->exported_size ? "exported" : "no longer exported");
}

static void publish(struct host *host, struct hosted_volume *volumes, size_t count)
{
    bool serving = exports_serving(host->exports);
    CS_LOCKED(&host->lock);

    release(host->volumes, host->volume_count);
    host->volumes = volumes;
    host->volume_count = count;
    host->serving = serving;
    host->stamp = host->assignment.stamp;
}

static void offer(struct host *host, const struct export *wanted, size_t count)
{
    struct cs_error error;

    if (exports_offer(host->exports, wanted, count, &error) < 0) {
        cs_log("%s", error.message);
        host->unfinished = true;
    }
}

void host_serve_volumes(struct host *host)
{
    const struct volume_record *records = host->assignment.volumes;
    size_t count = host->assignment.volume_count;
    struct hosted_volume *volumes = cs_alloc(count, sizeof *volumes);
    CS_FREED struct export *wanted = cs_alloc(count, sizeof *wanted);
    size_t wanted_count = 0;

    for (size_t i = 0; i < count; i++) {
        const struct hosted_volume *before = find_hosted(host, &records[i].id);

        volumes[i].report.id = records[i].id;
        volumes[i].volume = before ? volume_share(before->volume) : volume_new(records[i].name);
        if (is_offered(&records[i]))
            wanted[wanted_count++] = (struct export){records[i].id, records[i].target_id, volumes[i].volume};
    }

    /* Writers are gone before their space is released, and it is released before it is claimed again. */
    host->unfinished = false;
    exports_keep_only(host->exports, wanted, wanted_count);
    for (int deleting = 1; deleting >= 0; deleting--)
        for (size_t i = 0; i < count; i++)
            if (records[i].deleting == deleting)
                carry_out(host, &records[i], &volumes[i]);
    offer(host, wanted, wanted_count);

    for (size_t i = 0; i < count; i++) {
        volumes[i].report.exported_size = exports_size(host->exports, &records[i].id);
        log_changes(host, &records[i], &volumes[i].report);
    }
    publish(host, volumes, count);
}

void host_drop_volumes(struct host *host)
{
    release(host->volumes, host->volume_count);
    host->volumes = NULL;
    host->volume_count = 0;
}
