/* Encrypted volumes on one disk in memory. */
#include <openssl/evp.h>

#include "common/base/concurrent.h"
#include "common/base/memory.h"
#include "endpoint/volume/cipher.h"
#include "endpoint/volume/local_region.h"
#include "endpoint/volume/volume.h"
#include "tests/unit/refusal.h"
#include "tests/unit/support/store_rig.h"

enum {
    WRITERS = 8
};

struct bench {
    struct rig rig;
    struct disk *disk;
    struct extent extents[2];
    struct volume_record record;
    struct volume_key key;
    struct volume *volume;
};

static struct region *region_for(void *disk, const struct volume_record *record, const struct extent *extent)
{
    (void)record;
    return local_region_new(disk, ANY_OPENING, extent);
}

static bool remap(struct bench *bench, const struct volume_key *key)
{
    bool usable = volume_unlock(bench->volume, &bench->record, key);

    volume_remap(bench->volume, &bench->record, region_for, bench->disk);
    return usable;
}

static void bench_begin(struct bench *bench, unsigned stripe)
{
    struct cs_error error;

    *bench = (struct bench){rig_of_size(stripe, (struct label){.local_parity = 1}, CS_GIB), disk_new("d1"),
                            .extents = {{.start = 0, .segments = 1}, {.start = 2, .segments = 1}}};
    bench->record = (struct volume_record){.name = "v",
                                           .size = 2 * CS_SEGMENT_BYTES,
                                           .key.sealer = {"0123456789abcdef"},
                                           .stripe = stripe,
                                           .extents = bench->extents,
                                           .extent_count = 2};
    bench->volume = volume_new("v");
    rng_fill(&bench->rig.rng, bench->key.bytes, sizeof bench->key.bytes);
    rig_close(&bench->rig);
    assert_done(disk_open(bench->disk, &bench->rig.disk->device, &(struct store_options){0}, &error), error);
    assert_true(remap(bench, &bench->key));
}

static void bench_clear(struct bench *bench)
{
    volume_drop(bench->volume);
    disk_close(bench->disk);
    disk_drop(bench->disk);
    rig_clear(&bench->rig);
}

static void assert_reads(struct bench *bench, const uint8_t *expected, uint64_t size, uint64_t offset)
{
    CS_FREED uint8_t *bytes = cs_alloc(size + 1, 1);
    struct cs_error error;

    assert_done(volume_read(bench->volume, bytes, size, offset, &error), error);
    assert_int_equal(memcmp(bytes, expected, size), 0);
}

static void read_stored(struct bench *bench, uint8_t *page, uint64_t offset)
{
    struct cs_error error;
    CS_AUTO(disk_hold) hold = disk_hold(bench->disk, ANY_OPENING, &error);

    assert_done(store_read(hold.store, page, PAGE_BYTES, offset, &error), error);
}

/* Plain XTS, for page 5. */
static void apply_xts(const struct volume_key *key, int encrypts, uint8_t *page)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int size = 0;

    assert_true(EVP_CipherInit_ex2(context, EVP_aes_256_xts(), key->bytes, (uint8_t[16]){5}, encrypts, NULL));
    assert_true(EVP_CipherUpdate(context, page, &size, page, PAGE_BYTES));
    EVP_CIPHER_CTX_free(context);
}

static void any_bytes_read_back_and_the_rest_is_zeros(void **state)
{
    (void)state;
    for (unsigned stripe = 1; stripe <= 2; stripe++) {
        CS_AUTO(bench) bench;
        CS_FREED uint8_t *model = cs_alloc(2, CS_SEGMENT_BYTES);
        struct rng *rng = &bench.rig.rng;
        struct cs_error error;

        bench_begin(&bench, stripe);
        for (int round = 0; round < 300; round++) {
            uint64_t unit = rng_one_in(rng, 2) ? SECTOR_BYTES : 1;
            uint64_t offset = (CS_SEGMENT_BYTES - rng_below(rng, 20000)) / unit * unit;
            uint64_t size = rng_below(rng, rng_one_in(rng, 2) ? 600 : 30000) / unit * unit;
            bool discards = rng_one_in(rng, 4);

            memset(model + offset, 0, size);
            if (!discards)
                rng_fill(rng, model + offset, rng_one_in(rng, 2) ? size : size / 2);
            assert_done(volume_write(bench.volume, discards ? NULL : model + offset, size, offset, &error),
                        error);
            offset -= rng_below(rng, 1000);
            assert_reads(&bench, model + offset, size + rng_below(rng, 2000), offset);
        }
        assert_reads(&bench, model, bench.record.size, 0);
    }
}

