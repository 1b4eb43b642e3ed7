/* Writes to several volumes side by side, as rows where they allow it. */
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "endpoint/volume/private.h"

enum {
    ROW_PAUSE_MS = 1000 /* after which a row's disks may have gone to sleep */
};

/* A write to the same range of several volumes. */
struct columns {
    struct transfer transfers[CS_STRIPE_MAX];
    struct map_use uses[CS_STRIPE_MAX];
    size_t count;
};

/* It takes its turns in the order of the volumes' addresses, so that no two can wait for each other. */
static int columns_begin(struct columns *columns, struct volume *const *volumes, size_t count,
                         struct cs_range range, struct cs_error *error)
{
    for (uintptr_t last = 0; columns->count < count; columns->count++) {
        size_t next = count;

        for (size_t i = 0; i < count; i++)
            if ((uintptr_t)volumes[i] > last &&
                (next == count || (uintptr_t)volumes[i] < (uintptr_t)volumes[next]))
                next = i;
        last = (uintptr_t)volumes[next];
        columns->transfers[next] = (struct transfer){.range = range, .is_write = true};
        transfer_begin(&columns->transfers[next], volumes[next]);
        watch_transfer(volumes[next], &columns->transfers[next]);
        columns->uses[next] = use_map(volumes[next]);
    }
    for (size_t i = 0; i < count; i++)
        if (check_range(volumes[i], columns->uses[i].map, range.length, range.offset, error) < 0)
            return -1;
    return 0;
}

static void columns_clear(struct columns *columns)
{
    for (size_t i = 0; i < columns->count; i++) {
        map_use_clear(&columns->uses[i]);
        transfer_clear(&columns->transfers[i]);
    }
}

/* Where a segment of the volumes lies in their regions. */
struct row_place {
    struct region *regions[CS_STRIPE_MAX];
    uint64_t segment;
    uint64_t segments_left; /* in all of the regions, from that one on */
};

/* Returns false unless it is the same segment of each region, and parity is to be written at once. */
static bool place_row(const struct columns *columns, uint64_t segment, struct row_place *place)
{
    place->segments_left = UINT64_MAX;
    for (size_t i = 0; i < columns->count; i++) {
        const struct volume_map *map = columns->uses[i].map;
        struct piece piece = piece_at(map, segment * CS_SEGMENT_BYTES, UINT64_MAX);

        if (map->record.stripe != 1 || map->record.protect == PROTECT_DEFERRED ||
            (i > 0 && piece.offset != place->segment * CS_SEGMENT_BYTES))
            return false;
        place->regions[i] = piece.region;
        place->segment = piece.offset / CS_SEGMENT_BYTES;
        place->segments_left = cs_min(place->segments_left, piece.size / CS_SEGMENT_BYTES);
    }
    return true;
}

static int encrypt_row(const struct columns *columns, uint8_t *bytes, struct cs_range range,
                       struct cs_error *error)
{
    for (size_t i = 0; i < columns->count; i++, bytes += range.length)
        if (volume_record_is_encrypted(&columns->uses[i].map->record) &&
            map_apply_cipher(columns->uses[i].map, ENCRYPT, bytes, bytes, range, error) < 0)
            return -1;
    return 0;
}

int volumes_write_once(struct volume *const *volumes, size_t count, uint8_t *bytes, struct cs_range range,
                       uint64_t *tag, struct cs_error *error)
{
    CS_AUTO(columns) columns = {0};
    struct row_place place = {0};
    struct row_ticket ticket = {0};

    if (columns_begin(&columns, volumes, count, range, error) < 0)
        return -1;
    if (tag && place_row(&columns, range.offset / CS_SEGMENT_BYTES, &place)) {
        int64_t now = cs_now_ms();
        bool paused = now - atomic_exchange(&volumes[0]->row_ms, now) > ROW_PAUSE_MS;

        for (size_t i = 0; paused && count > 1 && i < count; i++)
            place.regions[i]->ops->wake(place.regions[i], true, SPIN_FOR_WRITE);
        if (encrypt_row(&columns, bytes, range, error) < 0 ||
            row_write(place.regions, count, place.segment, bytes, &ticket, error) < 0)
            return name_range(volumes[0], "write", range.length, range.offset, error);
    } else {
        for (size_t i = 0; i < count; i++)
            if (try_write(volumes[i], bytes + i * range.length, range.length, range.offset, error) < 0)
                return -1;
    }
    if (tag)
        *tag = ticket.tag;
    return 0;
}

/* Commits those of the first tickets that lie in the same regions, and returns their number. */
static int commit_some(struct volume *const *volumes, size_t count, const struct row_ticket *tickets,
                       size_t ticket_count, struct cs_error *error)
{
    uint64_t first = tickets->segment;
    struct cs_range range = {first * CS_SEGMENT_BYTES,
                             (tickets[ticket_count - 1].segment - first + 1) * CS_SEGMENT_BYTES};
    struct row_ticket within[ROWS_PER_COMMIT_MAX];
    CS_AUTO(columns) columns = {0};
    struct row_place place = {0};
    size_t taken = 0;

    if (columns_begin(&columns, volumes, count, range, error) < 0)
        return -1;
    if (!place_row(&columns, first, &place))
        return cs_fail(error, CS_STALE, "the row has to be written again");
    for (; taken < ticket_count && tickets[taken].segment - first < place.segments_left; taken++)
        within[taken] =
            (struct row_ticket){place.segment + tickets[taken].segment - first, tickets[taken].tag};
    return row_commit(place.regions, count, within, taken, error) < 0 ? -1 : (int)taken;
}

int volumes_commit_rows(struct volume *const *volumes, size_t count, const struct row_ticket *tickets,
                        size_t ticket_count, struct cs_error *error)
{
    if (tickets[ticket_count - 1].segment >= volume_size(volumes[0]) / CS_SEGMENT_BYTES)
        return cs_fail(error, CS_INVALID, "a row lies beyond the end of volume %s", name_of(volumes[0]).text);
    for (size_t done = 0; done < ticket_count;) {
        int taken = commit_some(volumes, count, tickets + done, ticket_count - done, error);

        if (taken < 0)
            return -1;
        done += (size_t)taken;
    }
    return 0;
}
