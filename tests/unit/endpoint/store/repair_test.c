/* Damage to data and parity blocks. */
#include "common/base/memory.h"
#include "endpoint/codec/code.h"
#include "endpoint/drive/scratch_device.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

#define BLOCK CS_BLOCK_BYTES

static void settle(struct rig *rig)
{
    struct cs_error error;

    assert_done(store_checkpoint(rig->store, &error), error);
}

static struct store_status status_of(struct rig *rig)
{
    struct store_status status;

    store_status(rig->store, &status);
    return status;
}

static void assert_lost(struct rig *rig, uint64_t offset, uint64_t size, const char *message)
{
    CS_FREED uint8_t *bytes = cs_alloc(size, 1);
    struct cs_error error;

    assert_int_equal(store_read(rig->store, bytes, size, offset, &error), -1);
    assert_int_equal(error.code, CS_DAMAGED);
    assert_string_equal(error.message, message);
}

/* Each pair is tried on a segment with one written page per block, which keeps it quick. */
static void any_two_blocks_of_a_segment_can_be_destroyed(void **state)
{
    CS_AUTO(rig) rig = rig_new(1, 2);
    uint64_t repaired = 0;

    (void)state;
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        rig_write(&rig, index * BLOCK, PAGE_BYTES);
    settle(&rig);
    for (unsigned a = 0; a < 64; a++) {
        for (unsigned b = a + 1; b < 64; b++) {
            rig_spoil_block(&rig, 0, a);
            rig_spoil_block(&rig, 0, b);
            if (a < CS_SEGMENT_BLOCKS)
                assert_holds(rig.store, rig.model, a * BLOCK, PAGE_BYTES);
            else
                must_scrub(rig.store);
            if (b < CS_SEGMENT_BLOCKS)
                assert_holds(rig.store, rig.model, b * BLOCK, PAGE_BYTES);
            repaired += 2;
            assert_int_equal(status_of(&rig).repaired_blocks, repaired);
        }
    }
    assert_sound(rig.store);
}

static void each_setting_survives_as_many_blocks_as_it_has_parity(void **state)
{
    (void)state;
    for (unsigned parity = 0; parity <= CS_LOCAL_PARITY_MAX; parity++) {
        CS_AUTO(rig) rig = rig_new(parity, parity);

        rig_write(&rig, 0, CS_SEGMENT_BYTES);
        settle(&rig);
        for (unsigned i = 0; i < parity; i++)
            rig_spoil_block(&rig, 0, 7 + 20 * i);
        assert_holds(rig.store, rig.model, 0, CS_SEGMENT_BYTES);
        assert_int_equal(status_of(&rig).repaired_blocks, parity);
        assert_sound(rig.store);

        for (unsigned i = 0; i <= parity; i++)
            rig_spoil_block(&rig, 0, i);
        assert_int_equal(must_scrub(rig.store).lost_blocks, parity + 1);
    }
}

static void unreadable_sectors_are_rebuilt_and_rewritten(void **state)
{
    CS_AUTO(rig) rig = rig_new(2, 2);

    (void)state;
    rig_write(&rig, 0, CS_SEGMENT_BYTES);
    settle(&rig);
    for (unsigned index = 0; index < 40; index++) /* far more than two blocks, but two to a column */
        cs_ranges_add(&rig.disk->unreadable, layout_block(&rig.layout, index) + index / 2 * PAGE_BYTES + 512,
                      512);
    assert_holds(rig.store, rig.model, 0, CS_SEGMENT_BYTES);
    assert_int_equal(rig.disk->unreadable.count, 0);
    assert_int_equal(status_of(&rig).repaired_blocks, 40);
}

static void a_partly_filled_segment_is_protected_once_acknowledged(void **state)
{
    CS_AUTO(rig) rig = rig_new(3, 2);

    (void)state;
    rig_write(&rig, 512, 2 * BLOCK + 1024);
    rig_crash(&rig);
    rig_spoil_block(&rig, 0, 0);
    rig_spoil_block(&rig, 0, 2);
    rig_open(&rig);
    assert_holds(rig.store, rig.model, 0, CS_SEGMENT_BYTES);
}

