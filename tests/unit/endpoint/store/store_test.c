/* Formatting, opening, and what costs no I/O. */
#include <errno.h>
#include <malloc.h>

#include "common/base/memory.h"
#include "endpoint/codec/signature.h"
#include "endpoint/store/format/mirror.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

static void a_16_tb_disk_is_formatted_in_a_few_writes_and_works_to_its_end(void **state)
{
    CS_AUTO(rig) rig = rig_of_size(1, (struct label){.local_parity = 2}, UINT64_C(16000000000000));
    uint64_t end = rig.label.segments * CS_SEGMENT_BYTES;
    struct store_edit write = {.kind = STORE_WRITE, .offset = end - 5, .size = 5, .data = "hello"};
    struct store_edit discard = {.kind = STORE_DISCARD, .size = end};
    struct cs_error error;
    uint64_t offset = 0;
    char bytes[5];

    (void)state;
    assert_int_equal(rig.disk->written_bytes, 2 * PAGE_BYTES * ANCHORS);
    assert_true(end > UINT64_C(16000000000000) / 100 * 96);
    assert_done(store_commit(rig.store, &write, 1, &error), error);
    rig_close(&rig);
    rig_forget_flash(&rig);
    rig_open(&rig);
    assert_done(store_seek(rig.store, &offset, end, true, &error), error);
    assert_int_equal(offset, end - PAGE_BYTES);
    assert_done(store_read(rig.store, bytes, 5, end - 5, &error), error);
    assert_memory_equal(bytes, "hello", 5);
    assert_int_equal(must_scrub(rig.store).checked_bytes, 3 * PAGE_BYTES);

    assert_int_equal(store_read(rig.store, bytes, 5, end - 4, &error), -1);
    assert_int_equal(error.code, CS_INVALID);
    assert_done(store_commit(rig.store, &discard, 1, &error), error);
    assert_int_equal(must_scrub(rig.store).checked_bytes, 0);
    assert_true(rig.disk->written_bytes < CS_MIB);
}

/* The map has a directory of 4 KiB for each 4 GB, so those of the whole disk would take 20 MB. */
static void the_empty_part_of_a_20_tb_disk_takes_no_memory(void **state)
{
    CS_AUTO(rig) rig = rig_of_size(1, (struct label){.local_parity = 2}, UINT64_C(20000000000000));
    uint64_t end = rig.label.segments * CS_SEGMENT_BYTES;
    struct scrub_totals totals = {0};
    struct cs_error error;
    uint64_t segment = 0;
    char byte;

    (void)state;
    rig_write(&rig, 0, 512);

    size_t most = mallinfo2().uordblks + CS_SEGMENT_BYTES + 2 * CS_MIB; /* a scrub holds a segment */

    assert_done(store_scrub_next(rig.store, &segment, &totals, &error), error);
    assert_int_equal(totals.checked_bytes, 3 * PAGE_BYTES);
    assert_in_range(mallinfo2().uordblks, 0, most);
    for (uint64_t offset = CS_SEGMENT_BYTES; offset < end; offset += UINT64_C(4000000000)) {
        assert_done(store_read(rig.store, &byte, 1, offset, &error), error);
        assert_int_equal(byte, 0);
    }
    assert_in_range(mallinfo2().uordblks, 0, most);
}

/* Each level of the map has empty directories before the written one. */
static void a_scrub_mends_the_directories_that_follow_empty_ones(void **state)
{
    CS_AUTO(rig) rig = rig_of_size(1, (struct label){.local_parity = 2}, UINT64_C(20000000000000));
    uint64_t segment = 3 * MAP_FANOUT * MAP_FANOUT + 5 * MAP_FANOUT + 7;
    struct store_edit write = {
        .kind = STORE_WRITE, .offset = segment * CS_SEGMENT_BYTES, .size = 5, .data = "hello"};
    struct cs_error error;

    (void)state;
    assert_done(store_commit(rig.store, &write, 1, &error), error);
    assert_done(store_checkpoint(rig.store, &error), error);
    for (unsigned level = 0; level < MAP_LEVELS; level++) {
        uint64_t index = segment >> MAP_FANOUT_BITS * (level + 1);

        memory_disk_spoil(rig.disk, layout_directory(&rig.layout, level, index, 0).copy[1],
                          SLOTS * PAGE_BYTES, &rig.rng);
    }
    assert_int_equal(must_scrub(rig.store).repaired_metadata, MAP_LEVELS);
    assert_sound(rig.store);
}

