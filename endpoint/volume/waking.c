/* Wakes the disks that a volume's I/O is about to need. */
#include <limits.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "endpoint/volume/private.h"

enum {
    AHEAD_MS = 15000, /* or as long as a disk takes to start, if that is more */
    AHEAD_INTERVAL_MS = 250,
    REGIONS_AHEAD = 2,
    WATCH_MS = 100,
    STALL_AGAIN_MS = 500,
};

#define STREAM_SLACK (32 * CS_MIB)
#define STREAM_LEAST (8 * CS_MIB)

unsigned volume_start_ms(const struct volume *volume)
{
    return volume->times ? volume->times->start_ms : 0;
}

/* Waking ahead */

void volume_set_wake_policy(struct volume *volume, struct wake_policy policy)
{
    CS_LOCKED(&volume->lock);

    volume->policy = policy;
}

/* Returns how far beyond this transfer its stream is expected soon, or 0. A short one is not trusted far. */
static uint64_t follow_stream(struct volume *volume, const struct cs_range *range)
{
    CS_LOCKED(&volume->lock);
    struct stream *stream = &volume->stream;
    int64_t ahead_ms = (int64_t)cs_max(AHEAD_MS, volume_start_ms(volume));
    int64_t now = cs_now_ms();

    if (range->offset + STREAM_SLACK < stream->end || range->offset > stream->end + STREAM_SLACK ||
        range->offset < stream->start || now - stream->looked_ms > ahead_ms)
        *stream = (struct stream){range->offset, range->offset, now, now - AHEAD_INTERVAL_MS, 0};
    stream->end = cs_max(stream->end, range->offset + range->length);
    stream->bytes += range->length;
    if (stream->bytes < cs_max(STREAM_LEAST, (stream->end - stream->start) / 2) ||
        now - stream->looked_ms < AHEAD_INTERVAL_MS)
        return 0;
    stream->looked_ms = now;
    return cs_min(stream->bytes / cs_max((uint64_t)(now - stream->began_ms), 1) * ahead_ms,
                  8 * stream->bytes);
}

/* The disk after this one is woken in time, so that the stream does not stall at the boundary. */
void wake_ahead(struct volume *volume, const struct transfer *transfer)
{
    uint64_t reach = follow_stream(volume, &transfer->range);

    if (reach == 0)
        return;

    CS_AUTO(map_use) use = use_map(volume);
    uint64_t offset = transfer->range.offset;
    uint64_t end = cs_min(offset + reach, use.map->size);

    for (unsigned count = 0; offset < end && count <= REGIONS_AHEAD; count++) {
        struct piece piece = piece_at(use.map, offset, end - offset);

        if (count > 0)
            piece.region->ops->wake(piece.region, transfer->is_write, SPIN_FOR_AHEAD);
        offset += piece.size;
    }
}

/* Waking together. Only the disk knows whether a transfer needs its motor: it may meet a hole or the cache,
 * or be parked. So a thread asks about those that take long. */

struct stall {
    struct cs_range range; /* empty if there is none */
    bool is_write;
    unsigned columns_max;
};

/* Takes the transfers in turn. Returns false, and ends the watch, if there are none at all. */
static bool next_stall(struct volume *volume, struct stall *stall)
{
    CS_LOCKED(&volume->lock);
    struct transfer *first = volume->latest;

    *stall = (struct stall){0};
    for (struct transfer *transfer = first; transfer; transfer = transfer->earlier)
        first = transfer->suspect_ms <= first->suspect_ms ? transfer : first;
    if (first && cs_now_ms() >= first->suspect_ms) {
        unsigned parity = first->is_write ? volume->policy.parity : 0;
        unsigned budget = volume->policy.max_spinning;

        *stall = (struct stall){first->range, first->is_write,
                                budget ? budget - (unsigned)cs_min(budget, parity) : UINT_MAX};
        first->suspect_ms = cs_now_ms() + STALL_AGAIN_MS;
    }
    return volume->is_watched = first != NULL;
}

/* Begins at the column that is waited for, since a stream goes on from there. */
static void wake_row(const struct volume_map *map, const struct piece *piece, const struct stall *stall)
{
    unsigned width = map->record.stripe;
    struct region **columns = map->extents + piece->row * width;
    uint64_t unit = piece->offset / CS_STRIPE_UNIT;
    uint64_t end = cs_min(cs_divide_up(piece->offset + piece->size, CS_STRIPE_UNIT), unit + width);

    while (unit < end && !columns[unit % width]->ops->has_waiters(columns[unit % width], stall->is_write))
        unit++;
    for (unsigned i = 0; unit < end && i < cs_min(width, stall->columns_max); i++) {
        struct region *column = columns[(unit + i) % width];

        column->ops->wake(column, stall->is_write, stall->is_write ? SPIN_FOR_WRITE : SPIN_FOR_READ);
    }
}

static void wake_together(struct volume *volume, const struct stall *stall)
{
    CS_AUTO(map_use) use = use_map(volume);
    uint64_t offset = stall->range.offset;
    uint64_t end = cs_min(offset + stall->range.length, use.map->size);

    for (unsigned count = 0; offset < end && count <= REGIONS_AHEAD; count++) {
        struct piece piece = piece_at(use.map, offset, end - offset);

        wake_row(use.map, &piece, stall);
        offset += piece.size;
    }
}

static void *watch_for_stalls(void *volume)
{
    struct stall stall;

    for (cs_sleep_ms(WATCH_MS); next_stall(volume, &stall); cs_sleep_ms(WATCH_MS))
        wake_together(volume, &stall);
    return NULL;
}

void watch_transfer(struct volume *volume, const struct transfer *transfer)
{
    CS_LOCKED(&volume->lock);
    bool needs_several =
        volume->current->record.stripe > 1 || (transfer->is_write && volume->policy.parity > 0);

    if (volume->is_watched || !volume->orphaned || !needs_several)
        return;
    if (volume->has_watcher)
        pthread_join(volume->watcher, NULL);
    volume->is_watched = volume->has_watcher =
        pthread_create(&volume->watcher, NULL, watch_for_stalls, volume) == 0;
}
