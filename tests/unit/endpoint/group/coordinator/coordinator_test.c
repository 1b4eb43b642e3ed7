/* What a group does in particular situations, on a calm simulated network. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "tests/unit/support/scene.h"
#include "tests/unit/support/stale_count.h"
#include "tests/unit/unit.h"

/* As a fault in memory would: the disk agrees with itself, and not with the others. */
static void falsify(struct sim *sim, unsigned member, uint64_t offset)
{
    struct store_edit edit = {.kind = STORE_WRITE,
                              .offset = sim->record.members[member].start * CS_SEGMENT_BYTES + offset,
                              .size = 5,
                              .data = "wrong"};
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(sim->disks[member].disk, ANY_OPENING, &error);

    assert_done(store_commit(hold.store, &edit, 1, &error), error);
}

static uint64_t disk_io(const struct sim *sim)
{
    uint64_t count = 0;

    for (unsigned member = 0; member < group_width(&sim->record); member++)
        count += sim->disks[member].memory->reads + sim->disks[member].memory->writes;
    return count;
}

/* Verify */

static void a_clean_verify_costs_the_same_whatever_is_held_and_reads_no_disk(void **state)
{
    CS_AUTO(scene) scene = scene_of(4, 2, 2000);
    uint64_t when_empty = verify(scene.sim).bytes_exchanged;

    (void)state;
    for (uint64_t i = 0; i < 40; i++)
        put(scene.sim, i % 4, 0, i * 49 * CS_SEGMENT_BYTES, PAGE_BYTES, 1 + i);
    for (unsigned member = 0; member < 6; member++) { /* so that only flash has the signatures */
        disk_close(scene.sim->disks[member].disk);
        sim_swap(scene.sim, member, scene.sim->disks[member].memory);
    }
    sim_settle(scene.sim);

    uint64_t before = disk_io(scene.sim);
    struct verdict verdict = verify(scene.sim);

    assert_true(verdict.consistent && verdict.mismatched_blocks == 0);
    assert_int_equal(verdict.bytes_exchanged, when_empty);
    assert_in_range(verdict.bytes_exchanged, 6 * 8, 6 * 1023);
    assert_int_equal(disk_io(scene.sim), before);
}

static uint64_t cost_of_finding_one_block(uint64_t segments)
{
    CS_AUTO(scene) scene = scene_of(4, 2, segments);

    falsify(scene.sim, 1, (segments - 1) * CS_SEGMENT_BYTES);

    struct verdict verdict = verify(scene.sim);

    assert_int_equal(verdict.repaired_blocks, 1);
    return verdict.bytes_exchanged;
}

static void finding_one_block_grows_with_the_logarithm(void **state)
{
    uint64_t small = cost_of_finding_one_block(4);
    uint64_t one_more_level = cost_of_finding_one_block(64) - small;

    (void)state;
    print_message("%llu bytes for 31 MiB, and %llu more for each 16 times that\n", (unsigned long long)small,
                  (unsigned long long)one_more_level);
    assert_in_range(one_more_level, 1, 6 * 1023);
    assert_int_equal(cost_of_finding_one_block(1024), small + 2 * one_more_level);
    assert_int_equal(cost_of_finding_one_block(16384), small + 3 * one_more_level);
}

static void verify_finds_and_mends_whichever_member_is_wrong(void **state)
{
    CS_AUTO(scene) scene = scene_of(3, 2, 2);

    (void)state;
    for (unsigned slot = 0; slot < 3; slot++)
        put(scene.sim, slot, 0, 7 * BLOCK, 2 * BLOCK, 1 + slot);
    for (unsigned member = 0; member < 5; member++) {
        falsify(scene.sim, member, 8 * BLOCK + member);

        struct verdict verdict = verify(scene.sim);

        assert_true(verdict.consistent && verdict.mismatched_blocks == 1 && verdict.repaired_blocks == 1);
        assert_int_equal(verify(scene.sim).mismatched_blocks, 0);
        for (unsigned slot = 0; slot < 3; slot++)
            assert_int_equal(reads(scene.sim, slot, 7 * BLOCK, 2 * BLOCK, 1 + slot), CS_OK);
    }
}

