/* Lazy deletion on 2+2. */
#include "common/base/memory.h"
#include "tests/unit/support/scene.h"
#include "tests/unit/unit.h"

#define SEGMENT CS_SEGMENT_BYTES
#define METADATA_BYTES (256 * CS_KIB) /* all that a few commits write */

enum {
    P = 2,
    WRITTEN = 3, /* segments, of which the first block is */
};

/* Slot 0 has 1, 2 and 3, and with `beside` slot 1 has 11, 12 and 13. */
static struct scene written_scene(uint64_t segments, bool beside)
{
    struct scene scene = scene_of(2, 2, segments);

    sim_use_bulk_path(scene.sim);
    for (uint64_t segment = 0; segment < WRITTEN; segment++)
        for (unsigned slot = 0; slot <= beside; slot++)
            put(scene.sim, slot, PUT_SYNC, segment * SEGMENT, BLOCK, UINT64_C(10) * slot + segment + 1);
    return scene;
}

static void assert_only_slot_1_is_left(struct sim *sim)
{
    for (uint64_t segment = 0; segment < WRITTEN; segment++) {
        assert_int_equal(reads(sim, 0, segment * SEGMENT, BLOCK, 0), CS_OK);
        assert_int_equal(reads(sim, 1, segment * SEGMENT, BLOCK, 11 + segment), CS_OK);
    }
}

static bool holds_bytes(struct sim *sim, unsigned member)
{
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(sim->disks[member].disk, ANY_OPENING, &error);
    uint64_t at = sim->record.members[member].start * SEGMENT;
    uint64_t end = at + sim->record.segments * SEGMENT;

    assert_done(store_seek(hold.store, &at, end, true, &error), error);
    return at < end;
}

static void a_deletion_beside_other_data_moves_no_bytes_and_shows_none(void **state)
{
    CS_AUTO(scene) scene = written_scene(WRITTEN, true);
    struct sim *sim = scene.sim;

    (void)state;
    bytes_written(sim);
    clear_slot(sim, 0);
    assert_in_range(bytes_written(sim), 1, METADATA_BYTES);
    assert_true(holds_bytes(sim, 0));
    assert_only_slot_1_is_left(sim);
    assert_int_equal(verify(sim).mismatched_blocks, 0);
    lose(sim, 0);
    lose(sim, 1);
    assert_only_slot_1_is_left(sim);
}

static void a_member_that_is_rebuilt_or_moved_knows_what_is_freed(void **state)
{
    CS_AUTO(scene) scene = written_scene(WRITTEN, true);
    struct sim *sim = scene.sim;

    (void)state;
    clear_slot(sim, 0);
    sim_invite(sim, 0);
    assert_true(sim_heal(sim));
    assert_only_slot_1_is_left(sim);
    for (unsigned first = 0; first <= P; first += P) { /* both data members, and then both parities */
        lose(sim, first);
        lose(sim, first + 1);
        assert_true(sim_heal(sim));
        assert_true(holds_bytes(sim, 0));
        assert_only_slot_1_is_left(sim);
    }
    lose(sim, 0);
    assert_only_slot_1_is_left(sim);
}

static void a_write_into_a_freed_segment_brings_none_of_its_old_bytes_back(void **state)
{
    CS_AUTO(scene) scene = written_scene(WRITTEN, true);
    struct sim *sim = scene.sim;

    (void)state;
    clear_slot(sim, 0);
    put(sim, 0, PUT_SYNC, PAGE_BYTES, PAGE_BYTES, 7);
    put(sim, 0, PUT_SYNC, SEGMENT, SEGMENT, 8);
    put(sim, 0, PUT_DEFERRED, 2 * SEGMENT + PAGE_BYTES, PAGE_BYTES, 9);
    assert_true(sim_heal(sim));
    for (unsigned lost = 0; lost < 2; lost++) {
        assert_int_equal(reads(sim, 0, 0, PAGE_BYTES, 0), CS_OK);
        assert_int_equal(reads(sim, 0, PAGE_BYTES, PAGE_BYTES, 7), CS_OK);
        assert_int_equal(reads(sim, 0, SEGMENT, SEGMENT, 8), CS_OK);
        assert_int_equal(reads(sim, 0, 2 * SEGMENT, PAGE_BYTES, 0), CS_OK);
        assert_int_equal(reads(sim, 0, 2 * SEGMENT + PAGE_BYTES, PAGE_BYTES, 9), CS_OK);
        lose(sim, lost);
    }
    assert_int_equal(reads(sim, 1, SEGMENT, BLOCK, 12), CS_OK);
}

static void rows_that_no_slot_uses_are_dropped_whatever_their_number(void **state)
{
    CS_AUTO(scene) scene = written_scene(9000, true);
    struct sim *sim = scene.sim;
    struct row_ticket ticket;

    (void)state;
    put(sim, 0, PUT_SYNC, 8999 * SEGMENT, BLOCK, 4);
    clear_slot(sim, 0);
    bytes_written(sim);
    clear_slot(sim, 1);
    assert_in_range(bytes_written(sim), 1, 2 * METADATA_BYTES);
    for (unsigned member = 0; member < 4; member++)
        assert_false(holds_bytes(sim, member));
    assert_int_equal(try_put_row(sim, 2, 0, 20, &ticket), 0);
    assert_int_not_equal(ticket.tag, 0);
}

