#include "gateway/protocol/request/payload.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"

static const struct streaming_form {
    const char *name;
    bool is_signed;
    bool has_trailer;
} streaming_forms[] = {
    {"STREAMING-AWS4-HMAC-SHA256-PAYLOAD", true, false},
    {"STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", true, true},
    {"STREAMING-UNSIGNED-PAYLOAD-TRAILER", false, true},
};

static int refuse_second_checksum(struct s3_error *error)
{
    return s3_fail(error, S3_INVALID_REQUEST, "a request may have only one x-amz-checksum-");
}

int request_checksum(const struct s3_request *request, enum checksum_algorithm *algorithm, const char **value,
                     struct s3_error *error)
{
    *algorithm = CHECKSUM_NONE;
    *value = NULL;
    for (int each = CHECKSUM_CRC32; each < CHECKSUM_ALGORITHMS; each++) {
        const char *text = request_header(request, checksum_names(each)->header);

        if (text && *value)
            return refuse_second_checksum(error);
        if (text) {
            *algorithm = each;
            *value = text;
        }
    }
    return 0;
}

int request_algorithm(const struct s3_request *request, const char *header,
                      enum checksum_algorithm *algorithm, struct s3_error *error)
{
    const char *name = request_header(request, header);

    if (name && (*algorithm = checksum_algorithm_of(name)) == CHECKSUM_NONE)
        return s3_fail(error, S3_NOT_IMPLEMENTED,
                       "%s is %s, and the checksums are CRC32, CRC32C, CRC64NVME, SHA1 and SHA256", header,
                       cs_quote(name).text);
    return 0;
}

static int open_chunks(struct payload *payload, const struct s3_request *request, struct signature *signature,
                       const struct streaming_form *form, struct s3_error *error)
{
    const char *length = request_header(request, "x-amz-decoded-content-length");

    if (!form->has_trailer && request_header(request, "x-amz-trailer"))
        return s3_fail(error, S3_INVALID_REQUEST, "%s has no trailer", form->name);
    payload->is_chunked = true;
    payload->chunked.signature = form->is_signed ? signature : NULL;
    payload->has_length = length != NULL;
    payload->length = 0;
    return request_number("x-amz-decoded-content-length", length, &payload->length, error);
}

static int open_framing(struct payload *payload, const struct s3_request *request,
                        struct signature *signature, struct s3_error *error)
{
    const char *hash = signature->payload_hash;

    payload->has_length = request->has_length;
    payload->length = request->has_length ? request->length : 0;
    foreach (const struct streaming_form *form, IN_ARRAY(streaming_forms, CS_COUNT(streaming_forms)))
        if (strcmp(hash, form->name) == 0)
            return open_chunks(payload, request, signature, form, error);
    if (has_prefix(hash, "STREAMING-"))
        return s3_fail(error, S3_NOT_IMPLEMENTED, "a body cannot be sent as %s", cs_quote(hash).text);
    if (request_header(request, "x-amz-trailer"))
        return s3_fail(error, S3_INVALID_REQUEST, "only a body in chunks can have a trailer");
    if (strcmp(hash, UNSIGNED_PAYLOAD) == 0)
        return 0;
    if (strlen(hash) + 1 != HEX_SIZE(SHA256_BYTES) || !hex_decode(hash, payload->expected_hash, SHA256_BYTES))
        return s3_fail(error, S3_INVALID_ARGUMENT,
                       "x-amz-content-sha256 must be a SHA-256, " UNSIGNED_PAYLOAD
                       " or a form of STREAMING-");
    checksummer_start(&payload->hash, CHECKSUM_SHA256);
    return 0;
}

static int open_checksum(struct payload *payload, const struct s3_request *request, struct s3_error *error)
{
    enum checksum_algorithm algorithm = CHECKSUM_NONE;
    enum checksum_algorithm trailing = CHECKSUM_NONE;
    enum checksum_algorithm named = CHECKSUM_NONE;

    if (request_algorithm(request, "x-amz-trailer", &trailing, error) < 0 ||
        request_algorithm(request, "x-amz-sdk-checksum-algorithm", &named, error) < 0)
        return -1;
    if (!payload->rules.checksum_is_of_object &&
        request_checksum(request, &algorithm, &payload->expected_checksum, error) < 0)
        return -1;
    if (algorithm && trailing)
        return refuse_second_checksum(error);
    if (trailing) {
        algorithm = trailing;
        payload->chunked.trailer_name = checksum_names(trailing)->header;
        payload->expected_checksum = payload->chunked.trailer_value;
    }
    return payload_require(payload, algorithm ? algorithm : named, error);
}