static void verify_checks_members_whose_disks_were_opened_anew_unnoticed(void **state)
{
    CS_AUTO(scene) scene = scene_of(3, 2, 2);

    (void)state;
    put(scene.sim, 0, 0, 0, BLOCK, 1);
    sim_settle(scene.sim);
    for (unsigned member = 0; member < 5; member++) {
        struct verdict verdict;
        struct cs_error error;

        disk_close(scene.sim->disks[member].disk);
        sim_swap(scene.sim, member, scene.sim->disks[member].memory);
        assert_done(sim_verify(scene.sim, &verdict, &error), error);
        assert_true(verdict.consistent && verdict.members_checked == 5);
    }
}

static void verify_says_so_when_it_cannot_tell_who_is_wrong(void **state)
{
    CS_AUTO(scene) scene = scene_of(3, 2, 2);
    struct verdict verdict;
    struct cs_error error;

    (void)state;
    lose(scene.sim, 0);
    falsify(scene.sim, 1, 0);
    verdict = verify(scene.sim);
    assert_true(!verdict.consistent && verdict.repaired_blocks == 0);
    lose(scene.sim, 4);
    assert_int_equal(sim_verify(scene.sim, &verdict, &error), -1);
}

/* Losses */

static void any_three_of_13_plus_3_can_go_and_a_fourth_takes_only_its_own(void **state)
{
    CS_AUTO(scene) scene = scene_of(13, 3, 1);

    (void)state;
    for (unsigned slot = 0; slot < 13; slot++)
        put(scene.sim, slot, 0, 512, BLOCK, 1 + slot);
    for (unsigned round = 0; round < 20; round++) {
        uint32_t removed = 0;

        while ((unsigned)__builtin_popcount(removed) < 3 + round % 2)
            removed |= 1U << rng_below(&scene.sim->rng, 16);

        struct sim *fork = sim_fork(scene.sim, removed);

        for (unsigned slot = 0; slot < 13; slot++)
            assert_int_equal(reads(fork, slot, 512, BLOCK, 1 + slot),
                             round % 2 && removed >> slot & 1 ? CS_DAMAGED : CS_OK);
        assert_int_equal(sim_report(fork).unreadable.count > 0, round % 2 && removed & 0x1fff);
        sim_free(fork);
    }
}

static void what_is_lost_on_too_many_disks_can_be_written_again(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 1, 1);
    struct sim *sim = scene.sim;
    struct cs_error error;

    (void)state;
    put(sim, 0, 0, 0, 2 * BLOCK, 1);
    put(sim, 1, 0, 0, 2 * BLOCK, 2);
    sim_rot_beyond_repair(sim, 0, 1);
    sim_rot_beyond_repair(sim, 2, 1);
    assert_int_equal(reads(sim, 0, 0, 2 * BLOCK, 1), CS_DAMAGED);
    assert_memory_equal(sim_report(sim).unreadable.items, (&(struct cs_range){BLOCK, BLOCK}),
                        sizeof(struct cs_range));
    assert_int_equal(try_put(sim, 0, 0, BLOCK, 512, 3, &error), -1);

    put(sim, 0, 0, 0, 2 * BLOCK, 3);
    assert_true(verify(sim).consistent);
    assert_int_equal(sim_report(sim).unreadable.count, 0);
    lose(sim, 1);
    assert_int_equal(reads(sim, 0, 0, 2 * BLOCK, 3), CS_OK);
    assert_int_equal(reads(sim, 1, 0, 2 * BLOCK, 2), CS_OK);
}

static void a_rebuild_works_around_damage_and_never_invents_bytes(void **state)
{
    (void)state;
    for (unsigned parity = 1; parity <= 2; parity++) {
        CS_AUTO(scene) scene = scene_of(2, parity, 1);

        put(scene.sim, 0, 0, BLOCK, BLOCK, 1);
        put(scene.sim, 1, 0, BLOCK, BLOCK, 2);
        put(scene.sim, 1, 0, 5 * BLOCK, BLOCK, 3);
        sim_rot_beyond_repair(scene.sim, 0, 1);
        lose(scene.sim, 1);
        assert_true(sim_heal(scene.sim));
        assert_int_equal(reads(scene.sim, 1, BLOCK, BLOCK, 2), parity == 2 ? CS_OK : CS_DAMAGED);
        assert_int_equal(reads(scene.sim, 1, 5 * BLOCK, BLOCK, 3), CS_OK);
    }
}

