/* Requests and documents for the tests and fuzzers of the S3 protocol. The signed requests are the worked
 * examples of Amazon's S3 API reference, in "Authenticating Requests (AWS Signature Version 4)". */
#pragma once

#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/request/payload.h"

#define EXAMPLE_SECRET "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"
#define EXAMPLE_TIME_MS 1369353600000
#define EXAMPLE_HOST "Host: examplebucket.s3.amazonaws.com\n"
#define EXAMPLE_DATE "x-amz-date: 20130524T000000Z\n"
#define EXAMPLE_NO_BODY \
    "x-amz-content-sha256: e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855\n"
#define EXAMPLE_AUTHORIZATION(headers, signature)                                                         \
    "Authorization: AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request," \
    "SignedHeaders=" headers ",Signature=" signature "\n"

#define EXAMPLE_GET                                                                                         \
    "GET /test.txt\n" EXAMPLE_HOST EXAMPLE_DATE EXAMPLE_NO_BODY "Range: bytes=0-9\n" EXAMPLE_AUTHORIZATION( \
        "host;range;x-amz-content-sha256;x-amz-date",                                                       \
        "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41")
#define EXAMPLE_PUT                                                                             \
    "PUT /test$file.text\n" EXAMPLE_HOST EXAMPLE_DATE "Date: Fri, 24 May 2013 00:00:00 GMT\n"   \
    "x-amz-storage-class: REDUCED_REDUNDANCY\nContent-Length: 21\n"                             \
    "x-amz-content-sha256: "                                                                    \
    "44ce7dd67c959e0d3524ffac1771dfbba87d2b6b4b4e99e42034a8b803f8b072\n" EXAMPLE_AUTHORIZATION( \
        "date;host;x-amz-content-sha256;x-amz-date;x-amz-storage-class",                        \
        "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd")
#define EXAMPLE_PUT_BODY "Welcome to Amazon S3."
#define EXAMPLE_LIFECYCLE                                                                \
    "GET /?lifecycle\n" EXAMPLE_HOST EXAMPLE_DATE EXAMPLE_NO_BODY EXAMPLE_AUTHORIZATION( \
        "host;x-amz-content-sha256;x-amz-date",                                          \
        "fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543")
#define EXAMPLE_LIST                                                                               \
    "GET /?prefix=J&max-keys=2\n" EXAMPLE_HOST EXAMPLE_DATE EXAMPLE_NO_BODY EXAMPLE_AUTHORIZATION( \
        "host;x-amz-content-sha256;x-amz-date",                                                    \
        "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7")
#define EXAMPLE_PRESIGNED                                                               \
    "GET /test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256"                                    \
    "&X-Amz-Credential=AKIAIOSFODNN7EXAMPLE%2F20130524%2Fus-east-1%2Fs3%2Faws4_request" \
    "&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host"         \
    "&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404\n" EXAMPLE_HOST

/* Both of these put 65 KiB of "a", in chunks of 64 KiB and 1 KiB. */
#define EXAMPLE_CHUNKED_PUT                                                     \
    "PUT /examplebucket/chunkObject.txt\nHost: s3.amazonaws.com\n" EXAMPLE_DATE \
    "x-amz-storage-class: REDUCED_REDUNDANCY\nContent-Encoding: aws-chunked\n"  \
    "x-amz-decoded-content-length: 66560\n"
#define EXAMPLE_CHUNKS                                                                               \
    EXAMPLE_CHUNKED_PUT "x-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD\nContent-Length: " \
                        "66824\n" EXAMPLE_AUTHORIZATION(                                             \
                            "content-encoding;content-length;host;x-amz-content-sha256;x-amz-date;"  \
                            "x-amz-decoded-content-length;x-amz-storage-class",                      \
                            "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9")
#define EXAMPLE_TRAILER                                                                         \
    EXAMPLE_CHUNKED_PUT                                                                         \
    "x-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER\n"                        \
    "x-amz-trailer: x-amz-checksum-crc32c\nTransfer-Encoding: chunked\n" EXAMPLE_AUTHORIZATION( \
        "content-encoding;host;x-amz-content-sha256;x-amz-date;"                                \
        "x-amz-decoded-content-length;x-amz-storage-class;x-amz-trailer",                       \
        "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e")

static inline void example_chunked_body(bool with_trailer, struct text_buffer *body)
{
    static const char *const signatures[2][3] = {
        {"ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
         "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
         "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9"},
        {"b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
         "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
         "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992"},
    };
    static const size_t sizes[] = {64 << 10, 1 << 10, 0};

    for (size_t i = 0; i < CS_COUNT(sizes); i++) {
        text_buffer_printf(body, "%zx;chunk-signature=%s\r\n", sizes[i], signatures[with_trailer][i]);
        for (size_t j = 0; j < sizes[i]; j++)
            text_buffer_add_text(body, "a");
        if (sizes[i] == 0 && with_trailer)
            text_buffer_add_text(body,
                                 "x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:"
                                 "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n");
        text_buffer_add_text(body, "\r\n");
    }
}

/* Reads "METHOD TARGET", and then a header on each line. */
static inline int example_request(const char *head, struct s3_request *request, struct s3_error *error)
{
    static const char *const domains[] = {"amazonaws.com", "s3.amazonaws.com", NULL};
    CS_FREED char *copy = cs_strdup(head);
    char *rest = copy;
    char *target = strsep(&rest, "\n");
    const char *method = strsep(&target, " ");

    request_init(request, method, target ? target : "");
    for (char *value; (value = strsep(&rest, "\n")) && *value;) {
        const char *name = strsep(&value, ":");

        request_add_header(request, name, value ? value : "");
    }
    return request_parse(request, domains, error);
}

/* Gives a body to an open payload, `step` bytes at a time, and collects its content. */
static inline int example_feed(struct payload *payload, struct text body, size_t step,
                               struct text_buffer *content, struct s3_error *error)
{
    for (size_t at = 0; at < body.size; at += step) {
        struct span input = {(const uint8_t *)body.bytes + at, cs_min(step, body.size - at)};

        for (struct span piece; input.size > 0; text_buffer_add(content, piece.bytes, piece.size))
            if (payload_take(payload, &input, &piece, error) < 0)
                return -1;
    }
    return payload_finish(payload, error);
}
