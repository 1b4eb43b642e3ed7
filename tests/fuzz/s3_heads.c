/* The head of an S3 request, as text: its target, signature, conditions, range, tags and the source of a
 * copy. */
#include "gateway/protocol/documents/tags.h"
#include "gateway/protocol/request/conditions.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/gateway/protocol/examples.h"

static bool is_within(struct cs_range range, uint64_t size)
{
    return range.offset <= size && range.length <= size - range.offset;
}

static void read_headers(const struct s3_request *request)
{
    const struct object_info object = {.size = 1000, .etag = "e", .modified_ms = EXAMPLE_TIME_MS};
    struct pair header = {0};
    struct s3_error error;
    struct cs_range range;

    conditions_judge(request, "", object.etag, object.modified_ms);
    must(range_of_read(request, &object, &range, &error) < 0 || is_within(range, object.size));
    for (size_t at = 0; request_next_header(request, &at, &header);) {
        CS_AUTO(copy_source) source = {0};
        CS_AUTO(text_buffer) tags = {0};
        int64_t ms = 0;

        must(!strpbrk(header.name, "\r\n :") && !strpbrk(header.value, "\r\n"));
        must(range_of_copy(header.value, object.size, &range, &error) < 0 || is_within(range, object.size));
        must(copy_source_parse(header.value, &source, &error) < 0 ||
             utf8_length(source.key) <= OBJECT_KEY_MAX);
        must(tags_from_header(header.value, &tags, &error) < 0 ||
             pairs_count(text_buffer_text(&tags)) <= OBJECT_TAGS_MAX);
        if (date_parse_iso(header.value, &ms))
            must(*date_iso(ms).text && *date_http(ms).text);
    }
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    CS_AUTO(text_buffer) head = {0};
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(signature) signature = {0};
    struct s3_error error;

    text_buffer_add(&head, bytes, size);
    if (example_request(head.bytes, &request, &error) < 0)
        return false;
    must(!request.key || (request.bucket && utf8_length(request.key) <= OBJECT_KEY_MAX));
    read_headers(&request);
    if (signature_parse(&signature, &request, EXAMPLE_TIME_MS, &error) < 0)
        return false;
    must(signature_verify(&signature, &request, "another secret", &error) < 0);
    return signature_verify(&signature, &request, EXAMPLE_SECRET, &error) == 0;
}

void fuzz_seeds(struct corpus *corpus)
{
    static const char *const heads[] = {
        EXAMPLE_PUT,
        EXAMPLE_LIFECYCLE,
        EXAMPLE_LIST,
        EXAMPLE_PRESIGNED,
        EXAMPLE_TRAILER,
        EXAMPLE_GET "If-Match: \"e\", W/\"f\"\nIf-Range: Fri, 24 May 2013 00:00:00 GMT\n",
        EXAMPLE_GET "If-Modified-Since: Fri May 24 00:00:00 2013\nSource: /b/k%C3%A9?versionId=1\n",
        EXAMPLE_GET "Tags: a=1&b=%20+\nUntil: 2030-01-01T00:00:00.25+01:00\n",
    };

    foreach (const char *head, IN_POINTERS(heads, CS_COUNT(heads)))
        input_add(corpus_add(corpus), head, strlen(head));
}