static void sectors_that_are_written_one_by_one_make_a_page_of_xts(void **state)
{
    CS_AUTO(bench) bench;
    uint8_t page[PAGE_BYTES];
    uint8_t stored[PAGE_BYTES];
    struct cs_error error;

    (void)state;
    bench_begin(&bench, 1);
    rng_fill(&bench.rig.rng, page, sizeof page);
    for (size_t at = 0; at < PAGE_BYTES; at += SECTOR_BYTES)
        assert_done(volume_write(bench.volume, page + at, SECTOR_BYTES, 5 * PAGE_BYTES + at, &error), error);
    read_stored(&bench, stored, 5 * PAGE_BYTES);
    apply_xts(&bench.key, true, page);
    assert_memory_equal(stored, page, PAGE_BYTES);
}

static void the_bytes_that_xts_turns_into_zeros_are_no_hole(void **state)
{
    CS_AUTO(bench) bench;
    uint8_t page[PAGE_BYTES] = {0};
    uint64_t found = 0;
    struct cs_error error;

    (void)state;
    bench_begin(&bench, 1);
    apply_xts(&bench.key, false, page);
    memset(page + SECTOR_BYTES, 0, SECTOR_BYTES);
    assert_done(volume_write(bench.volume, page, PAGE_BYTES, 5 * PAGE_BYTES, &error), error);
    assert_reads(&bench, page, PAGE_BYTES, 5 * PAGE_BYTES);
    volume_seek(bench.volume, &found, true);
    assert_int_equal(found, 5 * PAGE_BYTES);
}

static void a_row_is_encrypted_like_other_bytes(void **state)
{
    CS_AUTO(bench) bench;
    CS_FREED uint8_t *row = cs_alloc(1, CS_SEGMENT_BYTES);
    uint64_t tag = 0;
    struct cs_error error;

    (void)state;
    bench_begin(&bench, 1);
    rng_fill(&bench.rig.rng, row, CS_SEGMENT_BYTES / 2);

    CS_FREED uint8_t *model = cs_duplicate(row, 1, CS_SEGMENT_BYTES);
    struct cs_range second = {CS_SEGMENT_BYTES, CS_SEGMENT_BYTES};

    assert_done(volumes_write_once(&bench.volume, 1, row, second, &tag, &error), error);
    assert_reads(&bench, model, second.length, second.offset);
    read_stored(&bench, row, 2 * CS_SEGMENT_BYTES);
    assert_memory_not_equal(row, model, SECTOR_BYTES);
}

static void write_own_bytes(void *volume, size_t writer)
{
    for (uint64_t at = writer; at < SECTOR_BYTES; at += WRITERS)
        volume_write(volume, (uint8_t[]){1}, 1, at, CS_IGNORED);
}

static void writers_that_share_a_sector_lose_nothing(void **state)
{
    CS_AUTO(bench) bench;
    uint8_t ones[SECTOR_BYTES];

    (void)state;
    bench_begin(&bench, 1);
    cs_concurrently(WRITERS, WRITERS, write_own_bytes, bench.volume);
    assert_reads(&bench, memset(ones, 1, sizeof ones), sizeof ones, 0);
}

static void without_its_own_key_a_volume_takes_no_io(void **state)
{
    CS_AUTO(bench) bench;
    CS_FREED uint8_t *bytes = cs_alloc(1, CS_SEGMENT_BYTES);
    uint64_t tag = 0;
    struct cs_error error;

    (void)state;
    bench_begin(&bench, 1);
    assert_true(remap(&bench, NULL));
    assert_reads(&bench, bytes, PAGE_BYTES, 0);
    bench.record.key.bytes[0]++;
    assert_false(remap(&bench, NULL));
    assert_int_equal(volume_read(bench.volume, bytes, PAGE_BYTES, 0, &error), -1);
    assert_int_equal(volume_write(bench.volume, bytes, PAGE_BYTES, 0, &error), -1);
    assert_int_equal(
        volumes_write_once(&bench.volume, 1, bytes, (struct cs_range){0, CS_SEGMENT_BYTES}, &tag, &error),
        -1);
    assert_error(&error, CS_DENIED, "its key has not been given");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_bytes_read_back_and_the_rest_is_zeros),
        cmocka_unit_test(sectors_that_are_written_one_by_one_make_a_page_of_xts),
        cmocka_unit_test(the_bytes_that_xts_turns_into_zeros_are_no_hole),
        cmocka_unit_test(a_row_is_encrypted_like_other_bytes),
        cmocka_unit_test(writers_that_share_a_sector_lose_nothing),
        cmocka_unit_test(without_its_own_key_a_volume_takes_no_io),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
