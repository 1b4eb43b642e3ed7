/* Erasing a disk in memory that is full of noise. */
#include "endpoint/drive/erasure.h"

#include <errno.h>

#include "common/base/memory.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

static const struct file_device block_device = {.is_block = true};

static struct rig noisy_disk(void)
{
    struct rig rig = rig_new(1, 2);
    uint64_t from = 0;

    rig_close(&rig);
    for (unsigned anchor = 0; anchor <= ANCHORS; anchor++) {
        uint64_t to = anchor < ANCHORS ? anchor_offset(rig.label.size, anchor) : rig.disk->device.size;

        memory_disk_spoil(rig.disk, from, to - from, &rig.rng);
        from = to + PAGE_BYTES;
    }
    return rig;
}

static uint64_t bytes_left(struct memory_disk *disk)
{
    static const uint8_t zeros[PAGE_BYTES];
    uint8_t page[PAGE_BYTES];
    uint64_t left = 0;

    for (uint64_t offset = 0; offset < disk->device.size; offset += PAGE_BYTES) {
        assert_int_equal(device_read(&disk->device, page, PAGE_BYTES, offset), 0);
        left += memcmp(page, zeros, PAGE_BYTES) != 0 ? PAGE_BYTES : 0;
    }
    return left;
}

static void keep_bytes(struct device *device, uint64_t size, uint64_t offset)
{
    (void)device, (void)size, (void)offset;
}

static void every_page_is_overwritten_and_the_labels_last(void **state)
{
    CS_AUTO(rig) rig = noisy_disk();
    const struct device_ops *usual = rig.disk->device.ops;
    struct device_ops without_trim = *usual;
    struct erasure erasure;
    struct cs_error error;

    (void)state;
    without_trim.trim = keep_bytes;
    rig.disk->device.ops = &without_trim;
    cs_ranges_add(&rig.disk->unwritable, 20 * CS_MIB, 2 * PAGE_BYTES);
    erasure_init(&erasure);
    assert_done(erasure_start(&erasure, &rig.disk->device, &block_device, &error), error);
    assert_true(erasure_step(&erasure));
    assert_done(erasure_finish(&erasure, &error), error);

    rig.disk->write_error = -ENOSPC;
    while (erasure_step(&erasure))
        ;
    assert_non_null(strstr(erasure_report(&erasure).problem, "cannot be overwritten"));
    rig.disk->write_error = 0;
    while (erasure_step(&erasure))
        ;
    assert_string_equal(erasure_report(&erasure).problem, "");
    erasure_stop(&erasure);

    assert_done(erasure_start(&erasure, &rig.disk->device, &block_device, &error), error);
    assert_false(erasure_step(&erasure));
    assert_int_equal(erasure_report(&erasure).done_bytes, rig.disk->device.size);
    assert_int_equal(erasure_report(&erasure).unwritable_bytes, 2 * PAGE_BYTES);
    assert_done(erasure_finish(&erasure, &error), error);
    erasure_stop(&erasure);
    memory_disk_cut(rig.disk, FATE_DROPPED, &rig.rng);
    assert_int_equal(bytes_left(rig.disk), 2 * PAGE_BYTES);
    rig.disk->device.ops = usual;
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_page_is_overwritten_and_the_labels_last)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
