/* A group under seeded chaos, against a model. Each data slot holds two volumes of one segment: a sync one,
 * and a deferred one. To see one run's story: COLDSTORE_SEED=N
 * build/tests/unit/endpoint_group_simulation_test */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/unit.h"

enum {
    STEPS = 24,
    SLOTS_MAX = 4,
    WINDOW_PAGES = 6,
    VERSIONS_MAX = 4 * STEPS,
    PAUSES_OF_CHAOS = 10,
};

/* The part of each volume that is used. It straddles two blocks. */
#define WINDOW_BYTES (WINDOW_PAGES * PAGE_BYTES)
#define WINDOW_START (CS_BLOCK_BYTES - WINDOW_BYTES / 2)

struct volume {
    unsigned slot;
    bool deferred;
    uint32_t surrogates;
    uint8_t bytes[WINDOW_BYTES];     /* as acknowledged */
    uint64_t versions[VERSIONS_MAX]; /* checksums of all that it has ever held */
    size_t version_count;
};

struct run {
    struct sim *sim;
    uint64_t seed;
    struct volume volumes[2 * SLOTS_MAX];
    size_t volume_count;
    const struct volume *being_written;
    uint8_t next[WINDOW_BYTES]; /* what that will hold */
    uint32_t harmed;            /* members whose disks have lost something, ever */
    unsigned pauses;
    unsigned crash_after; /* I/Os */
    unsigned fork_odds;
    bool every_subset;
    struct memory_disk *old_copy;
    struct cs_id copied;
    uint64_t
        outdated[GROUP_MEMBERS_MAX]; /* the admission that a member had when an old copy took its place */
    uint64_t forks;
    uint64_t parked; /* writes that were acknowledged from a surrogate */
    char fault[700];
};

static void CS_PRINTF(2, 3) blame(struct run *run, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (!run->fault[0])
        vsnprintf(run->fault, sizeof run->fault, format, arguments);
    va_end(arguments);
}

static void tell(const struct run *run, const char *what, uint64_t number)
{
    if (replaying_one_seed())
        printf("%6" PRId64 " -- %s %" PRIu64 "\n", run->sim->now_ms, what, number);
}

static unsigned pick(struct run *run, uint64_t bound)
{
    return (unsigned)dice_below(&run->sim->dice, bound);
}

static unsigned width(const struct run *run)
{
    return group_width(&run->sim->record);
}

/* Reading and writing */

static int read_window(struct sim *sim, const struct volume *volume, uint8_t *bytes, struct cs_error *error)
{
    struct region *region = sim_region(sim, volume->slot, volume->deferred, 1, 0);
    int result = region->ops->read(region, bytes, WINDOW_BYTES, WINDOW_START, error);

    region->ops->free(region);
    return result;
}

static void remember(struct volume *volume, const uint8_t *bytes)
{
    assert_true(volume->version_count < VERSIONS_MAX);
    volume->versions[volume->version_count++] = checksum_of(bytes, WINDOW_BYTES);
}

/* Notes the members that the volume's writes are parked with, or were. */
static void note_surrogates(const struct sim *sim, struct volume *volume)
{
    for (size_t i = 0; i < sim->record.lag_count; i++)
        if (sim->max_spinning && sim->record.lags[i].slot == volume->slot &&
            sim->record.lags[i].sequence > UINT32_MAX)
            volume->surrogates |= 1U << sim->record.lags[i].surrogate;
}

static bool may_be_damaged(const struct sim *sim, struct volume *volume, uint32_t harmed,
                           const struct cs_error *error)
{
    note_surrogates(sim, volume);
    return volume->deferred && (harmed & (1U << volume->slot | volume->surrogates)) &&
           error->code == CS_DAMAGED;
}

