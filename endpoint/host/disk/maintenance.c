#include "endpoint/host/disk/maintenance.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/records/task_kind.h"

#define LIFE_KEY "spins"

enum {
    REST_INTERVAL_MS = 1000,
    BURN_PAUSE_MS = 100,
    WARM_SEGMENTS = 256, /* at a time */
};

/* Scrubs */

static bool scrub_position(struct hosted_disk *hosted, uint64_t *segment)
{
    CS_LOCKED(&hosted->lock);

    *segment = hosted->scrub.done_segments;
    return hosted->scrub.running && !task_set_has(*hosted->setting.paused, TASK_SCRUB);
}

static int scrub_disk(struct hosted_disk *hosted, uint64_t *segment, struct scrub_totals *totals,
                      struct cs_error *error)
{
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, error);

    return hold.store ? store_scrub_next(hold.store, segment, totals, error) : -1;
}

static int scrub_with_group(struct hosted_disk *hosted, uint64_t *segment, struct scrub_totals *totals,
                            struct cs_error *error)
{
    struct scrub_totals afterwards = {0};

    if (scrub_disk(hosted, segment, totals, error) < 0)
        return -1;
    if (totals->lost_blocks == 0)
        return 0;

    uint64_t damaged = *segment - 1;
    enum loss loss = hosted->setting.on_loss(hosted->setting.context, &hosted->record.id, damaged);

    if (loss == LOSS_MAY_BE_MENDED) {
        if (scrub_disk(hosted, &damaged, &afterwards, error) < 0)
            return -1;
        totals->repaired_blocks += totals->lost_blocks - cs_min(totals->lost_blocks, afterwards.lost_blocks);
    }
    if (loss != LOSS_STANDS)
        totals->lost_blocks = afterwards.lost_blocks;
    return 0;
}

static void scrub_step(struct hosted_disk *hosted, uint64_t segment)
{
    struct scrub_totals totals = {0};
    struct cs_error error;
    bool failed = scrub_with_group(hosted, &segment, &totals, &error) < 0;
    bool is_reopened =
        failed && hosted->disk->awaited && (!hosted->online || spindle_is_gone(hosted->spindle));
    CS_LOCKED(&hosted->lock);
    struct scrub_report *scrub = &hosted->scrub;

    /* That is no verdict on the disk. Whoever ordered the scrub orders it again, as after a restart. */
    if (is_reopened) {
        cs_log("disk %s: scrub interrupted: %s", hosted->disk->name, error.message);
        *scrub = (struct scrub_report){0};
        wakeup_signal(hosted->setting.news);
        return;
    }
    scrub->done_segments = segment;
    scrub->checked_bytes += totals.checked_bytes;
    scrub->repaired_blocks += totals.repaired_blocks;
    scrub->repaired_metadata += totals.repaired_metadata;
    scrub->lost_blocks += totals.lost_blocks;
    scrub->running = !failed && segment < hosted->record.segments;
    if (failed)
        CS_COPY(scrub->problem, error.message);
    if (!scrub->running) {
        cs_log("disk %s: scrub %s: %" PRIu64 " bytes checked, %" PRIu64 " blocks repaired, %" PRIu64 " lost",
               hosted->disk->name, failed ? error.message : "done", scrub->checked_bytes,
               scrub->repaired_blocks, scrub->lost_blocks);
        wakeup_signal(hosted->setting.news);
    }
}

/* Burn-in */

static void note_any(void *any, const char *key, const uint8_t *value, size_t size)
{
    (void)value, (void)size;
    *(bool *)any |=
        strcmp(key, LIFE_KEY) != 0 && strcmp(key, MARKS_KEY) != 0 && strcmp(key, SETTINGS_KEY) != 0;
}