static void a_write_that_the_disk_dropped_is_noticed(void **state)
{
    CS_AUTO(rig) rig = rig_new(4, 2);
    CS_FREED uint8_t *old = cs_alloc(BLOCK, 1);

    (void)state;
    rig_write(&rig, 0, 4 * BLOCK);
    memcpy(old, rig.model, BLOCK);
    rig_write(&rig, 0, BLOCK);
    settle(&rig);
    device_write(&rig.disk->device, old, BLOCK, layout_block(&rig.layout, 0));
    assert_holds(rig.store, rig.model, 0, 4 * BLOCK);
    assert_int_equal(status_of(&rig).repaired_blocks, 1);
}

static void a_write_over_damage_keeps_the_parity_right(void **state)
{
    CS_AUTO(rig) rig = rig_new(5, 2);

    (void)state;
    rig_write(&rig, 0, 8 * BLOCK);
    settle(&rig);
    rig_spoil_block(&rig, 0, 1);
    rig_spoil_block(&rig, 0, CS_SEGMENT_BLOCKS);
    rig_write(&rig, BLOCK + 512, 1024);
    assert_sound(rig.store);
    assert_holds(rig.store, rig.model, 0, 8 * BLOCK);
}

static struct rig rig_with_three_blocks_lost(void)
{
    struct rig rig = rig_new(6, 2);

    rig_write(&rig, 0, 8 * BLOCK);
    settle(&rig);
    for (unsigned index = 2; index < 5; index++)
        rig_spoil_block(&rig, 0, index);
    return rig;
}

static void beyond_that_the_read_fails_and_names_the_range(void **state)
{
    CS_AUTO(rig) rig = rig_with_three_blocks_lost();

    (void)state;
    assert_lost(&rig, 0, CS_MIB, "bytes 262144 to 655359 of disk d1 are beyond repair");
    assert_lost(&rig, 3 * BLOCK + 512, 512, "bytes 393216 to 397311 of disk d1 are beyond repair");
    assert_holds(rig.store, rig.model, 0, 2 * BLOCK);
    assert_holds(rig.store, rig.model, 5 * BLOCK, 8 * BLOCK);

    rig_close(&rig);
    rig_open(&rig);

    struct cs_ranges damage = status_of(&rig).damage;

    assert_int_equal(damage.count, 1);
    assert_int_equal(damage.items[0].offset, 2 * BLOCK);
    assert_int_equal(damage.items[0].length, 3 * BLOCK);
}

static void lost_bytes_can_be_replaced_and_the_rest_stay_lost(void **state)
{
    CS_AUTO(rig) rig = rig_with_three_blocks_lost();
    struct store_edit part = {.kind = STORE_WRITE, .offset = 2 * BLOCK, .size = 512, .data = rig.model};
    struct cs_error error;

    (void)state;
    rig_write(&rig, 3 * BLOCK, BLOCK);
    assert_int_equal(store_commit(rig.store, &part, 1, &error), -1);
    assert_int_equal(error.code, CS_DAMAGED);
    rig_crash(&rig);
    rig_open(&rig);
    assert_lost(&rig, 0, 3 * BLOCK, "bytes 262144 to 393215 of disk d1 are beyond repair");
    assert_int_equal(status_of(&rig).damage.count, 2);

    /* What is left has its full protection back. */
    rig_spoil_block(&rig, 0, 0);
    rig_spoil_block(&rig, 0, 3);
    assert_holds(rig.store, rig.model, 0, 2 * BLOCK);
    assert_holds(rig.store, rig.model, 3 * BLOCK, BLOCK);

    rig_write(&rig, 2 * BLOCK, BLOCK);
    rig_discard(&rig, 4 * BLOCK, BLOCK);
    assert_int_equal(status_of(&rig).damage.count, 0);
    assert_holds(rig.store, rig.model, 0, 8 * BLOCK);
    assert_sound(rig.store);
}

static void sectors_that_become_readable_again_are_not_given_up(void **state)
{
    CS_AUTO(rig) rig = rig_new(7, 2);

    (void)state;
    rig_write(&rig, 0, 8 * BLOCK);
    settle(&rig);
    cs_ranges_add(&rig.disk->unreadable, layout_block(&rig.layout, 0), 3 * BLOCK);
    assert_int_equal(must_scrub(rig.store).lost_blocks, 3);
    rig.disk->unreadable.count = 0;
    assert_sound(rig.store);
    assert_int_equal(status_of(&rig).damage.count, 0);
    assert_holds(rig.store, rig.model, 0, 8 * BLOCK);
}

