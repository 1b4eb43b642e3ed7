/* A group under seeded chaos, against a model. To see one run's story: COLDSTORE_SEED=N
 * build/tests/unit/endpoint_group_simulation_test */
#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "tests/unit/support/sim_bulk.h"
#include "tests/unit/support/sim_faults.h"
#include "tests/unit/unit.h"

enum {
    PAUSES_OF_CHAOS = 10
};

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
    sim_work(sim, sim_coordinating_host(sim), 1);
    return true;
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
    unsigned choice = pick(run, 44);

    if (pick(run, 3) == 0)
        sim->mishap_odds = (const unsigned[]){0, 4, 12, 40}[pick(run, 4)];
    if (pick(run, 5) == 0)
        run->crash_after = 1 + pick(run, 40);
    sim->on_io = crash_when_due;
    if (sim->max_spinning && !sim->record.forming && !group_has_incoming(&sim->record) && pick(run, 12) == 0)
        invite(run);
    if (choice < 6 && sim->hosts[0].env.collects_from)
        write_overlapped(run);
    else if (choice < 21)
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
    else if (choice < 41)
        take_away_for_a_while(run, pick(run, width(run)));
    else if (choice < 43)
        copy_or_put_back_flash(run, pick(run, width(run)));
    else
        make_a_sector_unwritable(run, pick(run, width(run)));
    let_things_happen(run);
}

/* Whole segments take long, so a run has this once at most. Half of the time the group is made whole first,
 * since it takes no rows otherwise. */
static void use_whole_segments(struct run *run)
{
    bool forks = pick(run, 2);

    run->crash_after = 0;
    if (forks || pick(run, 2))
        sim_heal(run->sim);
    run->sim->mishap_odds = forks || pick(run, 2) ? 0 : 30;
    run->sim->on_io = forks ? fork_at_this_step : crash_when_due;
    if (pick(run, 4) == 0) {
        run->crash_after = forks ? 0 : pick(run, 60);
        clear_volume(run, &run->volumes[(size_t)2 * pick(run, run->volume_count / 2)]);
    } else {
        write_row(run);
    }
    run->sim->on_io = crash_when_due;
}

/* These need scrubs, which take long, so a run has one at most. */
enum affliction {
    ROT,
    ROT_BEYOND_PARITY,
    READ_ERRORS,
    STRAY_WRITE,
    AFFLICTIONS,
};

static void afflict(struct run *run, unsigned affliction)
{
    if (affliction == ROT)
        rot(run);
    else if (affliction == ROT_BEYOND_PARITY)
        rot_beyond_parity(run);
    else if (affliction == READ_ERRORS)
        have_read_errors_for_a_while(run);
    else if (affliction == STRAY_WRITE)
        lose_or_misplace_a_write(run, pick(run, width(run)));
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
    check_parity(run);
}

struct tally {
    uint64_t crashes; /* within an update */
    uint64_t parked;
    uint64_t overlaps;
    uint64_t rows;
};

enum features {
    SLEEPY = 1,   /* only one to three disks spin at a time */
    BULK = 2,     /* two phases */
    SEGMENTS = 4, /* rows and deletions too */
};

/* Most seeds crash at a few of an update's steps; one in 50 at every step, and one in 250 also removes every
 * set of M disks there. */
static struct tally play(uint64_t seed, unsigned features, struct sabotage sabotage, char *fault,
                         size_t fault_size)
{
    static const unsigned codes[][2] = {{2, 2}, {3, 2}, {4, 2}, {2, 1}, {1, 1}, {2, 3}, {3, 1}};
    const unsigned *code = codes[seed % CS_COUNT(codes)];
    CS_FREED struct run *run = cs_alloc(1, sizeof *run);
    unsigned affliction = (unsigned)rng_below(&(struct rng){seed}, (uint64_t)2 * AFFLICTIONS);
    struct sim *sim = run->sim =
        sim_new(seed, &(struct sim_shape){code[0], code[1], 2, (unsigned)(seed / 7 % 3),
                                          affliction == READ_ERRORS ? 32 * CS_MIB : 0});

    sim->context = run;
    sim->on_pause = while_waiting;
    sim->sabotage = sabotage;
    if (features & BULK)
        sim_use_bulk_path(sim);
    if (features & SLEEPY)
        sim_let_sleep(sim, 1 + pick(run, 3));
    run->crafts = pick(run, 2);
    run->fork_odds = seed % 50 == 0 ? 1 : 16;
    run->every_subset = seed % 250 == 0;
    for (unsigned host = 0; host < SIM_HOSTS; host++) {
        sim->hosts[host].env.staggered = pick(run, 2);
        sim->hosts[host].env.rebuild_run = 1 + (unsigned)((seed + host) % 2);
    }
    for (; run->volume_count < (size_t)2 * code[0]; run->volume_count++) {
        struct volume *volume = &run->volumes[run->volume_count];

        *volume = (struct volume){.slot = (unsigned)run->volume_count / 2, .deferred = run->volume_count % 2};
        remember(volume, volume->bytes);
    }
    sim->mishap_odds = 10;
    write_volume(run, any_volume(run));
    for (unsigned i = 0, special = pick(run, STEPS), afflicted = pick(run, STEPS);
         i < STEPS && !run->fault[0]; i++) {
        (i == special ? write_with_crashes_at_its_steps : step)(run);
        if ((features & SEGMENTS) && i == seed / 11 % STEPS && !run->fault[0])
            use_whole_segments(run);
        if (i == afflicted && !run->fault[0])
            afflict(run, affliction);
    }
    if (!run->fault[0])
        check_the_end(run);
    cs_format(fault, fault_size, "%s", run->fault);
    memory_disk_free(run->old_copy);
    memory_disk_free(run->old_flash);
    sim_free(sim);
    return (struct tally){run->forks, run->parked, run->overlaps, run->rows};
}

