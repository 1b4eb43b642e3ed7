/* The body of an S3 request, after its head and an empty line: chunks, trailers, lengths and sums. However it
 * is cut into pieces, the outcome must be the same. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/gateway/protocol/examples.h"

enum {
    CONTENT_MAX = 100000
};

static bool receive(const struct s3_request *request, struct text body, size_t step,
                    struct text_buffer *content)
{
    const char *hash = request_header(request, "x-amz-content-sha256");
    struct payload_rules rules = {CONTENT_MAX, S3_ENTITY_TOO_LARGE, false};
    CS_AUTO(signature) signature = {0};
    CS_AUTO(payload) payload = {0};
    struct s3_error error;

    /* A head that is not signed, or no longer, still lets its body be tried. */
    if (signature_parse(&signature, request, EXAMPLE_TIME_MS, &error) == 0)
        signature_verify(&signature, request, EXAMPLE_SECRET, &error);
    signature.payload_hash = hash ? hash : UNSIGNED_PAYLOAD;
    if (payload_open(&payload, request, &signature, rules, &error) < 0 ||
        example_feed(&payload, body, step, content, &error) < 0)
        return false;
    must(content->size == payload.size && payload.size <= CONTENT_MAX);
    must(!payload.has_length || payload.length == payload.size);
    return true;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    const uint8_t *end = size > 0 ? memmem(bytes, size, "\n\n", 2) : NULL;
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(text_buffer) head = {0};
    CS_AUTO(text_buffer) at_once = {0};
    CS_AUTO(text_buffer) in_pieces = {0};

    if (!end)
        return false;
    text_buffer_add(&head, bytes, (size_t)(end - bytes));
    if (example_request(head.bytes, &request, &(struct s3_error){0}) < 0)
        return false;

    struct text body = {(char *)end + 2, size - head.size - 2};
    bool taken = receive(&request, body, size, &at_once);

    must(receive(&request, body, 1 + size / 61, &in_pieces) == taken);
    must(!taken || (at_once.size == in_pieces.size &&
                    memcmp(text_buffer_string(&at_once), text_buffer_string(&in_pieces), at_once.size) == 0));
    return taken;
}

void fuzz_seeds(struct corpus *corpus)
{
    static const char *const requests[] = {
        EXAMPLE_PUT "\n" EXAMPLE_PUT_BODY,
        "PUT /b/k\nContent-MD5: kAFQmDzST7DWlj99KOF/cg==\nx-amz-sdk-checksum-algorithm: CRC64NVME\n\nabc",
        "PUT /b/k\nx-amz-checksum-sha1: qZk+NkcGgWq6PiVxeFDCbJzQ2J0=\nContent-Length: 3\n\nabc",
        "PUT /b/k\nx-amz-content-sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER\nx-amz-trailer: "
        "x-amz-checksum-crc32\n"
        "x-amz-decoded-content-length: 3\n\n1\r\na\r\n2\r\nbc\r\n0\r\nx-amz-checksum-crc32:NSRBwg==\r\n\r\n",
    };

    foreach (const char *request, IN_POINTERS(requests, CS_COUNT(requests)))
        input_add(corpus_add(corpus), request, strlen(request));
    for (int with_trailer = 0; with_trailer < 2; with_trailer++) {
        CS_AUTO(text_buffer) signed_request = {0};

        text_buffer_add_text(&signed_request, with_trailer ? EXAMPLE_TRAILER "\n" : EXAMPLE_CHUNKS "\n");
        example_chunked_body(with_trailer, &signed_request);
        input_add(corpus_add(corpus), signed_request.bytes, signed_request.size);
    }
}
