#include "tests/unit/scratch.h"

#include "cli/s3/credentials.h"

static void each_form_gives_the_same_key(void **state)
{
    static const char *const forms[] = {
        "export AWS_ACCESS_KEY_ID=ID\nexport AWS_SECRET_ACCESS_KEY='a+/=#b'\nexport AWS_REGION=eu-1\n"
        "export AWS_DEFAULT_REGION=eu-1\nexport AWS_ENDPOINT_URL=http://127.0.0.1:9\n",
        "\xEF\xBB\xBF# site two\r\nAWS_ACCESS_KEY_ID=\"ID\" # new\r\n\r\nAWS_SECRET_ACCESS_KEY=a+/=#b \r\n"
        "AWS_SESSION_TOKEN=\r\nregion=eu-1",
        "[other]\naws_access_key_id = NO\n[default]\naws_access_key_id = ID\naws_secret_access_key = a+/=#b\n"
        "region = eu-1\n[last]\nregion = no\n",
        "[only]\naws_access_key_id = ID\naws_secret_access_key = a+/=#b\nregion = eu-1\n",
        " {\"access_key\": \"ID\", \"secret_key\": \"a+/=#b\", \"region\": \"eu-1\", \"buckets\": []}",
    };

    (void)state;
    for (size_t i = 0; i < CS_COUNT(forms); i++) {
        struct bucket_mirror mirror = {0};
        struct cs_error error;

        scratch_write("key", forms[i]);
        assert_done(credentials_read("key", &mirror, &error), error);
        assert_string_equal(mirror.access_key, "ID");
        assert_string_equal(mirror.secret_key, "a+/=#b");
        assert_string_equal(mirror.region, "eu-1");
    }
}

static void a_flaw_is_named_without_the_secret(void **state)
{
    static const char *const cases[][2] = {
        {"", "no AWS_ACCESS_KEY_ID"},
        {"access_key=ID", "no AWS_SECRET_ACCESS_KEY"},
        {"access_key=ID\nID:hidden", "key:2: the line is not"},
        {"secret_key='hidden", "key:1: a quote"},
        {"[a]\nsecret_key=hidden\n[b]\nsecret_key=other", "key:4: secret_key is given twice"},
        {"{\n\"secret_key\": hidden}", "key:2: the JSON"},
        {"access_key=ID\nsecret_key=hidden\naws_session_token=hidden", "session token"},
        {"access_key=ID\nsecret_key=hidden\nca_file=key", "certificates in PEM"},
    };

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        struct bucket_mirror mirror = {0};
        struct cs_error error;

        scratch_write("key", cases[i][0]);
        assert_int_equal(credentials_read("key", &mirror, &error), -1);
        assert_non_null(strstr(error.message, cases[i][1]));
        assert_null(strstr(error.message, "hidden"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(each_form_gives_the_same_key),
        scratch_test(a_flaw_is_named_without_the_secret),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
