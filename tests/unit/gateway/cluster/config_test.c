#include "gateway/cluster/config.h"

#include <sys/stat.h>

#include "tests/unit/keys.h"
#include "tests/unit/refusal.h"

#define LISTEN "\"listen\": \"a:9000\""
#define TLS LISTEN ", \"tls_certificate_file\": \"host.pem\", \"tls_key_file\": \"host.key\""

static void write_keys(void)
{
    struct cs_key_pair authority = keys_authority();
    struct cs_credentials credentials = keys_daemon(&authority, "a", -1, 1);

    keys_write(&credentials);
    scratch_write("token", TEST_TOKEN);
}

/* `more` is further members of the file's object. */
static int load(struct gateway_config *config, const char *more, struct cs_error *error)
{
    CS_FREED char *text =
        cs_sprintf("{\"version\": 1, \"name\": \"g1\", \"ca_file\": \"ca.pem\", \"token_file\": "
                   "\"token\", \"masters\": [\"m:1\"], \"flash\": \"flash\", %s}",
                   more);

    scratch_write("gateway.json", text);
    return gateway_config_load("gateway.json", config, error);
}

static void the_urls_follow_from_the_addresses(void **state)
{
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);
    struct cs_error error;

    (void)state;
    write_keys();
    assert_done(load(config, LISTEN, &error), error);
    assert_string_equal(config->address.url, "http://a:9000");
    assert_string_equal(config->address.region, "us-east-1");
    assert_done(load(config,
                     "\"listen\": \"[::]:1\", \"address\": \"[::1]:2\", \"url\": \"https://s3.example\", "
                     "\"domains\": [\"S3.Example\"]",
                     &error),
                error);
    assert_string_equal(config->address.peer_url, "http://[::1]:2");
    assert_string_equal(config->address.url, "https://s3.example");
    assert_string_equal(config->domains[0], "s3.example");
}

static void a_sites_certificate_is_told_from_the_clusters(void **state)
{
    struct cs_key_pair site = keys_authority();
    struct cs_credentials own = keys_daemon(&site, "a", -1, 1);
    CS_FREED char *as_saved = cs_sprintf("\xef\xbb\xbf%s%s", own.certificate, own.authorities);
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);
    struct cs_error error;

    (void)state;
    write_keys();
    assert_done(load(config, TLS, &error), error);

    struct gateway_address first = config->address;

    assert_true(first.cluster_ca && config->tls_expiry > time(NULL));
    assert_string_equal(first.url, "https://a:9000");
    scratch_write("host.pem", as_saved);
    assert_int_equal(load(config, TLS, &error), -1);
    assert_error(&error, CS_INVALID, "is not the key of the first certificate");
    assert_done(load(config, TLS ", \"tls\": false", &error), error);
    assert_string_equal(config->address.url, "http://a:9000");
    scratch_write("host.key", own.key);
    assert_done(load(config, TLS, &error), error);
    assert_false(config->address.cluster_ca);
    assert_string_not_equal(config->address.pin, first.pin);
    assert_int_equal(chmod("host.key", 0644), 0);
    assert_int_equal(load(config, TLS, &error), -1);
    assert_error(&error, CS_DENIED, "tls_key_file");
}

static void a_mistake_is_named_by_its_key(void **state)
{
    static const char *const cases[][2] = {
        {"\"listen\": \"0.0.0.0:9000\"", "\"address\""},
        {LISTEN ", \"url\": \"s3.example\"", "\"url\" must be"},
        {LISTEN ", \"url\": \"http://a/$(id)\"", "\"url\" must be"},
        {LISTEN ", \"domains\": [\"*.example\"]", "\"domains\" must list"},
        {LISTEN ", \"region\": \"a b\"", "\"region\""},
        {LISTEN ", \"tls\": true", "\"tls_certificate_file\""},
        {LISTEN ", \"tls_key_file\": \"host.key\"", "\"tls_certificate_file\""},
        {LISTEN ", \"tls_certificate_file\": \"token\", \"tls_key_file\": \"host.key\"", "is not in PEM"},
    };
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);
    struct cs_error error;

    (void)state;
    write_keys();
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        assert_int_equal(load(config, cases[i][0], &error), -1);
        assert_error(&error, CS_INVALID, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(the_urls_follow_from_the_addresses),
        scratch_test(a_sites_certificate_is_told_from_the_clusters),
        scratch_test(a_mistake_is_named_by_its_key),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