/* As an operator would. What the volume then holds, it must have held at some time. */
static void accept_older(struct run *run, struct volume *volume)
{
    struct sim *sim = run->sim;
    struct cs_error error;
    bool known = false;

    tell(run, "accepts older contents of slot", volume->slot);
    sim->on_io = NULL; /* until the model knows them */
    sim_settle(sim);
    if (!group_record_accept(&sim->record, &(struct extent){.slot = volume->slot, .start = 1, .segments = 1}))
        blame(run, "slot %u is damaged and has no lag mark", volume->slot);
    sim->now_ms += 6000;
    sim_settle(sim);
    if (read_window(sim, volume, volume->bytes, &error) < 0)
        blame(run, "after accepting: %s", error.message);
    for (size_t i = 0; i < volume->version_count; i++)
        known |= volume->versions[i] == checksum_of(volume->bytes, WINDOW_BYTES);
    if (!known)
        blame(run, "slot %u went back to what it never held", volume->slot);
}

static void check_volume(struct run *run, struct volume *volume)
{
    uint8_t bytes[WINDOW_BYTES];
    struct cs_error error;

    run->pauses = 0;
    if (read_window(run->sim, volume, bytes, &error) == 0) {
        if (memcmp(bytes, volume->bytes, WINDOW_BYTES) != 0)
            blame(run, "slot %u, deferred %d: wrong bytes", volume->slot, volume->deferred);
    } else if (may_be_damaged(run->sim, volume, run->harmed, &error)) {
        accept_older(run, volume);
    } else {
        blame(run, "reading slot %u, deferred %d: %s", volume->slot, volume->deferred, error.message);
    }
}

static void check_all(struct run *run)
{
    for (size_t i = 0; i < run->volume_count && !run->fault[0]; i++)
        check_volume(run, &run->volumes[i]);
}

static void write_volume(struct run *run, struct volume *volume)
{
    struct region *region =
        sim_region(run->sim, volume->slot, volume->deferred, 1, volume->deferred ? FLAG_DEFERRED : 0);
    uint64_t unit = pick(run, 3) ? PAGE_BYTES : 512;
    uint64_t start = pick(run, WINDOW_BYTES / unit) * unit;
    uint64_t size = (1 + pick(run, (WINDOW_BYTES - start) / unit)) * unit;
    bool discards = pick(run, 6) == 0;
    struct cs_error error;

    tell(run, volume->deferred ? "deferred write to slot" : "sync write to slot", volume->slot);
    memcpy(run->next, volume->bytes, WINDOW_BYTES);
    memset(run->next + start, 0, size);
    if (!discards)
        dice_fill(&run->sim->dice, run->next + start, size);
    remember(volume, run->next);
    run->being_written = volume;
    run->pauses = 0;

    int result =
        region->ops->write(region, discards ? NULL : run->next + start, size, WINDOW_START + start, &error);

    run->being_written = NULL;
    region->ops->free(region);
    for (size_t i = 0; result == 0 && volume->deferred && i < run->sim->record.lag_count; i++)
        run->parked +=
            run->sim->record.lags[i].state == LAG_PARKED && run->sim->record.lags[i].slot == volume->slot;
    if (result == 0)
        memcpy(volume->bytes, run->next, WINDOW_BYTES);
    else if (may_be_damaged(run->sim, volume, run->harmed, &error))
        accept_older(run, volume);
    else
        blame(run, "writing slot %u, deferred %d: %s", volume->slot, volume->deferred, error.message);
}

static struct volume *any_volume(struct run *run)
{
    return &run->volumes[pick(run, run->volume_count)];
}

/* What would be left */

static uint32_t faulty_members(const struct run *run)
{
    uint32_t members = 0;

    for (unsigned member = 0; member < width(run); member++) {
        const struct member_record *record = &run->sim->record.members[member];

        if (record->stale || !run->sim->disks[member].memory || record->admission == run->outdated[member])
            members |= 1U << member;
    }
    return members;
}

static bool can_spare(const struct run *run, unsigned member)
{
    return (unsigned)__builtin_popcount(faulty_members(run) | 1U << member) <= run->sim->record.parity;
}

static void check_fork(struct run *run, uint32_t removed)
{
    struct sim *fork = sim_fork(run->sim, removed);
    uint8_t bytes[WINDOW_BYTES];
    struct cs_error error;

    for (size_t i = 0; i < run->volume_count; i++) {
        struct volume *volume = &run->volumes[i];

        if (read_window(fork, volume, bytes, &error) < 0) {
            if (!may_be_damaged(run->sim, volume, run->harmed | removed, &error))
                blame(run, "without disks %#x, slot %u: %s", removed, volume->slot, error.message);
        } else if (memcmp(bytes, volume->bytes, WINDOW_BYTES) != 0 &&
                   (volume != run->being_written || memcmp(bytes, run->next, WINDOW_BYTES) != 0)) {
            blame(run, "without disks %#x, slot %u, deferred %d: wrong bytes", removed, volume->slot,
                  volume->deferred);
        }
    }
    run->forks++;
    sim_free(fork);
}

