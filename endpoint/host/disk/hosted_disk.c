#include "endpoint/host/disk/hosted_disk.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/drive/durability.h"
#include "endpoint/drive/probe.h"
#include "endpoint/host/disk/maintenance.h"

enum {
    LINGER_MS = 4,
    PREDECESSOR_WAIT_MS = 10000, /* a killed endpoint lets go of its devices one by one */
};

/* For the spindle */

/* For a disk in a bay, `path` is the name of the bay. */
static struct disk_location recorded_location(struct hosted_disk *hosted)
{
    CS_LOCKED(&hosted->lock);
    const char *bay = hosted->online ? hosted->found_in : hosted->record.bay;
    struct disk_location location = {.in_bay = *bay};

    CS_COPY(location.path, *bay ? bay : hosted->online ? hosted->path : hosted->record.path);
    return location;
}

static struct disk_location locate(void *context)
{
    struct hosted_disk *hosted = context;
    struct disk_location location = recorded_location(hosted);
    CS_AUTO(bay_devices) bays = bay_map_devices(hosted->setting.bay_map);

    if (location.in_bay) {
        const char *node = device_in_bay(&bays, location.path);

        CS_COPY(location.path, node);
    }
    return location;
}

static void on_spindle_news(void *context, bool asleep)
{
    struct hosted_disk *hosted = context;

    if (atomic_exchange(&hosted->disk->asleep, asleep) != asleep &&
        (!hosted->online || (!asleep && atomic_exchange(&hosted->has_work, false))))
        hosted->setting.on_spin_up(hosted->setting.context);
    wakeup_signal(hosted->setting.news);
}

static void wake(void *context, enum spin_kind urgency)
{
    spindle_wake(((struct hosted_disk *)context)->spindle, urgency);
}

static bool has_waiters(void *context)
{
    return spindle_status(((struct hosted_disk *)context)->spindle, false).spin.waiters > 0;
}

/* Life */

/* Once it is 0, no test pattern is written any more. */
static void set_burn_in(struct hosted_disk *hosted, unsigned seconds)
{
    CS_LOCKED(&hosted->burn_lock);

    hosted->burn_seconds = seconds;
}

void hosted_disk_update(struct hosted_disk *hosted, const struct disk_record *record)
{
    set_burn_in(hosted, record->state == DISK_PENDING ? record->burn_in : 0);

    CS_LOCKED(&hosted->lock);

    hosted->record.owner_epoch = record->owner_epoch;
    hosted->record.erasure = record->erasure;
    CS_COPY(hosted->record.path, record->path);
    CS_COPY(hosted->record.bay, record->bay);
}

struct hosted_disk *hosted_disk_new(const struct disk_record *record,
                                    const struct hosted_disk_setting *setting)
{
    struct hosted_disk *hosted = cs_alloc(1, sizeof *hosted);

    hosted->record = *record;
    hosted->setting = *setting;
    hosted->left_ms = cs_now_ms();
    hosted->disk = disk_new(record->name);
    wakeup_init(&hosted->wakeup);
    pthread_mutex_init(&hosted->lock, NULL);
    pthread_mutex_init(&hosted->burn_lock, NULL);
    erasure_init(&hosted->erasure);
    pthread_mutex_init(&hosted->settings.lock, NULL);
    hosted->disk->asleep = true;
    hosted_disk_update(hosted, record);
    hosted->quirks = quirks_load(setting->config->flash, &record->id, record->name);
    hosted->spindle = spindle_new(&(struct spindle_owner){
        hosted->disk->name, hosted, locate, maintenance_before_stop, on_spindle_news,
        bay_map_spin_up_ms(setting->bay_map), hosted->quirks, bay_map_start_share(setting->bay_map)});
    disk_set_motor(hosted->disk, (struct disk_motor){wake, has_waiters, hosted});
    if (pthread_create(&hosted->thread, NULL, maintenance_run, hosted) != 0)
        abort();
    return hosted;
}

void hosted_disk_free(struct hosted_disk *hosted)
{
    disk_set_motor(hosted->disk, (struct disk_motor){0});
    spindle_cancel(hosted->spindle);
    wakeup_stop(&hosted->wakeup);
    pthread_join(hosted->thread, NULL);
    hosted_disk_close(hosted);
    while (hosted->pins > 0)
        cs_sleep_ms(1);
    spindle_free(hosted->spindle);
    quirks_free(hosted->quirks);
    disk_drop(hosted->disk);
    free(hosted);
}

/* Opening and closing */

static void on_notice(void *context, const char *text)
{
    struct hosted_disk *hosted = context;

    if (text)
        cs_log("disk %s: %s", hosted->disk->name, text);
    wakeup_signal(hosted->setting.news);
}

