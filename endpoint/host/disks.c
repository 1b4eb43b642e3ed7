#include "endpoint/host/disks.h"

#include <errno.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/drive/discovery.h"
#include "endpoint/host/groups.h"

enum {
    AWAITED_MS = 45000, /* a Controller's timeout and its rollback, beside the allowance */
    REFUSED_MS = 3000,  /* a device that has just come or gone may not open at once */
};

static struct hosted_disk *find_or_add(struct host *host, const struct disk_record *record)
{
    struct hosted_disk *hosted = host_find_disk(host, &record->id);

    if (hosted)
        return hosted;
    hosted =
        hosted_disk_new(record, &(struct hosted_disk_setting){
                                    host->config, host->news, host_repair_from_group, host, host->started_ms,
                                    host->bay_map, host_request_rescan, &host->paused, &host->settings});

    CS_LOCKED(&host->lock);

    if (host->stopping)
        spindle_cancel(hosted->spindle);
    return *CS_APPEND(host->disks, host->disk_count) = hosted;
}

static bool may_sleep(const struct host *host, struct hosted_disk *hosted)
{
    return hosted->online || hosted->waits ||
           (host->assignment.spin.max_spinning > 0 && hosted->disk->asleep);
}

static const char *path_of(struct hosted_disk *hosted, const struct bay_devices *bays)
{
    const char *name = hosted->online ? hosted->found_in : hosted->record.bay;

    return *name ? device_in_bay(bays, name) : hosted->online ? hosted->path : hosted->record.path;
}

/* Disks that may be asleep are passed over: looking would wake them. For the same reason the unit's bays are
 * searched only after a change. */
static void search_everywhere(struct host *host, const struct bay_devices *bays,
                              struct found_disks *found_disks)
{
    CS_FREED const char **sleepers = cs_alloc(host->disk_count, sizeof *sleepers);
    size_t count = 0;

    for (size_t i = 0; i < host->disk_count; i++)
        if (may_sleep(host, host->disks[i]))
            sleepers[count++] = path_of(host->disks[i], bays);
    for (size_t i = 0; i < host->assignment.disk_count; i++)
        if (!*host->assignment.disks[i].bay)
            discovery_scan(found_disks, host->assignment.disks[i].path, sleepers, count);
    for (size_t i = 0; i < host->config->search_count; i++)
        discovery_scan(found_disks, host->config->search[i], sleepers, count);
    for (size_t i = 0; host->searched_tree != bays->number && i < bays->count; i++)
        discovery_scan(found_disks, bays->items[i].node, sleepers, count);
    host->searched_tree = bays->number;
}

/* Of two copies of one disk, neither is taken: one of them may be old. */
static int open_discovered(struct hosted_disk *hosted, const struct bay_devices *bays,
                           const struct found_disks *found_disks, struct cs_error *error)
{
    const char *path = NULL;

    for (size_t i = 0; i < found_disks->count; i++) {
        if (!cs_id_equal(&found_disks->items[i].disk, &hosted->record.id))
            continue;
        if (path)
            return cs_fail(error, CS_EXISTS, "both %s and %s have its label; take one of them away", path,
                           found_disks->items[i].path);
        path = found_disks->items[i].path;
    }
    if (!path)
        return -1;
    spindle_begin_opening(hosted->spindle, true);

    int result = hosted_disk_open(hosted, path, bay_of_device(bays, path), error);

    spindle_end_opening(hosted->spindle);
    return result;
}

static int open_where_recorded(struct hosted_disk *hosted, const struct bay_devices *bays,
                               struct cs_error *error)
{
    const char *path = *hosted->record.bay ? device_in_bay(bays, hosted->record.bay) : hosted->record.path;
    struct label label;

    if (!*path) {
        hosted->refused_ms = 0;
        return cs_fail(error, CS_NOT_FOUND, "this host sees no disk in bay %s", hosted->record.bay);
    }
    hosted->refused_ms = hosted->refused_ms ? hosted->refused_ms : cs_now_ms();
    if (discovery_read_label(path, &label, error) < 0)
        return -1;
    if (!cs_id_equal(&label.disk, &hosted->record.id))
        return cs_fail(error, CS_NOT_FOUND, "%s holds another disk", path);
    if (hosted_disk_open(hosted, path, bay_of_device(bays, path), error) < 0)
        return -1;
    hosted->refused_ms = 0;
    return 0;
}

static enum offline_step revive(struct hosted_disk *hosted, const struct bay_devices *bays,
                                struct cs_error *error)
{
    enum offline_step step =
        offline_disk_tend(&hosted->offline, hosted->record.name, path_of(hosted, bays),
                          bay_map_has_relay(hosted->setting.bay_map, hosted->record.bay), error);

    if (step == OFFLINE_CYCLING) {
        spindle_expect_power_cut(hosted->spindle);
        hosted->left_ms = cs_now_ms();
        hosted->refused_ms = 0;
    }
    return step;
}

static enum spindle_access open_when_granted(struct hosted_disk *hosted, const struct bay_devices *bays,
                                             struct cs_error *error)
{
    if (!*hosted->record.bay && !*hosted->record.path) {
        cs_error_set(error, CS_NOT_FOUND, 0, "another disk has replaced it");
        return SPINDLE_ABSENT;
    }
    if (!*hosted->record.bay && access(hosted->record.path, F_OK) < 0) {
        cs_error_set(error, cs_code_of_errno(errno), errno, "%s", hosted->record.path);
        return SPINDLE_ABSENT;
    }

    enum offline_step step = revive(hosted, bays, error);

    if (step != OFFLINE_OVER)
        return step == OFFLINE_CYCLING ? SPINDLE_WAIT : SPINDLE_ABSENT;

