/* Finding and opening the disks that are assigned to this host. */
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "endpoint/drive/search.h"
#include "endpoint/host_private.h"

enum {
    AWAITED_MS = 45000, /* a Controller's timeout, and its rollback */
    REFUSED_MS = 3000,  /* a device that has just come or gone may not open at once */
};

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

/* Disks that are online are passed over: looking would wake them. For the same reason the unit's bays are
 * searched only after a change. */
static void search_everywhere(struct host *host, const struct plugs *plugs, struct sightings *sightings)
{
    CS_FREED const char **online = cs_alloc(host->bay_count, sizeof *online);
    size_t count = 0;

    for (size_t i = 0; i < host->bay_count; i++)
        if (bay_is_online(host->bays[i]))
            online[count++] = host->bays[i]->path;
    for (size_t i = 0; i < host->assignment.disk_count; i++)
        if (!*host->assignment.disks[i].bay)
            search_path(sightings, host->assignment.disks[i].path, online, count);
    for (size_t i = 0; i < host->config->search_count; i++)
        search_path(sightings, host->config->search[i], online, count);
    for (size_t i = 0; host->searched_tree != plugs->number && i < plugs->count; i++)
        search_path(sightings, plugs->items[i].node, online, count);
    host->searched_tree = plugs->number;
}

/* Of two copies of one disk, neither is taken: one of them may be old. */
static int open_sighted(struct bay *bay, const struct plugs *plugs, const struct sightings *sightings,
                        struct cs_error *error)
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
    return path ? bay_open(bay, path, plugs_bay_of(plugs, path), error) : -1;
}

static int open_at_usual_place(struct bay *bay, const struct plugs *plugs, struct cs_error *error)
{
    const char *path = *bay->record.bay ? plugs_node_of(plugs, bay->record.bay) : bay->record.path;
    struct label label;

    if (!*path) {
        bay->refused_ms = 0;
        return cs_fail(error, CS_NOT_FOUND, "this host sees no disk in bay %s", bay->record.bay);
    }
    bay->refused_ms = bay->refused_ms ? bay->refused_ms : cs_now_ms();
    if (search_peek(path, &label, error) < 0)
        return -1;
    if (!cs_id_equal(&label.disk, &bay->record.id))
        return cs_fail(error, CS_NOT_FOUND, "%s holds another disk", path);
    if (bay_open(bay, path, plugs_bay_of(plugs, path), error) < 0)
        return -1;
    bay->refused_ms = 0;
    return 0;
}

/* A disk behind the fabric that vanishes is most likely being switched. */
static bool is_worth_awaiting(const struct host *host, struct bay *bay)
{
    int64_t now = cs_now_ms();

    for (size_t i = 0; i < host->assignment.cut_off_count; i++)
        if (cs_id_equal(&host->assignment.cut_off[i], &bay->record.id))
            return false;
    return *bay->record.bay &&
           (bay_is_online(bay) ||
            (now - bay->left_ms < AWAITED_MS && (!bay->refused_ms || now - bay->refused_ms < REFUSED_MS)));
}

/* Returns whether anything has changed. */
static bool tend_bay(struct host *host, const struct disk_record *record, const struct plugs *plugs,
                     struct cs_error *error)
{
    struct bay *bay = bay_for(host, record);
    bool was_online = bay_is_online(bay);
    bool stays = was_online && !bay_has_failed(bay) && bay->record.owner_epoch == record->owner_epoch;

    bay->record.owner_epoch = record->owner_epoch;
    CS_COPY(bay->record.path, record->path);
    CS_COPY(bay->record.bay, record->bay);
    if (!stays) {
        bay_close(bay);
        open_at_usual_place(bay, plugs, error);
    }

    bool awaited = is_worth_awaiting(host, bay);

    return atomic_exchange(&bay->disk->awaited, awaited) != awaited ||
           (!stays && (was_online || bay_is_online(bay)));
}

bool host_open_disks(struct host *host)
{
    size_t count = host->assignment.disk_count;
    CS_FREED struct cs_error *errors = cs_alloc(count, sizeof *errors);
    CS_AUTO(plugs) plugs = cabling_plugs(host->cabling);
    CS_AUTO(sightings) sightings = {0};
    bool changed = false;
    bool any_missing = false;

    for (size_t i = 0; i < count; i++) {
        changed |= tend_bay(host, &host->assignment.disks[i], &plugs, &errors[i]);

        struct bay *bay = host_find_bay(host, &host->assignment.disks[i].id);

        any_missing |= !bay_is_online(bay) && !bay->disk->awaited;
    }
    if (any_missing)
        search_everywhere(host, &plugs, &sightings);
    for (size_t i = 0; i < count; i++) {
        struct bay *bay = host_find_bay(host, &host->assignment.disks[i].id);

        if (bay_is_online(bay))
            continue;
        if (open_sighted(bay, &plugs, &sightings, &errors[i]) == 0)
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
    for (size_t i = host->bay_count; i-- > 0;) {
        if (is_assigned(host, host->bays[i]))
            continue;

        struct bay *bay = take_bay(host, i);

        if (host->assignment.stamp.epoch != 0)
            cs_log("letting go of disk %s", bay->record.name);
        bay->disk->awaited = true;
        bay_free(bay);
    }
}
