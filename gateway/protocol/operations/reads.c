#include "gateway/protocol/operations/reads.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/operations/attributes.h"

/* What of an object a request reads. */
struct selection {
    struct cs_range range;
    bool partial;
    const struct part_info *part; /* or NULL */
};

/* Returns 1 if it has answered that the object is not modified. */
static int open_object(struct s3_call *call, bool for_reading, struct object_info *object)
{
    if (for_reading)
        call->reader = object_reader_open(call->store, call_object(call), object, &call->refusal);
    if (for_reading ? !call->reader : object_head(call->store, call_object(call), object, &call->refusal) < 0)
        return call_refused(call);

    enum verdict verdict = conditions_judge(&call->request, "", object->etag, object->modified_ms);

    if (verdict == VERDICT_FAILED)
        return s3_fail(&call->error, S3_PRECONDITION_FAILED, "a condition of the request does not hold");
    if (verdict == VERDICT_PROCEED)
        return 0;
    call->response.status = 304;
    describe_identity(call, object);
    call_add_header(call, "Cache-Control", pairs_find(object->attributes.headers, "cache-control"));
    call_add_header(call, "Expires", pairs_find(object->attributes.headers, "expires"));
    return 1;
}

static const struct part_info *find_parts(struct s3_call *call)
{
    const struct part_info *parts = object_reader_parts(call->reader);

    if (!parts)
        s3_error_set(&call->error, S3_INTERNAL_ERROR, "the index cannot give the object's parts");
    return parts;
}

static int select_part(struct s3_call *call, const struct object_info *object, struct selection *selection)
{
    uint32_t number = 0;

    if (part_number_from_request(call, &number) < 0)
        return -1;
    if (request_header(&call->request, "range"))
        return s3_fail(&call->error, S3_INVALID_REQUEST, "a request reads a Range or a partNumber, not both");
    if (number > cs_max(object->part_count, 1))
        return s3_fail(&call->error, S3_INVALID_PART, "the object has no part %" PRIu32, number);
    selection->range = (struct cs_range){0, object->size};
    if (object->part_count > 0) {
        const struct part_info *parts = find_parts(call);

        if (!parts)
            return -1;
        for (uint32_t i = 0; i + 1 < number; i++)
            selection->range.offset += parts[i].size;
        selection->part = &parts[number - 1];
        selection->range.length = selection->part->size;
    }
    selection->partial = selection->range.length > 0;
    return 0;
}

static int select_bytes(struct s3_call *call, const struct object_info *object, struct selection *selection)
{
    if (request_parameter(&call->request, "partNumber"))
        return select_part(call, object, selection);

    int partial = range_of_read(&call->request, object, &selection->range, &call->error);

    if (partial < 0 && call->error.code == S3_INVALID_RANGE)
        call_printf_header(call, "Content-Range", "bytes */%" PRIu64, object->size);
    selection->partial = partial == 1;
    return partial < 0 ? -1 : 0;
}

static void describe_selection(struct s3_call *call, const struct object_info *object,
                               const struct selection *selection)
{
    const char *mode = request_header(&call->request, "x-amz-checksum-mode");
    struct cs_range range = selection->range;

    if (selection->partial) {
        call->response.status = 206;
        call_printf_header(call, "Content-Range", "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, range.offset,
                           range.offset + range.length - 1, object->size);
    }
    if (selection->part)
        call_printf_header(call, "x-amz-mp-parts-count", "%" PRIu32, object->part_count);
    if (!mode || strcasecmp(mode, "ENABLED") != 0 || object->checksum.algorithm == CHECKSUM_NONE ||
        (!selection->part && range.length != object->size))
        return;
    describe_checksum(call, selection->part ? &selection->part->checksum : &object->checksum, object->etag);
    call_add_header(call, "x-amz-checksum-type", checksum_type_name(object->checksum.composite));
}

/* The response has promised its length, so a client takes one that breaks off for an error. */
static ssize_t read_body(void *source, char *bytes, size_t size)
{
    struct s3_call *call = source;
    struct span *unsent = &call->unsent;

    if (unsent->size == 0 &&
        object_reader_next(call->reader, &unsent->bytes, &unsent->size, &call->refusal) < 0)
        return call_refused(call);
    size = cs_min(size, unsent->size);
    if (size > 0) {
        memcpy(bytes, unsent->bytes, size);
        *unsent = (struct span){unsent->bytes + size, unsent->size - size};
    }
    return (ssize_t)size;
}

static int answer_read(struct s3_call *call, bool with_body)
{
    CS_AUTO(object_info) object = {0};
    struct selection selection = {0};
    int opened = open_object(call, with_body || request_parameter(&call->request, "partNumber"), &object);

    if (opened != 0)
        return opened < 0 ? -1 : 0;
    if (select_bytes(call, &object, &selection) < 0)
        return -1;
    if (with_body && object_reader_start(call->reader, selection.range, &call->refusal) < 0)
        return call_refused(call);
    if (describe_object(call, &object) < 0)
        return -1;
    describe_selection(call, &object, &selection);
    call->response.read = read_body;
    call->response.source = call;
    call->response.length = selection.range.length;
    return 0;
}