/* Returns 1 if a segment comes back as it was written, and no block needed repair. */
static int test_segment(struct store *store, struct cs_error *error)
{
    CS_FREED uint64_t *pattern = cs_alloc_aligned(CS_SEGMENT_BYTES);
    CS_FREED uint64_t *read = cs_alloc_aligned(CS_SEGMENT_BYTES);
    struct store_status status;
    struct rng rng;

    cs_random(&rng, sizeof rng);
    for (size_t i = 0; i < CS_SEGMENT_BYTES / sizeof *pattern; i++)
        pattern[i] = rng_next(&rng);

    uint64_t offset = rng_below(&rng, store_label(store)->segments) * CS_SEGMENT_BYTES;

    if (store_commit(store,
                     &(struct store_edit){
                         .kind = STORE_WRITE, .offset = offset, .size = CS_SEGMENT_BYTES, .data = pattern},
                     1, error) < 0 ||
        store_read(store, read, CS_SEGMENT_BYTES, offset, error) < 0 ||
        store_commit(store,
                     &(struct store_edit){.kind = STORE_DISCARD, .offset = offset, .size = CS_SEGMENT_BYTES},
                     1, error) < 0)
        return -1;
    store_status(store, &status);
    return status.repaired_blocks == 0 && memcmp(pattern, read, CS_SEGMENT_BYTES) == 0;
}

/* Returns whether there is more to do. A disk that says that it holds anything is never written to. */
static bool burn_in(struct hosted_disk *hosted)
{
    CS_LOCKED(&hosted->burn_lock);
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, &error);
    bool holds_anything = false;
    int64_t began_ms = hosted->burn_step_ms ? hosted->burn_step_ms : cs_now_ms();

    hosted->burn_step_ms = 0;
    if (hosted->burn_seconds == 0 || hosted->burn_in != BURN_IN_NONE || !hold.store ||
        task_set_has(*hosted->setting.paused, TASK_BURN_IN))
        return false;
    store_visit(hold.store, "", note_any, &holds_anything);

    int sound = holds_anything ? 1 : test_segment(hold.store, &error);

    if (sound > 0) {
        hosted->burn_step_ms = cs_now_ms();
        hosted->burned_ms += hosted->burn_step_ms - began_ms;
        hosted->burned_segments++;
    }
    if (sound == 0 || (sound < 0 && error.code != CS_UNAVAILABLE && error.code != CS_FULL))
        hosted->burn_in = BURN_IN_FAILED;
    else if (sound > 0 && hosted->burned_ms >= hosted->burn_seconds * 1000LL)
        hosted->burn_in = BURN_IN_PASSED;
    if (hosted->burn_in != BURN_IN_NONE)
        wakeup_signal(hosted->setting.news);
    return sound > 0;
}

/* Returns whether there is more to do at once. */
static bool erase(struct hosted_disk *hosted)
{
    if (task_set_has(*hosted->setting.paused, TASK_ERASE) || !erasure_step(&hosted->erasure))
        return false;

    struct erasure_report report = erasure_report(&hosted->erasure);

    if (report.done_bytes == report.total_bytes)
        wakeup_signal(hosted->setting.news);
    return true;
}

/* Around sleep */

/* A moved disk's map is not on this flash yet, and verify would have to wake the disk for it. */
static void warm_flash(struct hosted_disk *hosted, struct store *store)
{
    struct block_summary summaries[CS_SEGMENT_BLOCKS];
    uint64_t end = store_label(store)->segments * CS_SEGMENT_BYTES;
    uint64_t offset = hosted->warm_segments * CS_SEGMENT_BYTES;
    struct cs_error found_again_by_a_read;

    for (unsigned count = 0; count < WARM_SEGMENTS && offset < end; count++) {
        if (store_seek(store, &offset, end, true, &found_again_by_a_read) == 0 && offset < end)
            store_summaries(store, offset / CS_SEGMENT_BYTES, summaries, &found_again_by_a_read);
        offset = cs_min((offset / CS_SEGMENT_BYTES + 1) * CS_SEGMENT_BYTES, end);
    }
    hosted->warm_segments = offset / CS_SEGMENT_BYTES;
}

/* Returns whether there is more to do at once. */
static bool rest(struct hosted_disk *hosted)
{
    struct cs_error reported_by_status;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, &reported_by_status);

    if (!hold.store || hosted->disk->asleep)
        return false;
    if (hosted->warm_segments < store_label(hold.store)->segments) {
        warm_flash(hosted, hold.store);
        return true;
    }
    store_rest(hold.store, &reported_by_status);
    return false;
}

