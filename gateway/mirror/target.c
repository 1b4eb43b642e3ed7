#include "gateway/mirror/target.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/rpc/connection_pool.h"
#include "gateway/protocol/operations/buckets.h"

enum {
    POLL_MS = 100,
    CONNECT_MS = 10000,
    CONTINUE_MS = 10000,
    SILENCE_MS = 120000,
    PREPARING_SILENCE_MS = 5000, /* a person waits, and the Master for 20 s */
    SEND_BYTES = 256 << 10,
    REPLY_HEADER_BYTES_MAX = 64 << 10,
};

struct target *target_new(const struct bucket_mirror *settings, const char *source, struct cs_error *error)
{
    struct bucket_url url;

    if (bucket_url_parse(settings->url, &url, error) < 0)
        return NULL;

    struct target *target = cs_alloc(1, sizeof *target);

    target->settings = *settings;
    target->url = url;
    target->pool = rpc_pool_new();
    if (!*url.bucket)
        CS_COPY(target->url.bucket, source);
    return target;
}

void target_free(struct target *target)
{
    if (!target)
        return;
    rpc_pool_free(target->pool);
    explicit_bzero(&target->settings, sizeof target->settings);
    free(target);
}

/* The request */

static void write_path(struct text_buffer *path, const struct target *target, const struct target_call *call)
{
    const char *separator = "?";

    text_buffer_printf(path, "/%s", target->url.bucket);
    if (call->key) {
        text_buffer_printf(path, "/%s", target->url.prefix);
        url_encode(path, call->key, URL_PATH);
    }
    for (struct pair each = {0}; pairs_next(text_buffer_text(&call->query), &each); separator = "&") {
        text_buffer_printf(path, "%s%s=", separator, each.name);
        url_encode(path, each.value, URL_QUERY);
    }
}

static void add_body_sums(struct s3_request *request, const struct text_buffer *body)
{
    char text[HEX_SIZE(SHA256_BYTES)];
    uint8_t digest[SHA256_BYTES];
    struct md5 *md5 = md5_new();

    sha256(text_buffer_string(body), body->size, digest);
    hex_encode(digest, sizeof digest, text);
    request_add_header(request, "x-amz-content-sha256", text);
    md5_add(md5, text_buffer_string(body), body->size);
    md5_finish(md5, digest);
    md5_free(md5);
    base64_encode(digest, MD5_BYTES, text);
    if (body->size > 0)
        request_add_header(request, "content-md5", text);
}

static int make_request(const struct target *target, const struct target_call *call,
                        struct s3_request *request, struct cs_error *error)
{
    const struct bucket_mirror *settings = &target->settings;
    CS_AUTO(text_buffer) path = {0};
    struct s3_error flaw;

    write_path(&path, target, call);
    request_init(request, call->method, path.bytes);
    request_add_header(request, "host", target->url.host);
    for (struct pair header = {0}; pairs_next(text_buffer_text(&call->headers), &header);)
        request_add_header(request, header.name, header.value);
    if (call->read)
        request_add_header(request, "x-amz-content-sha256", UNSIGNED_PAYLOAD);
    else
        add_body_sums(request, &call->body);
    if (request_parse(request, (const char *const[]){NULL}, &flaw) < 0)
        return cs_fail(error, CS_FAILED, "%s", flaw.message);
    signature_sign(request,
                   (struct signing_key){settings->access_key, settings->secret_key, settings->region},
                   date_now_ms());
    return 0;
}

/* The exchange */

struct wire {
    struct target_call *call;
    CURL *easy;
    struct curl_slist *headers;
    size_t sent; /* of the call's `body` */
    struct text_buffer received;
    int64_t progress_ms;
    char complaint[CURL_ERROR_SIZE];
};

static void wire_clear(struct wire *wire)
{
    curl_easy_cleanup(wire->easy);
    curl_slist_free_all(wire->headers);
    text_buffer_clear(&wire->received);
}

static size_t give_body(char *bytes, size_t one, size_t size, void *context)
{
    struct wire *wire = context;
    const struct target_call *call = wire->call;
    ssize_t count = call->read ? call->read(call->source, bytes, size)
                               : (ssize_t)cs_min(size, call->body.size - wire->sent);

    (void)one;
    wire->progress_ms = cs_now_ms();
    if (count < 0)
        return CURL_READFUNC_ABORT;
    if (!call->read)
        memcpy(bytes, text_buffer_string(&call->body) + wire->sent, (size_t)count);
    wire->sent += (size_t)count;
    return (size_t)count;
}

