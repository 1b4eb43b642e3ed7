#include "gateway/protocol/request/signature.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/base/quote.h"

#define ALGORITHM "AWS4-HMAC-SHA256"
#define EMPTY_SHA256 "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

enum {
    DAY_DIGITS = 8
};

/* The parts of either form of a signature. Any may be NULL. */
struct claim {
    const char *credential;
    const char *signed_headers;
    const char *signature;
    int64_t time_ms;
    enum s3_code malformed;
};

static bool decode_signature(const char *text, uint8_t bytes[SHA256_BYTES])
{
    return strlen(text) + 1 == HEX_SIZE(SHA256_BYTES) && hex_decode(text, bytes, SHA256_BYTES);
}

static int take_claim(struct signature *signature, const struct claim *claim, struct s3_error *error)
{
    if (!claim->credential || !claim->signed_headers || !claim->signature)
        return s3_fail(error, claim->malformed, "a signature needs Credential, SignedHeaders and Signature");

    CS_FREED char *credential = cs_strdup(claim->credential);
    char *rest = credential;
    const char *access_key = strsep(&rest, "/");
    const char *day = strsep(&rest, "/");
    const char *region = strsep(&rest, "/");

    if (!rest || strcmp(rest, "s3/aws4_request") != 0 || !CS_COPY(signature->access_key, access_key) ||
        !CS_COPY(signature->region, region))
        return s3_fail(error, claim->malformed, "the credential must be KEY/DATE/REGION/s3/aws4_request");
    signature->time = date_compact(claim->time_ms);
    if (strlen(day) != DAY_DIGITS || !has_prefix(signature->time.text, day))
        return s3_fail(error, claim->malformed, "the credential's date is not that of the request");
    if (!decode_signature(claim->signature, signature->latest))
        return s3_fail(error, S3_SIGNATURE_MISMATCH, "a signature has 64 hexadecimal digits");
    signature->signed_headers = cs_strdup(claim->signed_headers);
    return 0;
}

static int refuse_version(struct s3_error *error)
{
    return s3_fail(error, S3_NOT_IMPLEMENTED,
                   "the only signature is version 4. Please use " ALGORITHM
                   " (in boto3, set signature_version to s3v4)");
}

static int read_time(const struct s3_request *request, int64_t now_ms, int64_t *time_ms,
                     struct s3_error *error)
{
    const char *text = request_sent_header(request, "x-amz-date");

    if (!text)
        text = request_sent_header(request, "date");
    if (!text || !(date_parse_compact(text, time_ms) || date_parse_http(text, time_ms)))
        return s3_fail(error, S3_ACCESS_DENIED, "a signed request needs a valid x-amz-date or Date");
    if (llabs(*time_ms - now_ms) > CLOCK_SKEW_MAX_MS)
        return s3_fail(error, S3_TIME_TOO_SKEWED, "the request's time is %s, and the gateway's is %s",
                       date_iso(*time_ms).text, date_iso(now_ms).text);
    return 0;
}

static int parse_header(struct signature *signature, const struct s3_request *request, const char *header,
                        int64_t now_ms, struct s3_error *error)
{
    struct claim claim = {.malformed = S3_AUTHORIZATION_HEADER_MALFORMED};

    if (has_prefix(header, "AWS ") || has_prefix(header, "AWS4-ECDSA"))
        return refuse_version(error);
    if (!has_prefix(header, ALGORITHM " "))
        return s3_fail(error, claim.malformed, "the Authorization header must begin with " ALGORITHM);

    CS_FREED char *fields = cs_strdup(header + strlen(ALGORITHM));
    char *rest = fields;

    for (char *value; (value = list_next(&rest, ", "));) {
        const char *name = strsep(&value, "=");

        if (strcmp(name, "Credential") == 0)
            claim.credential = value;
        else if (strcmp(name, "SignedHeaders") == 0)
            claim.signed_headers = value;
        else if (strcmp(name, "Signature") == 0)
            claim.signature = value;
    }
    if (read_time(request, now_ms, &claim.time_ms, error) < 0)
        return -1;
    signature->payload_hash = request_sent_header(request, "x-amz-content-sha256");
    if (!signature->payload_hash && request->has_body)
        return s3_fail(error, S3_INVALID_REQUEST, "a request with a body needs x-amz-content-sha256");
    if (!signature->payload_hash)
        signature->payload_hash = EMPTY_SHA256;
    return take_claim(signature, &claim, error);
}

