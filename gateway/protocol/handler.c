#include "gateway/protocol/handler.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/documents/cors.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/late_reply.h"
#include "gateway/protocol/operations/attributes.h"

enum {
    BLANK_EVERY_MS = 5000
};

/* Returns whether a rule of the bucket allows it. Whoever asks has not been checked, as CORS wants. */
static bool add_cors_headers(struct s3_call *call, const struct cors_question *question,
                             struct text_buffer *headers)
{
    struct object_error no_rules;
    CS_AUTO(text) rules = {0};
    struct bucket_info bucket;

    if (!call->request.bucket || bucket_find(call->store, call->request.bucket, &bucket, &no_rules) < 0 ||
        !(bucket.documents & 1U << DOCUMENT_CORS))
        return false;
    pairs_add(headers, "Vary", "Origin, Access-Control-Request-Headers, Access-Control-Request-Method");
    return question->origin &&
           bucket_get_document(call->store, bucket.id, DOCUMENT_CORS, &rules, &no_rules) == 0 &&
           cors_answer(rules, question, headers);
}

static void allow_origin(struct s3_call *call, struct text_buffer *headers)
{
    struct cors_question question = {request_header(&call->request, "origin"), call->request.method, NULL};

    if (question.origin || call->bucket.documents & 1U << DOCUMENT_CORS)
        add_cors_headers(call, &question, headers);
}

static bool is_preflight(const struct s3_call *call)
{
    return strcmp(call->request.method, "OPTIONS") == 0;
}

static int answer_preflight(struct s3_call *call)
{
    struct cors_question question = {request_header(&call->request, "origin"),
                                     request_header(&call->request, "access-control-request-method"),
                                     request_header(&call->request, "access-control-request-headers")};

    if (!question.origin || !question.method || call->request.has_body)
        return s3_fail(&call->error, S3_INVALID_REQUEST,
                       "OPTIONS needs Origin and Access-Control-Request-Method, and has no body");
    if (!add_cors_headers(call, &question, &call->response.headers))
        return s3_fail(&call->error, S3_CORS_FORBIDDEN, "no CORS rule of the bucket allows this request");
    return 0;
}

static int authenticate(struct handler *handler, struct gateway_link *link)
{
    struct s3_call *call = &handler->call;
    struct cs_error cause;

    if (signature_parse(&handler->signature, &call->request, date_now_ms(), &call->error) < 0)
        return -1;
    if (gateway_link_find_key(link, handler->signature.access_key, &call->key, &cause) == 0)
        return signature_verify(&handler->signature, &call->request, call->key.secret_key, &call->error);
    if (cause.code == CS_UNAVAILABLE)
        return s3_fail(&call->error, S3_SLOW_DOWN, "%s", cause.message);
    return s3_fail(&call->error, S3_INVALID_ACCESS_KEY, "no key has the id %s",
                   cs_quote(handler->signature.access_key).text);
}

static int authorize(struct s3_call *call, const struct operation *operation)
{
    if (operation->scope != ON_SERVICE && !(operation->traits & MAKES_BUCKET) &&
        access_find_bucket(call, call->request.bucket, "x-amz-expected-bucket-owner", &call->bucket) < 0)
        return -1;
    return access_check(&call->key, operation->right, &call->error);
}

static int admit(struct handler *handler, struct gateway_link *link)
{
    struct s3_call *call = &handler->call;
    /* A form has its signature in its body. It is told that it is not implemented, not that it is unsigned.
     */
    bool is_post = strcmp(call->request.method, "POST") == 0;
    struct s3_error unknown;
    const struct operation *operation = handler->operation = operation_find(&call->request, &unknown);

    if ((operation || !is_post) && authenticate(handler, link) < 0) {
        *call->key.name = '\0'; /* the log must not say that this key asked */
        return -1;
    }
    if (!operation)
        return s3_fail(&call->error, unknown.code, "%s", unknown.message);

    struct payload_rules rules = {operation->open ? PUT_BYTES_MAX : XML_BYTES_MAX,
                                  operation->open ? S3_ENTITY_TOO_LARGE : S3_MESSAGE_TOO_LONG,
                                  operation->traits & SUMS_OBJECT};

    call->encrypted = gateway_link_is_encrypted(link);
    if (operation_check_headers(operation, &call->request, call->encrypted, &call->error) < 0 ||
        authorize(call, operation) < 0 ||
        payload_open(&call->payload, &call->request, &handler->signature, rules, &call->error) < 0)
        return -1;
    return operation->open ? operation->open(call) : 0;
}