static size_t take_header(const char *bytes, size_t one, size_t size, void *context)
{
    struct wire *wire = context;
    CS_FREED char *line = cs_sprintf("%.*s", (int)size, bytes);
    char *rest = line;

    (void)one;
    line[strcspn(line, "\r\n")] = '\0';

    char *name = list_next(&rest, ":");
    const char *value = list_next(&rest, "");

    for (char *at = name; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (value)
        pairs_add(&wire->call->reply_headers, name, value);
    return wire->call->reply_headers.size > REPLY_HEADER_BYTES_MAX ? 0 : size;
}

static size_t take_body(const char *bytes, size_t one, size_t size, void *context)
{
    struct wire *wire = context;

    (void)one;
    wire->progress_ms = cs_now_ms();
    text_buffer_add(&wire->received, bytes, size);
    return wire->received.size > XML_BYTES_MAX ? 0 : size;
}

static void describe_server(CURL *easy, const struct target *target)
{
    CS_FREED char *origin = cs_sprintf("%s://%s", target->url.uses_tls ? "https" : "http", target->url.host);
    const char *authorities = target->settings.authorities;

    curl_easy_setopt(easy, CURLOPT_URL, origin);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_MS);
    curl_easy_setopt(easy, CURLOPT_USERAGENT, "coldstore/" CS_VERSION);
    if (!*authorities)
        return;
    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(easy, CURLOPT_CAINFO_BLOB,
                     (&(struct curl_blob){(void *)authorities, strlen(authorities), CURL_BLOB_COPY}));
}

static void describe_request(struct wire *wire, const struct s3_request *request)
{
    const struct target_call *call = wire->call;
    CURL *easy = wire->easy;

    foreach (const struct header *header, IN_ARRAY(request->headers, request->header_count)) {
        CS_FREED char *line = cs_sprintf("%s%s%s", header->name, *header->value ? ": " : ";", header->value);

        wire->headers = curl_slist_append(wire->headers, line);
    }
    wire->headers = curl_slist_append(wire->headers, call->length > 0 ? "Expect: 100-continue" : "Expect:");
    if (strcmp(call->method, "PUT") == 0 || strcmp(call->method, "POST") == 0) {
        curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE, (curl_off_t)(call->length + call->body.size));
        curl_easy_setopt(easy, CURLOPT_EXPECT_100_TIMEOUT_MS, (long)CONTINUE_MS);
        curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, (long)SEND_BYTES);
    } else if (strcmp(call->method, "HEAD") == 0) {
        curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    }
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, call->method);
    curl_easy_setopt(easy, CURLOPT_REQUEST_TARGET, request->target);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, wire->headers);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, wire->complaint);
    curl_easy_setopt(easy, CURLOPT_READFUNCTION, give_body);
    curl_easy_setopt(easy, CURLOPT_READDATA, wire);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, take_header);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, wire);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, wire);
}

static CURLcode drive(const struct target *target, CURLM *multi, struct wire *wire)
{
    int64_t silence_ms = wire->call->silence_ms ? wire->call->silence_ms : SILENCE_MS;
    int count = 0;

    for (wire->progress_ms = cs_now_ms(); !target->stopping; curl_multi_poll(multi, NULL, 0, POLL_MS, NULL)) {
        curl_multi_perform(multi, &count);

        const CURLMsg *message = curl_multi_info_read(multi, &count);

        if (message)
            return message->data.result;
        if (cs_now_ms() - wire->progress_ms > silence_ms)
            return CURLE_OPERATION_TIMEDOUT;
    }
    return CURLE_ABORTED_BY_CALLBACK;
}

static int exchange(struct target *target, struct wire *wire, struct cs_error *error)
{
    CURLM *multi = rpc_pool_take(target->pool, target->url.host);
    long status = 0;

    if (!multi)
        return cs_fail(error, CS_UNAVAILABLE, "libcurl has no handle");
    curl_multi_add_handle(multi, wire->easy);

    CURLcode result = drive(target, multi, wire);

    curl_multi_remove_handle(multi, wire->easy);
    rpc_pool_put(target->pool, target->url.host, multi);
    if (result != CURLE_OK)
        return cs_fail(error, CS_UNAVAILABLE, "cannot reach %s: %s", target->url.host,
                       *wire->complaint ? wire->complaint : curl_easy_strerror(result));
    curl_easy_getinfo(wire->easy, CURLINFO_RESPONSE_CODE, &status);
    wire->call->status = (unsigned)status;
    return 0;
}

/* The response */

static enum cs_code classify(unsigned status, const char *code)
{
    static const char *const of_object[] = {"NoSuchKey", "NoSuchUpload", "ConditionalRequestConflict"};
    static const char *const of_server[] = {"InvalidAccessKeyId", "SignatureDoesNotMatch", "NoSuchBucket",
                                            "RequestTimeTooSkewed", "AuthorizationHeaderMalformed"};

