#include "endpoint/bay.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"
#include "common/memory.h"
#include "endpoint/drive/probe.h"

enum {
    REST_INTERVAL_MS = 1000,
    LINGER_MS = 4,
    PREDECESSOR_WAIT_MS = 10000, /* a killed endpoint lets go of its devices one by one */
};

/* The thread */

static bool scrub_position(struct bay *bay, uint64_t *segment)
{
    CS_LOCKED(&bay->lock);

    *segment = bay->scrub.done_segments;
    return bay->scrub.running;
}

static int scrub_disk(struct bay *bay, uint64_t *segment, struct scrub_totals *totals, struct cs_error *error)
{
    CS_AUTO(disk_hold) hold = disk_hold(bay->disk, ANY_OPENING, error);

    return hold.store ? store_scrub_next(hold.store, segment, totals, error) : -1;
}

static int scrub_with_group(struct bay *bay, uint64_t *segment, struct scrub_totals *totals,
                            struct cs_error *error)
{
    struct scrub_totals afterwards = {0};

    if (scrub_disk(bay, segment, totals, error) < 0)
        return -1;
    if (totals->lost_blocks == 0)
        return 0;

    uint64_t damaged = *segment - 1;
    enum loss loss = bay->setting.on_loss(bay->setting.context, &bay->record.id, damaged);

    if (loss == LOSS_MAY_BE_MENDED) {
        if (scrub_disk(bay, &damaged, &afterwards, error) < 0)
            return -1;
        totals->repaired_blocks += totals->lost_blocks - cs_min(totals->lost_blocks, afterwards.lost_blocks);
    }
    if (loss != LOSS_STANDS)
        totals->lost_blocks = afterwards.lost_blocks;
    return 0;
}

static void scrub_step(struct bay *bay, uint64_t segment)
{
    struct scrub_totals totals = {0};
    struct cs_error error;
    bool failed = scrub_with_group(bay, &segment, &totals, &error) < 0;
    CS_LOCKED(&bay->lock);
    struct scrub_report *scrub = &bay->scrub;

    scrub->done_segments = segment;
    scrub->checked_bytes += totals.checked_bytes;
    scrub->repaired_blocks += totals.repaired_blocks;
    scrub->repaired_metadata += totals.repaired_metadata;
    scrub->lost_blocks += totals.lost_blocks;
    scrub->running = !failed && segment < bay->record.segments;
    if (failed)
        CS_COPY(scrub->problem, error.message);
    if (!scrub->running) {
        cs_log("disk %s: scrub %s: %" PRIu64 " bytes checked, %" PRIu64 " blocks repaired, %" PRIu64 " lost",
               bay->disk->name, failed ? error.message : "done", scrub->checked_bytes, scrub->repaired_blocks,
               scrub->lost_blocks);
        bell_ring(bay->setting.news);
    }
}

static void rest(struct bay *bay)
{
    struct cs_error reported_by_status;
    CS_AUTO(disk_hold) hold = disk_hold(bay->disk, ANY_OPENING, &reported_by_status);

    if (hold.store)
        store_rest(hold.store, &reported_by_status);
}

static void *look_after(void *context)
{
    struct bay *bay = context;
    uint64_t segment;

    while (bell_wait(&bay->bell, scrub_position(bay, &segment) ? 0 : REST_INTERVAL_MS)) {
        if (scrub_position(bay, &segment))
            scrub_step(bay, segment);
        else
            rest(bay);
    }
    return NULL;
}

struct bay *bay_new(const struct disk_record *record, const struct bay_setting *setting)
{
    struct bay *bay = cs_alloc(1, sizeof *bay);

    bay->record = *record;
    bay->setting = *setting;
    bay->left_ms = cs_now_ms();
    bay->disk = disk_new(record->name);
    bell_init(&bay->bell);
    pthread_mutex_init(&bay->lock, NULL);
    if (pthread_create(&bay->thread, NULL, look_after, bay) != 0)
        abort();
    return bay;
}

void bay_free(struct bay *bay)
{
    bell_stop(&bay->bell);
    pthread_join(bay->thread, NULL);
    bay_close(bay);
    disk_drop(bay->disk);
    free(bay);
}

/* Opening and closing */

static void on_notice(void *context, const char *text)
{
    struct bay *bay = context;

    if (text)
        cs_log("disk %s: %s", bay->disk->name, text);
    bell_ring(bay->setting.news);
}

static struct file_device *open_flash(const struct bay *bay)
{
    CS_FREED char *path =
        cs_sprintf("%s/%s.map", bay->setting.config->flash, cs_id_text(&bay->record.id).text);
    struct cs_error error;
    struct file_device *flash = cs_make_directory(bay->setting.config->flash, 0700, &error) < 0
                                    ? NULL
                                    : file_device_open(path, FILE_CACHE, &error);

    if (!flash)
        cs_log("disk %s goes without a cache on flash: %s", bay->disk->name, error.message);
    return flash;
}

/* So that the disk can be found again even if ZooKeeper forgets it. */
static void remember_path(const struct bay *bay, const char *path)
{
    CS_FREED char *link =
        cs_sprintf("%s/%s.disk", bay->setting.config->flash, cs_id_text(&bay->record.id).text);

    unlink(link);
    if (bay->flash && symlink(path, link) < 0)
        cs_log("cannot note on flash where disk %s is", bay->disk->name);
}