/* An endpoint of version 0.1, to which the disk may be moved, would take the entry for a sign of data. */
static bool may_keep_settings(const struct hosted_disk *hosted)
{
    return hosted->format_max > 1;
}

bool maintenance_owes_settings(const struct hosted_disk *hosted)
{
    return hosted->online && !hosted->disk->asleep && !hosted->disk->withheld && may_keep_settings(hosted) &&
           settings_copy_is_due(hosted->setting.settings, &hosted->settings);
}

static void keep_settings(struct hosted_disk *hosted)
{
    if (!maintenance_owes_settings(hosted))
        return;

    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, CS_IGNORED);

    if (!hold.store || hosted->disk->asleep)
        return;
    settings_copy_write_disk(hosted->setting.settings, &hosted->settings, hold.store, false);
    wakeup_signal(hosted->setting.news);
}

static void mend_suspect(struct hosted_disk *hosted)
{
    uint64_t suspect = atomic_exchange(&hosted->suspect, 0);

    if (suspect > 0)
        hosted->setting.on_loss(hosted->setting.context, &hosted->record.id, suspect - 1);
}

void *maintenance_run(void *context)
{
    struct hosted_disk *hosted = context;
    uint64_t segment;

    for (bool busy = false, burns = false; wakeup_wait(&hosted->wakeup, busy    ? 0
                                                                        : burns ? BURN_PAUSE_MS
                                                                                : REST_INTERVAL_MS);) {
        keep_settings(hosted);
        burns = burn_in(hosted);
        mend_suspect(hosted);
        busy = scrub_position(hosted, &segment);
        if (busy)
            scrub_step(hosted, segment);
        else
            busy = erase(hosted) || rest(hosted);
    }
    return NULL;
}

/* One segment that holds something. Its group cannot help now, as that may need this disk's spin grant. */
static void scrub_at_random(struct hosted_disk *hosted, struct store *store)
{
    struct scrub_totals totals = {0};
    struct cs_error reported_by_status;
    uint64_t segment = 0;

    for (uint64_t limit = store_label(store)->segments; limit > 0 && totals.checked_bytes == 0;) {
        cs_random(&segment, sizeof segment);
        limit = segment %= limit;
        if (store_scrub_next(store, &segment, &totals, &reported_by_status) < 0)
            return;
    }
    if (totals.lost_blocks > 0)
        hosted->suspect = segment;
}

static void record_life(struct hosted_disk *hosted, struct store *store)
{
    struct idle_timer timer = spindle_status(hosted->spindle, false).timer;
    uint8_t bytes[2 * sizeof(uint64_t)];
    struct cs_writer writer = {bytes, sizeof bytes};
    struct cs_error reported_by_status;

    cs_put_u64(&writer, timer.spin_ups);
    cs_put_u64(&writer, timer.born);
    store_commit(
        store, &(struct store_edit){.kind = STORE_PUT, .size = sizeof bytes, .data = bytes, .key = LIFE_KEY},
        1, &reported_by_status);
}

static void take_life(void *context, const char *key, const uint8_t *value, size_t size)
{
    struct idle_timer *timer = context;
    struct cs_reader reader = {value, size, false};

    (void)key;
    timer->spin_ups = cs_get_u64(&reader);
    timer->born = cs_get_u64(&reader);
}

void maintenance_begin(struct hosted_disk *hosted, struct store *store)
{
    struct idle_timer timer = {0};

    store_visit(store, LIFE_KEY, take_life, &timer);
    if (timer.born > 0)
        spindle_recall_life(hosted->spindle, timer.spin_ups + 1, timer.born);
    hosted->warm_segments = 0;
    wakeup_signal(&hosted->wakeup);
}

void maintenance_before_stop(void *context)
{
    struct hosted_disk *hosted = context;
    struct cs_error reported_by_status;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, &reported_by_status);

    if (!hold.store)
        return;
    scrub_at_random(hosted, hold.store);
    record_life(hosted, hold.store);
    if (may_keep_settings(hosted))
        settings_copy_write_disk(hosted->setting.settings, &hosted->settings, hold.store, true);
    marks_stamp(&hosted->disk->marks, hold.store, &reported_by_status);
    store_checkpoint(hold.store, &reported_by_status);
}
