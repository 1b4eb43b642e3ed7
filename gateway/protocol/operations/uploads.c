#include "gateway/protocol/operations/uploads.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/documents/batches.h"
#include "gateway/protocol/operations/access.h"
#include "gateway/protocol/operations/attributes.h"

/* Sets `composite` by x-amz-checksum-type, if there is one, and checks that the algorithm allows it. */
static int read_checksum_type(struct s3_call *call, struct object_checksum *checksum)
{
    const char *type = request_header(&call->request, "x-amz-checksum-type");

    if (!type)
        return 0;
    checksum->composite = strcasecmp(type, checksum_type_name(true)) == 0;
    if (!checksum->composite && strcasecmp(type, checksum_type_name(false)) != 0)
        return s3_fail(&call->error, S3_INVALID_REQUEST,
                       "x-amz-checksum-type must be COMPOSITE or FULL_OBJECT");
    if (checksum->algorithm == CHECKSUM_NONE)
        return s3_fail(&call->error, S3_INVALID_REQUEST, "x-amz-checksum-type needs an algorithm");
    if (checksum->composite ? checksum->algorithm == CHECKSUM_CRC64NVME
                            : !checksum_is_crc(checksum->algorithm))
        return s3_fail(&call->error, S3_INVALID_REQUEST, "a checksum of %s cannot be %s",
                       checksum_names(checksum->algorithm)->name, checksum_type_name(checksum->composite));
    return 0;
}

static void add_names(struct s3_call *call)
{
    xml_add(&call->response.body, "Bucket", call->bucket.name);
    xml_add(&call->response.body, "Key", call->request.key);
}

int s3_create_upload(struct s3_call *call)
{
    CS_AUTO(object_attributes) attributes = {0};
    struct object_checksum checksum = {0};
    char id[UPLOAD_ID_SIZE];

    if (attributes_from_request(call, &attributes) < 0 ||
        request_algorithm(&call->request, "x-amz-checksum-algorithm", &checksum.algorithm, &call->error) < 0)
        return -1;
    checksum.composite = checksum.algorithm != CHECKSUM_NONE && checksum.algorithm != CHECKSUM_CRC64NVME;
    if (read_checksum_type(call, &checksum) < 0)
        return -1;
    if (upload_create(call->store, call->bucket.id, call->request.key, &attributes, &checksum, id,
                      &call->refusal) < 0)
        return call_refused(call);
    if (checksum.algorithm != CHECKSUM_NONE) {
        call_add_header(call, "x-amz-checksum-algorithm", checksum_names(checksum.algorithm)->name);
        call_add_header(call, "x-amz-checksum-type", checksum_type_name(checksum.composite));
    }
    xml_begin(&call->response.body, "InitiateMultipartUploadResult");
    add_names(call);
    xml_add(&call->response.body, "UploadId", id);
    xml_close(&call->response.body, "InitiateMultipartUploadResult");
    return 0;
}

static void add_part(struct text_buffer *out, const struct part_info *part)
{
    xml_open(out, "Part");
    xml_add_number(out, "PartNumber", part->number);
    xml_add_date(out, "LastModified", part->modified_ms);
    xml_add_etag(out, part->etag);
    xml_add_number(out, "Size", part->size);
    xml_add_checksum(out, &part->checksum, "", false);
    xml_close(out, "Part");
}

