/* The exporter's and the disks' parts in a move: between slots of a simulated group, and on one real store.
 */
#include "endpoint/volume/move.h"

#include <inttypes.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "endpoint/group/member/claims.h"
#include "endpoint/volume/local_region.h"
#include "tests/unit/support/scene.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

#define SPOT_BYTES (8 * CS_KIB)

/* A volume, and what it should hold. All writes go to spots around the ends of its stripe units. */
struct trial {
    struct volume_record record;
    struct extent extents[2];
    region_maker *make;
    void *context;
    struct volume *volume;
    struct move_work work;
    uint8_t *model;
};

static void trial_clear(struct trial *trial)
{
    volume_drop(trial->volume);
    free(trial->model);
}

static void restart_exporter(struct trial *trial)
{
    volume_drop(trial->volume);
    trial->volume = volume_new("v");
    trial->work = (struct move_work){0};
    volume_remap(trial->volume, &trial->record, trial->make, trial->context);
}

/* Its columns are `extents`. */
static void trial_begin(struct trial *trial, unsigned stripe)
{
    trial->record = (struct volume_record){.id = {{1}},
                                           .name = "v",
                                           .host = "h1",
                                           .revision = 1,
                                           .target_id = 1,
                                           .stripe = stripe,
                                           .extents = trial->extents,
                                           .extent_count = stripe,
                                           .size = stripe * trial->extents[0].segments * CS_SEGMENT_BYTES};
    trial->model = cs_alloc(trial->record.size, 1);
    restart_exporter(trial);
}

static void enter(struct trial *trial, enum move_stage stage)
{
    trial->record.move.stage = stage;
    trial->record.move.since = ++trial->record.revision;
    trial->record.move.other.fresh = stage == MOVE_CLEARING;
    volume_remap(trial->volume, &trial->record, trial->make, trial->context);
}

static bool step(struct trial *trial)
{
    volume_move_step(trial->volume, &trial->work, (struct move_pace){0});
    return trial->work.report.done;
}

static struct cs_range spot_in(const struct trial *trial, struct rng *rng)
{
    uint64_t border = (1 + rng_below(rng, trial->record.size / CS_STRIPE_UNIT - 1)) * CS_STRIPE_UNIT;

    return (struct cs_range){border - 512 * rng_below(rng, SPOT_BYTES / 512),
                             512 * (1 + rng_below(rng, SPOT_BYTES / 512))};
}

/* The other extent alone must stand in for the piece. */
static void assert_copy_is_whole(const struct trial *trial)
{
    const struct volume_move *move = &trial->record.move;
    struct region *other = trial->make(trial->context, &trial->record, &move->other);
    CS_FREED uint8_t *bytes = cs_alloc(CS_STRIPE_UNIT, 1);
    struct cs_error error;

    for (uint64_t unit = 0; unit < other->size / CS_STRIPE_UNIT; unit++) {
        uint64_t in_volume =
            ((2 * move->depth + unit) * trial->record.stripe + move->column) * CS_STRIPE_UNIT;

        assert_done(other->ops->read(other, bytes, CS_STRIPE_UNIT, unit * CS_STRIPE_UNIT, &error), error);
        assert_int_equal(memcmp(bytes, trial->model + in_volume, CS_STRIPE_UNIT), 0);
    }
    other->ops->free(other);
}

/* In a group, on a network that misbehaves */

static struct region *region_in_group(void *sim, const struct volume_record *record,
                                      const struct extent *extent)
{
    return sim_region(sim, extent->slot, extent->start, extent->segments, put_mode_for(record, extent));
}

/* As an initiator does, it repeats a write until it is answered. The exporter may die in between. */
static void write_at_random(struct trial *trial, struct sim *sim)
{
    struct cs_range spot = spot_in(trial, &sim->rng);
    bool discards = rng_one_in(&sim->rng, 4);
    const uint8_t *bytes = discards ? NULL : trial->model + spot.offset;

    if (discards)
        memset(trial->model + spot.offset, 0, spot.length);
    else
        rng_fill(&sim->rng, trial->model + spot.offset, spot.length);
    for (int tries = 0; volume_write(trial->volume, bytes, spot.length, spot.offset, CS_IGNORED) < 0;
         tries++) {
        assert_true(tries < 50);
        sim_settle(sim);
    }
}