static int check_size(const struct payload *payload, uint64_t size, struct s3_error *error)
{
    if (size > payload->rules.most)
        return s3_fail(error, payload->rules.too_large, "the body of this request may have %" PRIu64 " bytes",
                       payload->rules.most);
    return 0;
}

int payload_open(struct payload *payload, const struct s3_request *request, struct signature *signature,
                 struct payload_rules rules, struct s3_error *error)
{
    const char *md5 = request_header(request, "content-md5");

    payload->rules = rules;
    payload->has_md5 = md5 != NULL;
    if (md5 && !base64_decode(md5, payload->expected_md5, MD5_BYTES))
        return s3_fail(error, S3_INVALID_DIGEST, "Content-MD5 must be 16 bytes in base64");
    if (open_framing(payload, request, signature, error) < 0 || open_checksum(payload, request, error) < 0)
        return -1;
    payload->md5 = md5_new();
    return check_size(payload, payload->length, error);
}

int payload_require(struct payload *payload, enum checksum_algorithm algorithm, struct s3_error *error)
{
    if (algorithm == CHECKSUM_NONE)
        return 0;
    if (payload->expected_checksum && payload->checksum.algorithm && payload->checksum.algorithm != algorithm)
        return s3_fail(error, S3_INVALID_REQUEST, "the upload takes checksums of %s, and this one is of %s",
                       checksum_names(algorithm)->name, checksum_names(payload->checksum.algorithm)->name);
    payload->checksum.algorithm = algorithm;
    checksummer_start(&payload->summer, algorithm);
    return 0;
}

static int refuse_length(const struct payload *payload, struct s3_error *error)
{
    return s3_fail(error, S3_INCOMPLETE_BODY,
                   "the body does not have the %" PRIu64 " bytes that were declared", payload->length);
}

int payload_take(struct payload *payload, struct span *input, struct span *content, struct s3_error *error)
{
    if (!payload->is_chunked) {
        *content = *input;
        input->size = 0;
    } else if (chunked_take(&payload->chunked, input, content, error) < 0) {
        return -1;
    }
    if (content->size == 0)
        return 0;
    payload->size += content->size;
    if (payload->has_length && payload->size > payload->length)
        return refuse_length(payload, error);
    if (check_size(payload, payload->size, error) < 0)
        return -1;
    md5_add(payload->md5, content->bytes, content->size);
    checksummer_add(&payload->hash, content->bytes, content->size);
    checksummer_add(&payload->summer, content->bytes, content->size);
    return 0;
}

int payload_finish(struct payload *payload, struct s3_error *error)
{
    struct object_checksum hash = checksummer_finish(&payload->hash);
    uint8_t md5[MD5_BYTES];

    if (payload->is_chunked && chunked_finish(&payload->chunked, error) < 0)
        return -1;
    if (payload->has_length && payload->size != payload->length)
        return refuse_length(payload, error);
    if (hash.algorithm && memcmp(hash.digest, payload->expected_hash, SHA256_BYTES) != 0)
        return s3_fail(error, S3_SHA256_MISMATCH, "x-amz-content-sha256 is not that of the body");
    md5_finish(payload->md5, md5);
    hex_encode(md5, sizeof md5, payload->etag);
    if (payload->has_md5 && memcmp(md5, payload->expected_md5, MD5_BYTES) != 0)
        return s3_fail(error, S3_BAD_DIGEST, "Content-MD5 is not that of the body");
    payload->checksum = checksummer_finish(&payload->summer);
    if (payload->expected_checksum && !checksum_matches(&payload->checksum, "", payload->expected_checksum))
        return s3_fail(error, S3_BAD_DIGEST, "the %s is not that of the body",
                       checksum_names(payload->checksum.algorithm)->name);
    return 0;
}

void payload_clear(struct payload *payload)
{
    chunked_clear(&payload->chunked);
    checksummer_clear(&payload->hash);
    checksummer_clear(&payload->summer);
    md5_free(payload->md5);
    payload->md5 = NULL;
}