static int parse_query(struct signature *signature, const struct s3_request *request, int64_t now_ms,
                       struct s3_error *error)
{
    struct claim claim = {request_parameter(request, "X-Amz-Credential"),
                          request_parameter(request, "X-Amz-SignedHeaders"),
                          request_parameter(request, "X-Amz-Signature"), 0, S3_AUTHORIZATION_QUERY_MALFORMED};
    const char *date = request_parameter(request, "X-Amz-Date");
    const char *expires = request_parameter(request, "X-Amz-Expires");
    const char *hash = request_header(request, "x-amz-content-sha256");
    uint64_t seconds = 0;

    if (!date || !date_parse_compact(date, &claim.time_ms))
        return s3_fail(error, claim.malformed, "X-Amz-Date must have the form 20130524T000000Z");
    if (!expires || !number_decode(expires + (*expires == '-'), &seconds) || seconds > PRESIGNED_SECONDS_MAX)
        return s3_fail(error, claim.malformed, "X-Amz-Expires must be at most %d seconds, which is a week",
                       PRESIGNED_SECONDS_MAX);
    if (*expires == '-' || now_ms >= claim.time_ms + (int64_t)seconds * SECOND_MS)
        return s3_fail(error, S3_ACCESS_DENIED, "Request has expired");
    if (claim.time_ms > now_ms + CLOCK_SKEW_MAX_MS)
        return s3_fail(error, S3_ACCESS_DENIED, "Request is not valid yet");
    signature->presigned = true;
    signature->payload_hash = hash ? hash : UNSIGNED_PAYLOAD;
    return take_claim(signature, &claim, error);
}

int signature_parse(struct signature *signature, const struct s3_request *request, int64_t now_ms,
                    struct s3_error *error)
{
    const char *header = request_sent_header(request, "authorization");
    const char *algorithm = request_parameter(request, "X-Amz-Algorithm");

    if (header && algorithm)
        return s3_fail(error, S3_INVALID_ARGUMENT, "a request is signed in its headers or its URL, not both");
    if (header)
        return parse_header(signature, request, header, now_ms, error);
    if (algorithm && strcmp(algorithm, ALGORITHM) == 0)
        return parse_query(signature, request, now_ms, error);
    if (algorithm || request_parameter(request, "AWSAccessKeyId"))
        return refuse_version(error);
    return s3_fail(error, S3_ACCESS_DENIED, "the request is not signed, and no bucket is public");
}

static bool is_signed(const struct signature *signature, const char *name)
{
    for (const char *at = signature->signed_headers; *at; at += *at == ';') {
        size_t length = strcspn(at, ";");

        if (length == strlen(name) && has_prefix(at, name))
            return true;
        at += length;
    }
    return false;
}

/* Otherwise whoever has a presigned URL for a put could make it a copy, or a lock. */
static int check_coverage(const struct signature *signature, const struct s3_request *request,
                          struct s3_error *error)
{
    static const char *const exempt[] = {"x-amz-content-sha256", "x-amz-date", "x-amz-user-agent"};

    if (!is_signed(signature, "host"))
        return s3_fail(error, S3_ACCESS_DENIED, "the header host is not signed");
    foreach (const struct header *header, IN_ARRAY(request->headers, request->header_count))
        if (has_prefix(header->name, "x-amz-") && word_index(header->name, exempt, CS_COUNT(exempt)) < 0 &&
            !is_signed(signature, header->name))
            return s3_fail(error, S3_ACCESS_DENIED, "the header %s is not signed", header->name);
    return 0;
}