/* One whose exporter dies after the first of its two halves, and which nobody repeats. */
static void leave_half_a_write(struct trial *trial, struct sim *sim)
{
    struct region *other = trial->make(sim, &trial->record, &trial->record.move.other);
    CS_FREED uint8_t *bytes = pattern(7, SPOT_BYTES);

    other->ops->write(other, bytes, SPOT_BYTES, rng_below(&sim->rng, other->size / SPOT_BYTES) * SPOT_BYTES,
                      CS_IGNORED);
    other->ops->free(other);
    restart_exporter(trial);
}

static void run_stage(struct trial *trial, struct sim *sim, enum move_stage stage)
{
    enter(trial, stage);
    sim->mishap_odds = 25;
    for (int round = 0; round < 6 || !step(trial); round++) {
        assert_true(round < 100);
        write_at_random(trial, sim);
        if (rng_one_in(&sim->rng, 3))
            step(trial);
        if (rng_one_in(&sim->rng, 6))
            sim_crash(sim, (unsigned)rng_below(&sim->rng, SIM_HOSTS));
        if (round < 6 && stage == MOVE_COPYING && rng_one_in(&sim->rng, 3))
            leave_half_a_write(trial, sim);
        if (round >= 6 || rng_one_in(&sim->rng, 2))
            sim_settle(sim);
        trial->work.report.problem[0] = '\0'; /* this Master does not give up */
    }
    write_at_random(trial, sim);
    sim->mishap_odds = 0;
    assert_true(sim_heal(sim));
}

static void a_piece_moves_between_slots_whatever_fails(void **state)
{
    struct seeds seeds = seeds_to_try(6, 300);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        CS_AUTO(scene) scene = {.sim = sim_new(seed, &(struct sim_shape){3, 2, 2, 2, 32 * CS_MIB})};
        struct sim *sim = scene.sim;
        CS_AUTO(trial) trial = {.make = region_in_group, .context = sim};
        unsigned stripe = 1 + seed % 2;
        uint64_t depth = rng_below(&sim->rng, 2);

        print_message("seed %" PRIu64 "\n", seed);
        assert_true(sim_heal(sim));
        for (unsigned slot = 0; slot < stripe; slot++)
            trial.extents[slot] = (struct extent){.group = sim->record.id, .slot = slot, .segments = 2};
        trial_begin(&trial, stripe);
        trial.record.protect = seed % 3 ? PROTECT_SYNC : PROTECT_DEFERRED;
        put(sim, 2, PUT_SYNC, CS_MIB, SPOT_BYTES, 9); /* an earlier volume's */
        trial.record.move =
            (struct volume_move){.column = stripe - 1,
                                 .depth = depth,
                                 .other = {.group = sim->record.id, .slot = 2, .segments = 2 - depth}};
        run_stage(&trial, sim, MOVE_CLEARING);
        assert_int_equal(reads(sim, 2, CS_MIB, SPOT_BYTES, 0), CS_OK);
        run_stage(&trial, sim, MOVE_COPYING);
        assert_copy_is_whole(&trial);
        run_stage(&trial, sim, MOVE_SWITCHED);
        assert_copy_is_whole(&trial);
        run_stage(&trial, sim, MOVE_RELEASING);
        assert_int_equal(reads(sim, 2, 0, CS_SEGMENT_BYTES, 0), CS_OK);
        assert_true(verify(sim).consistent);
    }
}

/* On one store, with threads */

#define GONE 99

static struct region *region_on_disk(void *disk, const struct volume_record *record,
                                     const struct extent *extent)
{
    struct cs_error why = {CS_DAMAGED, "it is gone", ""};

    (void)record;
    return extent->start == GONE ? absent_region_new(extent, &why)
                                 : local_region_new(disk, ANY_OPENING, extent);
}