int s3_list_parts(struct s3_call *call)
{
    const struct s3_request *request = &call->request;
    const char *marker = request_parameter(request, "part-number-marker");
    struct text_buffer *out = &call->response.body;
    CS_AUTO(upload_info) upload = {0};
    CS_FREED struct part_info *parts = NULL;
    uint64_t most = LISTING_MAX;
    uint64_t after = 0;
    size_t count = 0;

    if (request_number("max-parts", request_parameter(request, "max-parts"), &most, &call->error) < 0 ||
        request_number("part-number-marker", marker && *marker ? marker : NULL, &after, &call->error) < 0)
        return -1;
    most = cs_min(most, LISTING_MAX);
    if (upload_find(call->store, call_upload(call), &upload, &call->refusal) < 0 ||
        upload_parts(call->store, call_upload(call), (uint32_t)cs_min(after, PARTS_MAX), most + 1, &parts,
                     &count, &call->refusal) < 0)
        return call_refused(call);

    size_t shown = cs_min(count, most);

    xml_begin(out, "ListPartsResult");
    add_names(call);
    xml_add(out, "UploadId", upload.upload_id);
    xml_add_owner(out, "Initiator", upload.attributes.owner);
    xml_add_owner(out, "Owner", call->bucket.owner);
    xml_add(out, "StorageClass", storage_class_name(upload.attributes.storage_class));
    if (upload.checksum.algorithm != CHECKSUM_NONE) {
        xml_add(out, "ChecksumAlgorithm", checksum_names(upload.checksum.algorithm)->name);
        xml_add(out, "ChecksumType", checksum_type_name(upload.checksum.composite));
    }
    xml_add_number(out, "PartNumberMarker", after);
    xml_add_number(out, "NextPartNumberMarker", shown > 0 ? parts[shown - 1].number : after);
    xml_add_number(out, "MaxParts", most);
    xml_add_bool(out, "IsTruncated", shown > 0 && count > shown);
    foreach (const struct part_info *part, IN_ARRAY(parts, shown))
        add_part(out, part);
    xml_close(out, "ListPartsResult");
    return 0;
}

int s3_abort_upload(struct s3_call *call)
{
    CS_AUTO(upload_info) upload = {0};

    if (access_find_upload(call, &upload) < 0)
        return -1;
    return upload_abort(call->store, call_upload(call), &call->refusal) < 0 ? call_refused(call)
                                                                            : call_no_content(call);
}

/* Moves the parts that are listed to the front of those that the upload has. */
static int choose_parts(const struct part_list *list, struct part_info *parts, size_t count,
                        struct s3_error *error)
{
    size_t at = 0;

    for (size_t i = 0; i < list->count; i++, at++) {
        const struct part_entry *entry = &list->entries[i];

        while (at < count && parts[at].number < entry->number)
            at++;
        if (at == count || parts[at].number != entry->number ||
            strcmp(parts[at].etag, etag_unquote(entry->etag).text) != 0)
            return s3_fail(error, S3_INVALID_PART, "the upload has no part %" PRIu32 " with that ETag",
                           entry->number);
        if (entry->checksum && (entry->algorithm != parts[at].checksum.algorithm ||
                                !checksum_matches(&parts[at].checksum, "", entry->checksum)))
            return s3_fail(error, S3_INVALID_PART, "part %" PRIu32 " has another checksum", entry->number);
        parts[i] = parts[at];
    }
    return 0;
}

/* The checksum of the whole is of the kind that the upload began with, or else of the kind that comes now. */
static int work_out_checksum(struct s3_call *call, const struct upload_info *upload,
                             struct completion *completion)
{
    struct object_checksum kind = upload->checksum;
    enum checksum_algorithm algorithm = CHECKSUM_NONE;
    const char *given = NULL;

    if (request_checksum(&call->request, &algorithm, &given, &call->error) < 0)
        return -1;
    if (kind.algorithm == CHECKSUM_NONE && given)
        kind = (struct object_checksum){algorithm,
                                        .composite = strchr(given, '-') || !checksum_is_crc(algorithm)};
    if (kind.algorithm == CHECKSUM_NONE)
        return 0;
    if (read_checksum_type(call, &kind) < 0)
        return -1;
    if (upload->checksum.algorithm != CHECKSUM_NONE && kind.composite != upload->checksum.composite)
        return s3_fail(&call->error, S3_BAD_DIGEST, "the upload began with another type of checksum");
    foreach (const struct part_info *part, IN_ARRAY(completion->parts, completion->part_count))
        if (part->checksum.algorithm != kind.algorithm)
            return s3_fail(&call->error, S3_INVALID_REQUEST, "part %" PRIu32 " has no checksum of %s",
                           part->number, checksum_names(kind.algorithm)->name);
    completion->checksum =
        checksum_of_parts(kind.algorithm, kind.composite, completion->parts, completion->part_count);
    if (given &&
        (algorithm != kind.algorithm || !checksum_matches(&completion->checksum, completion->etag, given)))
        return s3_fail(&call->error, S3_BAD_DIGEST, "the %s is not that of the parts",
                       checksum_names(algorithm)->name);
    return 0;
}