/* Recovery */

static void count_reads(struct sim *sim, unsigned member, const struct request *request)
{
    struct scene *scene = sim->context;

    if (request->op != OP_READ)
        return;
    scene->reads_from[member]++;
    scene->changes_of_source += member != scene->last_source;
    scene->last_source = member;
}

/* Three slots hold a block in each of 6 segments, and the first is lost. */
static void prepare_rebuild(struct scene *scene, bool staggered)
{
    struct sim *sim = scene->sim;

    for (uint64_t i = 0; i < 18; i++)
        put(sim, i % 3, 0, i / 3 * CS_SEGMENT_BYTES, BLOCK, 1 + i);
    lose(sim, 0);
    for (int step = 0; step < 2; step++) {
        sim_replace_lost(sim);
        sim_settle(sim);
    }
    sim->hosts[0].env.staggered = staggered;
    sim->context = scene;
    sim->on_request = count_reads;
}

static void assert_rebuilt(struct sim *sim)
{
    assert_true(sim_heal(sim));
    sim->on_request = NULL;
    assert_int_equal(verify(sim).mismatched_blocks, 0);
    for (uint64_t i = 0; i < 18; i++)
        assert_int_equal(reads(sim, i % 3, i / 3 * CS_SEGMENT_BYTES, BLOCK, 1 + i), CS_OK);
}

static void a_group_is_widened_with_no_byte_of_parity_written(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 2);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, 0, 0, BLOCK, 1);
    put(sim, 1, PUT_DEFERRED, 0, BLOCK, 2);
    sim_invite(sim, GROUP_NEW_SLOT);
    assert_true(sim_heal(sim));
    assert_int_equal(sim->record.data, 3);
    assert_int_equal(sim_report(sim).recovered_bytes, 0);
    assert_int_equal(verify(sim).mismatched_blocks, 0);
    put(sim, 2, 0, 0, BLOCK, 3);
    lose(sim, 0);
    lose(sim, 2);
    for (unsigned slot = 0; slot < 3; slot++)
        assert_int_equal(reads(sim, slot, 0, BLOCK, 1 + slot), CS_OK);
}

static void a_member_moves_under_a_writer_and_is_never_stale(void **state)
{
    (void)state;
    for (unsigned member = 0; member < 4; member += 3) {
        CS_AUTO(scene) scene = scene_of(2, 2, 8);
        struct sim *sim = scene.sim;
        struct cs_id old = sim->disks[member].id;
        uint64_t round = 0;

        for (uint64_t segment = 0; segment < 8; segment++)
            put(sim, 0, 0, segment * CS_SEGMENT_BYTES, BLOCK, 1 + segment);
        sim_invite(sim, member);
        sim_settle(sim);
        for (; group_has_incoming(&sim->record); round++) {
            assert_true(round < 20);
            put(sim, 0, 0, round % 2 * CS_SEGMENT_BYTES + BLOCK, BLOCK, 100 + round);
            sim_work(sim, 0, 1);
            assert_int_equal(group_record_stale_count(&sim->record), 0);
        }
        assert_true(round > 3 && !cs_id_equal(&old, &sim->record.members[member].disk));
        lose(sim, 2);
        lose(sim, member ? 0 : 3);
        round--;
        assert_int_equal(reads(sim, 0, round % 2 * CS_SEGMENT_BYTES + BLOCK, BLOCK, 100 + round), CS_OK);
        for (uint64_t segment = 0; segment < 8; segment++)
            assert_int_equal(reads(sim, 0, segment * CS_SEGMENT_BYTES, BLOCK, 1 + segment), CS_OK);
    }
}

static void a_rebuild_moves_only_what_was_written_and_resumes_after_a_crash(void **state)
{
    (void)state;
    for (int staggered = 0; staggered < 2; staggered++) {
        CS_AUTO(scene) scene = scene_of(3, 2, 20);

        prepare_rebuild(&scene, staggered);
        sim_work(scene.sim, 0, staggered ? 11 : 4);
        assert_int_equal(sim_report(scene.sim).members[0], MEMBER_RECOVERING);
        assert_in_range(scene.reads_from[1] + scene.reads_from[2] + scene.reads_from[3], 7, 11);
        for (unsigned host = 0; host < SIM_HOSTS; host++)
            sim_crash(scene.sim, host);
        assert_rebuilt(scene.sim);
        assert_memory_equal(scene.reads_from, ((unsigned[]){0, 6, 6, 6, 0}), 5 * sizeof(unsigned));
        if (staggered)
            assert_int_equal(scene.changes_of_source, 3);
    }
}

