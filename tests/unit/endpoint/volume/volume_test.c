/* Volumes over extents and stripes of one disk, and the claims that guard them. */
#include "endpoint/volume/volume.h"

#include "common/base/memory.h"
#include "endpoint/group/member/claims.h"
#include "endpoint/volume/local_region.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

static struct volume_record record_of(uint8_t id, struct extent *extents, size_t count, unsigned stripe)
{
    struct volume_record record = {.id = {{id}}, .name = "v", .host = "h1", .revision = 1, .target_id = 1};

    record.stripe = stripe;
    record.extents = extents;
    record.extent_count = count;
    for (size_t i = 0; i < count; i++)
        record.size += extents[i].segments * CS_SEGMENT_BYTES;
    return record;
}

static struct region *region_for(void *disk, const struct volume_record *record, const struct extent *extent)
{
    struct cs_error why = {CS_DAMAGED, "it is gone", ""};

    (void)record;
    return extent->start == 99 ? absent_region_new(extent, &why)
                               : local_region_new(disk, ANY_OPENING, extent);
}

static void act_at_random(struct volume *volume, uint8_t *model, uint64_t size, struct rng *rng)
{
    uint64_t border = (1 + rng_below(rng, size / CS_STRIPE_UNIT - 1)) * CS_STRIPE_UNIT;
    uint64_t offset = border - rng_below(rng, 40) * 512;
    bool discards = rng_one_in(rng, 3);
    uint64_t length = 512 * (1 + rng_below(rng, discards ? (size - offset) / 512 : 80));
    struct cs_error error;

    if (discards)
        memset(model + offset, 0, length);
    else
        rng_fill(rng, model + offset, length);
    assert_done(volume_write(volume, discards ? NULL : model + offset, length, offset, &error), error);
}

static void assert_seeks(struct volume *volume, const uint8_t *model, uint64_t size, uint64_t from)
{
    static const uint8_t zeros[PAGE_BYTES];

    for (int data = 0; data < 2; data++) {
        uint64_t expected = from;
        uint64_t found = from;

        while (expected < size && (memcmp(model + expected, zeros, PAGE_BYTES) != 0) != data)
            expected += PAGE_BYTES;
        volume_seek(volume, &found, data);
        assert_int_equal(found, expected);
    }
}

static void stripes_and_extents_behave_as_one_array(void **state)
{
    (void)state;
    for (unsigned stripe = 1; stripe <= 4; stripe *= 2) {
        CS_AUTO(rig) rig = rig_of_size(stripe, (struct label){.local_parity = 1}, CS_GIB);
        struct extent extents[] = {{.start = 7, .segments = 1},
                                   {.start = 2, .segments = 1},
                                   {.start = 3, .segments = 1},
                                   {.start = 0, .segments = 1}};
        struct volume_record record = record_of(1, extents, 4, stripe);
        CS_FREED uint8_t *model = cs_alloc(record.size, 1);
        CS_FREED uint8_t *bytes = cs_alloc(record.size, 1);
        struct volume *volume = volume_new("v");
        struct disk *disk = disk_new("d1");
        struct cs_error error;

        rig_close(&rig);
        assert_done(disk_open(disk, &rig.disk->device, &(struct store_options){0}, &error), error);
        volume_remap(volume, &record, region_for, disk);
        for (int round = 0; round < 40; round++) {
            act_at_random(volume, model, record.size, &rig.rng);
            assert_seeks(volume, model, record.size, rng_below(&rig.rng, 8) * CS_STRIPE_UNIT);
        }
        assert_done(volume_read(volume, bytes, record.size, 0, &error), error);
        assert_int_equal(memcmp(bytes, model, record.size), 0);
        volume_drop(volume);
        disk_close(disk);
        disk_drop(disk);
    }
}