    if (status == 412 || word_index(code, of_object, CS_COUNT(of_object)) >= 0)
        return CS_STALE;
    if (status / 100 == 3 || word_index(code, of_server, CS_COUNT(of_server)) >= 0)
        return CS_DENIED;
    if (status == 507 || strstr(code, "QuotaExceeded"))
        return CS_FULL;
    if ((status >= 500 && status != 501) || status == 429 || status == 200 ||
        strcmp(code, "RequestTimeout") == 0)
        return CS_UNAVAILABLE;
    return CS_FAILED;
}

/* An operation that takes long fails with status 200, and an Error as its body. */
static int judge(const struct target *target, struct target_call *call, const struct text_buffer *received,
                 struct cs_error *error)
{
    size_t blanks = strspn(text_buffer_string(received), " \r\n");
    struct s3_error flaw;

    if (received->size > blanks &&
        xml_parse((struct text){received->bytes + blanks, received->size - blanks}, &call->reply, &flaw) < 0)
        xml_document_clear(&call->reply);

    const struct xml_element *root = call->reply.root;
    bool is_error = root && strcmp(root->name, "Error") == 0;
    const char *code = is_error ? xml_text(root, "Code") : NULL;
    const char *message = is_error ? xml_text(root, "Message") : NULL;

    if (call->status / 100 == 2 && !is_error)
        return 0;
    if (!code || cs_name_check("", code, CS_IGNORED) < 0)
        return cs_fail(error, classify(call->status, ""), "%s answers %s with status %u", target->url.host,
                       call->method, call->status);
    return cs_fail(error, classify(call->status, code), "%s answers %s with %s: %s", target->url.host,
                   call->method, code, cs_quote(message ? message : "").text);
}

int target_send(struct target *target, struct target_call *call, struct cs_error *error)
{
    CS_AUTO(s3_request) request = {0};
    CS_AUTO(wire) wire = {call, .easy = curl_easy_init()};

    if (!wire.easy)
        return cs_fail(error, CS_UNAVAILABLE, "libcurl has no handle");
    if (make_request(target, call, &request, error) < 0)
        return -1;
    describe_server(wire.easy, target);
    describe_request(&wire, &request);
    return exchange(target, &wire, error) < 0 ? -1 : judge(target, call, &wire.received, error);
}

const char *target_reply_header(const struct target_call *call, const char *name)
{
    return pairs_find(text_buffer_text(&call->reply_headers), name);
}

void target_call_clear(struct target_call *call)
{
    text_buffer_clear(&call->query);
    text_buffer_clear(&call->headers);
    text_buffer_clear(&call->body);
    text_buffer_clear(&call->reply_headers);
    xml_document_clear(&call->reply);
}

/* The bucket */

static int look_at_bucket(struct target *target, const struct bucket_info *source, struct cs_error *error)
{
    CS_AUTO(target_call) call = {"HEAD", .silence_ms = PREPARING_SILENCE_MS};

    if (target_send(target, &call, error) < 0 && call.status == 0)
        return -1;

    const char *region = target_reply_header(&call, "x-amz-bucket-region");
    const char *identity = target_reply_header(&call, BUCKET_IDENTITY_HEADER);

    if (region && cs_name_check("", region, CS_IGNORED) == 0)
        CS_COPY(target->settings.region, region);
    if (identity && strcmp(identity, bucket_identity(source).text) == 0)
        return cs_fail(error, CS_INVALID, "that is the bucket itself");
    return 0;
}

static int make_bucket(struct target *target, struct cs_error *error)
{
    CS_AUTO(target_call) call = {.method = "PUT"};

    if (strcmp(target->settings.region, FIRST_REGION) != 0) {
        xml_begin(&call.body, "CreateBucketConfiguration");
        xml_add(&call.body, "LocationConstraint", target->settings.region);
        xml_close(&call.body, "CreateBucketConfiguration");
    }
    return target_send(target, &call, error) < 0 ? cs_wrap(error, "cannot make bucket %s", target->url.bucket)
                                                 : 0;
}

/* Unlike HEAD, a listing says why it is refused. */
int target_prepare(struct target *target, const struct bucket_info *source, struct cs_error *error)
{
    CS_AUTO(target_call) call = {"GET", .silence_ms = PREPARING_SILENCE_MS};

    if (look_at_bucket(target, source, error) < 0)
        return -1;
    pairs_add(&call.query, "max-keys", "1");
    pairs_add(&call.query, "prefix", target->url.prefix);
    if (target_send(target, &call, error) < 0)
        return call.status == 404 ? make_bucket(target, error) : -1;
    if (!call.reply.root || strcmp(call.reply.root->name, "ListBucketResult") != 0)
        return cs_fail(error, CS_INVALID, "%s does not answer as an S3 server", target->url.host);
    return 0;
}
