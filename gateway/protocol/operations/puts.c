#include "gateway/protocol/operations/puts.h"

#include "common/base/memory.h"
#include "gateway/protocol/operations/access.h"
#include "gateway/protocol/operations/attributes.h"

static int open_writer(struct s3_call *call, struct put_request *put)
{
    if (!call->request.has_length && !call->request.has_body)
        return s3_fail(&call->error, S3_MISSING_CONTENT_LENGTH, "a put needs a Content-Length, or chunks");
    put->bucket = call->bucket.id;
    put->key = call->request.key;
    put->size = call->payload.length;
    call->writer = object_writer_open(call->store, put, &call->refusal);
    return call->writer ? 0 : call_refused(call);
}

static int commit(struct s3_call *call, struct object_info *object)
{
    const struct payload *payload = &call->payload;

    if (object_writer_commit(call->writer, payload->etag, &payload->checksum, object, &call->refusal) < 0)
        return call_refused(call);
    call_printf_header(call, "ETag", "\"%s\"", payload->etag);
    describe_checksum(call, &payload->checksum, "");
    return 0;
}

int s3_open_object(struct s3_call *call)
{
    CS_AUTO(object_attributes) attributes = {0};
    struct condition_texts texts;
    struct put_request put = {0};

    if (attributes_from_request(call, &attributes) < 0 ||
        write_conditions_from_request(call, &texts, &put.conditions) < 0)
        return -1;
    put.attributes = attributes;
    return open_writer(call, &put);
}

int s3_commit_object(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (commit(call, &object) < 0)
        return -1;
    if (call->payload.checksum.algorithm != CHECKSUM_NONE)
        call_add_header(call, "x-amz-checksum-type", checksum_type_name(false));
    describe_new_object(call, &object);
    return 0;
}

int s3_open_part(struct s3_call *call)
{
    struct put_request put = {.upload_id = call_upload(call).upload_id};
    CS_AUTO(upload_info) upload = {0};

    if (part_number_from_request(call, &put.part_number) < 0 || access_find_upload(call, &upload) < 0 ||
        payload_require(&call->payload, upload.checksum.algorithm, &call->error) < 0)
        return -1;
    return open_writer(call, &put);
}

int s3_commit_part(struct s3_call *call)
{
    CS_AUTO(object_info) part = {0};

    return commit(call, &part);
}
