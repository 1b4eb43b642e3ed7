#include "gateway/protocol/operations/call.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void call_take_refusal(struct s3_call *call)
{
    const struct object_error *refusal = &call->refusal;

    s3_error_set(&call->error, s3_code_of_refusal(refusal->refusal), "%s", refusal->cause.message);
    if (refusal->refusal != REFUSED_NO_KEY && refusal->refusal != REFUSED_MARKER)
        return;
    call_add_header(call, "x-amz-delete-marker", *refusal->marker ? "true" : "false");
    if (*refusal->marker)
        call_add_header(call, "x-amz-version-id", refusal->marker);
    if (refusal->refusal == REFUSED_MARKER)
        call_add_header(call, "Allow", "DELETE");
}

struct object_name call_object(const struct s3_call *call)
{
    return (struct object_name){call->bucket.id, call->request.key,
                                request_parameter(&call->request, "versionId")};
}

struct upload_name call_upload(const struct s3_call *call)
{
    return (struct upload_name){call->bucket.id, call->request.key,
                                request_parameter(&call->request, "uploadId")};
}

bool call_bypasses_governance(const struct s3_call *call)
{
    return call->key.mode == S3_KEY_FULL &&
           request_is_true(request_header(&call->request, "x-amz-bypass-governance-retention"));
}

void call_add_header(struct s3_call *call, const char *name, const char *value)
{
    if (value)
        pairs_add(&call->response.headers, name, value);
}

void call_printf_header(struct s3_call *call, const char *name, const char *format, ...)
{
    char value[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(value, sizeof value, format, arguments);
    va_end(arguments);
    call_add_header(call, name, value);
}

void call_add_version(struct s3_call *call, const char *version_id)
{
    if (call->bucket.versioning != VERSIONING_NEVER)
        call_add_header(call, "x-amz-version-id", version_id);
}

int call_no_content(struct s3_call *call)
{
    call->response.status = 204;
    return 0;
}

void s3_response_clear(struct s3_response *response)
{
    text_buffer_clear(&response->headers);
    text_buffer_clear(&response->body);
    *response = (struct s3_response){0};
}

void s3_call_clear(struct s3_call *call)
{
    if (call->writer)
        object_writer_close(call->writer);
    if (call->reader)
        object_reader_close(call->reader);
    s3_response_clear(&call->response);
    xml_document_clear(&call->document);
    payload_clear(&call->payload);
    s3_request_clear(&call->request);
    explicit_bzero(call->key.secret_key, sizeof call->key.secret_key);
}
