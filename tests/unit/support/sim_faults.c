#include "tests/unit/support/sim_faults.h"

#include <string.h>

#include "common/base/memory.h"
#include "endpoint/codec/code.h"
#include "tests/unit/unit.h"

/* The network is calmed first and the loss is noticed, so that the sum of faults is known to be within M. */
static bool prepare_to_harm(struct run *run, unsigned member)
{
    run->crash_after = 0;
    sim_settle(run->sim);
    if (!run->sim->disks[member].memory || !can_spare(run, member))
        return false;
    run->harmed |= 1U << member;
    return true;
}

void lose_disk(struct run *run, unsigned member)
{
    if (!prepare_to_harm(run, member))
        return;
    tell(run, "loses member", member);
    memory_disk_free(sim_swap(run->sim, member, NULL));
    sim_settle(run->sim);
}

/* A copy from the middle of a lag cannot be told from the disk, so none is made then. */
void copy_or_put_back(struct run *run, unsigned member)
{
    struct sim *sim = run->sim;
    int copied = group_record_member_on(&sim->record, &run->copied);

    if (run->old_copy && copied >= 0 && prepare_to_harm(run, (unsigned)copied)) {
        tell(run, "puts back an old copy of member", (uint64_t)copied);
        memory_disk_free(sim_swap(sim, (unsigned)copied, run->old_copy));
        run->old_copy = NULL;
        if (pick(run, 2) == 0)
            sim_crash(sim, sim_coordinating_host(sim));
        sim_settle(sim);
        /* One that can be fed looks like one that missed an unacknowledged update. Until it has been, the
         * network's mishaps could make M others stale beside it. */
        if (!sim->record.members[copied].stale && sim_report(sim).members[copied] != MEMBER_CURRENT)
            sim_heal(sim);
        if (sim_report(sim).members[copied] != MEMBER_CURRENT)
            run->outdated[copied] = sim->record.members[copied].admission;
        return;
    }
    run->crash_after = 0;
    sim_settle(sim);
    if (sim->disks[member].memory && sim->record.lag_count == 0) {
        tell(run, "copies member", member);
        memory_disk_free(run->old_copy);
        run->old_copy = memory_disk_copy(sim->disks[member].memory);
        run->copied = sim->disks[member].id;
    }
}

void copy_or_put_back_flash(struct run *run, unsigned member)
{
    struct sim_disk *disk = &run->sim->disks[member];
    struct memory_disk *flash = disk->flash;

    if (!run->old_flash) {
        run->old_flash = memory_disk_copy(flash);
        return;
    }
    tell(run, "puts an old flash, perhaps another's, under member", member);
    disk->flash = run->old_flash;
    run->old_flash = NULL;
    sim_swap(run->sim, member, disk->memory);
    memory_disk_free(flash);
}

static struct volume *any_sync_volume(struct run *run)
{
    return &run->volumes[(size_t)2 * pick(run, run->volume_count / 2)];
}

void take_away_for_a_while(struct run *run, unsigned member)
{
    struct sim *sim = run->sim;
    struct cs_id id = sim->disks[member].id;

    if (!prepare_to_harm(run, member))
        return;
    tell(run, "takes away member", member);

    struct memory_disk *away = sim_swap(sim, member, NULL);

    sim_settle(sim);
    for (unsigned writes = 1 + pick(run, 3); writes > 0; writes--)
        write_volume(run, any_sync_volume(run));
    if (cs_id_equal(&sim->disks[member].id, &id) && !sim->record.members[member].failed)
        sim_swap(sim, member, away);
    else
        memory_disk_free(away);
    sim_settle(sim);
}

/* Rot */

static void scrub(struct run *run, unsigned member)
{
    struct scrub_totals totals = {0};
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(run->sim->disks[member].disk, ANY_OPENING, &error);
    int result = hold.store ? 0 : -1;

    for (uint64_t segment = 0; result == 0 && segment < run->sim->label.segments;)
        result = store_scrub_next(hold.store, &segment, &totals, &error);
    if (result < 0 || store_checkpoint(hold.store, &error) < 0)
        blame(run, "scrubbing member %u: %s", member, error.message);
}

static void scrub_and_repair(struct run *run, uint32_t members)
{
    struct sim *sim = run->sim;
    struct verdict verdict;
    struct cs_error error;
    unsigned member;

    sim_settle(sim);
    while (pages_next(&members, &member)) {
        if (sim->disks[member].memory)
            scrub(run, member);
        sim_crash(sim, sim->disks[member].host); /* joining again has it asked for its damage */
        sim_settle(sim);
    }
    if (sim_verify(sim, &verdict, &error) == 0 && !verdict.consistent)
        blame(run, "damage was not repaired");
}