int s3_get_object(struct s3_call *call)
{
    return answer_read(call, true);
}

int s3_head_object(struct s3_call *call)
{
    return answer_read(call, false);
}

enum attribute {
    ATTRIBUTE_ETAG,
    ATTRIBUTE_CHECKSUM,
    ATTRIBUTE_PARTS,
    ATTRIBUTE_CLASS,
    ATTRIBUTE_SIZE,
    ATTRIBUTES,
};

static int read_wanted(struct s3_call *call, bool wanted[ATTRIBUTES])
{
    static const char *const names[ATTRIBUTES] = {"ETag", "Checksum", "ObjectParts", "StorageClass",
                                                  "ObjectSize"};
    const char *list = request_header(&call->request, "x-amz-object-attributes");
    CS_FREED char *copy = cs_strdup(list ? list : "");
    char *rest = copy;

    for (const char *name; (name = list_next(&rest, ","));) {
        int index = word_index(name, names, ATTRIBUTES);

        if (index < 0)
            return s3_fail(&call->error, S3_INVALID_ARGUMENT, "x-amz-object-attributes cannot name %s",
                           cs_quote(name).text);
        wanted[index] = true;
    }
    return 0;
}

/* An object's parts count from 1 without gaps, whatever their numbers were in the upload. */
static int add_parts(struct s3_call *call, const struct object_info *object)
{
    const struct s3_request *request = &call->request;
    const struct part_info *parts = find_parts(call);
    struct text_buffer *out = &call->response.body;
    uint64_t most = LISTING_MAX;
    uint64_t after = 0;

    if (!parts ||
        request_number("x-amz-max-parts", request_header(request, "x-amz-max-parts"), &most, &call->error) <
            0 ||
        request_number("x-amz-part-number-marker", request_header(request, "x-amz-part-number-marker"),
                       &after, &call->error) < 0)
        return -1;

    uint64_t end = cs_min(after + cs_min(most, LISTING_MAX), object->part_count);

    xml_open(out, "ObjectParts");
    xml_add_number(out, "PartsCount", object->part_count);
    xml_add_number(out, "PartNumberMarker", after);
    xml_add_number(out, "NextPartNumberMarker", end);
    xml_add_number(out, "MaxParts", cs_min(most, LISTING_MAX));
    xml_add_bool(out, "IsTruncated", end < object->part_count);
    for (uint64_t i = after; i < end; i++) {
        xml_open(out, "Part");
        xml_add_number(out, "PartNumber", i + 1);
        xml_add_number(out, "Size", parts[i].size);
        if (object->checksum.algorithm != CHECKSUM_NONE)
            xml_add_checksum(out, &parts[i].checksum, "", false);
        xml_close(out, "Part");
    }
    xml_close(out, "ObjectParts");
    return 0;
}

int s3_get_object_attributes(struct s3_call *call)
{
    struct text_buffer *out = &call->response.body;
    bool wanted[ATTRIBUTES] = {false};
    CS_AUTO(object_info) object = {0};
    int opened = read_wanted(call, wanted) < 0 ? -1 : open_object(call, wanted[ATTRIBUTE_PARTS], &object);

    if (opened != 0)
        return opened < 0 ? -1 : 0;
    xml_begin(out, "GetObjectAttributesResponse");
    xml_add(out, "ETag", wanted[ATTRIBUTE_ETAG] ? object.etag : NULL);
    if (wanted[ATTRIBUTE_CHECKSUM] && object.checksum.algorithm != CHECKSUM_NONE) {
        xml_open(out, "Checksum");
        xml_add_checksum(out, &object.checksum, object.etag, true);
        xml_close(out, "Checksum");
    }
    if (wanted[ATTRIBUTE_PARTS] && object.part_count > 0 && add_parts(call, &object) < 0)
        return -1;
    if (wanted[ATTRIBUTE_CLASS])
        xml_add(out, "StorageClass", storage_class_name(object.attributes.storage_class));
    if (wanted[ATTRIBUTE_SIZE])
        xml_add_number(out, "ObjectSize", object.size);
    xml_close(out, "GetObjectAttributesResponse");
    call_add_header(call, "Last-Modified", date_http(object.modified_ms).text);
    call_add_version(call, object.version_id);
    return 0;
}

int s3_restore_object(struct s3_call *call)
{
    uint32_t days = 0;

    if (restore_from_document(call->document.root, &days, &call->error) < 0)
        return -1;

    int begun = object_restore(call->store, call_object(call), days, &call->refusal);

    if (begun < 0)
        return call_refused(call);
    call->response.status = begun ? 202 : 200;
    return 0;
}