static void formatting_again_hides_all_that_was_there(void **state)
{
    CS_AUTO(rig) rig = rig_new(2, 2);
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, CS_MIB);
    rig_crash(&rig);
    rig.label.nonce++;
    assert_done(store_format(&rig.disk->device, &rig.label, &error), error);
    memset(rig.model, 0, CS_MIB);
    rig_open(&rig);
    rig_write(&rig, 512, 512);
    rig_crash(&rig);
    rig_open(&rig);
    assert_holds(rig.store, rig.model, 0, 2 * CS_MIB);
}

static void a_newer_format_and_a_blank_disk_are_refused(void **state)
{
    CS_AUTO(rig) rig = rig_new(3, 2);
    struct memory_disk *blank = memory_disk_new(64 * CS_MIB);
    uint8_t page[PAGE_BYTES];
    struct cs_error error;

    (void)state;
    rig_close(&rig);
    label_encode(&rig.label, page);
    page[8] = DISK_FORMAT_VERSION + 1;
    checksum_append(page, PAGE_BYTES);
    device_write(&rig.disk->device, page, PAGE_BYTES, 0);
    assert_null(store_open(&rig.disk->device, &(struct store_options){0}, &error));
    assert_int_equal(error.code, CS_UNSUPPORTED);

    assert_null(store_open(&blank->device, &(struct store_options){0}, &error));
    assert_int_equal(error.code, CS_NOT_FOUND);
    assert_int_equal(blank->written_bytes, 0);
    memory_disk_free(blank);
}

static unsigned version_at(struct memory_disk *disk, unsigned anchor)
{
    uint8_t page[PAGE_BYTES];

    assert_int_equal(device_read(&disk->device, page, PAGE_BYTES, anchor_offset(disk->device.size, anchor)),
                     0);
    return page[8];
}

static void open_after_each_fate(struct memory_disk *disk, void *context)
{
    struct rig *rig = context;

    for (int fate = 0; fate < FATES; fate++) {
        struct memory_disk *fork = memory_disk_fork(disk, (enum fate)fate, &rig->rng);
        struct store *store = must_open(fork, NULL);

        assert_holds(store, rig->model, 0, PAGE_BYTES);
        for (unsigned anchor = 0; anchor < ANCHORS; anchor++)
            assert_int_equal(version_at(fork, anchor), store_label(store)->version);
        store_close(store);
        memory_disk_free(fork);
    }
}

static void a_disk_takes_version_2_only_when_allowed_and_in_every_label(void **state)
{
    CS_AUTO(rig) rig = rig_new(3, 2);
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, PAGE_BYTES);
    assert_int_equal(store_upgrade(rig.store, &error), -1);
    assert_int_equal(error.code, CS_UNSUPPORTED);
    assert_int_equal(version_at(rig.disk, 0), 1);

    store_allow_format(rig.store, 2);
    cs_ranges_add(&rig.disk->unwritable, anchor_offset(rig.label.size, 1), PAGE_BYTES);
    assert_int_equal(store_upgrade(rig.store, &error), -1);
    rig.disk->unwritable.count = 0;
    rig.disk->context = &rig;
    rig.disk->after_io = open_after_each_fate;
    assert_done(store_upgrade(rig.store, &error), error);
    rig.disk->after_io = NULL;
    assert_sound(rig.store);
    rig_crash(&rig);
    rig_open(&rig);
    for (unsigned anchor = 0; anchor < ANCHORS; anchor++)
        assert_int_equal(version_at(rig.disk, anchor), 2);
    assert_done(store_upgrade(rig.store, &error), error);
}

static void an_earlier_owner_is_refused(void **state)
{
    CS_AUTO(rig) rig = rig_new(4, 2);
    struct cs_error error;

    (void)state;
    rig_close(&rig);
    rig.store = store_open(&rig.disk->device, &(struct store_options){.owner_epoch = 7}, &error);
    assert_non_null(rig.store);
    rig_crash(&rig);
    assert_null(store_open(&rig.disk->device, &(struct store_options){.owner_epoch = 6}, &error));
    assert_int_equal(error.code, CS_STALE);
}

