#include "tests/unit/gateway/protocol/outcomes.h"

#define PLAIN "x-amz-content-sha256: UNSIGNED-PAYLOAD\n"
#define CHUNKS "x-amz-content-sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER\n"
#define TRAILING CHUNKS "x-amz-trailer: x-amz-checksum-crc32\n"
#define ABC_CRC32 "x-amz-checksum-crc32:NSRBwg=="

static int receive_signed(const char *head, struct text body, size_t step, struct text_buffer *content)
{
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(signature) signature = {0};
    CS_AUTO(payload) payload = {0};
    struct s3_error error;

    assert_done(example_request(head, &request, &error), error);
    assert_done(signature_parse(&signature, &request, EXAMPLE_TIME_MS, &error), error);
    assert_done(signature_verify(&signature, &request, EXAMPLE_SECRET, &error), error);
    assert_done(payload_open(&payload, &request, &signature, (struct payload_rules){.most = 1 << 20}, &error),
                error);
    return example_feed(&payload, body, step, content, &error);
}

static void amazons_chunks_decode_however_they_arrive(void **state)
{
    static const size_t steps[] = {1, 7, 4096, 1 << 20};

    (void)state;
    for (size_t i = 0; i < 2 * CS_COUNT(steps); i++) {
        CS_AUTO(text_buffer) body = {0};
        CS_AUTO(text_buffer) content = {0};

        example_chunked_body(i % 2, &body);
        assert_int_equal(receive_signed(i % 2 ? EXAMPLE_TRAILER : EXAMPLE_CHUNKS, text_buffer_text(&body),
                                        steps[i / 2], &content),
                         0);
        assert_int_equal(content.size, 65 << 10);
        assert_int_equal(strspn(text_buffer_string(&content), "a"), 65 << 10);
    }
}

/* Only the last, empty line carries nothing. */
static void no_byte_of_signed_chunks_can_be_changed_or_cut_off(void **state)
{
    (void)state;
    for (int with_trailer = 0; with_trailer < 2; with_trailer++) {
        const char *head = with_trailer ? EXAMPLE_TRAILER : EXAMPLE_CHUNKS;
        CS_AUTO(text_buffer) body = {0};

        example_chunked_body(with_trailer, &body);
        for (size_t at = 0; at + 2 < body.size; at += at > 100 && at + 2000 < body.size ? 1500 : 3) {
            CS_AUTO(text_buffer) content = {0};

            assert_int_equal(receive_signed(head, (struct text){body.bytes, at}, 4096, &content), -1);
            body.bytes[at] ^= 1;
            assert_int_equal(receive_signed(head, text_buffer_text(&body), 4096, &content), -1);
            body.bytes[at] ^= 1;
        }
    }
}

/* The input is headers, an empty line, and a body whose content may have 5 bytes. */
static int judge(const char *input, struct s3_error *error)
{
    CS_FREED char *head = cs_sprintf("PUT /b/k\n%s", input);
    char *body = strstr(head, "\n\n") + 2;
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(payload) payload = {0};
    CS_AUTO(text_buffer) content = {0};

    assert_done(example_request(head, &request, error), *error);

    struct signature signature = {.payload_hash = request_header(&request, "x-amz-content-sha256")};

    if (payload_open(&payload, &request, &signature, (struct payload_rules){5, S3_ENTITY_TOO_LARGE, false},
                     error) < 0 ||
        example_feed(&payload, (struct text){body, strlen(body)}, 2, &content, error) < 0)
        return -1;
    assert_string_equal(content.bytes, "abc");
    assert_string_equal(payload.etag, "900150983cd24fb0d6963f7d28e17f72");
    return 0;
}

