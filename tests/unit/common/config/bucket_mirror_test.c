#include "tests/unit/unit.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/config/bucket_mirror.h"

static void a_url_has_a_host_and_perhaps_a_bucket_and_a_prefix(void **state)
{
    static const char *const cases[][4] = {
        {"http://site", "site", "", ""},
        {"HTTPS://[::1]:9/", "[::1]:9", "", ""},
        {"http://site:9/other/", "site:9", "other", ""},
        {"http://site/other/a/b", "site", "other", "a/b/"},
        {"http://site/other/a/", "site", "other", "a/"},
    };

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        struct cs_error error;
        struct bucket_url url;

        assert_done(bucket_url_parse(cases[i][0], &url, &error), error);
        assert_int_equal(url.uses_tls, i == 1);
        assert_string_equal(url.host, cases[i][1]);
        assert_string_equal(url.bucket, cases[i][2]);
        assert_string_equal(url.prefix, cases[i][3]);
    }
}

static void any_other_url_is_refused_and_not_shown(void **state)
{
    static const char *const urls[] = {"",
                                       "s3://hidden",
                                       "http://",
                                       "http://me:hidden@site",
                                       "http://site//a",
                                       "http://a b",
                                       "http://site/-dash",
                                       "http://site?hidden",
                                       "http://site/other/a\r\nb"};

    (void)state;
    for (size_t i = 0; i < CS_COUNT(urls); i++) {
        struct cs_error error;
        struct bucket_url url;

        assert_int_equal(bucket_url_parse(urls[i], &url, &error), -1);
        assert_null(strstr(error.message, "hidden"));
    }
}

static void settings_of_a_newer_version_are_refused(void **state)
{
    struct bucket_mirror mirror = {"http://site", "id", "secret", .keep_deleted = true};
    json_auto_t *json = bucket_mirror_to_json(&mirror);
    struct cs_error error;

    (void)state;
    assert_done(bucket_mirror_from_json(json, &mirror, &error), error);
    assert_true(mirror.keep_deleted);
    assert_string_equal(mirror.region, "us-east-1");
    json_object_set_new(json, "version", json_integer(2));
    assert_int_equal(bucket_mirror_from_json(json, &mirror, &error), -1);
    assert_int_equal(error.code, CS_UNSUPPORTED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_url_has_a_host_and_perhaps_a_bucket_and_a_prefix),
        cmocka_unit_test(any_other_url_is_refused_and_not_shown),
        cmocka_unit_test(settings_of_a_newer_version_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
