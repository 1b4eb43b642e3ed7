#include "hw/sim/drive.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "hw/sim/cache.h"
#include "hw/sim/mechanics.h"
#include "hw/sim/scsi.h"

enum {
    ZONE_BYTES = 256 << 20,
    KERNEL_TIMEOUT_MS = 30000,
    /* A slowdown multiplies these. */
    LATE_MAX_US = 200000, /* the most that later requests make up for */
    REST_US = 500000,     /* after which they make up for nothing */
};

struct drive {
    char *path;
    struct drive_model model;
    pthread_t thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct image image; /* opened at the first power-on */
    uint64_t size;
    struct cache cache;
    bool powered;
    bool spinning;
    bool serving;
    bool stopping;
    bool offline;
    bool fragile;
    bool hung;
    uint64_t connection;
    uint64_t head;
    uint64_t write_end;
    int64_t up_to_speed_ms;
    struct mechanics mechanics;
    int64_t done_us; /* when the last request was due to be answered */
    int64_t late_us; /* and how much later it was, through the simulator's own work */
    struct drive_counters counters;
    int64_t counted_ms; /* up to when its spinning is in those */
    struct sim_health health;
    /* No longer than the number of calls that are waiting for the disk in the kernel. */
    struct drive_request *first;
    struct drive_request *last;
};

static void count_time(struct drive *drive)
{
    int64_t now = cs_now_ms();

    drive->counters.spinning_ms += drive->spinning ? (uint64_t)(now - drive->counted_ms) : 0;
    drive->counted_ms = now;
}

static void set_motor(struct drive *drive, bool spinning)
{
    struct spin_meter *meter = drive->model.meter;
    CS_LOCKED(&meter->lock);

    drive->health.not_ready &= !spinning;
    if (drive->spinning == spinning)
        return;
    count_time(drive);
    drive->health.spinning = drive->spinning = spinning;
    drive->mechanics = (struct mechanics){.size = drive->size, .slowdown = drive->model.slowdown};
    drive->late_us = 0;
    drive->health.start_stops += spinning;
    drive->counters.spin_ups += spinning;
    drive->up_to_speed_ms = cs_now_ms() + drive->model.spin_up_ms;
    supply_draw(drive->model.supply, drive->model.load, spinning ? drive->up_to_speed_ms : 0);
    meter->spinning = spinning ? meter->spinning + 1 : meter->spinning - 1;
    if (meter->spinning <= meter->peak)
        return;
    meter->peak = meter->spinning;
    cs_log("%u disks spin, more than before, now that %s has %s", meter->peak, drive->path,
           drive->connection ? "been woken" : "got power");
}

static bool is_connected(const struct drive *drive, const struct drive_request *request)
{
    return drive->powered && !drive->stopping && request->connection == drive->connection;
}

/* Returns false if the connection ends first. */
static bool wait_connected(struct drive *drive, const struct drive_request *request, int64_t until_ms)
{
    while (is_connected(drive, request) && cs_now_ms() < until_ms)
        cs_wait_until(&drive->changed, &drive->lock, until_ms);
    return is_connected(drive, request);
}

/* When a request would have come, had the last one been answered on time. So the host's pauses count, and the
 * time that the image or a busy machine takes does not. */
static int64_t arrival_us(const struct drive *drive)
{
    int64_t now_us = cs_now_us();
    bool rested = now_us - drive->late_us - drive->done_us > (int64_t)REST_US * drive->model.slowdown;

    return rested ? now_us : now_us - drive->late_us;
}

static void charge(struct drive *drive, struct service_time time)
{
    drive->done_us = time.done_us;
    drive->counters.positioning_us += time.positioning_us;
    drive->counters.transfer_us += time.transfer_us;
}

/* Waits out what has been charged. Returns false if the connection ends first. */
static bool await_mechanics(struct drive *drive, const struct drive_request *request)
{
    return !drive->model.real_speed || wait_connected(drive, request, drive->done_us / 1000);
}