    enum spindle_access admission = spindle_begin_opening(hosted->spindle, false);

    if (admission == SPINDLE_GO) {
        open_where_recorded(hosted, bays, error);
        spindle_end_opening(hosted->spindle);
    } else {
        cs_error_set(error, CS_UNAVAILABLE, 0, "%s",
                     admission == SPINDLE_WAIT ? "it waits for its turn to spin up"
                                               : "it did not open when it last had a turn to spin up");
    }
    return admission;
}

/* A disk behind the fabric that vanishes is most likely being switched. Any SCSI disk that fails may only
 * have been set offline, which the next look tells. */
static bool is_worth_awaiting(const struct host *host, struct hosted_disk *hosted)
{
    int64_t now = cs_now_ms();

    if (cs_id_is_among(&hosted->record.id, host->assignment.cut_off, host->assignment.cut_off_count))
        return false;
    if (hosted->waits || (hosted->is_scsi && hosted->online))
        return true;
    return *hosted->record.bay && !hosted->offline.given_up &&
           (hosted->online || (now - hosted->left_ms < AWAITED_MS + host->own_allowance_ms &&
                               (!hosted->refused_ms || now - hosted->refused_ms < REFUSED_MS)));
}

/* Returns whether it was online until now. */
static bool let_go_of_erased(struct host *host, const struct disk_record *record)
{
    struct hosted_disk *hosted = find_or_add(host, record);
    bool was_online = hosted->online;
    struct cs_error error;

    if (erasure_finish(&hosted->erasure, &error) < 0)
        cs_log("disk %s: %s", record->name, error.message);
    hosted_disk_update(hosted, record);
    spindle_set_policy(hosted->spindle, &host->assignment.spin, host->own_allowance_ms);
    if (was_online)
        hosted_disk_close(hosted);
    hosted_disk_set_problem(hosted, "it has been erased");
    hosted->waits = false;
    hosted->disk->awaited = false;
    return was_online;
}

/* Returns whether anything has changed. */
static bool tend_disk(struct host *host, const struct disk_record *record, const struct bay_devices *bays,
                      struct cs_error *error)
{
    struct hosted_disk *hosted = find_or_add(host, record);
    enum spindle_access admission = SPINDLE_GO;
    bool was_online = hosted->online;
    bool stays = was_online && !hosted_disk_has_failed(hosted) &&
                 hosted->record.owner_epoch == record->owner_epoch &&
                 hosted->record.erasure == record->erasure;

    hosted_disk_update(hosted, record);
    hosted_disk_allow_format(hosted, host->assignment.disk_format);
    spindle_set_policy(hosted->spindle, &host->assignment.spin, host->own_allowance_ms);
    if (!stays) {
        hosted_disk_close(hosted);
        admission = open_when_granted(hosted, bays, error);
    }

    hosted->waits = admission == SPINDLE_WAIT;

    bool awaited = is_worth_awaiting(host, hosted);

    return atomic_exchange(&hosted->disk->awaited, awaited) != awaited ||
           (!stays && (was_online || hosted->online));
}

bool host_open_disks(struct host *host)
{
    size_t count = host->assignment.disk_count;
    CS_FREED struct cs_error *errors = cs_alloc(count, sizeof *errors);
    CS_AUTO(bay_devices) bays = bay_map_devices(host->bay_map);
    CS_AUTO(found_disks) found_disks = {0};
    bool changed = false;
    bool any_missing = false;

    for (size_t i = 0; i < count; i++) {
        if (host->assignment.disks[i].erasure == ERASURE_DONE) {
            changed |= let_go_of_erased(host, &host->assignment.disks[i]);
            continue;
        }
        changed |= tend_disk(host, &host->assignment.disks[i], &bays, &errors[i]);

        struct hosted_disk *hosted = host_find_disk(host, &host->assignment.disks[i].id);

        any_missing |= !hosted->online && !hosted->disk->awaited;
    }
    if (any_missing)
        search_everywhere(host, &bays, &found_disks);
    for (size_t i = 0; i < count; i++) {
        struct hosted_disk *hosted = host_find_disk(host, &host->assignment.disks[i].id);

        if (hosted->online || hosted->record.erasure == ERASURE_DONE)
            continue;
        if (open_discovered(hosted, &bays, &found_disks, &errors[i]) == 0) {
            changed = true;
            continue;
        }
        hosted_disk_set_problem(hosted, errors[i].message);
        hosted->absent = access(path_of(hosted, &bays), F_OK) < 0;
        if (!hosted->disk->awaited && hosted->absent)
            spindle_note_absence(hosted->spindle);
    }
    return changed;
}

static bool is_assigned(const struct host *host, const struct hosted_disk *hosted)
{
    for (size_t i = 0; i < host->assignment.disk_count; i++)
        if (cs_id_equal(&host->assignment.disks[i].id, &hosted->record.id))
            return true;
    return false;
}

static struct hosted_disk *take_disk(struct host *host, size_t index)
{
    CS_LOCKED(&host->lock);
    struct hosted_disk *hosted = host->disks[index];

    host->disks[index] = host->disks[--host->disk_count];
    return hosted;
}

void host_release_disks(struct host *host)
{
    for (size_t i = host->disk_count; i-- > 0;) {
        if (is_assigned(host, host->disks[i]))
            continue;

        struct hosted_disk *hosted = take_disk(host, i);

        if (host->assignment.stamp.epoch != 0)
            cs_log("letting go of disk %s", hosted->record.name);
        hosted->disk->awaited = true;
        hosted_disk_free(hosted);
    }
}
