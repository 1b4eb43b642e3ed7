#include "tests/unit/support/sim_bulk.h"

#include "common/base/memory.h"
#include "endpoint/volume/row.h"

enum {
    OVERLAPPED_MAX = 5,
    ROW_TRIES_MAX = 50,
};

struct overlap {
    struct overlapped {
        struct volume *volume;
        unsigned first, count; /* pages */
        uint8_t bytes[WINDOW_BYTES];
        bool acknowledged;
    } writes[OVERLAPPED_MAX];
    size_t count;
};

static struct volume *sync_volume(struct run *run, unsigned slot)
{
    return &run->volumes[(size_t)2 * slot];
}

/* One that is hasty does not pause, since nothing may happen to a host while its code runs. */
static void send_overlapped(struct run *run, struct overlapped *write, bool hasty)
{
    struct region *region = sim_region(run->sim, write->volume->slot, 0, 1, PUT_SYNC);
    uint64_t start = write->first * PAGE_BYTES;
    struct cs_error error;

    tell(run, "overlapped write to slot", write->volume->slot);
    region->hasty = hasty;
    run->pauses = hasty ? run->pauses : 0;
    write->acknowledged = region->ops->write(region, write->bytes + start, write->count * PAGE_BYTES,
                                             WINDOW_START + start, &error) == 0;
    region->ops->free(region);
    if (!write->acknowledged && !hasty)
        blame(run, "overlapped write to slot %u: %s", write->volume->slot, error.message);
}

static struct overlapped *add_overlapped(struct run *run)
{
    struct overlap *overlap = run->overlap;
    struct overlapped *write = &overlap->writes[overlap->count++];

    write->volume = overlap->count > 1 && pick(run, 2) ? overlap->writes[0].volume
                                                       : sync_volume(run, pick(run, run->volume_count / 2));
    write->first = pick(run, WINDOW_PAGES);
    write->count = 1 + pick(run, cs_min(WINDOW_PAGES - write->first, 3));
    rng_fill(&run->sim->rng, write->bytes, WINDOW_BYTES);
    return write;
}

static void come_between(struct sim *sim)
{
    struct run *run = sim->context;

    if (run->overlap->count == OVERLAPPED_MAX || pick(run, 3) > 0)
        return;
    run->overlaps++;
    send_overlapped(run, add_overlapped(run), true);
}

/* Each page has the bytes of one of the writes to it, or if there was none its old ones. */
static void take_outcome(struct run *run, struct volume *volume)
{
    uint8_t bytes[WINDOW_BYTES];
    struct cs_error error;

    run->pauses = 0;
    if (read_pages(run->sim, volume, 0, WINDOW_PAGES, bytes, &error) < 0) {
        blame(run, "reading slot %u after overlapped writes: %s", volume->slot, error.message);
        return;
    }
    for (unsigned page = 0; page < WINDOW_PAGES; page++) {
        size_t at = page * PAGE_BYTES;
        bool was_written = false;
        bool is_known = false;

        for (const struct overlapped *write = run->overlap->writes;
             write < run->overlap->writes + run->overlap->count; write++) {
            if (write->volume == volume && page - write->first < write->count) {
                was_written = true;
                is_known |= memcmp(bytes + at, write->bytes + at, PAGE_BYTES) == 0;
            }
        }
        if (was_written ? !is_known : memcmp(bytes + at, volume->bytes + at, PAGE_BYTES) != 0)
            blame(run, "slot %u: wrong bytes after overlapped writes", volume->slot);
    }
    memcpy(volume->bytes, bytes, WINDOW_BYTES);
}

void write_overlapped(struct run *run)
{
    CS_FREED struct overlap *overlap = run->overlap = cs_alloc(1, sizeof *overlap);

    run->sim->on_unlocked = come_between;
    send_overlapped(run, add_overlapped(run), false);
    run->sim->on_unlocked = NULL;
    for (size_t i = 1; i < overlap->count; i++)
        if (!overlap->writes[i].acknowledged)
            send_overlapped(run, &overlap->writes[i], false);
    for (size_t i = 0; i < overlap->count; i++)
        take_outcome(run, overlap->writes[i].volume);
    run->overlap = NULL;
}

void clear_volume(struct run *run, struct volume *volume)
{
    static const uint8_t zeros[WINDOW_BYTES];
    struct region *region = sim_region(run->sim, volume->slot, 0, 1, PUT_CLEARING);
    struct cs_error error;

    tell(run, "clears slot", volume->slot);
    volume->pending = zeros;
    volume->was_cleared = true;
    run->pauses = 0;
    if (region->ops->write(region, NULL, region->size, 0, &error) < 0)
        blame(run, "clearing slot %u: %s", volume->slot, error.message);
    volume->pending = NULL;
    memset(volume->bytes, 0, WINDOW_BYTES);
    region->ops->free(region);
}

static void send_row(struct run *run, struct region *const *columns, size_t count, const uint8_t *bytes)
{
    struct row_ticket ticket;
    struct cs_error error;

    for (unsigned tries = 0; tries < ROW_TRIES_MAX; tries++) {
        run->pauses = 0;
        if (row_write(columns, count, 0, bytes, &ticket, &error) < 0)
            break;
        run->pauses = 0;
        if (row_commit(columns, count, &ticket, 1, &error) == 0) {
            run->rows += ticket.tag != 0;
            return;
        }
        if (error.code != CS_STALE)
            break;
    }
    blame(run, "writing a row: %s", error.message);
}

void write_row(struct run *run)
{
    unsigned slots = (unsigned)run->volume_count / 2;
    uint32_t chosen = pick(run, 2) ? (1U << slots) - 1 : 1 + pick(run, (1U << slots) - 1);
    CS_FREED uint8_t *bytes = cs_alloc(pages_count(chosen), CS_SEGMENT_BYTES);
    struct region *columns[SLOTS_MAX];
    size_t count = 0;
    unsigned slot;

    for (unsigned cleared = 0, all = pick(run, 8); all && cleared < slots; cleared++)
        clear_volume(run, sync_volume(run, cleared));
    tell(run, "writes a row of the slots", chosen);
    for (uint32_t left = chosen; pages_next(&left, &slot); count++) {
        uint8_t *window = bytes + count * CS_SEGMENT_BYTES + WINDOW_START;

        rng_fill(&run->sim->rng, window, WINDOW_BYTES);
        sync_volume(run, slot)->pending = window;
        columns[count] = sim_region(run->sim, slot, 0, 1, PUT_SYNC);
    }
    if (run->sim->on_io != fork_at_this_step && pick(run, 2))
        run->crash_after = 1 + pick(run, UINT64_C(14) * width(run));
    send_row(run, columns, count, bytes);
    while (pages_next(&chosen, &slot)) {
        memcpy(sync_volume(run, slot)->bytes, sync_volume(run, slot)->pending, WINDOW_BYTES);
        sync_volume(run, slot)->pending = NULL;
        count--;
        columns[count]->ops->free(columns[count]);
    }
}