static int check_size(struct s3_call *call, const struct completion *completion)
{
    const char *text = request_header(&call->request, "x-amz-mp-object-size");
    uint64_t expected = 0;
    uint64_t size = 0;

    foreach (const struct part_info *part, IN_ARRAY(completion->parts, completion->part_count))
        size += part->size;
    if (text && (!number_decode(text, &expected) || expected != size))
        return s3_fail(&call->error, S3_INVALID_REQUEST,
                       "the parts have %" PRIu64 " bytes, not x-amz-mp-object-size", size);
    return 0;
}

static int complete(struct s3_call *call, const struct part_list *list, struct object_info *object)
{
    CS_AUTO(upload_info) upload = {0};
    CS_FREED struct part_info *parts = NULL;
    struct condition_texts texts;
    char etag[ETAG_SIZE];
    struct completion completion = {.part_count = list->count, .etag = etag};
    size_t count = 0;

    if (write_conditions_from_request(call, &texts, &completion.conditions) < 0 ||
        access_find_upload(call, &upload) < 0)
        return -1;
    if (upload_parts(call->store, call_upload(call), 0, PARTS_MAX, &parts, &count, &call->refusal) < 0)
        return call_refused(call);
    if (choose_parts(list, parts, count, &call->error) < 0)
        return -1;
    completion.parts = parts;
    etag_of_parts(parts, list->count, etag);
    if (work_out_checksum(call, &upload, &completion) < 0 || check_size(call, &completion) < 0)
        return -1;
    return upload_complete(call->store, call_upload(call), &completion, object, &call->refusal) < 0
               ? call_refused(call)
               : 0;
}

/* A client repeats a completion whose answer it did not get. */
static bool was_completed(struct s3_call *call, const struct part_list *list, struct object_info *object)
{
    CS_FREED struct part_info *parts = cs_alloc(list->count, sizeof *parts);
    char etag[ETAG_SIZE];

    for (size_t i = 0; i < list->count; i++)
        CS_COPY(parts[i].etag, etag_unquote(list->entries[i].etag).text);
    etag_of_parts(parts, list->count, etag);
    return object_head(call->store, call_object(call), object, &call->refusal) == 0 &&
           strcmp(object->upload_id, call_upload(call).upload_id) == 0 && *object->upload_id &&
           strcmp(object->etag, etag) == 0;
}

int s3_complete_upload(struct s3_call *call)
{
    const char *host = request_header(&call->request, "host");
    struct text_buffer *out = &call->response.body;
    CS_AUTO(object_info) object = {0};
    CS_AUTO(part_list) list = {0};
    CS_AUTO(text_buffer) location = {0};

    if (part_list_from_document(call->document.root, &list, &call->error) < 0)
        return -1;
    if (complete(call, &list, &object) < 0 &&
        (call->error.code != S3_NO_SUCH_UPLOAD || !was_completed(call, &list, &object)))
        return -1;
    text_buffer_printf(&location, "%s://%s", call->uses_tls ? "https" : "http", host ? host : "");
    url_encode(&location, call->request.path, URL_PATH);
    describe_new_object(call, &object);
    xml_begin(out, "CompleteMultipartUploadResult");
    xml_add(out, "Location", location.bytes);
    add_names(call);
    xml_add_etag(out, object.etag);
    xml_add_checksum(out, &object.checksum, object.etag, true);
    xml_close(out, "CompleteMultipartUploadResult");
    return 0;
}