/* Rot under deferred writes that wait is a loss like any other, so this is in the sync volumes. */
void rot(struct run *run)
{
    struct sim *sim = run->sim;
    unsigned block = pick(run, 2);
    uint32_t rotten = 0;

    for (unsigned tries = 1 + pick(run, 3); tries > 0; tries--) {
        unsigned member = pick(run, width(run));

        if (rotten ? pages_count(faulty_members(run) | rotten | 1U << member) > sim->record.parity
                   : !prepare_to_harm(run, member))
            continue;
        if (sim->record.members[member].stale || !sim->disks[member].memory)
            continue;
        tell(run, "rot on member", member);
        sim_rot_beyond_repair(sim, member, block);
        run->harmed |= rotten |= 1U << member;
    }
    if (!rotten)
        return;
    write_volume(run, any_volume(run));
    check_volume(run, any_volume(run));
    scrub_and_repair(run, rotten);
}

static bool make_whole(struct run *run)
{
    run->crash_after = 0;
    if (!sim_heal(run->sim))
        blame(run, "the group does not become whole");
    return !run->fault[0] && run->sim->record.lag_count == 0;
}

/* A page that could not be read may still fail. What does read is all from before the write or all from
 * after. */
static void check_fork_by_pages(struct sim *sim, unsigned member)
{
    struct run *run = sim->context;
    const struct volume *volume = run->being_written;
    bool is_old = true;
    bool is_new = true;
    uint8_t bytes[PAGE_BYTES];
    struct cs_error error;

    (void)member;
    if (!volume || run->fault[0] || pick(run, 12) > 0)
        return;

    struct sim *fork = sim_fork(sim, 0);

    for (unsigned page = 0; page < WINDOW_PAGES; page++) {
        if (read_pages(fork, volume, page, 1, bytes, &error) < 0)
            continue;
        is_old &= memcmp(bytes, volume->bytes + page * PAGE_BYTES, PAGE_BYTES) == 0;
        is_new &= memcmp(bytes, run->next + page * PAGE_BYTES, PAGE_BYTES) == 0;
    }
    if (!is_old && !is_new)
        blame(run, "after a crash, slot %u has bytes that are neither old nor new", volume->slot);
    run->forks++;
    sim_free(fork);
}

void rot_beyond_parity(struct run *run)
{
    struct sim *sim = run->sim;
    struct volume *volume = any_sync_volume(run);
    unsigned block = pick(run, 2);
    uint32_t rotten = 1U << volume->slot | ((1U << width(run)) - (1U << sim->record.data));
    struct cs_error error;
    unsigned member;

    if (!make_whole(run))
        return;
    tell(run, "rot on every parity, and on slot", volume->slot);
    for (uint32_t left = rotten; pages_next(&left, &member);)
        sim_rot_beyond_repair(sim, member, block);
    sim->on_io = check_fork_by_pages;
    /* A discard passes over a freed segment, which reads as zeros already, and so leaves its lost pages. */
    do {
        if (try_write_at(run, volume, 0, WINDOW_BYTES, &error) < 0)
            blame(run, "writing over what is lost: %s", error.message);
    } while (volume->was_cleared && code_is_zero(volume->bytes, WINDOW_BYTES) && !run->fault[0]);
    sim->on_io = NULL;
    scrub_and_repair(run, rotten);
}

/* Read errors */

static void add_both(struct cs_ranges *ranges, struct copies copies, uint64_t size)
{
    for (unsigned copy = 0; copy < COPIES; copy++)
        cs_ranges_add(ranges, copies.copy[copy], size);
}

/* The disk is opened again with an empty flash, so that it has to read its map. */
static void begin_read_errors(struct run *run, unsigned member, unsigned kind, uint64_t segment)
{
    struct sim_disk *disk = &run->sim->disks[member];
    const struct layout *layout = &run->sim->layout;
    struct cs_ranges *flaky = &disk->memory->flaky;
    struct memory_disk *flash = disk->flash;

    sim_swap(run->sim, member, disk->memory);
    disk->flash = memory_disk_new(UINT64_MAX);
    sim_swap(run->sim, member, disk->memory);
    memory_disk_free(flash);
    segment += run->sim->record.members[member].start;
    if (kind == 0)
        add_both(flaky, layout_directory(layout, pick(run, MAP_LEVELS), 0, 0), SLOTS * PAGE_BYTES);
    for (unsigned slot = 0; slot < SLOTS && (kind == 1 || kind == 2); slot++) /* summaries, or checks */
        add_both(flaky, copies_plus(layout_leaf(layout, segment, slot), (kind - 1) * PAGE_BYTES), PAGE_BYTES);
    if (kind == 3)
        cs_ranges_add(flaky, layout_block(layout, block_key(segment, 0)), layout->width * CS_BLOCK_BYTES);
    if (kind == 4)
        cs_ranges_add(flaky, layout->data, layout->map.copy[1] - layout->data);
    if (kind == 5)
        cs_ranges_add(flaky, 0, disk->memory->device.size);
}

static bool let_time_pass(struct sim *sim)
{
    sim->now_ms += 11000;
    sim_settle(sim);
    return true;
}

/* Returns the volume whose write has failed, if any. Anything may fail, and nothing may be wrong. */
static struct volume *use_despite_read_errors(struct run *run, bool deferred)
{
    uint8_t bytes[WINDOW_BYTES];
    struct cs_error error;