/* Cuts all power, and takes out disks until M members are gone. */
static void check_survival(struct run *run)
{
    unsigned parity = run->sim->record.parity;
    uint32_t faulty = faulty_members(run);
    uint32_t removed = faulty;

    while ((unsigned)__builtin_popcount(removed) < parity)
        removed |= 1U << pick(run, width(run));
    if (!run->every_subset)
        check_fork(run, removed);
    for (removed = 0; run->every_subset && removed < 1U << width(run); removed++)
        if ((removed & faulty) == faulty && (unsigned)__builtin_popcount(removed) == parity)
            check_fork(run, removed);
}

static void fork_at_this_step(struct sim *sim, unsigned member)
{
    struct run *run = sim->context;

    (void)member;
    if (!run->fault[0] && pick(run, run->fork_odds) == 0)
        check_survival(run);
}

static void write_with_crashes_at_its_steps(struct run *run)
{
    sim_settle(run->sim);
    run->sim->on_io = fork_at_this_step;
    write_volume(run, any_volume(run));
    run->sim->on_io = NULL;
}

/* Chaos */

static void crash_when_due(struct sim *sim, unsigned member)
{
    struct run *run = sim->context;

    if (run->crash_after == 0 || --run->crash_after > 0)
        return;
    for (unsigned host = 0; host < SIM_HOSTS; host++) {
        if (host == sim->disks[member].host ? pick(run, 4) > 0 : pick(run, 3) == 0) {
            tell(run, "crash of host", host);
            sim_crash(sim, host);
        }
    }
}

static void let_things_happen(struct run *run)
{
    struct sim *sim = run->sim;

    sim->now_ms += pick(run, 1500);
    sim->master_down &= pick(run, 3) > 0;
    if (pick(run, 3) == 0)
        sim_deliver_late(sim);
    if (pick(run, 4) == 0)
        sim_replace_lost(sim);
    for (unsigned host = 0; host <= SIM_HOSTS; host++) {
        if (pick(run, 4) == 0)
            sim_boot(sim, host);
        if (pick(run, 2) == 0 && sim->hosts[host].revision != sim->record.revision)
            sim_assign(sim, host);
        if (pick(run, 2) == 0)
            sim_work(sim, host, pick(run, 4));
    }
}

static bool while_waiting(struct sim *sim)
{
    struct run *run = sim->context;

    if (run->pauses++ < PAUSES_OF_CHAOS) {
        let_things_happen(run);
        return true;
    }
    run->crash_after = 0;
    sim_settle(sim);
    sim_work(sim, (unsigned)(sim->record.host[1] - '0'), 1);
    return true;
}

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

static void lose_disk(struct run *run, unsigned member)
{
    if (!prepare_to_harm(run, member))
        return;
    tell(run, "loses member", member);
    memory_disk_free(sim_swap(run->sim, member, NULL));
    sim_settle(run->sim);
}