/* In each line a space stands for "=", as it sorts before all that a name can hold. */
static void add_query(struct text_buffer *out, const struct signature *signature,
                      const struct s3_request *request)
{
    char *lines[PARAMETERS_MAX];
    size_t count = 0;

    for (struct pair pair = {0};
         count < PARAMETERS_MAX && pairs_next(text_buffer_text(&request->parameters), &pair);) {
        struct text_buffer line = {0};

        if (signature->presigned && strcmp(pair.name, "X-Amz-Signature") == 0)
            continue;
        url_encode(&line, pair.name, URL_QUERY);
        text_buffer_add_text(&line, " ");
        url_encode(&line, pair.value, URL_QUERY);
        lines[count++] = line.bytes;
    }
    qsort(lines, count, sizeof *lines, cs_compare_strings);
    for (size_t i = 0; i < count; i++) {
        lines[i][strcspn(lines[i], " ")] = '=';
        text_buffer_add_text(out, i > 0 ? "&" : "");
        text_buffer_add_text(out, lines[i]);
        free(lines[i]);
    }
}

/* A name that is listed over and over cannot make the text grow without bound. */
static void add_headers(struct text_buffer *out, const struct signature *signature,
                        const struct s3_request *request)
{
    CS_FREED char *names = cs_strdup(signature->signed_headers);
    size_t most = out->size + 2 * (size_t)HEADER_BYTES_MAX;
    char *rest = names;

    for (const char *name; out->size < most && (name = strsep(&rest, ";"));) {
        const char *value = request_sent_header(request, name);

        text_buffer_add_text(out, name);
        text_buffer_add_text(out, ":");
        while (value && *value) {
            size_t word = strcspn(value, " \t");

            text_buffer_add(out, value, word);
            value += word + strspn(value + word, " \t");
            text_buffer_add_text(out, *value ? " " : "");
        }
        text_buffer_add_text(out, "\n");
    }
}

/* `digest` may be where the key is. */
static void hmac(const void *key, size_t key_size, const char *text, uint8_t digest[SHA256_BYTES])
{
    uint8_t result[SHA256_BYTES];

    if (!HMAC(EVP_sha256(), key, (int)key_size, (const unsigned char *)text, strlen(text), result, NULL))
        abort();
    memcpy(digest, result, sizeof result);
}

static void derive_key(struct signature *signature, const char *secret)
{
    CS_FREED char *first = cs_sprintf("AWS4%s", secret);
    char day[DAY_DIGITS + 1] = {0};

    memcpy(day, signature->time.text, DAY_DIGITS);
    hmac(first, strlen(first), day, signature->key);
    hmac(signature->key, SHA256_BYTES, signature->region, signature->key);
    hmac(signature->key, SHA256_BYTES, "s3", signature->key);
    hmac(signature->key, SHA256_BYTES, "aws4_request", signature->key);
    explicit_bzero(first, strlen(first));
}

/* `middle` is the lines between the scope and the digest. */
static void sign(const struct signature *signature, const char *kind, const char *middle,
                 const uint8_t *digest, uint8_t result[SHA256_BYTES])
{
    char digest_text[HEX_SIZE(SHA256_BYTES)];
    char text[512];

    hex_encode(digest, SHA256_BYTES, digest_text);
    cs_format(text, sizeof text, ALGORITHM "%s\n%s\n%.8s/%s/s3/aws4_request\n%s%s", kind,
              signature->time.text, signature->time.text, signature->region, middle, digest_text);
    hmac(signature->key, SHA256_BYTES, text, result);
}

static bool signs(const struct signature *signature, const char *kind, const char *middle,
                  const uint8_t *digest, const uint8_t *given)
{
    uint8_t expected[SHA256_BYTES];

    sign(signature, kind, middle, digest, expected);
    return CRYPTO_memcmp(expected, given, SHA256_BYTES) == 0;
}

static void hash_request(const struct signature *signature, const struct s3_request *request,
                         const char *path, uint8_t digest[SHA256_BYTES])
{
    CS_AUTO(text_buffer) canonical = {0};

    text_buffer_printf(&canonical, "%s\n%s\n", request->method, path);
    add_query(&canonical, signature, request);
    text_buffer_add_text(&canonical, "\n");
    add_headers(&canonical, signature, request);
    text_buffer_printf(&canonical, "\n%s\n%s", signature->signed_headers, signature->payload_hash);
    sha256(canonical.bytes, canonical.size, digest);
}