static struct file_device *take_device(struct bay *bay, const char *path, struct cs_error *error)
{
    struct file_device *device;

    while (!(device = file_device_open(path, FILE_OWN, error)) && error->code == CS_BUSY &&
           cs_now_ms() < bay->setting.started_ms + PREDECESSOR_WAIT_MS)
        cs_sleep_ms(20);
    return device;
}

static int check_identity(const struct bay *bay, struct file_device *device, const char *path,
                          struct cs_error *error)
{
    struct label label;

    if (label_read(&device->device, &label, error) < 0)
        return cs_wrap(error, "%s", path);
    if (!cs_id_equal(&label.disk, &bay->record.id) ||
        !cs_id_equal(&label.cluster, &bay->setting.config->cluster))
        return cs_fail(error, CS_NOT_FOUND, "%s holds another disk", path);

    /* Someone has formatted it, and one of our labels survived. Repairing would ruin their data. */
    struct finding foreign = probe_known_format(path);

    if (foreign.text[0])
        return cs_fail(error, CS_EXISTS, "%s now holds %s, and is left alone", path, foreign.text);
    return 0;
}

static int open_store(struct bay *bay, struct file_device *device, struct cs_error *error)
{
    bay->flash = open_flash(bay);

    struct store_options options = {
        .flash = bay->flash ? &bay->flash->device : NULL,
        .owner_epoch = bay->record.owner_epoch,
        .linger_ms = LINGER_MS,
        .notice = on_notice,
        .context = bay,
    };

    if (disk_open(bay->disk, &device->device, &options, error) < 0)
        return -1;

    CS_AUTO(disk_hold) hold = disk_hold(bay->disk, ANY_OPENING, error);

    return claims_load(&bay->claims, hold.store, error);
}

int bay_open(struct bay *bay, const char *path, const char *found_in, struct cs_error *error)
{
    struct file_device *device = take_device(bay, path, error);

    if (!device)
        return -1;
    if (check_identity(bay, device, path, error) < 0 || open_store(bay, device, error) < 0) {
        bay_close(bay);
        file_device_close(device);
        return -1;
    }
    remember_path(bay, path);
    cs_log("disk %s is online at %s%s", bay->disk->name, path, device->direct ? "" : ", without direct I/O");

    CS_LOCKED(&bay->lock);

    bay->device = device;
    CS_COPY(bay->path, path);
    CS_COPY(bay->found_in, found_in);
    bay->problem[0] = '\0';
    return 0;
}

void bay_close(struct bay *bay)
{
    disk_close(bay->disk);
    claims_clear(&bay->claims);
    file_device_close(bay->flash);
    bay->flash = NULL;

    CS_LOCKED(&bay->lock);

    if (bay->device)
        bay->left_ms = cs_now_ms();
    file_device_close(bay->device);
    bay->device = NULL;
    bay->path[0] = bay->found_in[0] = '\0';
}

void bay_set_problem(struct bay *bay, const char *problem)
{
    CS_LOCKED(&bay->lock);

    if (strncmp(bay->problem, problem, sizeof bay->problem - 1) != 0)
        cs_log("disk %s is not online: %s", bay->disk->name, problem);
    CS_COPY(bay->problem, problem);
}

/* Status */

bool bay_is_online(struct bay *bay)
{
    CS_LOCKED(&bay->lock);

    return bay->device != NULL;
}

static struct store_status status_of(struct bay *bay)
{
    struct cs_error offline;
    CS_AUTO(disk_hold) hold = disk_hold(bay->disk, ANY_OPENING, &offline);
    struct store_status status = {0};

    if (hold.store)
        store_status(hold.store, &status);
    return status;
}

bool bay_has_failed(struct bay *bay)
{
    return status_of(bay).failed || (bay->device && file_device_is_gone(bay->device));
}

int bay_scrub(struct bay *bay, const struct cs_id *request, struct cs_error *error)
{
    CS_LOCKED(&bay->lock);

    if (cs_id_equal(&bay->scrub.id, request))
        return 0;
    if (!bay->device)
        return cs_fail(error, CS_FAILED, "disk %s is not online: %s", bay->disk->name, bay->problem);
    if (bay->scrub.running)
        return cs_fail(error, CS_BUSY, "disk %s is being scrubbed already", bay->disk->name);
    bay->scrub = (struct scrub_report){.id = *request, .running = true};
    bell_ring(&bay->bell);
    return 0;
}

void bay_report(struct bay *bay, struct disk_report *report)
{
    struct store_status status = status_of(bay);
    CS_LOCKED(&bay->lock);

    *report = (struct disk_report){
        .id = bay->record.id,
        .online = bay->device && !status.failed,
        .awaited = (!bay->device || status.failed) && bay->disk->awaited,
        .repaired_blocks = status.repaired_blocks,
        .repaired_metadata = status.repaired_metadata,
        .read_bytes = bay->device ? bay->device->read_bytes : 0,
        .written_bytes = bay->device ? bay->device->written_bytes : 0,
        .scrub = bay->scrub,
    };
    CS_COPY(report->path, bay->path);
    CS_COPY(report->bay, bay->found_in);
    CS_COPY(report->problem, bay->device ? status.trouble.message : bay->problem);
}