struct one_disk {
    struct rig rig;
    struct disk *disk;
};

static struct one_disk one_disk_new(void)
{
    struct one_disk one = {rig_of_size(1, (struct label){.local_parity = 1}, CS_GIB), disk_new("d1")};
    struct cs_error error;

    rig_close(&one.rig);
    assert_done(disk_open(one.disk, &one.rig.disk->device, &(struct store_options){0}, &error), error);
    return one;
}

static void one_disk_clear(struct one_disk *one)
{
    disk_close(one->disk);
    disk_drop(one->disk);
    rig_clear(&one->rig);
}

struct writer {
    struct trial *trial;
    atomic_bool stop;
    atomic_uint writes;
    bool failed;
};

static void *keep_writing(void *context)
{
    struct writer *writer = context;

    for (struct rng rng = {1}; !writer->stop; writer->writes++) {
        struct cs_range spot = spot_in(writer->trial, &rng);
        uint8_t *bytes = writer->trial->model + spot.offset;

        rng_fill(&rng, bytes, spot.length);
        writer->failed |=
            volume_write(writer->trial->volume, bytes, spot.length, spot.offset, CS_IGNORED) < 0;
    }
    return NULL;
}

static void no_write_slips_between_the_read_and_the_write_of_a_copy(void **state)
{
    CS_AUTO(one_disk) one = one_disk_new();
    CS_AUTO(trial)
    trial = {.make = region_on_disk,
             .context = one.disk,
             .extents = {{.segments = 10}, {.start = 10, .segments = 10}}};
    struct writer writer = {.trial = &trial};
    pthread_t thread;

    (void)state;
    trial_begin(&trial, 2);
    assert_int_equal(pthread_create(&thread, NULL, keep_writing, &writer), 0);
    while (writer.writes < 100)
        cs_sleep_ms(1);
    trial.record.move = (struct volume_move){.column = 1, .depth = 1, .other = {.start = 30, .segments = 9}};
    enter(&trial, MOVE_COPYING);
    while (!step(&trial))
        assert_string_equal(trial.work.report.problem, "");
    writer.stop = true;
    pthread_join(thread, NULL);
    assert_false(writer.failed);
    assert_copy_is_whole(&trial);
}

static void a_write_that_the_new_place_fails_is_held_and_reported(void **state)
{
    CS_AUTO(one_disk) one = one_disk_new();
    CS_AUTO(trial) trial = {.make = region_on_disk, .context = one.disk, .extents = {{.segments = 2}}};
    uint8_t bytes[512] = {1};
    struct cs_error error;

    (void)state;
    trial_begin(&trial, 1);
    trial.record.move = (struct volume_move){.depth = 1, .other = {.start = GONE, .segments = 1}};
    enter(&trial, MOVE_COPYING);
    assert_done(volume_write(trial.volume, bytes, sizeof bytes, 0, &error), error);
    assert_int_equal(volume_write(trial.volume, bytes, sizeof bytes, CS_SEGMENT_BYTES, &error), -1);
    assert_int_equal(error.code, CS_UNAVAILABLE);
    assert_done(volume_read(trial.volume, bytes, sizeof bytes, CS_SEGMENT_BYTES, &error), error);
    assert_int_equal(bytes[0], 0);
    assert_false(volume_move_step(trial.volume, &trial.work, (struct move_pace){.paused = true}));
    assert_string_equal(trial.work.report.problem, "it is gone");
    assert_false(trial.work.report.damaged);
}