static void a_rebuild_goes_on_after_a_further_loss(void **state)
{
    (void)state;
    for (int staggered = 0; staggered < 2; staggered++) {
        CS_AUTO(scene) scene = scene_of(3, 2, 20);

        prepare_rebuild(&scene, staggered);
        sim_work(scene.sim, 0, staggered ? 11 : 4);
        lose(scene.sim, 1);
        assert_rebuilt(scene.sim);
    }
}

static void a_member_that_was_away_gets_only_what_it_missed(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 4);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, 0, 0, 4 * CS_MIB, 1);

    struct memory_disk *away = sim_swap(sim, 3, NULL);

    put(sim, 1, 0, BLOCK, 512, 2);
    assert_true(sim->record.members[3].stale);
    sim_swap(sim, 3, away);
    assert_true(sim_heal(sim));
    assert_int_equal(sim_report(sim).recovered_bytes, BLOCK);
}

/* Deferred writes */

static void a_full_log_slows_the_writer_and_does_not_fail_it(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 1);
    struct sim *sim = scene.sim;
    uint64_t most_waiting = 0;

    (void)state;
    for (uint64_t i = 1; i <= 308; i++) { /* first more deltas than a log takes, then more bytes */
        put(sim, 0, PUT_DEFERRED, 0, i <= 300 ? PAGE_BYTES : 3 * CS_MIB, i);
        most_waiting = cs_max(most_waiting, sim_report(sim).unprotected_bytes);
    }
    assert_in_range(most_waiting, 9 * CS_MIB, 2 * CS_SEGMENT_BYTES);
    assert_true(sim_heal(sim));
    assert_int_equal(sim_report(sim).unprotected_bytes, 0);
    lose(sim, 0);
    assert_int_equal(reads(sim, 0, 0, 3 * CS_MIB, 308), CS_OK);
}

static void deferred_writes_touch_no_parity_and_are_sync_without_a_master(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 1, 1);
    struct sim *sim = scene.sim;
    uint64_t before = sim->disks[2].memory->writes;

    (void)state;
    put(sim, 0, PUT_DEFERRED, 0, BLOCK, 1);
    assert_int_equal(sim->disks[2].memory->writes, before);
    assert_int_equal(sim_report(sim).unprotected_bytes, BLOCK);

    sim->master_down = true;
    put(sim, 1, PUT_DEFERRED, 0, BLOCK, 2);
    lose(sim, 1);
    assert_int_equal(reads(sim, 1, 0, BLOCK, 2), CS_OK);
}

static void a_lost_lag_fails_until_it_is_accepted_or_cleared(void **state)
{
    (void)state;
    for (int cleared = 0; cleared < 2; cleared++) {
        CS_AUTO(scene) scene = scene_of(2, 1, 1);
        struct sim *sim = scene.sim;

        put(sim, 0, 0, 0, BLOCK, 1);
        put(sim, 0, PUT_DEFERRED, 0, BLOCK, 2);
        lose(sim, 0);
        assert_true(sim_heal(sim));
        assert_int_equal(reads(sim, 0, 0, BLOCK, 1), CS_DAMAGED);
        assert_int_equal(sim_report(sim).unreadable.count, 1);
        if (cleared)
            put(sim, 0, PUT_CLEARING, 0, CS_SEGMENT_BYTES, 0);
        else
            assert_true(group_record_accept(&sim->record, &(struct extent){.segments = 1}));
        sim_settle(sim);
        assert_int_equal(reads(sim, 0, 0, BLOCK, !cleared), CS_OK);
    }
}

