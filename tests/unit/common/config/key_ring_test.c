/* The key file as people save it, and the keys that it seals. */
#include "common/config/key_ring.h"

#include <sys/stat.h>

#include "common/records/records.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"

#define DIGITS "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"

static void assert_loads_as_digits(const void *bytes, size_t size)
{
    struct key_ring ring;
    struct cs_error error;

    assert_done(cs_file_replace("key", bytes, size, 0644, &error), error);
    assert_done(key_ring_load("key", &ring, &error), error);
    assert_int_equal(ring.count, 1);
    for (unsigned i = 0; i < CLUSTER_KEY_BYTES; i++)
        assert_int_equal(ring.keys[0].bytes[i], i);
}

static void a_key_reads_the_same_however_it_was_saved(void **state)
{
    static const char *const texts[] = {
        DIGITS,
        "\xef\xbb\xbf# caf\xe9\r\nColdstore-Key 1\r\n\r\n" DIGITS " # key\r\n",
        "# old\r" DIGITS "\r" DIGITS "\r",
        "\t00010203 04050607 08090A0B 0C0D0E0F 10111213 14151617 18191A1B 1C1D1E1F \n",
    };
    uint8_t wide[2 + 2 * sizeof DIGITS] = {0xff, 0xfe};
    uint8_t bare[CLUSTER_KEY_BYTES];

    (void)state;
    for (size_t i = 0; i < CS_COUNT(texts); i++)
        assert_loads_as_digits(texts[i], strlen(texts[i]));
    for (size_t i = 0; i < sizeof DIGITS; i++)
        wide[2 + 2 * i] = (uint8_t)DIGITS "\n"[i];
    assert_loads_as_digits(wide, sizeof wide);
    for (size_t i = 0; i < sizeof bare; i++)
        bare[i] = (uint8_t)i;
    assert_loads_as_digits(bare, sizeof bare);
}

static void what_is_no_key_is_refused_and_not_shown(void **state)
{
    static const struct {
        const char *text;
        enum cs_code code;
        const char *words;
    } cases[] = {
        {"", CS_INVALID, "holds no key"},
        {"# only\n", CS_INVALID, "holds no key"},
        {"\r\n\r\n" DIGITS "0", CS_INVALID, "key:3: this line is not a key"},
        {DIGITS "\n" DIGITS DIGITS DIGITS, CS_INVALID, "key:2"},
        {"a password of thirty-two bytes..", CS_INVALID, "not a key"},
        {"coldstore-key 2\n" DIGITS, CS_UNSUPPORTED, "version 2"},
        {"coldstore-key\n" DIGITS, CS_INVALID, "version"},
    };
    struct key_ring ring;
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        scratch_write("key", cases[i].text);
        assert_int_equal(key_ring_load("key", &ring, &error), -1);
        assert_error(&error, cases[i].code, cases[i].words);
        assert_null(strstr(error.message, "0c0d0e0f"));
        assert_int_equal(ring.count, 0);
    }
}

static void a_full_ring_is_stored_through_a_link(void **state)
{
    struct key_ring ring = {0};
    struct key_ring loaded;
    struct cs_error error;
    struct stat status;

    (void)state;
    for (int i = 0; i < KEY_RING_MAX; i++)
        assert_done(key_ring_add(&ring, &error), error);
    assert_int_equal(key_ring_add(&ring, &error), -1);
    scratch_write("key", DIGITS);
    assert_int_equal(symlink("key", "link"), 0);
    assert_done(key_ring_store("link", &ring, &error), error);
    assert_done(key_ring_load("key", &loaded, &error), error);
    assert_memory_equal(loaded.keys, ring.keys, sizeof ring.keys);
    assert_int_equal(stat("key", &status), 0);
    assert_int_equal(status.st_mode & ALLPERMS, 0600);
}

static void a_sealed_key_opens_only_unaltered_and_for_its_volume(void **state)
{
    struct cs_id volume = cs_id_random();
    struct cs_id another = cs_id_random();
    struct key_ring ring = {0};
    struct volume_key key;
    struct volume_key opened;
    struct sealed_key sealed;
    struct cs_error error;

    (void)state;
    cs_random(&key, sizeof key);
    assert_done(key_ring_add(&ring, &error), error);
    sealed = volume_key_seal(&key, &volume, &ring.keys[0]);
    assert_done(key_ring_add(&ring, &error), error);

    json_auto_t *json = sealed_key_to_json(&sealed);

    assert_done(sealed_key_from_json(json, &sealed, &error), error);
    assert_done(volume_key_unseal(&sealed, &volume, &ring, &opened, &error), error);
    assert_memory_equal(&opened, &key, sizeof key);
    assert_int_equal(volume_key_unseal(&sealed, &another, &ring, &opened, &error), -1);
    sealed.bytes[SEALED_KEY_BYTES - 1] ^= 1;
    assert_int_equal(volume_key_unseal(&sealed, &volume, &ring, &opened, &error), -1);
    assert_error(&error, CS_DAMAGED, "altered");
    ring.count = 1;
    assert_int_equal(volume_key_unseal(&sealed, &volume, &ring, &opened, &error), -1);
    assert_error(&error, CS_DENIED, sealed.sealer.text);
    json_object_set_new(json, "cipher", json_string("newer"));
    assert_int_equal(sealed_key_from_json(json, &sealed, &error), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_key_reads_the_same_however_it_was_saved),
        scratch_test(what_is_no_key_is_refused_and_not_shown),
        scratch_test(a_full_ring_is_stored_through_a_link),
        cmocka_unit_test(a_sealed_key_opens_only_unaltered_and_for_its_volume),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