/* A file that does not `last` has no name, so no search can take cached labels for a disk. */
static struct file_device *open_flash(const struct hosted_disk *hosted, const char *kind, bool lasts)
{
    CS_FREED char *path =
        cs_sprintf("%s/%s.%s", hosted->setting.config->flash, cs_id_text(&hosted->record.id).text, kind);
    struct cs_error error;
    struct file_device *flash = cs_make_directory(hosted->setting.config->flash, 0700, &error) < 0
                                    ? NULL
                                    : file_device_open(path, FILE_CACHE, &error);

    if (!flash)
        cs_log("disk %s goes without a cache on flash: %s", hosted->disk->name, error.message);
    if (!lasts)
        unlink(path);
    return flash;
}

/* So that the disk can be found again even if ZooKeeper forgets it. */
static void remember_path(const struct hosted_disk *hosted, const char *path)
{
    CS_FREED char *link =
        cs_sprintf("%s/%s.disk", hosted->setting.config->flash, cs_id_text(&hosted->record.id).text);

    unlink(link);
    if (hosted->flash && symlink(path, link) < 0)
        cs_log("cannot note on flash where disk %s is", hosted->disk->name);
}

static struct file_device *take_device(struct hosted_disk *hosted, const char *path, struct cs_error *error)
{
    struct file_device *device;

    while (!(device = spindle_open_file(hosted->spindle, path, FILE_OWN, error)) && error->code == CS_BUSY &&
           cs_now_ms() < hosted->setting.started_ms + PREDECESSOR_WAIT_MS)
        cs_sleep_ms(20);
    return device;
}

static int check_identity(const struct hosted_disk *hosted, struct file_device *device, const char *path,
                          struct cs_error *error)
{
    struct label label;

    if (label_read(&device->device, &label, error) < 0)
        return cs_wrap(error, "%s", path);
    if (!cs_id_equal(&label.disk, &hosted->record.id) ||
        !cs_id_equal(&label.cluster, &hosted->setting.config->cluster))
        return cs_fail(error, CS_NOT_FOUND, "%s holds another disk", path);

    /* Someone has formatted it, and one of our labels survived. Repairing would ruin their data. */
    struct finding foreign = probe_known_format(path);

    if (foreign.text[0])
        return cs_fail(error, CS_EXISTS, "%s now holds %s, and is left alone", path, foreign.text);
    return 0;
}

/* Takes the device. */
static struct device *attach(struct hosted_disk *hosted, struct file_device *device, bool in_bay)
{
    uint64_t size = hosted->setting.config->read_cache_mib * CS_MIB;

    hosted->cache_file = size > 0 ? open_flash(hosted, "cache", false) : NULL;
    if (hosted->cache_file)
        hosted->cache = read_cache_new(&hosted->cache_file->device, size);
    return spindle_attach(hosted->spindle, device, hosted->cache, in_bay);
}

void hosted_disk_allow_format(struct hosted_disk *hosted, unsigned format_max)
{
    if (hosted->format_max == format_max)
        return;

    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, EVEN_IF_WITHHELD, &(struct cs_error){0});

    hosted->format_max = format_max;
    if (hold.store)
        store_allow_format(hold.store, format_max);
}

static int open_store(struct hosted_disk *hosted, struct device *device, struct cs_error *error)
{
    hosted->flash = open_flash(hosted, "map", true);

    struct store_options options = {
        .flash = hosted->flash ? &hosted->flash->device : NULL,
        .owner_epoch = hosted->record.owner_epoch,
        .linger_ms = LINGER_MS,
        .format_max = hosted->format_max,
        .notice = on_notice,
        .context = hosted,
    };

    disk_lineage_open(hosted);
    if (disk_open(hosted->disk, device, &options, error) < 0)
        return -1;

    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, EVEN_IF_WITHHELD, error);

    settings_copy_read_disk(hosted->setting.settings, &hosted->settings, hold.store);
    maintenance_begin(hosted, hold.store);
    return claims_load(&hosted->claims, &hosted->disk->marks, hold.store, error);
}

/* It has nothing left that the records could be compared with. */
static int open_for_erasure(struct hosted_disk *hosted, struct device *device, const struct file_device *file,
                            struct cs_error *error)
{
    if (erasure_start(&hosted->erasure, device, file, error) < 0)
        return -1;
    disk_lineage_set_discrepancies(hosted, (struct discrepancies){0});
    wakeup_signal(&hosted->wakeup);
    return 0;
}

int hosted_disk_open(struct hosted_disk *hosted, const char *path, const char *found_in,
                     struct cs_error *error)
{
    struct file_device *device = take_device(hosted, path, error);

    if (!device)
        return -1;
    if (check_identity(hosted, device, path, error) < 0 || durability_ensure(device, path, error) < 0) {
        file_device_close(device);
        return -1;
    }
    hosted->is_scsi = device->is_scsi;

    struct device *gate = attach(hosted, device, *found_in);