/* Waits end on a whole millisecond, so an answer may also be early by less than one. */
static void note_lateness(struct drive *drive)
{
    int64_t late_us = cs_now_us() - drive->done_us;
    int64_t most_us = (int64_t)LATE_MAX_US * drive->model.slowdown;

    drive->late_us = late_us < most_us ? late_us : most_us;
}

static bool reach_sectors(struct drive *drive, const struct drive_request *request, size_t size)
{
    set_motor(drive, true);
    if (!wait_connected(drive, request, drive->up_to_speed_ms))
        return false;
    drive->counters.seeks += request->offset != drive->head;
    drive->head = request->offset + size;
    if (drive->model.real_speed && request->operation == DRIVE_READ)
        charge(drive, mechanics_read(&drive->mechanics, arrival_us(drive), request->offset, size));
    else if (drive->model.real_speed)
        charge(drive, mechanics_write(&drive->mechanics, arrival_us(drive), request->offset, size));
    return true;
}

/* The first zone of a host-managed disk is a conventional one. */
static bool is_writable_at(const struct drive *drive, uint64_t offset)
{
    return !drive->model.kind->host_managed || offset < ZONE_BYTES || offset % ZONE_BYTES == 0 ||
           offset == drive->write_end;
}

static int transfer(struct drive *drive, const struct drive_request *request)
{
    bool reads = request->operation == DRIVE_READ;

    if (request->offset >= drive->size)
        return reads ? 0 : -ENOSPC;

    size_t size = cs_min(request->size, drive->size - request->offset);

    if (drive->health.not_ready || (!reads && !is_writable_at(drive, request->offset)))
        return -EIO;
    if (!reads)
        drive->write_end = request->offset + size;
    if (!reach_sectors(drive, request, size))
        return -ENODEV;

    /* The image is read within the drive's time. A write that is cut off before its answer has no effect. */
    int result = reads ? cache_read(&drive->cache, drive->image, request->data, size, request->offset) : 0;

    if (!await_mechanics(drive, request))
        return -ENODEV;
    if (!reads)
        result = cache_write(&drive->cache, drive->image, request->data, size, request->offset);
    note_lateness(drive);
    if (result < 0)
        return result;
    *(reads ? &drive->counters.read_bytes : &drive->counters.written_bytes) += size;
    return (int)size;
}

static void charge_flush(struct drive *drive)
{
    if (drive->model.real_speed)
        charge(drive, mechanics_flush(&drive->mechanics, arrival_us(drive)));
}

/* The image is synced too, as the simulator's machine can lose power like any other. The lock is let go
 * meanwhile, so that a switch does not have to wait for that. A slowed disk is only for measuring, and the
 * machine's own disk must not count in that. */
static int flush(struct drive *drive, const struct drive_request *request)
{
    drive->counters.flushes++;
    charge_flush(drive);

    int result = cache_drain(&drive->cache, drive->image);

    pthread_mutex_unlock(&drive->lock);
    if (result == 0 && drive->model.slowdown <= 1 && fdatasync(drive->image.file) < 0)
        result = -EIO;
    pthread_mutex_lock(&drive->lock);
    if (!await_mechanics(drive, request))
        return -ENODEV;
    note_lateness(drive);
    return result;
}

/* What the kernel makes of fsync. It sends nothing to a disk that it believes to have no cache. */
static int flush_for_kernel(struct drive *drive, const struct drive_request *request)
{
    if (drive->model.kind->hides_cache)
        return 0;
    return drive->health.not_ready ? -EIO : flush(drive, request);
}

static int stop_motor(struct drive *drive, bool by_stop_unit)
{
    if (cache_drain(&drive->cache, drive->image) < 0)
        return -EIO;
    set_motor(drive, false);
    drive->health.not_ready |= by_stop_unit && drive->model.kind->needs_start;
    return 0;
}