static bool signs_request(const struct signature *signature, const struct s3_request *request,
                          const char *path)
{
    uint8_t digest[SHA256_BYTES];

    hash_request(signature, request, path, digest);
    return signs(signature, "", "", digest, signature->latest);
}

int signature_verify(struct signature *signature, const struct s3_request *request, const char *secret,
                     struct s3_error *error)
{
    CS_FREED char *as_sent = cs_sprintf("%.*s", (int)strcspn(request->target, "?"), request->target);
    CS_AUTO(text_buffer) path = {0};

    url_encode(&path, request->path, URL_PATH);
    derive_key(signature, secret);
    /* Some clients sign the path as they send it, with fewer escapes than the rules ask for. */
    if (!signs_request(signature, request, text_buffer_string(&path)) &&
        !signs_request(signature, request, as_sent))
        return s3_fail(error, S3_SIGNATURE_MISMATCH,
                       "the signature is not that of this request: check the secret key of %s",
                       cs_quote(signature->access_key).text);
    return check_coverage(signature, request, error);
}

static int verify_next(struct signature *signature, bool trailer, const uint8_t *digest, const char *given,
                       struct s3_error *error)
{
    char previous[HEX_SIZE(SHA256_BYTES)];
    char middle[2 * HEX_SIZE(SHA256_BYTES) + 1];

    hex_encode(signature->latest, SHA256_BYTES, previous);
    cs_format(middle, sizeof middle, "%s\n%s", previous, trailer ? "" : EMPTY_SHA256 "\n");
    if (!decode_signature(given, signature->latest) ||
        !signs(signature, trailer ? "-TRAILER" : "-PAYLOAD", middle, digest, signature->latest))
        return s3_fail(error, S3_SIGNATURE_MISMATCH, "the signature of %s does not match",
                       trailer ? "the trailer" : "a chunk");
    return 0;
}

int signature_verify_chunk(struct signature *signature, const uint8_t *digest, const char *given,
                           struct s3_error *error)
{
    return verify_next(signature, false, digest, given, error);
}

int signature_verify_trailer(struct signature *signature, const uint8_t *digest, const char *given,
                             struct s3_error *error)
{
    return verify_next(signature, true, digest, given, error);
}

static char *name_all_headers(const struct s3_request *request)
{
    struct text_buffer list = {0};
    const char *names[HEADERS_MAX];

    for (size_t i = 0; i < request->header_count; i++)
        names[i] = request->headers[i].name;
    qsort(names, request->header_count, sizeof *names, cs_compare_strings);
    text_buffer_add_text(&list, "");
    for (size_t i = 0; i < request->header_count; i++)
        text_buffer_printf(&list, "%s%s", i > 0 ? ";" : "", names[i]);
    return list.bytes;
}

void signature_sign(struct s3_request *request, struct signing_key key, int64_t now_ms)
{
    CS_AUTO(signature) signature = {.time = date_compact(now_ms)};
    CS_AUTO(text_buffer) path = {0};
    char text[HEX_SIZE(SHA256_BYTES)];
    uint8_t digest[SHA256_BYTES];

    request_add_header(request, "x-amz-date", signature.time.text);
    CS_COPY(signature.region, key.region);
    signature.signed_headers = name_all_headers(request);
    signature.payload_hash = request_sent_header(request, "x-amz-content-sha256");
    derive_key(&signature, key.secret_key);
    url_encode(&path, request->path, URL_PATH);
    hash_request(&signature, request, text_buffer_string(&path), digest);
    sign(&signature, "", "", digest, signature.latest);
    hex_encode(signature.latest, SHA256_BYTES, text);

    CS_FREED char *value =
        cs_sprintf(ALGORITHM " Credential=%s/%.8s/%s/s3/aws4_request, SignedHeaders=%s, Signature=%s",
                   key.access_key, signature.time.text, key.region, signature.signed_headers, text);

    request_add_header(request, "authorization", value);
}

void signature_clear(struct signature *signature)
{
    free(signature->signed_headers);
    explicit_bzero(signature, sizeof *signature);
}