#ifdef __SANITIZE_ADDRESS__
#define USUAL_SEEDS 100
#else
#define USUAL_SEEDS 500
#endif

static unsigned features_of(uint64_t seed)
{
    return (seed % 8 != 0 ? SLEEPY : 0) | (seed % 11 != 0 ? BULK : 0) |
           (seed % 11 == 1 || seed % 11 == 2 ? SEGMENTS : 0);
}

static void no_acknowledged_write_and_no_bystander_is_lost(void **state)
{
    struct seeds seeds = seeds_to_try(USUAL_SEEDS, 100000);
    struct tally total = {0};
    unsigned failures = 0;
    char fault[700];

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end && failures < 10; seed++) {
        struct tally tally = play(seed, features_of(seed), (struct sabotage){0}, fault, sizeof fault);

        total.crashes += tally.crashes;
        total.parked += tally.parked;
        total.overlaps += tally.overlaps;
        total.rows += tally.rows;
        if (fault[0]) {
            print_message("seed %" PRIu64 ": %s\n", seed, fault);
            failures++;
        }
    }
    print_message("%" PRIu64 " seeds, %" PRIu64 " crashes within an update with M disks removed, %" PRIu64
                  " writes to surrogates, %" PRIu64 " overlapped writes, %" PRIu64 " whole rows\n",
                  seeds.end - seeds.first, total.crashes, total.parked, total.overlaps, total.rows);
    assert_true(total.overlaps >= (seeds.end - seeds.first) / 10 &&
                total.rows >= (seeds.end - seeds.first) / 50);
    assert_true(total.parked >= (seeds.end - seeds.first) / 100);
    assert_int_equal(failures, 0);
}

static void assert_sound(uint64_t seed, unsigned features)
{
    char fault[700];

    play(seed, features, (struct sabotage){0}, fault, sizeof fault);
    assert_string_equal(fault, "");
}

/* The data member alone has an update and is away; the last parity without it then becomes stale. */
static void a_recovery_includes_an_update_that_no_parity_got(void **state)
{
    (void)state;
    assert_sound(57554, 0);
}

/* A stale surrogate cannot send its writes home before a later stale member has given up its own. */
static void a_member_that_cannot_begin_to_recover_lets_the_next_go_first(void **state)
{
    (void)state;
    assert_sound(94295, SLEEPY);
}

/* Data members crash before a drop of rows reaches them, and other slots are written meanwhile. */
static void members_that_miss_a_drop_lose_nothing(void **state)
{
    (void)state;
    assert_sound(27678, features_of(27678));
    assert_sound(35058, features_of(35058));
}

static void lost_pages_of_a_freed_segment_are_written_over(void **state)
{
    (void)state;
    assert_sound(67674, features_of(67674));
}

static void assert_found_out(struct sabotage sabotage)
{
    char fault[700] = "";
    uint64_t seed = 0;

    while (!fault[0] && ++seed <= 100)
        play(seed, SLEEPY | BULK, sabotage, fault, sizeof fault);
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
        cmocka_unit_test(a_member_that_cannot_begin_to_recover_lets_the_next_go_first),
        cmocka_unit_test(members_that_miss_a_drop_lose_nothing),
        cmocka_unit_test(lost_pages_of_a_freed_segment_are_written_over),
        cmocka_unit_test(it_goes_red_without_flushes),
        cmocka_unit_test(it_goes_red_if_deltas_are_not_kept),
    };

    /* Or half the time goes to faulting in the same segments again. */
    mallopt(M_MMAP_THRESHOLD, 32 * CS_MIB);
    mallopt(M_TRIM_THRESHOLD, 512 * CS_MIB);
    if (getenv("COLDSTORE_SEED"))
        cmocka_set_test_filter("no_ack*");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