static void what_cannot_be_read_is_never_copied_as_zeros(void **state)
{
    CS_AUTO(one_disk) one = one_disk_new();
    CS_AUTO(trial) trial = {.make = region_on_disk, .context = one.disk, .extents = {{.segments = 3}}};
    CS_FREED uint8_t *bytes = pattern(1, 3 * BLOCK);
    struct cs_error error;

    (void)state;
    trial_begin(&trial, 1);
    assert_done(volume_write(trial.volume, bytes, 3 * BLOCK, CS_SEGMENT_BYTES, &error), error);
    disk_close(one.disk);
    rig_spoil_block(&one.rig, 1, 0);
    rig_spoil_block(&one.rig, 1, 1);
    assert_done(disk_open(one.disk, &one.rig.disk->device, &(struct store_options){0}, &error), error);
    trial.record.move = (struct volume_move){.other = {.start = 10, .segments = 3}};
    enter(&trial, MOVE_COPYING);
    assert_false(step(&trial) || step(&trial));
    assert_true(trial.work.report.damaged && *trial.work.report.problem);
    assert_int_equal(trial.work.report.copied, 1);
}

/* The claims of the disk that is left */

static void update(struct claims *claims, struct rig *rig, struct volume_record *record)
{
    struct cs_error error;

    record->move.since = ++record->revision;
    assert_done(claims_update(claims, rig->store, record, false, &error), error);
}

static void a_disk_erases_a_piece_only_when_it_is_released(void **state)
{
    (void)state;
    for (int misses_the_switch = 0; misses_the_switch < 2; misses_the_switch++) {
        CS_AUTO(rig) rig = rig_new(1, 2);
        CS_AUTO(claims) claims = {0};
        struct disk_marks marks;
        struct extent whole = {.disk = rig.label.disk, .segments = 3, .fresh = true};
        struct extent middle = {.disk = rig.label.disk, .start = 1, .segments = 1};
        struct extent split[] = {{.disk = rig.label.disk, .segments = 1},
                                 {.disk = {{9}}, .segments = 1},
                                 {.disk = rig.label.disk, .start = 2, .segments = 1}};
        struct volume_record record = {.id = {{1}},
                                       .name = "v",
                                       .host = "h1",
                                       .target_id = 1,
                                       .size = RIG_BYTES,
                                       .extents = &whole,
                                       .extent_count = 1};
        struct cs_error error;

        marks_init(&marks);
        assert_done(claims_load(&claims, &marks, rig.store, &error), error);
        update(&claims, &rig, &record);
        whole.fresh = false;
        update(&claims, &rig, &record);
        rig_write(&rig, CS_SEGMENT_BYTES - CS_MIB, 2 * CS_MIB);
        rig_write(&rig, 2 * CS_SEGMENT_BYTES - CS_MIB, 2 * CS_MIB);

        struct volume_record before = record;

        record.revision++;
        record.move = (struct volume_move){MOVE_COPYING, record.revision, .depth = 1, .other = split[1]};
        assert_false(claims_need_update(&claims, rig.store, &record, false));

        record.extents = split;
        record.extent_count = CS_COUNT(split);
        record.moved = record.revision + 1;
        record.move = (struct volume_move){MOVE_SWITCHED, .depth = 1, .other = middle};
        if (!misses_the_switch)
            update(&claims, &rig, &record);
        assert_true(claims_serve(&claims, &record.id, &middle));
        assert_holds(rig.store, rig.model, 0, RIG_BYTES);

        record.move.stage = MOVE_RELEASING;
        update(&claims, &rig, &record);
        memset(rig.model + CS_SEGMENT_BYTES, 0, CS_SEGMENT_BYTES);
        assert_false(claims_serve(&claims, &record.id, &middle));
        assert_holds(rig.store, rig.model, 0, RIG_BYTES);

        /* A rescue without this disk has brought an earlier layout back. */
        before.revision = 1000;
        before.extents = &split[1];
        update(&claims, &rig, &before);
        assert_true(claims_serve(&claims, &record.id, &split[2]));
        assert_holds(rig.store, rig.model, 0, RIG_BYTES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_piece_moves_between_slots_whatever_fails),
        cmocka_unit_test(no_write_slips_between_the_read_and_the_write_of_a_copy),
        cmocka_unit_test(a_write_that_the_new_place_fails_is_held_and_reported),
        cmocka_unit_test(what_cannot_be_read_is_never_copied_as_zeros),
        cmocka_unit_test(a_disk_erases_a_piece_only_when_it_is_released),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
