/* Finding and opening the disks that are assigned to this host. */
#include <stdlib.h>

#include "common/memory.h"
#include "endpoint/drive/search.h"
#include "endpoint/host_private.h"

struct bay *host_find_bay(const struct host *host, const struct cs_id *disk)
{
    for (size_t i = 0; i < host->bay_count; i++)
        if (cs_id_equal(&host->bays[i]->record.id, disk))
            return host->bays[i];
    return NULL;
}

static struct bay *bay_for(struct host *host, const struct disk_record *record)
{
    struct bay *bay = host_find_bay(host, &record->id);

    if (bay)
        return bay;
    bay = bay_new(record, &(struct bay_setting){host->config, host->news, host_repair_from_group, host,
                                                host->started_ms});

    CS_LOCKED(&host->lock);

    return *CS_APPEND(host->bays, host->bay_count) = bay;
}

/* Disks that are online are passed over: looking would wake them. */
static void search_everywhere(const struct host *host, struct sightings *sightings)
{
    CS_FREED const char **online = cs_alloc(host->bay_count, sizeof *online);
    size_t count = 0;

    for (size_t i = 0; i < host->bay_count; i++)
        if (bay_is_online(host->bays[i]))
            online[count++] = host->bays[i]->path;
    for (size_t i = 0; i < host->assignment.disk_count; i++)
        search_path(sightings, host->assignment.disks[i].path, online, count);
    for (size_t i = 0; i < host->config->search_count; i++)
        search_path(sightings, host->config->search[i], online, count);
}

/* Of two copies of one disk, neither is taken: one of them may be old. */
static int open_sighted(struct bay *bay, const struct sightings *sightings, struct cs_error *error)
{
    const char *path = NULL;

    for (size_t i = 0; i < sightings->count; i++) {
        if (!cs_id_equal(&sightings->items[i].disk, &bay->record.id))
            continue;
        if (path)
            return cs_fail(error, CS_EXISTS, "both %s and %s have its label; take one of them away", path,
                           sightings->items[i].path);
        path = sightings->items[i].path;
    }
    return path ? bay_open(bay, path, error) : -1;
}

static int open_at_usual_path(struct bay *bay, struct cs_error *error)
{
    struct label label;

    if (search_peek(bay->record.path, &label, error) < 0)
        return -1;
    if (!cs_id_equal(&label.disk, &bay->record.id))
        return cs_fail(error, CS_NOT_FOUND, "%s holds another disk", bay->record.path);
    return bay_open(bay, bay->record.path, error);
}

bool host_open_disks(struct host *host)
{
    size_t count = host->assignment.disk_count;
    CS_FREED struct cs_error *errors = cs_alloc(count, sizeof *errors);
    CS_AUTO(sightings) sightings = {0};
    bool changed = false;
    bool any_missing = false;

    for (size_t i = 0; i < count; i++) {
        const struct disk_record *record = &host->assignment.disks[i];
        struct bay *bay = bay_for(host, record);
        bool was_online = bay_is_online(bay);

        if (was_online && !bay_has_failed(bay) && bay->record.owner_epoch == record->owner_epoch)
            continue;
        bay_close(bay);
        bay->record.owner_epoch = record->owner_epoch;
        CS_COPY(bay->record.path, record->path);
        any_missing |= open_at_usual_path(bay, &errors[i]) < 0;
        changed |= was_online || bay_is_online(bay);
    }
    if (any_missing)
        search_everywhere(host, &sightings);
    for (size_t i = 0; i < count && any_missing; i++) {
        struct bay *bay = host_find_bay(host, &host->assignment.disks[i].id);

        if (bay_is_online(bay))
            continue;
        if (open_sighted(bay, &sightings, &errors[i]) == 0)
            changed = true;
        else
            bay_set_problem(bay, errors[i].message);
    }
    return changed;
}

static bool is_assigned(const struct host *host, const struct bay *bay)
{
    for (size_t i = 0; i < host->assignment.disk_count; i++)
        if (cs_id_equal(&host->assignment.disks[i].id, &bay->record.id))
            return true;
    return false;
}

static struct bay *take_bay(struct host *host, size_t index)
{
    CS_LOCKED(&host->lock);
    struct bay *bay = host->bays[index];

    host->bays[index] = host->bays[--host->bay_count];
    return bay;
}

void host_release_disks(struct host *host)
{
    for (size_t i = host->bay_count; i-- > 0;)
        if (!is_assigned(host, host->bays[i]))
            bay_free(take_bay(host, i));
}