static int obey(struct drive *drive, const struct drive_request *request)
{
    enum sim_scsi_need need = sim_scsi_need(request->data, drive->model.kind, &drive->health);

    if (need == SCSI_NEEDS_STOP || need == SCSI_NEEDS_STANDBY) {
        charge_flush(drive);
        if (!await_mechanics(drive, request))
            return -ENODEV;
        if (stop_motor(drive, need == SCSI_NEEDS_STOP) < 0)
            return -EIO;
    }

    int flushed = need == SCSI_NEEDS_FLUSH ? flush(drive, request) : 0;

    if (flushed < 0)
        return flushed;
    if (need == SCSI_NEEDS_START) {
        set_motor(drive, true);
        if (!wait_connected(drive, request, drive->up_to_speed_ms))
            return -ENODEV;
    }
    sim_scsi_answer(request->data, drive->model.kind, &drive->health);
    return 0;
}

/* The kernel waits for the bridge, resets it in vain, and gives the disk up. */
static int time_out(struct drive *drive, const struct drive_request *request)
{
    struct sim_scsi *command = request->operation == DRIVE_SCSI ? request->data : NULL;

    if (!wait_connected(drive, request, cs_now_ms() + (command ? command->timeout_ms : KERNEL_TIMEOUT_MS)))
        return -ENODEV;
    drive->offline = true;
    if (!command)
        return -EIO;
    command->timed_out = true;
    return 0;
}

static int serve(struct drive *drive, const struct drive_request *request)
{
    if (!is_connected(drive, request))
        return -ENODEV;
    if (drive->offline)
        return request->operation == DRIVE_SCSI ? -ENODEV : -EIO;
    if (request->operation == DRIVE_SCSI && drive->fragile && !drive->hung &&
        sim_scsi_is_unusual(request->data, drive->model.kind)) {
        drive->hung = true;
        drive->counters.hangs++;
    }
    if (drive->hung)
        return time_out(drive, request);
    if (request->operation == DRIVE_FLUSH)
        return flush_for_kernel(drive, request);
    if (request->operation == DRIVE_SCSI)
        return obey(drive, request);

    int result = transfer(drive, request);
    int flushed =
        result > 0 && request->operation == DRIVE_WRITE_THROUGH ? flush_for_kernel(drive, request) : 0;

    return flushed < 0 ? flushed : result;
}

/* Returns NULL when the drive has been stopped and nothing waits. */
static struct drive_request *serve_next(struct drive *drive, int *result)
{
    CS_LOCKED(&drive->lock);

    while (!drive->first && !drive->stopping)
        pthread_cond_wait(&drive->changed, &drive->lock);

    struct drive_request *request = drive->first;

    if (!request)
        return NULL;
    drive->first = request->next;
    drive->serving = true;
    *result = serve(drive, request);
    drive->serving = false;
    return request;
}

static void *run(void *drive)
{
    int result = 0;

    for (struct drive_request *request; (request = serve_next(drive, &result));)
        request->done(request, result);
    return NULL;
}

void drive_submit(struct drive *drive, struct drive_request *request)
{
    CS_LOCKED(&drive->lock);

    request->next = NULL;
    *(drive->first ? &drive->last->next : &drive->first) = request;
    drive->last = request;
    pthread_cond_broadcast(&drive->changed);
}

struct drive *drive_start(const char *image, struct drive_model model, struct cs_error *error)
{
    struct drive *drive = cs_alloc(1, sizeof *drive);

    drive->model = model;
    drive->image = (struct image){-1, -1};
    pthread_mutex_init(&drive->lock, NULL);
    pthread_cond_init(&drive->changed, NULL);

    int failure = pthread_create(&drive->thread, NULL, run, drive);

    if (failure) {
        cs_fail_errno(error, failure, "cannot start the disk of %s", image);
        free(drive);
        return NULL;
    }
    drive->path = cs_strdup(image);
    return drive;
}

static void ask_to_stop(struct drive *drive)
{
    CS_LOCKED(&drive->lock);

    drive->stopping = true;
    pthread_cond_broadcast(&drive->changed);
}

