#include "endpoint/volume/move.h"

#include "common/base/clock.h"
#include "common/base/concurrent.h"
#include "common/base/memory.h"
#include "endpoint/codec/code.h"
#include "endpoint/volume/mirror_region.h"
#include "endpoint/volume/private.h"

enum {
    SEGMENTS_AT_ONCE = 8, /* so that they share a commit */
    PATIENCE_MS = 30000,  /* half of a held write's, so that the move is given up first */
    FORGOTTEN_MS = 5000,  /* a failure that does not recur while nothing is copied */
};

struct segment_copy {
    const struct volume_map *map;
    uint64_t offset; /* in the piece */
    bool failed;
    bool damaged;
    struct cs_error error;
};

static int seek_own(const struct volume_map *map, uint64_t *offset, uint64_t end, struct cs_error *error)
{
    uint64_t at = map->piece_start + *offset;
    int result = map->own->ops->seek(map->own, &at, map->piece_start + end, true, error);

    *offset = at - map->piece_start;
    return result;
}

/* Only a write that was never acknowledged can have left anything there. */
static int clear_other(struct region *other, uint64_t from, uint64_t to, struct cs_error *error)
{
    if (from < to && other->ops->seek(other, &from, to, true, error) < 0)
        return -1;
    return from < to ? other->ops->write(other, NULL, to - from, from, error) : 0;
}

/* One write goes from the first data to the last, since each write costs a commit. */
static int copy_segment(struct segment_copy *copy, struct cs_error *error)
{
    const struct volume_map *map = copy->map;
    uint64_t end = copy->offset + CS_SEGMENT_BYTES;
    uint64_t from = copy->offset;
    uint64_t to = end;

    if (seek_own(map, &from, end, error) < 0)
        return -1;
    from -= from % CS_VOLUME_UNIT;

    CS_FREED uint8_t *bytes = cs_alloc_aligned(CS_SEGMENT_BYTES);

    if (from < end && map->own->ops->read(map->own, bytes, end - from, map->piece_start + from, error) < 0) {
        copy->damaged = error->code == CS_DAMAGED;
        return -1;
    }
    while (to > from && code_is_zero(bytes + (to - from) - CS_VOLUME_UNIT, CS_VOLUME_UNIT))
        to -= CS_VOLUME_UNIT;
    if (clear_other(map->other, copy->offset, from, error) < 0 || clear_other(map->other, to, end, error) < 0)
        return -1;
    return from < to ? map->other->ops->write(map->other, bytes, to - from, from, error) : 0;
}

static void run_copy(void *copies, size_t index)
{
    struct segment_copy *copy = (struct segment_copy *)copies + index;

    copy->failed = copy_segment(copy, &copy->error) < 0;
}

/* This needs no turn among the writes: what is a hole in both stays the same in both. */
static int skip_holes(const struct volume_map *map, struct move_report *report, struct cs_error *error)
{
    uint64_t in_own = report->copied * CS_SEGMENT_BYTES;
    uint64_t in_other = in_own;

    if (seek_own(map, &in_own, map->other->size, error) < 0 ||
        (in_other < in_own && map->other->ops->seek(map->other, &in_other, in_own, true, error) < 0))
        return -1;
    report->copied = in_other / CS_SEGMENT_BYTES;
    return 0;
}

/* It takes its turn as a write does, so no client's write can come between its reads and its writes. */
static int copy_some(struct volume *volume, const struct volume_map *map, struct move_report *report,
                     const atomic_bool *cancelled, struct cs_error *error)
{
    const struct volume_move *move = &map->record.move;
    uint64_t row = map->record.stripe * CS_SEGMENT_BYTES;
    size_t count = cs_min(move->other.segments - report->copied, SEGMENTS_AT_ONCE);
    struct segment_copy copies[SEGMENTS_AT_ONCE];
    CS_AUTO(transfer)
    transfer = {.range = {(move->depth + report->copied) * row, count * row},
                .is_write = true,
                .cancelled = cancelled};

    transfer_begin(&transfer, volume);
    if (cancelled && *cancelled)
        return cs_fail(error, CS_UNAVAILABLE, "this host no longer moves the volume");
    for (size_t i = 0; i < count; i++)
        copies[i] = (struct segment_copy){map, .offset = (report->copied + i) * CS_SEGMENT_BYTES};
    cs_concurrently(count, map->other->writes_side_by_side ? count : 1, run_copy, copies);
    for (size_t i = 0; i < count; i++, report->copied++) {
        if (copies[i].failed) {
            report->damaged = copies[i].damaged;
            *error = copies[i].error;
            return -1;
        }
    }
    return 0;
}

static int copy(struct volume *volume, const struct volume_map *map, struct move_report *report,
                const atomic_bool *cancelled, struct cs_error *error)
{
    uint64_t segments = map->record.move.other.segments;

    if (skip_holes(map, report, error) < 0 ||
        (report->copied < segments && copy_some(volume, map, report, cancelled, error) < 0))
        return -1;
    report->done = report->copied == segments;
    return 0;
}

/* An extent that lies directly on a disk is cleared by that disk's claims. */
static int finish_stage(const struct volume_map *map, struct move_report *report, struct cs_error *error)
{
    const struct volume_move *move = &map->record.move;

    if (move->stage != MOVE_SWITCHED && extent_is_in_group(&move->other) &&
        map->other->ops->write(map->other, NULL, map->other->size, 0, error) < 0)
        return -1;
    report->done = true;
    report->problem[0] = '\0';
    return 0;
}

static void note_failure(const struct volume *volume, struct move_work *work, const struct cs_error *error)
{
    int64_t patience_ms = PATIENCE_MS + (volume->times ? volume->times->allowance_ms : 0);

    work->failed_ms = cs_now_ms();
    if (!work->failing_ms)
        work->failing_ms = work->failed_ms;
    if (!*work->report.problem &&
        (error->code != CS_UNAVAILABLE || cs_now_ms() - work->failing_ms >= patience_ms))
        CS_COPY(work->report.problem, error->message);
}

bool volume_move_step(struct volume *volume, struct move_work *work, struct move_pace pace)
{
    CS_AUTO(map_use) use = use_map(volume);
    const struct volume_move *move = &use.map->record.move;
    struct move_report *report = &work->report;
    bool copies = move->stage == MOVE_COPYING;
    struct cs_error error;

    if (report->since != move->since)
        *work = (struct move_work){.report.since = move->since};
    if (move->stage == MOVE_NONE)
        return false;
    work->drained |= volume->map_count == 1;

    bool works = work->drained && !report->done && !(copies && (pace.paused || *report->problem));
    int result = !works   ? 0
                 : copies ? copy(volume, use.map, report, pace.cancelled, &error)
                          : finish_stage(use.map, report, &error);

    if (result < 0 || (use.map->mirror && mirror_region_check(use.map->mirror, &error) < 0))
        note_failure(volume, work, &error);
    else if (works || report->done || !copies || cs_now_ms() - work->failed_ms > FORGOTTEN_MS)
        work->failing_ms = 0;
    return works && result == 0 && !report->done;
}