static void a_missing_column_is_named_by_its_bytes_in_the_volume(void **state)
{
    struct extent extents[] = {{.start = 99, .segments = 1}, {.start = 99, .segments = 1}};
    struct volume_record record = record_of(1, extents, 2, 2);
    struct volume *volume = volume_new("v");
    struct cs_ranges ranges = {0};
    struct cs_error error;
    uint8_t bytes[512];

    (void)state;
    volume_record_locate(&record, 1, 0, CS_SEGMENT_BYTES, &ranges);
    assert_memory_equal(
        ranges.items,
        ((struct cs_range[]){{CS_STRIPE_UNIT, CS_STRIPE_UNIT}, {3 * CS_STRIPE_UNIT, CS_STRIPE_UNIT}}),
        2 * sizeof *ranges.items);
    volume_remap(volume, &record, region_for, NULL);
    assert_int_equal(volume_read(volume, bytes, sizeof bytes, 1024, &error), -1);
    assert_string_equal(error.message, "cannot read bytes 1024 to 1535 of volume v: it is gone");
    CS_COPY(record.name, "renamed");
    volume_remap(volume, &record, region_for, NULL);
    assert_int_equal(volume_read(volume, bytes, sizeof bytes, 1024, &error), -1);
    assert_non_null(strstr(error.message, "of volume renamed:"));
    volume_drop(volume);
}

static void space_that_was_served_is_never_cleared_by_mistake(void **state)
{
    CS_AUTO(rig) rig = rig_new(1, 2);
    CS_AUTO(claims) claims = {0};
    struct disk_marks marks;
    struct extent extent = {.disk = rig.label.disk, .segments = 1, .fresh = true};
    struct extent same_space = extent;
    struct volume_record record = record_of(1, &extent, 1, 1);
    struct volume_record late = record_of(1, &same_space, 1, 1);
    struct volume_record other = record_of(2, &same_space, 1, 1);
    struct cs_error error;

    (void)state;
    marks_init(&marks);
    assert_done(claims_load(&claims, &marks, rig.store, &error), error);
    assert_done(claims_update(&claims, rig.store, &record, false, &error), error);
    extent.fresh = false;
    assert_false(claims_serve(&claims, &record.id, &extent));
    record.revision++;
    assert_done(claims_update(&claims, rig.store, &record, false, &error), error);
    assert_true(claims_serve(&claims, &record.id, &extent));
    rig_write(&rig, 0, CS_MIB);

    assert_done(claims_update(&claims, rig.store, &late, false, &error), error);
    assert_int_equal(claims_update(&claims, rig.store, &other, false, &error), -1);
    assert_done(claims_prune(&claims, rig.store, NULL, 0, &error), error);
    assert_holds(rig.store, rig.model, 0, CS_MIB);

    /* A disk that never had the volume does not pretend to. */
    same_space = (struct extent){.disk = rig.label.disk, .start = 1, .segments = 1};
    assert_int_equal(claims_update(&claims, rig.store, &other, false, &error), -1);
    assert_int_equal(error.code, CS_DAMAGED);
}

static void volumes_in_groups_are_described_in_one_commit(void **state)
{
    CS_AUTO(rig) rig = rig_new(1, 2);
    CS_AUTO(claims) claims = {0};
    struct disk_marks marks;
    struct extent here = {.disk = rig.label.disk, .segments = 1, .fresh = true};
    struct extent elsewhere = {.disk = {{9}}, .segments = 1, .fresh = true};
    struct volume_record local = record_of(1, &here, 1, 1);
    struct volume_record first = record_of(2, &elsewhere, 1, 1);
    struct volume_record second = record_of(3, &elsewhere, 1, 1);
    struct cs_error error;

    (void)state;
    marks_init(&marks);
    assert_done(claims_load(&claims, &marks, rig.store, &error), error);
    assert_false(claims_need_description(&claims, rig.store, &local));
    assert_true(claims_need_description(&claims, rig.store, &first));
    assert_done(
        claims_describe(&claims, rig.store, (const struct volume_record *[]){&first, &second}, 2, &error),
        error);
    assert_done(claims_load(&claims, &marks, rig.store, &error), error);
    assert_false(claims_need_update(&claims, rig.store, &first, true));
    assert_false(claims_need_update(&claims, rig.store, &second, true));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(volumes_in_groups_are_described_in_one_commit),
        cmocka_unit_test(stripes_and_extents_behave_as_one_array),
        cmocka_unit_test(a_missing_column_is_named_by_its_bytes_in_the_volume),
        cmocka_unit_test(space_that_was_served_is_never_cleared_by_mistake),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