void drive_stop(struct drive *drive)
{
    if (!drive)
        return;
    ask_to_stop(drive);
    pthread_join(drive->thread, NULL);
    cache_drain(&drive->cache, drive->image);
    drive_power(drive, false);
    cs_close_descriptor(&drive->image.file);
    cs_close_descriptor(&drive->image.direct);
    free(drive->path);
    free(drive);
}

/* Another file at its path is another disk in the bay. The descriptor keeps its number, for a flush under
 * way. */
static bool open_image(struct drive *drive)
{
    CS_CLOSED int image = open(drive->path, O_RDWR | O_CLOEXEC);
    struct stat had;
    struct stat found;

    if (image >= 0 && drive->image.file >= 0 && fstat(drive->image.file, &had) == 0 &&
        fstat(image, &found) == 0 && had.st_dev == found.st_dev && had.st_ino == found.st_ino)
        return true;

    off_t size = image < 0 || flock(image, LOCK_EX | LOCK_NB) < 0 ? -1 : lseek(image, 0, SEEK_END);

    if (size <= 0)
        return false;
    drive->size = (uint64_t)size;
    drive->health.start_stops = 0;
    drive->image.file =
        drive->image.file < 0 ? fcntl(image, F_DUPFD_CLOEXEC, 0) : dup3(image, drive->image.file, O_CLOEXEC);
    cs_close_descriptor(&drive->image.direct);
    drive->image.direct = drive->model.real_speed ? open(drive->path, O_RDWR | O_CLOEXEC | O_DIRECT) : -1;
    return drive->image.file >= 0;
}

bool drive_power(struct drive *drive, bool on)
{
    CS_LOCKED(&drive->lock);

    if (on == drive->powered)
        return on;
    if (on && !open_image(drive))
        return false;
    drive->powered = on;
    drive->connection = 0;
    drive->head = 0;
    drive->offline = drive->hung = false;
    drive->counters.power_ons += on;
    set_motor(drive, on);
    cache_clear(&drive->cache);
    pthread_cond_broadcast(&drive->changed);
    return on;
}

void drive_connect(struct drive *drive, uint64_t connection)
{
    CS_LOCKED(&drive->lock);

    drive->connection = connection;
    drive->offline = false;
    if (connection && drive->model.kind->probe_starts)
        set_motor(drive, true);
    pthread_cond_broadcast(&drive->changed);
}

void drive_wear(struct drive *drive, unsigned sectors)
{
    CS_LOCKED(&drive->lock);

    drive->health.reallocated_sectors = sectors;
}

void drive_set_offline(struct drive *drive, bool offline)
{
    CS_LOCKED(&drive->lock);

    drive->offline = offline && drive->connection;
}

void drive_set_fragile(struct drive *drive, bool fragile)
{
    CS_LOCKED(&drive->lock);

    drive->fragile = fragile;
    drive->hung &= fragile;
}

int drive_spin_down(struct drive *drive, struct cs_error *error)
{
    CS_LOCKED(&drive->lock);

    if (drive->serving || drive->first)
        return cs_fail(error, CS_BUSY, "it is serving a request");
    return stop_motor(drive, true) < 0 ? cs_fail(error, CS_FAILED, "cannot write to %s", drive->path) : 0;
}

struct drive_status drive_status(struct drive *drive, bool reset)
{
    CS_LOCKED(&drive->lock);

    count_time(drive);

    struct drive_status status = {DRIVE_OFF,       drive->size,    drive->connection,
                                  drive->counters, drive->offline, drive->up_to_speed_ms};

    if (drive->spinning)
        status.state = drive->serving || cs_now_ms() < drive->up_to_speed_ms ? DRIVE_ACTIVE : DRIVE_IDLE;
    else if (drive->powered)
        status.state = DRIVE_STANDBY;
    if (reset)
        drive->counters = (struct drive_counters){0};
    return status;
}
