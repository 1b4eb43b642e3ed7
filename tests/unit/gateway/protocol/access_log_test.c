#include "tests/unit/scratch.h"

#include <jansson.h>

#include "gateway/protocol/access_log.h"
#include "tests/unit/gateway/protocol/examples.h"

static void add_lines(const char *head, size_t count, uint64_t most_bytes)
{
    struct cs_error error;
    struct access_log *log = access_log_open("access.log", most_bytes, &error);
    CS_AUTO(s3_request) request = {0};

    assert_non_null(log);
    assert_int_equal(example_request(head, &request, &(struct s3_error){0}), 0);
    for (unsigned i = 1; i <= count; i++)
        access_log_add(log, &(struct access_record){
                                .id = "1", .request = &request, .status = i, .code = S3_NO_SUCH_KEY});
    access_log_close(log);
}

static void a_key_cannot_forge_a_line_and_a_signature_stays_out(void **state)
{
    (void)state;
    add_lines("GET /b/a%22%0A%5C%25%C3%A9%20?X-Amz-Signature=secret", 1, ACCESS_LOG_BYTES);

    CS_FREED char *text = cs_file_read("access.log", 1000, NULL, CS_IGNORED);
    json_auto_t *line = json_loads(text, 0, NULL);

    assert_string_equal(json_string_value(json_object_get(line, "object")), "a%22%0A%5C%25%C3%A9 ");
    assert_string_equal(json_string_value(json_object_get(line, "error")), "NoSuchKey");
    assert_null(strstr(text, "secret"));
}

static void a_full_file_replaces_the_one_before(void **state)
{
    (void)state;
    add_lines("GET /", 3, 1);

    json_auto_t *previous = json_load_file("access.log.1", 0, NULL);
    json_auto_t *latest = json_load_file("access.log", 0, NULL);

    assert_int_equal(json_integer_value(json_object_get(previous, "status")), 2);
    assert_int_equal(json_integer_value(json_object_get(latest, "status")), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_key_cannot_forge_a_line_and_a_signature_stays_out),
        scratch_test(a_full_file_replaces_the_one_before),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
