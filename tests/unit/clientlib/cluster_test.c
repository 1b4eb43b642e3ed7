#include "clientlib/cluster.h"

#include "clientlib/scoped.h"
#include "tests/unit/keys.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"

static void public_codes_are_the_inner_ones(void **state)
{
    const char *const names[] = {
        [COLDSTORE_OK] = "ok",           [COLDSTORE_FAILED] = "failed",
        [COLDSTORE_INVALID] = "invalid", [COLDSTORE_NOT_FOUND] = "not_found",
        [COLDSTORE_EXISTS] = "exists",   [COLDSTORE_FULL] = "full",
        [COLDSTORE_BUSY] = "busy",       [COLDSTORE_DENIED] = "denied",
        [COLDSTORE_STALE] = "stale",     [COLDSTORE_UNAVAILABLE] = "unavailable",
        [COLDSTORE_DAMAGED] = "damaged", [COLDSTORE_UNSUPPORTED] = "unsupported",
    };

    (void)state;
    for (size_t code = 0; code < CS_COUNT(names); code++)
        assert_string_equal(coldstore_code_name((enum coldstore_code)code), names[code]);
    assert_string_equal(coldstore_code_name((enum coldstore_code)99), "failed");
}

static void options_of_other_versions_are_understood(void **state)
{
    size_t older[] = {2 * sizeof(size_t), 7, 99};
    size_t newer[] = {4 * sizeof(size_t), 7, 8, 0};
    size_t ours[3] = {0};
    struct cs_error error;

    (void)state;
    assert_done(options_adopt(ours, sizeof ours, older, &error), error);
    assert_true(ours[1] == 7 && ours[2] == 0);
    assert_done(options_adopt(ours, sizeof ours, newer, &error), error);
    assert_int_equal(ours[2], 8);
    newer[3] = 1;
    assert_int_equal(options_adopt(ours, sizeof ours, newer, &error), -1);
    assert_error(&error, CS_UNSUPPORTED, "does not have");
    newer[0] = 0;
    assert_int_equal(options_adopt(ours, sizeof ours, newer, &error), -1);
    assert_error(&error, CS_INVALID, "struct_size");
}

static void assert_rack(const char *path, const char *rack)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = coldstore_open(path, NULL);

    assert_non_null(cluster);
    assert_string_equal(cluster->file.rack, rack);
}

static void a_cluster_is_a_file_a_directory_or_the_variable(void **state)
{
    struct cs_error error;

    (void)state;
    assert_done(cs_make_directory("dir", 0700, &error), error);
    scratch_write("dir/ca.pem", keys_authority().certificate);
    scratch_write("dir/s", "0123456789abcdef\n");
    scratch_write("dir/client.json", "{\"version\": 1, \"ca_file\": \"ca.pem\", \"token_file\": \"s\", "
                                     "\"masters\": [\"127.0.0.1:1\"], \"rack\": \"r1\"}");
    assert_int_equal(symlink("dir/client.json", "link"), 0);
    setenv("COLDSTORE_CLUSTER", "dir/", 1);
    assert_rack("dir", "r1");
    assert_rack("dir/client.json", "r1");
    assert_rack("link", "r1");
    assert_rack(NULL, "r1");

    assert_null(coldstore_open(".", NULL));
    assert_null(coldstore_open("absent", public_error(&error)));
    assert_error(&error, CS_NOT_FOUND, "/absent does not exist");
    scratch_write("broken", "{\"version\": 1,");
    assert_null(coldstore_open("broken", public_error(&error)));
    assert_error(&error, CS_INVALID, "broken");
}

static void a_name_cannot_reach_another_route(void **state)
{
    struct route route;
    struct cs_error error;

    (void)state;
    assert_done(route_to(&route, "volume", "v", "/grow", &error), error);
    assert_string_equal(route.path, "/v1/volumes/v/grow");
    assert_int_equal(route_to(&route, "volume", "v/delete?", "", &error), -1);
    assert_int_equal(route_to(&route, "volume", NULL, "", &error), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(public_codes_are_the_inner_ones),
        cmocka_unit_test(options_of_other_versions_are_understood),
        scratch_test(a_cluster_is_a_file_a_directory_or_the_variable),
        cmocka_unit_test(a_name_cannot_reach_another_route),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