    for (unsigned uses = 1 + pick(run, 3); uses > 0; uses--) {
        struct volume *volume = any_sync_volume(run) + deferred;
        unsigned choice = pick(run, 8);

        if (choice < 5 && try_write(run, volume, &error) < 0)
            return volume;
        if (choice == 5 && read_pages(run->sim, volume, 0, WINDOW_PAGES, bytes, &error) == 0 &&
            memcmp(bytes, volume->bytes, WINDOW_BYTES) != 0)
            blame(run, "slot %u: wrong bytes during read errors", volume->slot);
        if (choice == 6)
            sim_crash(run->sim, pick(run, SIM_HOSTS));
        if (choice >= 6) {
            let_time_pass(run->sim);
            sim_work(run->sim, sim_coordinating_host(run->sim), 8);
        }
    }
    return NULL;
}

void have_read_errors_for_a_while(struct run *run)
{
    struct sim *sim = run->sim;
    bool (*on_pause)(struct sim *) = sim->on_pause;
    uint32_t members = 1 + pick(run, (1U << width(run)) - 1);
    unsigned kind = pick(run, 6);
    bool deferred = pick(run, 2);
    uint8_t bytes[WINDOW_BYTES];
    struct cs_error error;
    unsigned member;

    run->crash_after = 0;
    sim_settle(sim);
    tell(run, "read errors on the set of members", members);
    tell(run, "of kind", kind);
    for (uint32_t left = members; pages_next(&left, &member);)
        if (sim->disks[member].memory)
            begin_read_errors(run, member, kind, deferred);
    sim->on_pause = let_time_pass;

    struct volume *in_doubt = use_despite_read_errors(run, deferred);

    tell(run, "the read errors pass", 0);
    for (member = 0; member < sim_disk_count(sim); member++) {
        if (sim->disks[member].memory && sim->disks[member].memory->flaky.count > 0) {
            sim->disks[member].memory->flaky.count = 0;
            sim_swap(sim, member, sim->disks[member].memory);
        }
    }
    sim->on_pause = on_pause;
    make_whole(run);
    if (in_doubt && read_pages(sim, in_doubt, 0, WINDOW_PAGES, bytes, &error) == 0 &&
        memcmp(bytes, run->next, WINDOW_BYTES) == 0)
        memcpy(in_doubt->bytes, bytes, WINDOW_BYTES);
    check_all(run);
}

/* Writes that fail, or are not made as they were told */

static bool is_due(struct run *run, struct memory_disk *disk)
{
    if (--run->steer_after > 0)
        return false;
    disk->steer = NULL;
    return true;
}

/* So that the next writes to it include those of a checkpoint. */
static void write_through(struct run *run, unsigned member)
{
    struct cs_error error;

    write_volume(run,
                 member < run->sim->record.data ? &run->volumes[(size_t)2 * member] : any_sync_volume(run));

    CS_AUTO(disk_hold) hold = disk_hold(run->sim->disks[member].disk, ANY_OPENING, &error);

    if (hold.store)
        store_checkpoint(hold.store, &error);
    for (member = 0; member < sim_disk_count(run->sim); member++)
        if (run->sim->disks[member].memory)
            run->sim->disks[member].memory->steer = NULL;
}

static bool is_data(const struct sim *sim, uint64_t offset)
{
    return offset >= sim->layout.data && offset < sim->layout.map.copy[1];
}

/* Where only local parity could stand in for the sector, the disk would have to be replaced. */
static uint64_t fail_one_sector(struct memory_disk *disk, uint64_t offset, uint64_t size, void *context)
{
    struct sim *sim = context;
    struct run *run = sim->context;

    if (!is_data(sim, offset) && is_due(run, disk))
        cs_ranges_add(&disk->unwritable, offset + pick(run, size / 512) * 512ULL, 512);
    return offset;
}

void make_a_sector_unwritable(struct run *run, unsigned member)
{
    struct memory_disk *disk = run->sim->disks[member].memory;

    if (!disk || disk->unwritable.count > 0)
        return;
    tell(run, "a sector becomes unwritable on member", member);
    run->steer_after = 1 + pick(run, 16);
    disk->steer = fail_one_sector;
    write_through(run, member);
}

static uint64_t go_astray(struct memory_disk *disk, uint64_t offset, uint64_t size, void *context)
{
    struct sim *sim = context;
    struct run *run = sim->context;
    unsigned choice = pick(run, 3);

    if (!is_due(run, disk))
        return offset;
    if (choice == 0)
        return NOWHERE;
    if (choice == 1)
        return cs_min(offset + (1 + pick(run, 4)) * PAGE_BYTES, disk->device.size - size);
    return layout_block(&sim->layout, block_key(pick(run, 3), 0)) + WINDOW_START +
           pick(run, WINDOW_PAGES) * PAGE_BYTES;
}

void lose_or_misplace_a_write(struct run *run, unsigned member)
{
    if (!make_whole(run) || !prepare_to_harm(run, member) ||
        run->sim->disks[member].memory->unwritable.count > 0)
        return;
    tell(run, "a write goes astray on member", member);
    run->steer_after = 1 + pick(run, 20);
    run->sim->disks[member].memory->steer = go_astray;
    write_through(run, member);
    check_volume(run, any_volume(run));
    scrub_and_repair(run, 1U << member);
}