static void a_stale_disk_that_returns_gives_up_its_deferred_writes(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 1, 2);
    struct sim *sim = scene.sim;
    struct region *deferred = sim_region(sim, 0, 0, 1, PUT_DEFERRED);
    CS_FREED uint8_t *bytes = pattern(1, BLOCK);
    struct cs_error error;

    (void)state;
    assert_done(deferred->ops->write(deferred, bytes, BLOCK, 0, &error), error);
    deferred->ops->free(deferred);

    struct memory_disk *away = sim_swap(sim, 0, NULL);

    put(sim, 0, 0, CS_SEGMENT_BYTES, BLOCK, 2);
    assert_true(sim->record.members[0].stale);
    sim_swap(sim, 0, away);
    assert_true(sim_heal(sim));
    lose(sim, 0);
    assert_int_equal(reads(sim, 0, 0, BLOCK, 1), CS_OK);
    assert_int_equal(reads(sim, 0, CS_SEGMENT_BYTES, BLOCK, 2), CS_OK);
}

static void rot_under_a_waiting_write_is_an_error_and_not_older_bytes(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 1, 1);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 1, 0, 2 * BLOCK, BLOCK, 1);
    put(sim, 0, PUT_DEFERRED, 0, 4 * BLOCK, 2);
    sim_rot_beyond_repair(sim, 0, 0);
    assert_int_equal(reads(sim, 0, 0, BLOCK, 0), CS_DAMAGED);
    assert_true(sim_heal(sim));
    lose(sim, 1);
    assert_int_equal(reads(sim, 1, 2 * BLOCK, BLOCK, 1), CS_OK);
}

/* The copy is from before a lag mark, whose first update a parity still has in its log. */
static void an_old_copy_is_not_fed_up_to_a_lag_mark(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 1, 1);
    struct sim *sim = scene.sim;
    struct memory_disk *copy = memory_disk_copy(sim->disks[0].memory);

    (void)state;
    put(sim, 0, PUT_DEFERRED, 0, BLOCK, 1);
    verify(sim); /* which drains it */
    put(sim, 0, PUT_DEFERRED, 0, BLOCK, 2);
    memory_disk_free(sim_swap(sim, 0, copy));
    sim_crash(sim, 0);
    sim_settle(sim);
    assert_int_equal(reads(sim, 0, 0, BLOCK, 2), CS_DAMAGED);
}

/* The logs can make up what the copy lacks, and more disks are lost before any lag is due. */
static void an_old_copy_is_fed_at_once(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 1);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 1, PUT_DEFERRED, BLOCK, BLOCK, 1);
    verify(sim);

    struct memory_disk *copy = memory_disk_copy(sim->disks[3].memory);

    put(sim, 0, 0, 0, BLOCK, 2);
    memory_disk_free(sim_swap(sim, 3, copy));
    sim_settle(sim);

    struct sim *fork = sim_fork(sim, 1U << 0 | 1U << 2);

    assert_int_equal(reads(fork, 0, 0, BLOCK, 2), CS_OK);
    sim_free(fork);
}

/* Others */

static void a_discard_keeps_parity_right_with_a_disk_missing(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 100);
    struct sim *sim = scene.sim;

    (void)state;
    put(sim, 0, 0, 70 * CS_SEGMENT_BYTES - BLOCK, 2 * BLOCK, 1);
    put(sim, 1, 0, 70 * CS_SEGMENT_BYTES, BLOCK, 2);
    lose(sim, 0);
    put(sim, 0, PUT_CLEARING, 0, 100 * CS_SEGMENT_BYTES, 0);
    lose(sim, 1);
    assert_int_equal(reads(sim, 0, 70 * CS_SEGMENT_BYTES - BLOCK, 2 * BLOCK, 0), CS_OK);
    assert_int_equal(reads(sim, 1, 70 * CS_SEGMENT_BYTES, BLOCK, 2), CS_OK);
}

static void a_first_write_reaches_each_disk_once(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 3);

    (void)state;
    for (uint64_t segment = 0; segment < 3; segment++)
        put(scene.sim, 0, 0, segment * CS_SEGMENT_BYTES, CS_SEGMENT_BYTES, 1);
    for (unsigned member = 2; member < 4; member++)
        assert_in_range(scene.sim->disks[member].memory->written_bytes, 3 * CS_SEGMENT_BYTES,
                        3 * CS_SEGMENT_BYTES / 100 * 105);
}

