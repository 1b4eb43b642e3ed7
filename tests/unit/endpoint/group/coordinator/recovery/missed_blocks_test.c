/* What a member is given when it catches up, is rebuilt or moves: all that it missed, and little else. */
#include "common/base/memory.h"
#include "tests/unit/support/scene.h"
#include "tests/unit/unit.h"

enum way {
    AT_ONCE,
    STAGGERED,
    TO_AN_OLDER_VERSION,
    FROM_AN_OLDER_VERSION,
    WAYS,
};

/* Member 2, the first parity, is alone on its host. */
static struct scene scene_of_size(enum way way, uint64_t segments)
{
    struct scene scene = scene_of(2, 2, segments);

    scene.sim->hosts[0].env.staggered = way != AT_ONCE;
    scene.sim->without_history = way == TO_AN_OLDER_VERSION ? 4 : way == FROM_AN_OLDER_VERSION ? 3 : 0;
    sim_crash(scene.sim, 0);
    sim_settle(scene.sim);
    return scene;
}

static struct scene scene_for(enum way way)
{
    return scene_of_size(way, 2);
}

static void assert_first_parity_gives(struct sim *sim, uint64_t number)
{
    assert_true(sim_heal(sim));
    lose(sim, 3);
    lose(sim, 0);
    assert_int_equal(reads(sim, 0, 0, BLOCK, number), CS_OK);
}

static void a_change_with_signature_zero_is_caught_up_with(void **state)
{
    (void)state;
    for (enum way way = 0; way < WAYS; way++) {
        for (int undoes = 0; undoes < 2; undoes++) {
            CS_AUTO(scene) scene = scene_for(way);

            put(scene.sim, 0, 0, 0, BLOCK, undoes ? CRAFTED : 0);

            struct memory_disk *away = sim_swap(scene.sim, 2, NULL);

            put(scene.sim, 0, 0, 0, BLOCK, undoes ? 0 : CRAFTED);
            sim_swap(scene.sim, 2, away);
            assert_first_parity_gives(scene.sim, undoes ? 0 : CRAFTED);
        }
    }
}

static void a_block_with_signature_zero_reaches_a_new_place(void **state)
{
    (void)state;
    for (enum way way = 0; way < WAYS; way++) {
        for (int moves = 0; moves < 2; moves++) {
            CS_AUTO(scene) scene = scene_for(way);

            put(scene.sim, 0, 0, 0, BLOCK, CRAFTED);
            if (moves)
                sim_invite(scene.sim, 2);
            else
                lose(scene.sim, 2);
            assert_first_parity_gives(scene.sim, CRAFTED);
        }
    }
}

static void a_change_with_signature_zero_behind_a_move_is_copied(void **state)
{
    CS_AUTO(scene) scene = scene_for(AT_ONCE);

    (void)state;
    put(scene.sim, 1, 0, 0, BLOCK, 1);
    sim_invite(scene.sim, 2);
    sim_settle(scene.sim);
    sim_work(scene.sim, 0, 1);
    assert_int_equal(sim_report(scene.sim).recovered_bytes, BLOCK);
    put(scene.sim, 0, 0, 0, BLOCK, CRAFTED);
    assert_first_parity_gives(scene.sim, CRAFTED);
}

/* Some of the sources have then been summed in from before the change, and some from after. */
static void a_change_to_another_slot_amid_a_staggered_rebuild_does_no_harm(void **state)
{
    (void)state;
    for (unsigned steps = 1; steps < 7; steps++) {
        CS_AUTO(scene) scene = scene_for(STAGGERED);

        put(scene.sim, 0, 0, 0, BLOCK, 1);
        lose(scene.sim, 0);
        for (int round = 0; round < 2; round++) {
            sim_replace_lost(scene.sim);
            sim_settle(scene.sim);
        }
        sim_work(scene.sim, 0, steps);
        put(scene.sim, 1, 0, 0, BLOCK, CRAFTED);
        assert_true(sim_heal(scene.sim));
        assert_int_equal(reads(scene.sim, 0, 0, BLOCK, 1), CS_OK);
    }
}

static void a_data_member_gets_only_what_its_own_slot_missed(void **state)
{
    CS_AUTO(scene) scene = scene_for(AT_ONCE);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, 0, 0, 4 * CS_MIB, 1);

    struct memory_disk *away = sim_swap(sim, 0, NULL);

    put(sim, 0, 0, BLOCK, 512, 2);
    put(sim, 1, 0, 0, 4 * CS_MIB, 3);
    sim_swap(sim, 0, away);
    assert_true(sim_heal(sim));
    assert_int_equal(sim_report(sim).recovered_bytes, BLOCK);
}

static void more_updates_than_a_history_holds_cost_only_their_blocks(void **state)
{
    CS_AUTO(scene) scene = scene_of(1, 2, 5);
    struct sim *sim = scene.sim;
    const uint64_t missed = 140;

    (void)state;
    for (uint64_t block = 0; block < 2 * missed; block++)
        put(sim, 0, 0, block * BLOCK, PAGE_BYTES, 1 + block);

    struct memory_disk *away = sim_swap(sim, 1, NULL);

    for (uint64_t i = 0; i < missed; i++)
        put(sim, 0, 0, i * 37 % missed * 2 * BLOCK + PAGE_BYTES, PAGE_BYTES, CRAFTED);
    sim_swap(sim, 1, away);
    assert_true(sim_heal(sim));
    assert_int_equal(sim_report(sim).recovered_bytes, missed * BLOCK);
    lose(sim, 0);
    lose(sim, 2);
    for (uint64_t i = 0; i < missed; i++)
        assert_int_equal(reads(sim, 0, 2 * i * BLOCK + PAGE_BYTES, PAGE_BYTES, CRAFTED), CS_OK);
}

