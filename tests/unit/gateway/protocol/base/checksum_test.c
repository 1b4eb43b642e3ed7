#include "tests/unit/unit.h"

#include <openssl/evp.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "gateway/protocol/base/checksum.h"
#include "gateway/protocol/base/crc.h"
#include "gateway/protocol/base/md5.h"

static struct object_checksum checksum_of(enum checksum_algorithm algorithm, const void *bytes, size_t size)
{
    CS_AUTO(checksummer) summer = {0};

    checksummer_start(&summer, algorithm);
    checksummer_add(&summer, bytes, size / 3);
    checksummer_add(&summer, (const uint8_t *)bytes + size / 3, size - size / 3);
    return checksummer_finish(&summer);
}

static uint8_t *noise(size_t size)
{
    uint8_t *bytes = cs_alloc(size, 1);
    struct rng rng = {size};

    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)rng_next(&rng);
    return bytes;
}

static void each_algorithm_gives_its_check_value(void **state)
{
    static const char *const values[CHECKSUM_ALGORITHMS] = {
        "",
        "cbf43926",
        "e3069283",
        "ae8b14860a799888",
        "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
        "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225"};
    char text[HEX_SIZE(CHECKSUM_BYTES_MAX)];

    (void)state;
    for (int algorithm = 0; algorithm < CHECKSUM_ALGORITHMS; algorithm++) {
        struct object_checksum checksum = checksum_of(algorithm, "123456789", 9);

        hex_encode(checksum.digest, checksum_names(algorithm)->bytes, text);
        assert_string_equal(text, values[algorithm]);
    }
}

static void crc64_of_any_length_is_that_of_its_definition(void **state)
{
    CS_FREED uint8_t *bytes = noise(700);
    uint64_t state_so_far = ~0ULL;

    (void)state;
    for (size_t size = 1; size < 700; size++) {
        state_so_far ^= bytes[size];
        for (int bit = 0; bit < 8; bit++)
            state_so_far = state_so_far >> 1 ^ (state_so_far & 1 ? CRC_64_NVME.polynomial : 0);
        assert_int_equal(crc64_nvme(0, bytes + 1, size), ~state_so_far);
    }
}

static void the_crcs_of_parts_join_to_that_of_the_whole(void **state)
{
    static const size_t sizes[] = {70001, 0, 1, 4096};
    CS_FREED uint8_t *bytes = noise(80000);

    (void)state;
    for (int algorithm = CHECKSUM_CRC32; checksum_is_crc(algorithm); algorithm++) {
        struct part_info parts[CS_COUNT(sizes)];
        size_t total = 0;

        for (size_t i = 0; i < CS_COUNT(sizes); total += sizes[i++])
            parts[i] = (struct part_info){.size = sizes[i],
                                          .checksum = checksum_of(algorithm, bytes + total, sizes[i])};

        struct object_checksum joined = checksum_of_parts(algorithm, false, parts, CS_COUNT(parts));
        struct object_checksum whole = checksum_of(algorithm, bytes, total);

        assert_memory_equal(joined.digest, whole.digest, sizeof whole.digest);
    }
}

static void sums_of_sums_carry_the_number_of_parts(void **state)
{
    const struct part_info parts[] = {
        {.etag = "0cc175b9c0f1b6a831c399e269772661", .checksum = checksum_of(CHECKSUM_SHA1, "a", 1)},
        {.etag = "92eb5ffee6ae2fec3ad71c777531578f", .checksum = checksum_of(CHECKSUM_SHA1, "b", 1)},
    };
    struct object_checksum checksum = checksum_of_parts(CHECKSUM_SHA1, true, parts, CS_COUNT(parts));
    char etag[ETAG_SIZE];

    (void)state;
    etag_of_parts(parts, CS_COUNT(parts), etag);
    assert_string_equal(etag, "96e024ba2074fe77e8e965ba43a704be-2");
    assert_string_equal(checksum_text(&checksum, etag).text, "AFZUCsYjfQJj3Q+qRcccc7xIDzQ=-2");
    assert_true(checksum_matches(&checksum, etag, "AFZUCsYjfQJj3Q+qRcccc7xIDzQ="));
    assert_false(checksum_matches(&checksum, etag, "AFZUCsYjfQJj3Q+qRcccc7xIDzQ=-3"));
}

static void md5_is_the_same_in_its_own_thread(void **state)
{
    static const size_t sizes[] = {0, 100, 1 << 20, (9 << 20) + 17};

    (void)state;
    foreach (size_t size, IN_POINTERS(sizes, CS_COUNT(sizes))) {
        CS_FREED uint8_t *bytes = noise(size);
        struct md5 *md5 = md5_new();
        struct rng rng = {size};
        uint8_t expected[MD5_BYTES];
        uint8_t digest[MD5_BYTES];

        for (size_t at = 0, step; at < size; at += step) {
            step = cs_min(rng_below(&rng, 400000), size - at);
            md5_add(md5, bytes + at, step);
        }
        md5_finish(md5, digest);
        md5_free(md5);
        assert_true(EVP_Digest(bytes, size, expected, NULL, EVP_md5(), NULL));
        assert_memory_equal(digest, expected, MD5_BYTES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_algorithm_gives_its_check_value),
        cmocka_unit_test(crc64_of_any_length_is_that_of_its_definition),
        cmocka_unit_test(the_crcs_of_parts_join_to_that_of_the_whole),
        cmocka_unit_test(sums_of_sums_carry_the_number_of_parts),
        cmocka_unit_test(md5_is_the_same_in_its_own_thread),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