static void every_sum_is_checked(void **state)
{
    static const struct outcome outcomes[] = {
        {PLAIN "Content-MD5: kAFQmDzST7DWlj99KOF/cg==\n\nabc", S3_OK},
        {PLAIN "Content-MD5: kAFQmDzST7DWlj99KOF/cg==\n\nabd", S3_BAD_DIGEST},
        {PLAIN "Content-MD5: abc\n\nabc", S3_INVALID_DIGEST},
        {PLAIN ABC_CRC32 "\n\nabc", S3_OK},
        {PLAIN ABC_CRC32 "\n\nabd", S3_BAD_DIGEST},
        {PLAIN ABC_CRC32 "\nx-amz-checksum-sha1: x\n\nabc", S3_INVALID_REQUEST},
        {PLAIN "x-amz-sdk-checksum-algorithm: XXHASH3\n\nabc", S3_NOT_IMPLEMENTED},
        {"x-amz-content-sha256: ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad\n\nabc",
         S3_OK},
        {EXAMPLE_NO_BODY "\nabc", S3_SHA256_MISMATCH},
        {"x-amz-content-sha256: abc\n\nabc", S3_INVALID_ARGUMENT},
        {"x-amz-content-sha256: STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD\n\n", S3_NOT_IMPLEMENTED},
        {TRAILING "\n1\r\na\r\n2\r\nbc\r\n0\r\n" ABC_CRC32 "\r\n\r\n", S3_OK},
        {TRAILING "\n3\r\nabc\r\n0\r\n" ABC_CRC32 "\n\r\n\r\n", S3_OK},
        {TRAILING "\n3\r\nabd\r\n0\r\n" ABC_CRC32 "\r\n\r\n", S3_BAD_DIGEST},
        {TRAILING "\n3\r\nabc\r\n0\r\n\r\n", S3_MALFORMED_TRAILER},
        {CHUNKS "\n3\r\nabc\r\n0\r\n" ABC_CRC32 "\r\n\r\n", S3_MALFORMED_TRAILER},
        {PLAIN "x-amz-trailer: x-amz-checksum-crc32\n\nabc", S3_INVALID_REQUEST},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
}

static void every_length_is_checked(void **state)
{
    static const struct outcome outcomes[] = {
        {PLAIN "Content-Length: 4\n\nabc", S3_INCOMPLETE_BODY},
        {PLAIN "Content-Length: 6\n\n", S3_ENTITY_TOO_LARGE},
        {PLAIN "\nabcdef", S3_ENTITY_TOO_LARGE},
        {CHUNKS "x-amz-decoded-content-length: 3\n\n3\r\nabc\r\n0\r\n\r\n", S3_OK},
        {CHUNKS "x-amz-decoded-content-length: 2\n\n3\r\nabc\r\n0\r\n\r\n", S3_INCOMPLETE_BODY},
        {CHUNKS "x-amz-decoded-content-length: 4\n\n3\r\nabc\r\n0\r\n\r\n", S3_INCOMPLETE_BODY},
        {CHUNKS "\n3\r\nabc\r\n", S3_INCOMPLETE_BODY},
        {CHUNKS "\n2\r\nabc\r\n0\r\n\r\n", S3_INCOMPLETE_BODY},
        {CHUNKS "\n-3\r\nabc\r\n0\r\n\r\n", S3_INVALID_REQUEST},
        {CHUNKS "\n10000000000000003\r\nabc\r\n0\r\n\r\n", S3_INVALID_REQUEST},
    };

    (void)state;
    assert_outcomes(judge, outcomes);
    assert_bound(judge, CHUNKS "\n3;", "x", "\r\nabc\r\n0\r\n\r\n", CHUNK_LINE_MAX - 4, S3_INVALID_REQUEST);
    assert_bound(judge, CHUNKS "\n3\r\nabc\r\n0\r\n", "\n", "", TRAILER_BYTES_MAX, S3_MALFORMED_TRAILER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(amazons_chunks_decode_however_they_arrive),
        cmocka_unit_test(no_byte_of_signed_chunks_can_be_changed_or_cut_off),
        cmocka_unit_test(every_sum_is_checked),
        cmocka_unit_test(every_length_is_checked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