static void signatures_come_from_flash_without_touching_the_disk(void **state)
{
    CS_AUTO(rig) rig = rig_new(5, 2);
    struct block_summary summaries[CS_SEGMENT_BLOCKS];
    struct signer *signer = signer_new();
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, 2 * CS_BLOCK_BYTES);
    rig_write(&rig, CS_BLOCK_BYTES + 512, 512);
    for (int round = 0; round < 3; round++) {
        rig_close(&rig);
        if (round == 1)
            rig_forget_flash(&rig);
        rig_open(&rig);

        uint64_t reads = rig.disk->reads;

        assert_done(store_summaries(rig.store, 0, summaries, &error), error);
        assert_int_equal(rig.disk->reads > reads, round == 1);
        for (unsigned index = 0; index < 3; index++)
            assert_int_equal(summaries[index].signature,
                             signature_of(signer, rig.model + index * CS_BLOCK_BYTES, CS_BLOCK_BYTES));
        assert_true(summaries[1].sequence > summaries[0].sequence && summaries[0].sequence > 0);
    }
    signer_free(signer);
}

static void an_idle_store_does_no_io(void **state)
{
    CS_AUTO(rig) rig = rig_new(6, 2);
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, CS_MIB);
    assert_done(store_checkpoint(rig.store, &error), error);
    rig.disk->gone = true;
    for (int i = 0; i < 3; i++)
        assert_done(store_rest(rig.store, &error), error);
    assert_holds(rig.store, rig.model, 2 * CS_MIB, CS_MIB);
}

static void a_store_that_expects_a_commit_rests_late(void **state)
{
    CS_AUTO(rig) rig = rig_new(6, 2);
    struct cs_error error;

    (void)state;
    rig_write(&rig, 0, CS_MIB);
    store_expect_commit(rig.store, true);
    rig.disk->gone = true;
    for (int i = 0; i < 10; i++)
        assert_done(store_rest(rig.store, &error), error);
    assert_int_equal(store_rest(rig.store, &error), -1);
}

static uint64_t seek(struct rig *rig, uint64_t offset, bool data)
{
    struct cs_error error;

    assert_done(store_seek(rig->store, &offset, RIG_BYTES, data, &error), error);
    return offset;
}

static void seeking_finds_data_and_holes(void **state)
{
    CS_AUTO(rig) rig = rig_new(7, 2);
    const uint64_t start = 2 * CS_SEGMENT_BYTES - CS_MIB;

    (void)state;
    assert_int_equal(seek(&rig, 0, true), RIG_BYTES);
    rig_write(&rig, start, 2 * CS_MIB);
    rig_discard(&rig, start + 3 * PAGE_BYTES, PAGE_BYTES);
    assert_int_equal(seek(&rig, 512, false), 512);
    assert_int_equal(seek(&rig, 512, true), start);
    assert_int_equal(seek(&rig, start + 512, true), start + 512);
    assert_int_equal(seek(&rig, start, false), start + 3 * PAGE_BYTES);
    assert_int_equal(seek(&rig, start + 3 * PAGE_BYTES, true), start + 4 * PAGE_BYTES);
    assert_int_equal(seek(&rig, start + 4 * PAGE_BYTES, false), start + 2 * CS_MIB);
}

static void more_segments_than_the_map_keeps_in_memory(void **state)
{
    CS_AUTO(rig) rig = rig_of_size(8, (struct label){.local_parity = 1}, 32 * CS_GIB);
    struct cs_error error;

    (void)state;
    for (uint64_t segment = 1; segment < 2500; segment++) {
        struct store_edit edit = {.kind = STORE_WRITE,
                                  .offset = segment * CS_SEGMENT_BYTES,
                                  .size = sizeof segment,
                                  .data = &segment};

        assert_done(store_commit(rig.store, &edit, 1, &error), error);
    }
    rig_crash(&rig);
    rig_open(&rig);
    for (uint64_t segment = 1, found; segment < 2500; segment++) {
        assert_done(store_read(rig.store, &found, sizeof found, segment * CS_SEGMENT_BYTES, &error), error);
        assert_int_equal(found, segment);
    }
}