static void a_store_on_a_scratch_device_recovers_without_writing(void **state)
{
    CS_AUTO(rig) rig = rig_new(8, 2);
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, 8 * BLOCK);
    rig_write(&rig, BLOCK, 1024);
    rig_crash(&rig);
    rig_spoil_block(&rig, 0, 5);
    memory_disk_spoil(rig.disk, 0, CS_MIB, NULL);

    uint64_t written = rig.disk->written_bytes;
    CS_AUTO(scratch_device) scratch = {0};

    scratch_device_init(&scratch, &rig.disk->device);
    rig.store = store_open(&scratch.device, &(struct store_options){.salvage = true}, &error);
    assert_non_null(rig.store);
    assert_holds(rig.store, rig.model, 0, 8 * BLOCK);
    rig_close(&rig);
    assert_int_equal(rig.disk->written_bytes, written);
}

static void adding_to_lost_pages_leaves_them_lost(void **state)
{
    CS_AUTO(rig) rig = rig_with_three_blocks_lost();
    CS_FREED uint8_t *bytes = cs_alloc(10, BLOCK);
    struct store_edit edits[] = {
        {.kind = STORE_FORCE},
        {.kind = STORE_LOSE, .offset = PAGE_BYTES, .size = PAGE_BYTES},
        {.kind = STORE_XOR, .size = 10 * BLOCK, .data = bytes},
    };
    uint32_t bad[CS_SEGMENT_BLOCKS];
    struct cs_error error;

    (void)state;
    rng_fill(&rig.rng, bytes, 10 * BLOCK);
    code_xor(rig.model, bytes, 10 * BLOCK);
    memset(rig.model + PAGE_BYTES, 0, PAGE_BYTES);
    memset(rig.model + 2 * BLOCK, 0, 3 * BLOCK);
    assert_done(store_commit(rig.store, edits, CS_COUNT(edits), &error), error);
    rig_spoil_block(&rig, 0, 9);
    assert_done(store_read_partly(rig.store, bytes, 10 * BLOCK, 0, bad, &error), error);
    assert_memory_equal(bytes, rig.model, 10 * BLOCK);
    assert_memory_equal(bad, ((uint32_t[]){2, 0, ALL_PAGES, ALL_PAGES, ALL_PAGES, 0}), 6 * sizeof *bad);
}

static void blocks_beyond_local_parity_count_as_repaired_once_they_are_written_again(void **state)
{
    CS_AUTO(rig) rig = rig_new(1, 2);
    CS_FREED uint8_t *bytes = cs_alloc(8, BLOCK);

    (void)state;
    rig_write(&rig, 0, 16 * BLOCK);
    settle(&rig);
    for (unsigned index = 0; index < 8; index++)
        rig_spoil_block(&rig, 0, index);
    assert_int_equal(store_read(rig.store, bytes, 8 * BLOCK, 0, CS_IGNORED), -1);
    rig_write(&rig, 0, PAGE_BYTES);
    assert_int_equal(status_of(&rig).repaired_blocks, 0);
    for (int round = 0; round < 2; round++) {
        rig_write(&rig, 0, 5 * BLOCK);
        must_scrub(rig.store);
        rig_write(&rig, 5 * BLOCK, 3 * BLOCK);
        assert_int_equal(status_of(&rig).repaired_blocks, 8);
    }
    rig_close(&rig);
    rig_open(&rig);
    assert_int_equal(status_of(&rig).repaired_blocks, 8);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_two_blocks_of_a_segment_can_be_destroyed),
        cmocka_unit_test(each_setting_survives_as_many_blocks_as_it_has_parity),
        cmocka_unit_test(unreadable_sectors_are_rebuilt_and_rewritten),
        cmocka_unit_test(a_partly_filled_segment_is_protected_once_acknowledged),
        cmocka_unit_test(a_write_that_the_disk_dropped_is_noticed),
        cmocka_unit_test(a_write_over_damage_keeps_the_parity_right),
        cmocka_unit_test(beyond_that_the_read_fails_and_names_the_range),
        cmocka_unit_test(lost_bytes_can_be_replaced_and_the_rest_stay_lost),
        cmocka_unit_test(sectors_that_become_readable_again_are_not_given_up),
        cmocka_unit_test(a_store_on_a_scratch_device_recovers_without_writing),
        cmocka_unit_test(adding_to_lost_pages_leaves_them_lost),
        cmocka_unit_test(blocks_beyond_local_parity_count_as_repaired_once_they_are_written_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