static void a_deposed_coordinator_changes_nothing(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 1);
    struct sim *sim = scene.sim;
    struct cs_error error;

    (void)state;
    put(sim, 0, 0, 0, BLOCK, 1);
    sim_move_coordinator(sim, 1);
    sim_assign(sim, 1);
    sim_work(sim, 1, 0);

    /* The exporter and the old coordinator have not been told, and only learn of it once the write has to
     * wait. */
    uint64_t revision = sim->hosts[SIM_EXPORTER].revision;

    assert_done(try_put(sim, 0, 0, 0, BLOCK, 2, &error), error);
    assert_true(sim->hosts[SIM_EXPORTER].revision > revision);
    assert_int_equal(group_record_stale_count(&sim->record), 0);
    assert_int_equal(verify(sim).mismatched_blocks, 0);
}

static void cut_off_all_but_one_parity(struct sim *sim, unsigned member, const struct request *request)
{
    if (member != 2 && request->op == OP_APPLY)
        sim->disks[member].memory->gone = true;
}

/* Were the data member not stale, the group would seem to have two disks to spare, while it depended on one
 * log. */
static void no_member_is_admitted_while_one_that_is_away_may_lack_an_update(void **state)
{
    CS_AUTO(scene) scene = scene_of(2, 2, 1);
    struct sim *sim = scene.sim;
    struct region *region = sim_region(sim, 0, 0, 1, PUT_SYNC);
    CS_FREED uint8_t *bytes = pattern(1, BLOCK);

    (void)state;
    put(sim, 1, PUT_SYNC, 0, BLOCK, 2);
    sim->master_down = region->hasty = true;
    sim->on_request = cut_off_all_but_one_parity;
    assert_int_equal(region->ops->write(region, bytes, BLOCK, 0, CS_IGNORED), -1);
    region->ops->free(region);
    sim->on_request = NULL;
    lose(sim, 3);
    for (unsigned round = 0; round < 10; round++) {
        sim->now_ms += 6000;
        sim_replace_lost(sim);
        sim_settle(sim);
        sim_work(sim, 0, 100);
    }
    assert_int_equal(sim_report(sim).members[3], MEMBER_CURRENT);
    assert_true(sim->record.members[0].stale);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_member_is_admitted_while_one_that_is_away_may_lack_an_update),
        cmocka_unit_test(a_clean_verify_costs_the_same_whatever_is_held_and_reads_no_disk),
        cmocka_unit_test(finding_one_block_grows_with_the_logarithm),
        cmocka_unit_test(verify_finds_and_mends_whichever_member_is_wrong),
        cmocka_unit_test(verify_checks_members_whose_disks_were_opened_anew_unnoticed),
        cmocka_unit_test(verify_says_so_when_it_cannot_tell_who_is_wrong),
        cmocka_unit_test(any_three_of_13_plus_3_can_go_and_a_fourth_takes_only_its_own),
        cmocka_unit_test(what_is_lost_on_too_many_disks_can_be_written_again),
        cmocka_unit_test(a_rebuild_works_around_damage_and_never_invents_bytes),
        cmocka_unit_test(a_group_is_widened_with_no_byte_of_parity_written),
        cmocka_unit_test(a_member_moves_under_a_writer_and_is_never_stale),
        cmocka_unit_test(a_rebuild_moves_only_what_was_written_and_resumes_after_a_crash),
        cmocka_unit_test(a_rebuild_goes_on_after_a_further_loss),
        cmocka_unit_test(a_member_that_was_away_gets_only_what_it_missed),
        cmocka_unit_test(a_full_log_slows_the_writer_and_does_not_fail_it),
        cmocka_unit_test(deferred_writes_touch_no_parity_and_are_sync_without_a_master),
        cmocka_unit_test(a_lost_lag_fails_until_it_is_accepted_or_cleared),
        cmocka_unit_test(a_stale_disk_that_returns_gives_up_its_deferred_writes),
        cmocka_unit_test(rot_under_a_waiting_write_is_an_error_and_not_older_bytes),
        cmocka_unit_test(an_old_copy_is_not_fed_up_to_a_lag_mark),
        cmocka_unit_test(an_old_copy_is_fed_at_once),
        cmocka_unit_test(a_discard_keeps_parity_right_with_a_disk_missing),
        cmocka_unit_test(a_first_write_reaches_each_disk_once),
        cmocka_unit_test(a_deposed_coordinator_changes_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