/* Whichever write is the first to find no room, the commit fails whole and the store goes on. */
static void a_full_image_fails_the_commit_and_loses_nothing(void **state)
{
    CS_FREED uint8_t *bytes = cs_alloc(CS_MIB, 1);
    struct store_edit edit = {.kind = STORE_WRITE, .offset = CS_MIB / 2, .size = CS_MIB, .data = bytes};
    struct cs_error error;
    int result = -1;
    int refusals = 0;

    (void)state;
    memset(bytes, 7, CS_MIB);
    for (uint64_t writes = 0; result < 0; writes++) {
        CS_AUTO(rig) rig = rig_new(9, 2);

        rig_write(&rig, 0, CS_MIB);
        rig_crash(&rig);
        rig.disk->write_error = -ENOSPC;
        rig_open(&rig);
        rig.disk->writes_left = writes;
        result = store_commit(rig.store, &edit, 1, &error);
        rig.disk->write_error = 0;
        if (result == 0 || error.code == CS_UNAVAILABLE) /* at a root or mark, whose space always exists */
            continue;
        refusals++;
        assert_int_equal(error.code, CS_FULL);
        assert_holds(rig.store, rig.model, 0, 2 * CS_MIB);
        rig_write(&rig, 0, CS_MIB);
        rig_crash(&rig);
        rig_open(&rig);
        assert_holds(rig.store, rig.model, 0, 2 * CS_MIB);
        assert_sound(rig.store);
    }
    assert_true(refusals > 10);
}

static void a_vanished_disk_is_unavailable_and_not_damaged(void **state)
{
    CS_AUTO(rig) rig = rig_new(10, 2);
    struct store_status status;
    struct cs_error error;
    uint8_t bytes[512];

    (void)state;
    rig_write(&rig, 0, CS_MIB);
    rig.disk->gone = true;
    assert_int_equal(store_read(rig.store, bytes, sizeof bytes, 0, &error), -1);
    assert_int_equal(error.code, CS_UNAVAILABLE);
    store_status(rig.store, &status);
    assert_true(status.failed);
    assert_int_equal(status.damage.count, 0);
}

static uint64_t sequence_of(struct store *store)
{
    struct store_status status;

    store_status(store, &status);
    return status.sequence;
}

static void the_sequence_counts_commits_and_outlasts_a_crash(void **state)
{
    CS_AUTO(rig) rig = rig_new(1, 2);
    uint64_t first = sequence_of(rig.store);

    (void)state;
    rig_write(&rig, 0, PAGE_BYTES);
    rig_write(&rig, 0, PAGE_BYTES);
    assert_int_equal(sequence_of(rig.store), first + 2);
    rig_crash(&rig);
    rig_open(&rig);
    assert_int_equal(sequence_of(rig.store), first + 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_sequence_counts_commits_and_outlasts_a_crash),
        cmocka_unit_test(a_16_tb_disk_is_formatted_in_a_few_writes_and_works_to_its_end),
        cmocka_unit_test(the_empty_part_of_a_20_tb_disk_takes_no_memory),
        cmocka_unit_test(a_scrub_mends_the_directories_that_follow_empty_ones),
        cmocka_unit_test(formatting_again_hides_all_that_was_there),
        cmocka_unit_test(a_newer_format_and_a_blank_disk_are_refused),
        cmocka_unit_test(a_disk_takes_version_2_only_when_allowed_and_in_every_label),
        cmocka_unit_test(an_earlier_owner_is_refused),
        cmocka_unit_test(signatures_come_from_flash_without_touching_the_disk),
        cmocka_unit_test(an_idle_store_does_no_io),
        cmocka_unit_test(a_store_that_expects_a_commit_rests_late),
        cmocka_unit_test(seeking_finds_data_and_holes),
        cmocka_unit_test(more_segments_than_the_map_keeps_in_memory),
        cmocka_unit_test(a_full_image_fails_the_commit_and_loses_nothing),
        cmocka_unit_test(a_vanished_disk_is_unavailable_and_not_damaged),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
