#include "tests/unit/gateway/protocol/outcomes.h"

#include "gateway/protocol/request/conditions.h"

#define THEN "Fri, 24 May 2013 00:00:00 GMT"
#define BEFORE "Thu, 23 May 2013 23:59:59 GMT"

static const struct object_info object = {.size = 10, .etag = "e", .modified_ms = EXAMPLE_TIME_MS + 500};

static void make_request(const char *headers, struct s3_request *request)
{
    CS_FREED char *head = cs_sprintf("GET /b/k\n%s", headers);
    struct s3_error error;

    assert_done(example_request(head, request, &error), error);
}

static void an_etag_outranks_a_date(void **state)
{
    static const struct example {
        const char *headers;
        enum verdict verdict;
    } examples[] = {
        {"If-Match: \"x\", \"e\"", VERDICT_PROCEED},
        {"If-Match: W/\"e\"", VERDICT_FAILED},
        {"If-Match: x\nIf-None-Match: e", VERDICT_FAILED},
        {"If-None-Match: W/\"e\"", VERDICT_NOT_MODIFIED},
        {"If-None-Match: *", VERDICT_NOT_MODIFIED},
        {"If-Unmodified-Since: " THEN, VERDICT_PROCEED},
        {"If-Unmodified-Since: " BEFORE, VERDICT_FAILED},
        {"If-Unmodified-Since: " BEFORE "\nIf-Match: e", VERDICT_PROCEED},
        {"If-Modified-Since: " BEFORE, VERDICT_PROCEED},
        {"If-Modified-Since: " THEN, VERDICT_NOT_MODIFIED},
        {"If-Modified-Since: " THEN "\nIf-None-Match: x", VERDICT_PROCEED},
        {"If-Modified-Since: soon", VERDICT_PROCEED},
    };

    (void)state;
    foreach (const struct example *example, IN_ARRAY(examples, CS_COUNT(examples))) {
        CS_AUTO(s3_request) request = {0};

        make_request(example->headers, &request);
        assert_int_equal(conditions_judge(&request, "", object.etag, object.modified_ms), example->verdict);
    }
}

static void a_range_is_cut_to_the_object(void **state)
{
    static const struct example {
        const char *headers;
        int result;
        struct cs_range range;
    } examples[] = {
        {"Range: bytes=2-4", 1, {2, 3}},
        {"Range: bytes=9-", 1, {9, 1}},
        {"Range: bytes=-3", 1, {7, 3}},
        {"Range: bytes=-30", 1, {0, 10}},
        {"Range: bytes=2-9223372036854775807", 1, {2, 8}},
        {"Range: bytes=10-", -1, {0, 10}},
        {"Range: bytes=-0", -1, {0, 10}},
        {"Range: bytes=0-1,3-4", -1, {0, 10}},
        {"Range: bytes=4-2", 0, {0, 10}},
        {"Range: lines=1-2", 0, {0, 10}},
        {"Range: bytes=2-4\nIf-Range: \"e\"", 1, {2, 3}},
        {"Range: bytes=2-4\nIf-Range: " THEN, 1, {2, 3}},
        {"Range: bytes=2-4\nIf-Range: \"x\"", 0, {0, 10}},
    };

    (void)state;
    foreach (const struct example *example, IN_ARRAY(examples, CS_COUNT(examples))) {
        CS_AUTO(s3_request) request = {0};
        struct s3_error error;
        struct cs_range range;

        make_request(example->headers, &request);
        assert_int_equal(range_of_read(&request, &object, &range, &error), example->result);
        assert_memory_equal(&range, &example->range, sizeof range);
    }
}

static int judge_copy_range(const char *text, struct s3_error *error)
{
    return range_of_copy(text, object.size, &(struct cs_range){0}, error);
}

static void the_range_of_a_copy_is_exact(void **state)
{
    static const struct outcome outcomes[] = {{"bytes=0-9", S3_OK},
                                              {"bytes=0-10", S3_INVALID_RANGE},
                                              {"bytes=0-", S3_INVALID_ARGUMENT},
                                              {"0-9", S3_INVALID_ARGUMENT}};

    (void)state;
    assert_outcomes(judge_copy_range, outcomes);
}

static int judge_source(const char *text, struct s3_error *error)
{
    CS_AUTO(copy_source) source = {0};

    return copy_source_parse(text, &source, error);
}

static void a_source_is_decoded_once(void **state)
{
    static const struct outcome outcomes[] = {{"b", S3_INVALID_ARGUMENT},
                                              {"b/", S3_INVALID_ARGUMENT},
                                              {"//k", S3_INVALID_ARGUMENT},
                                              {"b/%", S3_INVALID_ARGUMENT}};
    CS_AUTO(copy_source) source = {0};
    struct s3_error error;

    (void)state;
    assert_done(copy_source_parse("/b%2F/a+%2525%3FversionId=1?versionId=2", &source, &error), error);
    assert_string_equal(source.bucket, "b");
    assert_string_equal(source.key, "/a+%25?versionId=1");
    assert_string_equal(source.version_id, "2");
    assert_outcomes(judge_source, outcomes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_etag_outranks_a_date),
        cmocka_unit_test(a_range_is_cut_to_the_object),
        cmocka_unit_test(the_range_of_a_copy_is_exact),
        cmocka_unit_test(a_source_is_decoded_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