/* The group gives the update's number to another, and the stale member's bytes are accepted as lost. */
static void an_update_that_only_the_stale_member_had_is_undone(void **state)
{
    CS_AUTO(scene) scene = scene_for(AT_ONCE);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, PUT_DEFERRED, 0, BLOCK, CRAFTED);

    struct memory_disk *away = sim_swap(sim, 0, NULL);

    sim_settle(sim);
    assert_true(group_record_accept(&sim->record, &(struct extent){.segments = 2}));
    sim_settle(sim);
    put(sim, 0, 0, BLOCK, BLOCK, 1);
    sim_swap(sim, 0, away);
    assert_true(sim_heal(sim));
    assert_int_equal(reads(sim, 0, 0, BLOCK, 0), CS_OK);
    assert_int_equal(reads(sim, 0, BLOCK, BLOCK, 1), CS_OK);
}

/* Empty space */

enum {
    SEGMENTS_OF_20_TB = 2400000,
};

static void count_request(struct sim *sim, unsigned member, const struct request *request)
{
    (void)member, (void)request;
    ++*(uint64_t *)sim->context;
}

/* The requests that it takes to give the first parity a new place, with three blocks far apart. */
static uint64_t requests_to_fill(enum way way, bool moves, uint64_t segments)
{
    CS_AUTO(scene) scene = scene_of_size(way, segments);
    uint64_t offsets[] = {0, segments / 2 * CS_SEGMENT_BYTES + BLOCK, segments * CS_SEGMENT_BYTES - BLOCK};
    struct sim *sim = scene.sim;
    uint64_t requests = 0;

    for (size_t i = 0; i < CS_COUNT(offsets); i++)
        put(sim, i % 2, 0, offsets[i], BLOCK, i == 1 ? CRAFTED : 1 + i);
    if (moves)
        sim_invite(sim, 2);
    else
        lose(sim, 2);
    sim->context = &requests;
    sim->on_request = count_request;
    assert_true(sim_heal(sim));
    sim->on_request = NULL;
    lose(sim, 0);
    lose(sim, 1);
    for (size_t i = 0; i < CS_COUNT(offsets); i++)
        assert_int_equal(reads(sim, i % 2, offsets[i], BLOCK, i == 1 ? CRAFTED : 1 + i), CS_OK);
    return requests;
}

static void a_new_place_of_20_tb_takes_no_more_requests_than_one_of_20_gb(void **state)
{
    (void)state;
    for (enum way way = 0; way < WAYS; way++)
        for (int moves = 0; moves < 2; moves++)
            assert_in_range(requests_to_fill(way, moves, SEGMENTS_OF_20_TB), 1,
                            requests_to_fill(way, moves, SEGMENTS_OF_20_TB / 1000));
}

/* The group holds nothing there any more, so only the stale member can say where to look. */
static void what_only_the_stale_member_holds_is_not_passed_over(void **state)
{
    (void)state;
    for (enum way way = 0; way < WAYS; way++) {
        CS_AUTO(scene) scene = scene_of_size(way, SEGMENTS_OF_20_TB);
        uint64_t segment = SEGMENTS_OF_20_TB / 2 * CS_SEGMENT_BYTES;
        struct sim *sim = scene.sim;

        put(sim, 0, 0, segment, BLOCK, 1);

        struct memory_disk *away = sim_swap(sim, 2, NULL);

        put(sim, 0, 0, segment, CS_SEGMENT_BYTES, 0);
        sim_swap(sim, 2, away);
        assert_true(sim_heal(sim));
        lose(sim, 3);
        lose(sim, 0);
        assert_int_equal(reads(sim, 0, segment, BLOCK, 0), CS_OK);
    }
}

/* A move that begins again finds what it had copied, and the member no longer has. */
static void what_only_the_incoming_member_holds_is_not_passed_over(void **state)
{
    CS_AUTO(scene) scene = scene_of_size(AT_ONCE, SEGMENTS_OF_20_TB);
    uint64_t segment = SEGMENTS_OF_20_TB / 2 * CS_SEGMENT_BYTES;
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, 0, segment, BLOCK, 1);
    sim_invite(sim, 2);
    sim_settle(sim);
    sim_work(sim, 0, 2);
    assert_int_equal(sim_report(sim).recovered_bytes, BLOCK);
    put(sim, 0, 0, segment, CS_SEGMENT_BYTES, 0);
    sim_crash(sim, 0);
    assert_true(sim_heal(sim));
    lose(sim, 3);
    lose(sim, 0);
    assert_int_equal(reads(sim, 0, segment, BLOCK, 0), CS_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_change_with_signature_zero_is_caught_up_with),
        cmocka_unit_test(a_block_with_signature_zero_reaches_a_new_place),
        cmocka_unit_test(a_change_with_signature_zero_behind_a_move_is_copied),
        cmocka_unit_test(a_change_to_another_slot_amid_a_staggered_rebuild_does_no_harm),
        cmocka_unit_test(a_data_member_gets_only_what_its_own_slot_missed),
        cmocka_unit_test(more_updates_than_a_history_holds_cost_only_their_blocks),
        cmocka_unit_test(an_update_that_only_the_stale_member_had_is_undone),
        cmocka_unit_test(a_new_place_of_20_tb_takes_no_more_requests_than_one_of_20_gb),
        cmocka_unit_test(what_only_the_stale_member_holds_is_not_passed_over),
        cmocka_unit_test(what_only_the_incoming_member_holds_is_not_passed_over),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