static void work_after(struct sim *sim, int64_t milliseconds)
{
    sim->now_ms += milliseconds;
    sim_work(sim, 0, 100);
}

static void old_bytes_are_cleared_in_the_pauses_of_disks_that_spin_anyway(void **state)
{
    CS_AUTO(scene) scene = written_scene(WRITTEN, true);
    struct sim *sim = scene.sim;

    (void)state;
    clear_slot(sim, 0);
    bytes_written(sim);
    work_after(sim, 500);
    sim->disks[P].disk->asleep = true;
    work_after(sim, 5000);
    sim->disks[P].disk->asleep = false;
    work_after(sim, 600000);
    assert_int_equal(bytes_written(sim), 0);

    put(sim, 1, PUT_SYNC, BLOCK, BLOCK, 20);
    work_after(sim, 5000);
    assert_false(holds_bytes(sim, 0));
    assert_only_slot_1_is_left(sim);
    assert_int_equal(verify(sim).mismatched_blocks, 0);
    bytes_written(sim);
    put(sim, 0, PUT_SYNC, 0, PAGE_BYTES, 5); /* and nothing is left to reclaim */
    assert_in_range(bytes_written(sim), 1, METADATA_BYTES);
}

static void nothing_is_freed_while_an_older_endpoint_may_come_to_read_it(void **state)
{
    CS_AUTO(scene) scene = written_scene(WRITTEN, true);

    (void)state;
    scene.sim->hosts[0].env.frees_lazily = false;
    clear_slot(scene.sim, 0);
    assert_false(holds_bytes(scene.sim, 0));
    assert_only_slot_1_is_left(scene.sim);
}

static void cut_off_member_0(struct sim *sim, unsigned member, const struct request *request)
{
    if (member == 0 && request->op == OP_APPLY && request->change.whole.action == SEGMENTS_DROP)
        sim->disks[0].memory->gone = true;
}

/* Its old bytes have signature zero, so only the histories can tell that they have to go. */
static void a_member_that_misses_a_drop_keeps_nothing_of_it(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 1);
    struct sim *sim = scene.sim;

    (void)state;
    sim_use_bulk_path(sim);
    put(sim, 0, PUT_SYNC, 0, BLOCK, CRAFTED);
    sim->on_request = cut_off_member_0;
    clear_slot(sim, 0);
    sim->on_request = NULL;
    put(sim, 1, PUT_SYNC, 0, BLOCK, 2);
    sim_swap(sim, 0, sim->disks[0].memory);
    assert_true(sim_heal(sim));
    assert_false(holds_bytes(sim, 0));
    lose(sim, 1);
    assert_int_equal(reads(sim, 1, 0, BLOCK, 2), CS_OK);
}

static void cut_off_at_a_drop(struct sim *sim, unsigned member, const struct request *request)
{
    if (member < 2 && request->op == OP_APPLY && request->change.whole.action == SEGMENTS_DROP)
        sim->disks[0].memory->gone = sim->disks[1].memory->gone = true;
}

/* More members miss it than there are parities, so they have to be given it and cannot be rebuilt. */
static void no_update_makes_parity_forget_a_drop_that_members_have_yet_to_get(void **state)
{
    CS_AUTO(scene) scene = scene_of(3, 1, 2);
    struct sim *sim = scene.sim;
    struct cs_error error;

    (void)state;
    sim_use_bulk_path(sim);
    for (unsigned slot = 0; slot < 2; slot++) {
        put(sim, slot, PUT_SYNC, 0, BLOCK, 1);
        put(sim, slot, PUT_SYNC, SEGMENT, BLOCK, 2 + slot);
    }
    sim->on_request = cut_off_at_a_drop;
    for (unsigned slot = 0; slot < 2; slot++) {
        struct region *region = sim_region(sim, slot, 0, 1, PUT_CLEARING);

        assert_int_equal(region->ops->write(region, NULL, region->size, 0, &error), slot == 0 ? 0 : -1);
        region->ops->free(region);
    }
    sim->on_request = NULL;
    assert_int_equal(try_put(sim, 2, PUT_SYNC, SEGMENT, BLOCK, 4, &error), -1);

    for (unsigned slot = 0; slot < 2; slot++)
        sim_swap(sim, slot, sim->disks[slot].memory);
    assert_true(sim_heal(sim));
    put(sim, 2, PUT_SYNC, SEGMENT, BLOCK, 4);
    lose(sim, 0);
    for (unsigned slot = 0; slot < 3; slot++) {
        assert_int_equal(reads(sim, slot, 0, BLOCK, 0), CS_OK);
        assert_int_equal(reads(sim, slot, SEGMENT, BLOCK, 2 + slot), CS_OK);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_deletion_beside_other_data_moves_no_bytes_and_shows_none),
        cmocka_unit_test(a_member_that_is_rebuilt_or_moved_knows_what_is_freed),
        cmocka_unit_test(a_write_into_a_freed_segment_brings_none_of_its_old_bytes_back),
        cmocka_unit_test(rows_that_no_slot_uses_are_dropped_whatever_their_number),
        cmocka_unit_test(old_bytes_are_cleared_in_the_pauses_of_disks_that_spin_anyway),
        cmocka_unit_test(nothing_is_freed_while_an_older_endpoint_may_come_to_read_it),
        cmocka_unit_test(a_member_that_misses_a_drop_keeps_nothing_of_it),
        cmocka_unit_test(no_update_makes_parity_forget_a_drop_that_members_have_yet_to_get),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