    if ((hosted->record.erasure == ERASURE_NONE ? open_store(hosted, gate, error)
                                                : open_for_erasure(hosted, gate, device, error)) < 0) {
        hosted_disk_close(hosted);
        if (error->code == CS_STALE)
            disk_lineage_note_later_owner(hosted);
        return -1;
    }
    remember_path(hosted, path);
    cs_log("disk %s is online at %s%s", hosted->disk->name, path,
           device->direct ? "" : ", without direct I/O");

    CS_LOCKED(&hosted->lock);

    hosted->online = true;
    CS_COPY(hosted->path, path);
    CS_COPY(hosted->found_in, found_in);
    hosted->problem[0] = '\0';
    return 0;
}

void hosted_disk_close(struct hosted_disk *hosted)
{
    hosted->closing = true;
    spindle_abandon(hosted->spindle);
    disk_close(hosted->disk);
    erasure_stop(&hosted->erasure);
    spindle_detach(hosted->spindle);
    claims_clear(&hosted->claims);
    disk_lineage_close(hosted);
    file_device_close(hosted->flash);
    read_cache_free(hosted->cache);
    file_device_close(hosted->cache_file);
    hosted->flash = hosted->cache_file = NULL;
    hosted->cache = NULL;

    CS_LOCKED(&hosted->lock);

    if (atomic_exchange(&hosted->online, false))
        hosted->left_ms = cs_now_ms();
    hosted->closing = false;
    hosted->path[0] = hosted->found_in[0] = '\0';
}

void hosted_disk_set_problem(struct hosted_disk *hosted, const char *problem)
{
    CS_LOCKED(&hosted->lock);

    if (strncmp(hosted->problem, problem, sizeof hosted->problem - 1) != 0)
        cs_log("disk %s is not online: %s", hosted->disk->name, problem);
    CS_COPY(hosted->problem, problem);
}

/* Status */

static struct store_status status_of(struct hosted_disk *hosted)
{
    struct cs_error offline;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, EVEN_IF_WITHHELD, &offline);
    struct store_status status = {0};

    if (hold.store)
        store_status(hold.store, &status);
    return status;
}

bool hosted_disk_has_failed(struct hosted_disk *hosted)
{
    return status_of(hosted).failed || spindle_is_gone(hosted->spindle);
}

int hosted_disk_scrub(struct hosted_disk *hosted, const struct cs_id *request, struct cs_error *error)
{
    CS_LOCKED(&hosted->lock);

    if (cs_id_equal(&hosted->scrub.id, request))
        return 0;
    if (!hosted->online)
        return cs_fail(error, CS_FAILED, "disk %s is not online: %s", hosted->disk->name, hosted->problem);
    if (hosted->scrub.running)
        return cs_fail(error, CS_BUSY, "disk %s is being scrubbed already", hosted->disk->name);
    hosted->scrub = (struct scrub_report){.id = *request, .running = true};
    wakeup_signal(&hosted->wakeup);
    return 0;
}

void hosted_disk_report(struct hosted_disk *hosted, const struct bay_devices *bays, bool in_heartbeat,
                        struct disk_report *report)
{
    struct store_status status = status_of(hosted);
    struct spindle_status spindle = spindle_status(hosted->spindle, in_heartbeat);
    struct spin_reason reason;

    spindle.spin.wants_power_cut = hosted->offline.wants_power_cut;
    if (disk_most_urgent_use(hosted->disk, &reason) && reason.kind >= spindle.spin.reason.kind)
        spindle.spin.reason = reason;

    CS_LOCKED(&hosted->lock);
    bool online = hosted->online && !hosted->closing && !status.failed;

    *report = (struct disk_report){
        .id = hosted->record.id,
        .online = online,
        .awaited = !online && hosted->disk->awaited,
        .absent =
            !online && (*hosted->record.bay ? !*device_in_bay(bays, hosted->record.bay) : hosted->absent),
        .repaired_blocks = status.repaired_blocks,
        .repaired_metadata = status.repaired_metadata,
        .read_bytes = hosted->online ? spindle.read_bytes : 0,
        .written_bytes = hosted->online ? spindle.written_bytes : 0,
        .burn_in = hosted->burn_in,
        .scrub = hosted->scrub,
        .spin = spindle.spin,
        .smart = spindle.smart,
        .burned_seconds = hosted->burn_in == BURN_IN_NONE ? (uint64_t)hosted->burned_ms / 1000 : 0,
        .burned_segments = hosted->burn_in == BURN_IN_NONE ? hosted->burned_segments : 0,
        .erasure = erasure_report(&hosted->erasure),
    };
    /* A disk in a bay loses its device with its power, and another disk may get that name. */
    CS_COPY(report->path, *hosted->found_in ? device_in_bay(bays, hosted->found_in) : hosted->path);
    CS_COPY(report->bay, hosted->found_in);
    CS_COPY(report->problem, hosted->online ? status.trouble.message : hosted->problem);
    if (*report->erasure.problem)
        CS_COPY(report->problem, report->erasure.problem);
}
