#include "endpoint/drive/erasure.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"
#include "endpoint/store/format/mirror.h"

/* The page that says how far it has got takes the place of the first root. */
#define PROGRESS_OFFSET PAGE_BYTES
#define PROGRESS_MAGIC "ERASING1"
#define STEP_BYTES (32 * CS_MIB)
#define SAVE_BYTES (512 * CS_MIB)

void erasure_init(struct erasure *erasure)
{
    *erasure = (struct erasure){
        .lock = PTHREAD_MUTEX_INITIALIZER, .image = -1, .report_lock = PTHREAD_MUTEX_INITIALIZER};
}

struct erasure_report erasure_report(struct erasure *erasure)
{
    CS_LOCKED(&erasure->report_lock);

    return erasure->report;
}

static void publish(struct erasure *erasure, const struct erasure_report *report)
{
    CS_LOCKED(&erasure->report_lock);

    erasure->report = *report;
}

/* Progress */

/* Without a page that is whole, it begins again. */
static struct erasure_report load_progress(const struct erasure *erasure)
{
    CS_FREED uint8_t *page = cs_alloc_aligned(PAGE_BYTES);
    struct cs_reader reader = {page + strlen(PROGRESS_MAGIC), PAGE_BYTES - strlen(PROGRESS_MAGIC), false};
    struct erasure_report report = {.total_bytes = erasure->size};

    if (device_read(erasure->device, page, PAGE_BYTES, PROGRESS_OFFSET) < 0 ||
        !checksum_holds(page, PAGE_BYTES) || memcmp(page, PROGRESS_MAGIC, strlen(PROGRESS_MAGIC)) != 0 ||
        cs_get_u64(&reader) != erasure->label.nonce || cs_get_u64(&reader) != erasure->size)
        return report;
    report.done_bytes = cs_min(cs_get_u64(&reader), erasure->size) / PAGE_BYTES * PAGE_BYTES;
    report.unwritable_bytes = cs_get_u64(&reader);
    return report;
}

static int save_progress(struct erasure *erasure, const struct erasure_report *report)
{
    CS_FREED uint8_t *page = memset(cs_alloc_aligned(PAGE_BYTES), 0, PAGE_BYTES);
    struct cs_writer writer = {page, PAGE_BYTES};

    cs_put_bytes(&writer, PROGRESS_MAGIC, strlen(PROGRESS_MAGIC));
    cs_put_u64(&writer, erasure->label.nonce);
    cs_put_u64(&writer, erasure->size);
    cs_put_u64(&writer, report->done_bytes);
    cs_put_u64(&writer, report->unwritable_bytes);
    checksum_append(page, PAGE_BYTES);
    erasure->saved_bytes = report->done_bytes;

    int result = device_write(erasure->device, page, PAGE_BYTES, PROGRESS_OFFSET);

    return result == -EIO ? 0 : result;
}

int erasure_start(struct erasure *erasure, struct device *device, const struct file_device *file,
                  struct cs_error *error)
{
    CS_LOCKED(&erasure->lock);

    if (label_read(device, &erasure->label, error) < 0)
        return -1;
    if (device->size < erasure->label.size)
        return cs_fail(error, CS_DAMAGED,
                       "it shows less than its size, so it cannot be erased through this bridge");
    erasure->device = device;
    erasure->image = file->is_block ? -1 : fcntl(file->fd, F_DUPFD_CLOEXEC, 0);
    erasure->first = layout_of(&erasure->label).catalog.copy[1];
    erasure->size = device->size / PAGE_BYTES * PAGE_BYTES;

    struct erasure_report report = load_progress(erasure);

    erasure->saved_bytes = report.done_bytes;
    publish(erasure, &report);
    return 0;
}

void erasure_stop(struct erasure *erasure)
{
    CS_LOCKED(&erasure->lock);

    cs_close_descriptor(&erasure->image);
    erasure->image = -1;
    erasure->device = NULL;
    publish(erasure, &(struct erasure_report){0});
}

/* Steps */

static uint64_t kept_page(const struct erasure *erasure, unsigned number)
{
    return number < ANCHORS ? anchor_offset(erasure->label.size, number) : PROGRESS_OFFSET;
}

/* How many bytes from `offset` on are in a hole of an image, and so hold nothing. */
static uint64_t hole_at(const struct erasure *erasure, uint64_t offset)
{
    if (erasure->image < 0)
        return 0;

    off_t data = lseek(erasure->image, (off_t)offset, SEEK_DATA);

    if (data < 0)
        return errno == ENXIO ? erasure->size - offset : 0;
    return ((uint64_t)data - offset) / PAGE_BYTES * PAGE_BYTES;
}

static int overwrite(const struct erasure *erasure, uint64_t size, uint64_t offset, uint64_t *unwritable)
{
    int result = device_overwrite(erasure->device, size, offset, unwritable);

    if (result == 0)
        result = device_flush(erasure->device);
    if (result == 0)
        erasure->device->ops->trim(erasure->device, size, offset);
    return result;
}

static int advance(struct erasure *erasure, struct erasure_report *report)
{
    uint64_t offset = (erasure->first + report->done_bytes) % erasure->size;
    uint64_t left = cs_min(erasure->size - offset, erasure->size - report->done_bytes);
    uint64_t skipped = cs_min(hole_at(erasure, offset), left);
    uint64_t size = cs_min(left, STEP_BYTES);

    for (unsigned number = 0; number <= ANCHORS; number++) {
        if (kept_page(erasure, number) == offset)
            skipped = PAGE_BYTES;
        else if (kept_page(erasure, number) > offset)
            size = cs_min(size, kept_page(erasure, number) - offset);
    }

    int result = skipped ? 0 : overwrite(erasure, size, offset, &report->unwritable_bytes);

    if (result < 0)
        return result;
    report->done_bytes += skipped ? skipped : size;
    if (report->done_bytes - erasure->saved_bytes < SAVE_BYTES && report->done_bytes < erasure->size)
        return 0;
    return save_progress(erasure, report);
}

bool erasure_step(struct erasure *erasure)
{
    CS_LOCKED(&erasure->lock);
    struct erasure_report before = erasure_report(erasure);
    struct erasure_report report = before;

    if (!erasure->device || report.done_bytes == erasure->size)
        return false;

    int result = advance(erasure, &report);

    report.problem[0] = '\0';
    if (result < 0)
        cs_format(before.problem, sizeof before.problem, "it cannot be overwritten: %s", strerror(-result));
    publish(erasure, result < 0 ? &before : &report);
    return result == 0;
}

int erasure_finish(struct erasure *erasure, struct cs_error *error)
{
    CS_LOCKED(&erasure->lock);
    uint64_t unwritable = 0;
    int result = 0;

    if (!erasure->device || erasure_report(erasure).done_bytes < erasure->size)
        return 0;
    for (unsigned number = ANCHORS + 1; number-- > 0 && result == 0;)
        result = overwrite(erasure, PAGE_BYTES, kept_page(erasure, number), &unwritable);
    return result < 0 || unwritable > 0
               ? cs_fail_errno(error, result < 0 ? -result : EIO, "its labels cannot be overwritten")
               : 0;
}