int handler_begin(struct handler *handler, struct gateway_link *link)
{
    struct s3_call *call = &handler->call;

    call->response.status = 200;
    call->error.code = S3_OK;
    if (is_preflight(call))
        return answer_preflight(call);

    int result = admit(handler, link);

    allow_origin(call, &call->response.headers);
    return result;
}

int handler_take(struct handler *handler, struct span input)
{
    struct s3_call *call = &handler->call;

    for (struct span content; input.size > 0;) {
        if (payload_take(&call->payload, &input, &content, &call->error) < 0)
            return -1;
        if (!call->writer)
            text_buffer_add(&handler->xml, content.bytes, content.size);
        else if (content.size > 0 &&
                 object_writer_add(call->writer, content.bytes, content.size, &call->refusal) < 0)
            return call_refused(call);
    }
    return 0;
}

struct s3_response *handler_refuse(struct handler *handler)
{
    struct s3_call *call = &handler->call;
    struct s3_response *response = &call->response;
    struct text_buffer *out = &response->body;

    response->status = s3_code_status(call->error.code);
    text_buffer_clear(out);
    text_buffer_add_text(out, XML_DECLARATION "<Error>");
    xml_add(out, "Code", s3_code_name(call->error.code));
    xml_add(out, "Message", call->error.message);
    /* A control character would make the client fail on the XML, and miss the code. */
    if (call->request.bucket && header_value_is_sound(call->request.bucket))
        xml_add(out, "BucketName", call->request.bucket);
    if (call->request.key && header_value_is_sound(call->request.key))
        xml_add(out, "Key", call->request.key);
    xml_add(out, "RequestId", handler->request_id);
    xml_close(out, "Error");
    if (call->error.code == S3_SLOW_DOWN)
        call_add_header(call, "Retry-After", "1");
    return response;
}

static void tell_encryption(const struct handler *handler, struct text_buffer *headers)
{
    if (handler->call.encrypted && handler->operation->traits & TELLS_ENCRYPTION)
        pairs_add(headers, ENCRYPTION_HEADER, ENCRYPTION_ALGORITHM);
}

static void run_operation(void *context)
{
    struct handler *handler = context;

    if (handler->operation->run(&handler->call) < 0) {
        handler_refuse(handler);
        return;
    }
    handler->call.error.code = S3_OK;
    tell_encryption(handler, &handler->call.response.headers);
}

static int finish_body(struct handler *handler)
{
    struct s3_call *call = &handler->call;
    unsigned traits = handler->operation->traits;

    if (payload_finish(&call->payload, &call->error) < 0)
        return -1;
    if (traits & NEEDS_XML || (traits & TAKES_XML && handler->xml.size > 0))
        return xml_parse(text_buffer_text(&handler->xml), &call->document, &call->error);
    return 0;
}

static struct s3_response *run_long_operation(struct handler *handler, int64_t deadline_ms)
{
    struct s3_response *late = &handler->late_response;
    struct s3_response *response = &handler->call.response;

    text_buffer_add(&late->headers, response->headers.bytes, response->headers.size);
    handler->late = late_reply_start(run_operation, handler, &response->body, BLANK_EVERY_MS);
    if (late_reply_await(handler->late, deadline_ms))
        return response;
    pairs_add(&late->headers, "Content-Type", "application/xml");
    tell_encryption(handler, &late->headers);
    late->status = 200;
    late->read = late_reply_read;
    late->source = handler->late;
    late->length = LENGTH_UNKNOWN;
    return late;
}

struct s3_response *handler_finish(struct handler *handler, int64_t deadline_ms)
{
    if (!handler->operation)
        return &handler->call.response;
    if (finish_body(handler) < 0)
        return handler_refuse(handler);
    if (handler->operation->traits & MAY_BE_LONG)
        return run_long_operation(handler, deadline_ms);
    run_operation(handler);
    return &handler->call.response;
}

void handler_settle(struct handler *handler)
{
    late_reply_free(handler->late);
    handler->late = NULL;
}

void handler_clear(struct handler *handler)
{
    handler_settle(handler);
    s3_response_clear(&handler->late_response);
    s3_call_clear(&handler->call);
    text_buffer_clear(&handler->xml);
    signature_clear(&handler->signature);
}
