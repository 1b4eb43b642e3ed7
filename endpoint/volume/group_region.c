#include "endpoint/volume/group_region.h"

#include <stdlib.h>

#include "common/base/memory.h"

static struct group_region *grouped(struct region *region)
{
    return (struct group_region *)region;
}

static struct cs_range in_slot(struct region *region, uint64_t offset, uint64_t size)
{
    return (struct cs_range){grouped(region)->extent.start * CS_SEGMENT_BYTES + offset, size};
}

static int send_call(struct region *region, struct call *call, struct cs_error *error)
{
    call->hasty = region->hasty;
    return route_call(grouped(region)->route, call, error);
}

static uint64_t within_segment(uint64_t offset, uint64_t size)
{
    return cs_min(size, CS_SEGMENT_BYTES - offset % CS_SEGMENT_BYTES);
}

static int read_in_segment(struct region *region, uint8_t *buffer, uint64_t size, uint64_t offset,
                           struct cs_error *error)
{
    uint64_t skip = offset % PAGE_BYTES;
    uint64_t whole = cs_round_up(skip + size, PAGE_BYTES);
    CS_FREED uint8_t *pages = whole == size ? NULL : cs_alloc_aligned(whole);
    struct call call = {
        .request = {.op = OP_GET,
                    .get = {grouped(region)->extent.slot, in_slot(region, offset - skip, whole)}},
        .reply = {.payload = pages ? pages : buffer, .payload_size = whole}};

    if (send_call(region, &call, error) < 0)
        return -1;
    if (pages)
        memcpy(buffer, pages + skip, size);
    return 0;
}

static int group_read(struct region *region, void *buffer, uint64_t size, uint64_t offset,
                      struct cs_error *error)
{
    for (uint64_t done = 0, part; done < size; done += part) {
        part = within_segment(offset + done, size - done);
        if (read_in_segment(region, (uint8_t *)buffer + done, part, offset + done, error) < 0)
            return -1;
    }
    return 0;
}

static int group_seek(struct region *region, uint64_t *offset, uint64_t end, bool data,
                      struct cs_error *error)
{
    struct call call = {
        .request = {.op = OP_FIND,
                    .seek = {grouped(region)->extent.slot, in_slot(region, *offset, end - *offset), data}}};

    if (send_call(region, &call, error) < 0)
        return -1;
    *offset += cs_min(call.reply.offset - call.request.seek.range.offset, end - *offset);
    return 0;
}

static int put(struct region *region, const void *data, uint64_t size, uint64_t offset,
               struct cs_error *error)
{
    const struct extent *extent = &grouped(region)->extent;
    struct call call = {.request = {.op = OP_PUT,
                                    .put = {.slot = extent->slot,
                                            .range = in_slot(region, offset, size),
                                            .extent = {extent->start, extent->segments},
                                            .bytes = data,
                                            .deferred = grouped(region)->mode == PUT_DEFERRED,
                                            .clearing = grouped(region)->mode == PUT_CLEARING}}};

    return send_call(region, &call, error);
}

/* Holes are skipped. The empty write first makes sure that no earlier write can still turn up in them. */
static int discard(struct region *region, uint64_t offset, uint64_t end, struct cs_error *error)
{
    if (put(region, NULL, 0, offset, error) < 0)
        return -1;
    for (; offset < end; offset += within_segment(offset, end - offset)) {
        if (group_seek(region, &offset, end, true, error) < 0)
            return -1;
        if (offset < end && put(region, NULL, within_segment(offset, end - offset), offset, error) < 0)
            return -1;
    }
    return 0;
}

static int group_write(struct region *region, const void *data, uint64_t size, uint64_t offset,
                       struct cs_error *error)
{
    if (!data)
        return discard(region, offset, offset + size, error);
    return region_write_in_parts(region, put, CS_SEGMENT_BYTES, data, (struct cs_range){offset, size}, error);
}

static struct call waking(struct region *region, bool to_write)
{
    struct wake_request wake = {grouped(region)->extent.slot, in_slot(region, 0, 0),
                                .with_parity = to_write && grouped(region)->mode != PUT_DEFERRED};

    return (struct call){.request = {.op = OP_WAKE_SLOT, .wake = wake}};
}

static void group_wake(struct region *region, bool to_write, enum spin_kind urgency)
{
    struct call call = waking(region, to_write);
    struct cs_error only_costs_time;

    call.request.urgency = urgency;
    send_call(region, &call, &only_costs_time);
}

static bool group_has_waiters(struct region *region, bool to_write)
{
    struct call call = waking(region, to_write);
    struct cs_error only_costs_time;

    call.request.wake.only_ask = true;
    return send_call(region, &call, &only_costs_time) == 0 && call.reply.ping.waiters > 0;
}

static void group_free(struct region *region)
{
    route_drop(grouped(region)->route);
    free(region);
}

const struct group_region *group_region_of(struct region *region)
{
    return region->ops->read == group_read ? grouped(region) : NULL;
}

/* The other extent of a move never waits for parity, so it can take over at any moment. */
enum put_mode put_mode_for(const struct volume_record *record, const struct extent *extent)
{
    if (extent == &record->move.other)
        return move_is_mirrored(&record->move) ? PUT_SYNC : PUT_CLEARING;
    return record->protect == PROTECT_DEFERRED ? PUT_DEFERRED : PUT_SYNC;
}

struct region *group_region_new(struct route *route, const struct extent *extent, enum put_mode mode)
{
    /* What is unreadable is in the coordinator's report. */
    static const struct region_ops ops = {group_read, group_write, group_seek,       NULL,
                                          group_free, group_wake,  group_has_waiters};
    struct group_region region = {
        {.ops = &ops, .size = extent->segments * CS_SEGMENT_BYTES}, route_share(route), *extent, mode};

    return cs_duplicate(&region, 1, sizeof region);
}

int group_region_settle(struct region *region, struct cs_error *error)
{
    if (!group_region_of(region) || grouped(region)->mode != PUT_DEFERRED)
        return 0;

    const struct extent *extent = &grouped(region)->extent;
    struct call call = {.request = {.op = OP_PUT,
                                    .put = {.slot = extent->slot,
                                            .range = in_slot(region, 0, 0),
                                            .extent = {extent->start, extent->segments}}}};

    return send_call(region, &call, error);
}
