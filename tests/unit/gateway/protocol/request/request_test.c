#include "tests/unit/gateway/protocol/outcomes.h"

static int judge(const char *head, struct s3_error *error)
{
    CS_AUTO(s3_request) request = {0};

    return example_request(head, &request, error);
}

static void the_bucket_is_in_the_path_or_the_host(void **state)
{
    static const struct example {
        const char *head, *bucket, *key;
    } examples[] = {
        {"GET /", "(none)", "(none)"},
        {"GET /photos/", "photos", "(none)"},
        {"GET /photos//a/../b%2Fc+%25/?acl", "photos", "/a/../b/c+%/"},
        {"GET /photos/a\nHost: s3.amazonaws.com:9000", "photos", "a"},
        {"GET /photos/a\nHost: nots3amazonaws.com", "photos", "a"},
        {"GET /photos/a\nHost: [::1]:9000", "photos", "a"},
        {"GET /\nHost: My.Photos.S3.amazonaws.com:9000", "my.photos", "(none)"},
        {"GET //a/b\nHost: photos.amazonaws.com", "photos", "/a/b"},
    };

    (void)state;
    foreach (const struct example *example, IN_ARRAY(examples, CS_COUNT(examples))) {
        CS_AUTO(s3_request) request = {0};
        struct s3_error error;

        assert_done(example_request(example->head, &request, &error), error);
        assert_string_equal(request.bucket ? request.bucket : "(none)", example->bucket);
        assert_string_equal(request.key ? request.key : "(none)", example->key);
    }
}

static void headers_are_joined_and_hoisted(void **state)
{
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(text_buffer) all = {0};
    struct pair header = {0};
    struct s3_error error;

    (void)state;
    assert_done(
        example_request("PUT /b/k?X-Amz-Acl=private&X-Amz-Date=1\nX-A:  1 \nx-a: 2", &request, &error),
        error);
    for (size_t at = 0; request_next_header(&request, &at, &header);)
        text_buffer_printf(&all, "%s=%s;", header.name, header.value);
    assert_string_equal(all.bytes, "x-a=1,2;x-amz-acl=private;");
    assert_string_equal(request_header(&request, "x-amz-acl"), "private");
    assert_null(request_sent_header(&request, "x-amz-acl"));
}

static void a_malformed_head_is_refused(void **state)
{
    static const struct outcome outcomes[] = {
        {"GET b", S3_INVALID_URI},
        {"GET /b/a b", S3_INVALID_URI},
        {"GET /b/%00", S3_INVALID_URI},
        {"GET /b?prefix=%ff", S3_INVALID_URI},
        {"GET /b?prefix=a&prefix=b", S3_INVALID_ARGUMENT},
        {"PUT /b/k?x-amz-meta-a=%0D%0Ab", S3_INVALID_ARGUMENT},
        {"PUT /b/k?x-amz-meta-a%3A=b", S3_INVALID_ARGUMENT},
        {"PUT /b/k?x-amz-acl=public-read\nx-amz-acl: private", S3_INVALID_ARGUMENT},
        {"PUT /b/k\nx-a: b\rc", S3_INVALID_ARGUMENT},
        {"PUT /b/k\nContent-Length : 1", S3_INVALID_ARGUMENT},
        {"PUT /b/k\nContent-Length: 1\nContent-Length: 2", S3_INVALID_ARGUMENT},
        {"PUT /b/k\nTransfer-Encoding: gzip, chunked", S3_NOT_IMPLEMENTED},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
}

static void sizes_are_bounded(void **state)
{
    (void)state;
    assert_bound(judge, "GET /b/", "%41", "", OBJECT_KEY_MAX, S3_KEY_TOO_LONG);
    assert_bound(judge, "GET /?", "p{n}&", "", PARAMETERS_MAX, S3_INVALID_URI);
    assert_bound(judge, "GET /?", "p", "", TARGET_BYTES_MAX - 2, S3_INVALID_URI);
    assert_bound(judge, "GET /\n", "h{n}: 1\n", "", HEADERS_MAX, S3_HEADERS_TOO_LARGE);
    assert_bound(judge, "GET /\nh:", "v", "", HEADER_BYTES_MAX - strlen("h: \r\n"), S3_HEADERS_TOO_LARGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_bucket_is_in_the_path_or_the_host),
        cmocka_unit_test(headers_are_joined_and_hoisted),
        cmocka_unit_test(a_malformed_head_is_refused),
        cmocka_unit_test(sizes_are_bounded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