/* A copy from the middle of a lag cannot be told from the disk, so none is made then. */
static void copy_or_put_back(struct run *run, unsigned member)
{
    struct sim *sim = run->sim;
    int copied = group_record_member_on(&sim->record, &run->copied);

    if (run->old_copy && copied >= 0 && prepare_to_harm(run, (unsigned)copied)) {
        tell(run, "puts back an old copy of member", (uint64_t)copied);
        memory_disk_free(sim_swap(sim, (unsigned)copied, run->old_copy));
        run->old_copy = NULL;
        if (pick(run, 2) == 0)
            sim_crash(sim, (unsigned)(sim->record.host[1] - '0'));
        sim_settle(sim);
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

static void scrub(struct run *run, unsigned member)
{
    struct scrub_totals totals = {0};
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(run->sim->disks[member].disk, ANY_OPENING, &error);

    for (uint64_t segment = 0; segment < run->sim->label.segments;)
        assert_done(store_scrub_next(hold.store, &segment, &totals, &error), error);
    assert_done(store_checkpoint(hold.store, &error), error);
}

/* Rot under deferred writes that wait is a loss like any other, so this is in the sync volumes. */
static void rot(struct run *run, unsigned member)
{
    struct sim *sim = run->sim;
    struct verdict verdict;
    struct cs_error error;

    if (!prepare_to_harm(run, member) || sim->record.members[member].stale)
        return;
    tell(run, "rot on member", member);
    sim_rot_beyond_repair(sim, member, pick(run, 2));
    write_volume(run, any_volume(run));
    check_volume(run, any_volume(run));
    scrub(run, member);
    sim_crash(sim, sim->disks[member].host); /* joining again has it asked for its damage */
    sim_settle(sim);
    if (sim_verify(sim, &verdict, &error) == 0 && !verdict.consistent)
        blame(run, "the rot on member %u was not repaired", member);
}

static void invite(struct run *run)
{
    unsigned member = pick(run, width(run));

    tell(run, "begins to move member", member);
    sim_invite(run->sim, member);
}

static void step(struct run *run)
{
    struct sim *sim = run->sim;
    unsigned choice = pick(run, 40);

    if (pick(run, 3) == 0)
        sim->mishap_odds = (const unsigned[]){0, 4, 12, 40}[pick(run, 4)];
    if (pick(run, 5) == 0)
        run->crash_after = 1 + pick(run, 40);
    sim->on_io = crash_when_due;
    if (sim->max_spinning && !sim->record.forming && !group_has_newcomer(&sim->record) && pick(run, 12) == 0)
        invite(run);
    if (choice < 21)
        write_volume(run, any_volume(run));
    else if (choice < 28)
        check_volume(run, any_volume(run));
    else if (choice < 30)
        sim_move_coordinator(sim, pick(run, SIM_HOSTS));
    else if (choice < 32)
        sim_crash(sim, pick(run, SIM_HOSTS));
    else if (choice < 34)
        sim->master_down = true;
    else if (choice < 36)
        lose_disk(run, pick(run, width(run)));
    else if (choice < 39)
        copy_or_put_back(run, pick(run, width(run)));
    else
        rot(run, pick(run, width(run)));
    let_things_happen(run);
}

static void check_the_end(struct run *run)
{
    struct verdict verdict;
    struct cs_error error;

    run->sim->on_io = NULL;
    if (!sim_heal(run->sim))
        blame(run, "the group does not become whole again");
    check_all(run);
    if (sim_verify(run->sim, &verdict, &error) < 0)
        blame(run, "verify: %s", error.message);
    else if (verdict.mismatched_blocks > 0)
        blame(run, "parity is wrong");
}

struct tally {
    uint64_t crashes; /* within an update */
    uint64_t parked;
};

/* Most seeds crash at a few of an update's steps; one in 50 at every step, and one in 250 also removes every
 * set of M disks there. With `sleepy`, only one to three disks spin at a time. */
static struct tally play(uint64_t seed, bool sleepy, struct sabotage sabotage, char *fault, size_t fault_size)
{
    static const unsigned codes[][2] = {{2, 2}, {3, 2}, {4, 2}, {2, 1}, {1, 1}, {2, 3}, {3, 1}};
    const unsigned *code = codes[seed % CS_COUNT(codes)];
    CS_FREED struct run *run = cs_alloc(1, sizeof *run);
    struct sim *sim = run->sim =
        sim_new(seed, &(struct sim_shape){code[0], code[1], 2, (unsigned)(seed / 7 % 3), 0});

    sim->context = run;
    sim->on_pause = while_waiting;
    sim->sabotage = sabotage;
    if (sleepy)
        sim_let_sleep(sim, 1 + pick(run, 3));
    run->fork_odds = seed % 50 == 0 ? 1 : 16;
    run->every_subset = seed % 250 == 0;
    for (unsigned host = 0; host < SIM_HOSTS; host++)
        sim->hosts[host].world.staggered = pick(run, 2);
    for (; run->volume_count < (size_t)2 * code[0]; run->volume_count++) {
        struct volume *volume = &run->volumes[run->volume_count];

        *volume = (struct volume){.slot = (unsigned)run->volume_count / 2, .deferred = run->volume_count % 2};
        remember(volume, volume->bytes);
    }
    sim->mishap_odds = 10;
    write_volume(run, any_volume(run));
    for (unsigned i = 0, special = pick(run, STEPS); i < STEPS && !run->fault[0]; i++)
        (i == special ? write_with_crashes_at_its_steps : step)(run);
    if (!run->fault[0])
        check_the_end(run);
    cs_format(fault, fault_size, "%s", run->fault);
    memory_disk_free(run->old_copy);
    sim_free(sim);
    return (struct tally){run->forks, run->parked};
}

#ifdef __SANITIZE_ADDRESS__
#define USUAL_SEEDS 100
#else
#define USUAL_SEEDS 500
#endif

static void no_acknowledged_write_and_no_bystander_is_lost(void **state)
{
    struct seeds seeds = seeds_to_try(USUAL_SEEDS, 100000);
    struct tally total = {0};
    unsigned failures = 0;
    char fault[700];

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end && failures < 10; seed++) {
        struct tally tally = play(seed, seed % 8 != 0, (struct sabotage){0}, fault, sizeof fault);

        total.crashes += tally.crashes;
        total.parked += tally.parked;
        if (fault[0]) {
            print_message("seed %" PRIu64 ": %s\n", seed, fault);
            failures++;
        }
    }
    print_message("%" PRIu64 " seeds, %" PRIu64 " crashes within an update with M disks removed, %" PRIu64
                  " writes to surrogates\n",
                  seeds.end - seeds.first, total.crashes, total.parked);
    assert_true(total.parked >= (seeds.end - seeds.first) / 100);
    assert_int_equal(failures, 0);
}

static void assert_sound(uint64_t seed, bool sleepy)
{
    char fault[700];

    play(seed, sleepy, (struct sabotage){0}, fault, sizeof fault);
    assert_string_equal(fault, "");
}

/* The data member alone has an update and is away; the last parity without it then becomes stale. */
static void a_recovery_includes_an_update_that_no_parity_got(void **state)
{
    (void)state;
    assert_sound(57554, false);
}

/* The copy is from before a lag mark, whose first update a parity still has in its log. */
static void an_old_copy_is_not_fed_up_to_a_lag_mark(void **state)
{
    (void)state;
    assert_sound(59196, false);
}

/* The logs can make up what the copy lacks, and more disks are lost before any lag is due. */
static void an_old_copy_is_fed_at_once(void **state)
{
    (void)state;
    assert_sound(28728, false);
    assert_sound(44607, false);
}

/* One parity alone has a first write, and all have another slot's later writes to the same pages. */
static void a_delta_in_the_region_outlasts_the_release_of_those_on_top(void **state)
{
    (void)state;
    assert_sound(9891, true);
}

static void assert_found_out(struct sabotage sabotage)
{
    char fault[700] = "";
    uint64_t seed = 0;

    while (!fault[0] && ++seed <= 100)
        play(seed, true, sabotage, fault, sizeof fault);
    print_message("seed %" PRIu64 ": %s\n", seed, fault);
    assert_string_not_equal(fault, "");
}

static void it_goes_red_without_flushes(void **state)
{
    (void)state;
    assert_found_out((struct sabotage){.no_flush = true});
}

static void it_goes_red_if_deltas_are_not_kept(void **state)
{
    (void)state;
    assert_found_out((struct sabotage){.no_deltas = true});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_acknowledged_write_and_no_bystander_is_lost),
        cmocka_unit_test(a_recovery_includes_an_update_that_no_parity_got),
        cmocka_unit_test(an_old_copy_is_not_fed_up_to_a_lag_mark),
        cmocka_unit_test(an_old_copy_is_fed_at_once),
        cmocka_unit_test(a_delta_in_the_region_outlasts_the_release_of_those_on_top),
        cmocka_unit_test(it_goes_red_without_flushes),
        cmocka_unit_test(it_goes_red_if_deltas_are_not_kept),
    };

    if (getenv("COLDSTORE_SEED"))
        cmocka_set_test_filter("no_ack*");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
