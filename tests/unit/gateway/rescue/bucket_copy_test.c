#include "gateway/rescue/bucket_copy.h"

#include <limits.h>
#include <sys/stat.h>

#include "gateway/rescue/key_tree.h"
#include "tests/unit/gateway/store_fixture.h"

static int note_object(void *files, const json_t *object, struct cs_error *error)
{
    (void)error;
    json_object_set(files, json_string_value(json_object_get(object, "key")),
                    json_object_get(object, "file"));
    return 0;
}

/* Returns the file of each key. */
static json_t *copy_out(struct site *site, struct bucket_copy_report *report)
{
    struct bucket_copy_request request = {
        .bucket = "bucket", .destination = "in/out", .on_object = note_object, .context = json_object()};
    struct store_client client;
    struct cs_error error;

    if (site->gateway.store)
        rig_kill(&site->gateway);
    store_client_init(&client, &site->cluster);
    assert_done(bucket_copy(&client.backend, &request, report, &error), error);
    return request.context;
}

static void assert_file(const char *file, struct content content)
{
    CS_FREED char *path = cs_sprintf("in/out/%s", file);
    CS_FREED uint8_t *wanted = content_bytes(content);
    size_t size = 0;
    CS_FREED char *bytes = cs_file_read(path, CS_MIB, &size, CS_IGNORED);

    assert_non_null(bytes);
    assert_int_equal(size, content.size);
    assert_memory_equal(bytes, wanted, size);
}

static void only_a_plain_key_becomes_a_path(void **state)
{
    char too_long[NAME_MAX + 2] = {0};
    const char *const keys[] = {"a/b",
                                "a/...",
                                "..a",
                                "%2e%2e/ b\\é",
                                "-", /* the rest are not plain */
                                "a",
                                "a/",
                                "..",
                                "../x",
                                "a/../../x",
                                "/x",
                                "a//b",
                                "./a",
                                "a/.",
                                "line\nbreak",
                                "\033[0m",
                                ".coldstore-objects/keys.jsonl",
                                ".coldstore-work/draft",
                                memset(too_long, 'n', NAME_MAX + 1)};
    const size_t plain = 5;
    struct site *site = site_start(*state);
    struct bucket_copy_report report;
    struct object_error error;
    struct stat status;

    for (size_t i = 0; i <= CS_COUNT(keys); i++)
        assert_taken(rig_put(site->store,
                             (struct put_request){.bucket = site->bucket,
                                                  .key = i < CS_COUNT(keys) ? keys[i] : "empty/"},
                             (struct content){i, i < CS_COUNT(keys) ? 100 : 0, 0}, &error),
                     error);

    json_auto_t *files = copy_out(site, &report);

    assert_true(report.objects == CS_COUNT(keys) + 1 && report.set_aside == CS_COUNT(keys) - plain);
    for (size_t i = 0; i < CS_COUNT(keys); i++) {
        const char *file = json_string_value(json_object_get(files, keys[i]));

        assert_file(file, (struct content){i, 100, 0});
        if (i < plain)
            assert_string_equal(file, keys[i]);
        else
            assert_ptr_equal(strrchr(file, '/'),
                             strstr(file, ASIDE_DIRECTORY "/0") + strlen(ASIDE_DIRECTORY));
    }
    assert_true(stat("in/out/empty", &status) == 0 && S_ISDIR(status.st_mode));
    assert_true(access("in/x", F_OK) < 0 && access("in/out/" RESERVED_PREFIX "work", F_OK) < 0);
}

static void what_cannot_be_read_is_reported_and_the_rest_is_copied(void **state)
{
    struct site *site = site_start(*state);
    struct bucket_copy_report report;

    for (uint64_t number = 1; number <= 40; number++)
        site_put(site, number, RIG_SEGMENT / 2);
    rig_kill(&site->gateway);
    site_corrupt(site, 2, 0);
    site_corrupt(site, 40, 0)->unreadable = true;

    json_auto_t *files = copy_out(site, &report);

    assert_true(report.lost == 1 && report.log_problem.code == CS_DAMAGED);
    assert_in_range(report.objects, 10, 38);
    assert_true(access("in/out/k0002", F_OK) < 0);
    assert_file("k0003", (struct content){3, RIG_SEGMENT / 2, 0});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(only_a_plain_key_becomes_a_path),
        site_test(what_cannot_be_read_is_reported_and_the_rest_is_copied),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
