#include "tests/unit/gateway/protocol/outcomes.h"

static int judge_at(const char *head, int64_t now_ms, const char *secret, struct s3_error *error)
{
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(signature) signature = {0};

    if (example_request(head, &request, error) < 0 ||
        signature_parse(&signature, &request, now_ms, error) < 0)
        return -1;
    assert_string_equal(signature.access_key, "AKIAIOSFODNN7EXAMPLE");
    return signature_verify(&signature, &request, secret, error);
}

static int judge(const char *head, struct s3_error *error)
{
    return judge_at(head, EXAMPLE_TIME_MS, EXAMPLE_SECRET, error);
}

static void amazons_examples_hold_only_with_their_secret(void **state)
{
    static const char *const heads[] = {EXAMPLE_GET,       EXAMPLE_PUT,    EXAMPLE_LIFECYCLE, EXAMPLE_LIST,
                                        EXAMPLE_PRESIGNED, EXAMPLE_CHUNKS, EXAMPLE_TRAILER};
    struct s3_error error;

    (void)state;
    foreach (const char *head, IN_POINTERS(heads, CS_COUNT(heads))) {
        assert_outcome(judge, head, S3_OK);
        assert_int_equal(judge_at(head, EXAMPLE_TIME_MS, EXAMPLE_SECRET "x", &error), -1);
        assert_int_equal(error.code, S3_SIGNATURE_MISMATCH);
    }
}

static void a_changed_request_is_refused(void **state)
{
    static const struct change {
        const char *head, *before, *after;
        enum s3_code code;
    } changes[] = {
        {EXAMPLE_GET, "GET", "PUT", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "test.txt", "test.txt/", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "test.txt", "test.txt?versionId=1", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "test.txt", "%74est.txt", S3_OK},
        {EXAMPLE_GET, "0-9", "0-8", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "examplebucket", "otherbucket", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "us-east-1", "us-east-2", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, ",Signature", ",  Signature", S3_OK},
        {EXAMPLE_GET, "db41", "db4", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_GET, "/s3/", "/ec2/", S3_AUTHORIZATION_HEADER_MALFORMED},
        {EXAMPLE_GET, "/20130524/", "/20130523/", S3_AUTHORIZATION_HEADER_MALFORMED},
        {EXAMPLE_GET, "SignedHeaders", "Headers", S3_AUTHORIZATION_HEADER_MALFORMED},
        {EXAMPLE_GET, "AWS4-HMAC-SHA256", "AWS", S3_NOT_IMPLEMENTED},
        {EXAMPLE_GET, "Authorization", "Other", S3_ACCESS_DENIED},
        {EXAMPLE_GET, "x-amz-date:", "other:", S3_ACCESS_DENIED},
        {EXAMPLE_PUT, "x-amz-content-sha256:", "other:", S3_INVALID_REQUEST},
        {EXAMPLE_PRESIGNED, "Host", "x-amz-copy-source: b/k\nHost", S3_ACCESS_DENIED},
        {EXAMPLE_PRESIGNED, "?", "?x-amz-copy-source=b/k&", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_PRESIGNED, "86400", "86401", S3_SIGNATURE_MISMATCH},
        {EXAMPLE_PRESIGNED, "86400", "604801", S3_AUTHORIZATION_QUERY_MALFORMED},
        {EXAMPLE_PRESIGNED, "Host", "Authorization: x\nHost", S3_INVALID_ARGUMENT},
    };

    (void)state;
    foreach (const struct change *change, IN_ARRAY(changes, CS_COUNT(changes))) {
        const char *at = strstr(change->head, change->before);
        CS_FREED char *head = cs_sprintf("%.*s%s%s", (int)(at - change->head), change->head, change->after,
                                         at + strlen(change->before));

        assert_outcome(judge, head, change->code);
    }
}

static void a_signature_holds_for_its_time(void **state)
{
    static const struct moment {
        const char *head;
        int64_t later_ms;
        enum s3_code code;
    } moments[] = {
        {EXAMPLE_GET, CLOCK_SKEW_MAX_MS, S3_OK},
        {EXAMPLE_GET, CLOCK_SKEW_MAX_MS + 1, S3_TIME_TOO_SKEWED},
        {EXAMPLE_GET, -CLOCK_SKEW_MAX_MS - 1, S3_TIME_TOO_SKEWED},
        {EXAMPLE_PRESIGNED, DAY_MS - 1, S3_OK},
        {EXAMPLE_PRESIGNED, DAY_MS, S3_ACCESS_DENIED},
        {EXAMPLE_PRESIGNED, -CLOCK_SKEW_MAX_MS - 1, S3_ACCESS_DENIED},
    };

    (void)state;
    foreach (const struct moment *moment, IN_ARRAY(moments, CS_COUNT(moments))) {
        struct s3_error error = {0};

        judge_at(moment->head, EXAMPLE_TIME_MS + moment->later_ms, EXAMPLE_SECRET, &error);
        assert_int_equal(error.code, moment->code);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(amazons_examples_hold_only_with_their_secret),
        cmocka_unit_test(a_changed_request_is_refused),
        cmocka_unit_test(a_signature_holds_for_its_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
