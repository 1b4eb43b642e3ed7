#include "gateway/protocol/operations/copies.h"

#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/operations/access.h"
#include "gateway/protocol/operations/attributes.h"

struct copy {
    struct copy_source name;
    struct bucket_info bucket;
    struct object_info source;
    struct cs_range range;
    /* Of the range: */
    char etag[ETAG_SIZE]; /* or empty, until it has been read */
    struct object_checksum checksum;
    struct object_info result;
};

static void copy_clear(struct copy *copy)
{
    copy_source_clear(&copy->name);
    object_info_clear(&copy->source);
    object_info_clear(&copy->result);
}

static int open_source(struct s3_call *call, struct copy *copy)
{
    if (copy_source_parse(request_header(&call->request, "x-amz-copy-source"), &copy->name, &call->error) <
            0 ||
        access_find_bucket(call, copy->name.bucket, "x-amz-source-expected-bucket-owner", &copy->bucket) < 0)
        return -1;
    if (call->payload.size > 0)
        return s3_fail(&call->error, S3_INVALID_REQUEST, "a request to copy has no body");
    call->reader = object_reader_open(
        call->store, (struct object_name){copy->bucket.id, copy->name.key, copy->name.version_id},
        &copy->source, &call->refusal);
    if (!call->reader && call->refusal.refusal == REFUSED_MARKER)
        return s3_fail(&call->error, S3_INVALID_REQUEST, "a delete marker cannot be copied");
    if (!call->reader)
        return call_refused(call);
    if (conditions_judge(&call->request, "x-amz-copy-source-", copy->source.etag, copy->source.modified_ms) !=
        VERDICT_PROCEED)
        return s3_fail(&call->error, S3_PRECONDITION_FAILED,
                       "a condition on the copy's source does not hold");
    copy->range = (struct cs_range){0, copy->source.size};
    return 0;
}

/* Reads the range, which may wake its disks, for its MD5 and a checksum. */
static int read_sums(struct s3_call *call, struct copy *copy, enum checksum_algorithm algorithm)
{
    CS_AUTO(checksummer) summer = {0};
    struct md5 *md5 = md5_new();
    uint8_t digest[MD5_BYTES];
    struct span next = {0};
    int result = object_reader_start(call->reader, copy->range, &call->refusal);

    checksummer_start(&summer, algorithm);
    while (result == 0 &&
           (result = object_reader_next(call->reader, &next.bytes, &next.size, &call->refusal)) == 0 &&
           next.size > 0) {
        md5_add(md5, next.bytes, next.size);
        checksummer_add(&summer, next.bytes, next.size);
    }
    md5_finish(md5, digest);
    md5_free(md5);
    hex_encode(digest, sizeof digest, copy->etag);
    copy->checksum = checksummer_finish(&summer);
    return result < 0 ? call_refused(call) : 0;
}

/* `algorithm` is that of the checksum which the copy must have, if any. */
static int make_copy(struct s3_call *call, struct copy *copy, struct put_request *put,
                     enum checksum_algorithm algorithm)
{
    bool has_checksum = !algorithm || (copy->checksum.algorithm == algorithm && !copy->checksum.composite);

    put->bucket = call->bucket.id;
    put->key = call->request.key;
    put->size = copy->range.length;
    call->writer = object_writer_open(call->store, put, &call->refusal);
    if (!call->writer)
        return call_refused(call);
    if ((!*copy->etag || !has_checksum) && read_sums(call, copy, algorithm) < 0)
        return -1;
    if (object_writer_share(call->writer, call->reader, copy->range, &call->refusal) < 0 ||
        object_writer_commit(call->writer, copy->etag, &copy->checksum, &copy->result, &call->refusal) < 0)
        return call_refused(call);
    if (copy->bucket.versioning != VERSIONING_NEVER)
        call_add_header(call, "x-amz-copy-source-version-id", copy->source.version_id);
    return 0;
}

static void write_result(struct text_buffer *out, const char *root, const struct copy *copy, bool of_object)
{
    xml_begin(out, root);
    xml_add_date(out, "LastModified", copy->result.modified_ms);
    xml_add_etag(out, copy->etag);
    xml_add_checksum(out, &copy->checksum, copy->etag, of_object);
    xml_close(out, root);
}

/* Returns 1 for REPLACE and 0 for COPY. */
static int read_directive(struct s3_call *call, const char *header)
{
    static const char *const directives[] = {"COPY", "REPLACE"};
    const char *value = request_header(&call->request, header);
    int index = value ? word_index(value, directives, CS_COUNT(directives)) : 0;

    return index < 0 ? s3_fail(&call->error, S3_INVALID_ARGUMENT, "%s must be COPY or REPLACE", header)
                     : index;
}

static int check_copy_onto_itself(struct s3_call *call, const struct copy *copy, bool changes)
{
    if (copy->bucket.id != call->bucket.id || strcmp(copy->name.key, call->request.key) != 0)
        return 0;
    if (!changes && !copy->name.version_id && !request_header(&call->request, "x-amz-storage-class"))
        return s3_fail(&call->error, S3_INVALID_REQUEST,
                       "a copy of an object onto itself must change its metadata, tags, class or checksum");
    return access_check(&call->key, RIGHT_CHANGE, &call->error);
}

int s3_copy_object(struct s3_call *call)
{
    int new_headers = read_directive(call, "x-amz-metadata-directive");
    int new_tags = read_directive(call, "x-amz-tagging-directive");
    enum checksum_algorithm algorithm = CHECKSUM_NONE;
    CS_AUTO(object_attributes) attributes = {0};
    CS_AUTO(copy) copy = {0};
    struct condition_texts texts;
    struct put_request put = {0};

    if (request_header(&call->request, "x-amz-copy-source-range"))
        return s3_fail(&call->error, S3_INVALID_REQUEST, "only a part can be the copy of a range");
    if (new_headers < 0 || new_tags < 0 || attributes_from_request(call, &attributes) < 0 ||
        write_conditions_from_request(call, &texts, &put.conditions) < 0 ||
        request_algorithm(&call->request, "x-amz-checksum-algorithm", &algorithm, &call->error) < 0 ||
        open_source(call, &copy) < 0 ||
        check_copy_onto_itself(call, &copy, new_headers || new_tags || algorithm) < 0)
        return -1;
    put.attributes = attributes;
    if (!new_headers)
        put.attributes.headers = copy.source.attributes.headers;
    if (!new_tags)
        put.attributes.tags = copy.source.attributes.tags;
    CS_COPY(copy.etag, copy.source.etag);
    copy.checksum = copy.source.checksum;
    if (make_copy(call, &copy, &put, algorithm) < 0)
        return -1;
    describe_new_object(call, &copy.result);
    write_result(&call->response.body, "CopyObjectResult", &copy, true);
    return 0;
}

/* The sums are known if the range was once put in one request. */
static void recall_sums(struct s3_call *call, struct copy *copy)
{
    const struct object_info *source = &copy->source;
    const struct part_info *parts = source->part_count > 0 ? object_reader_parts(call->reader) : NULL;
    uint64_t offset = 0;

    if (copy->range.length == source->size && !strchr(source->etag, '-')) {
        CS_COPY(copy->etag, source->etag);
        copy->checksum = source->checksum;
    }
    for (uint32_t i = 0; parts && i < source->part_count; offset += parts[i++].size)
        if (offset == copy->range.offset && parts[i].size == copy->range.length) {
            CS_COPY(copy->etag, parts[i].etag);
            copy->checksum = parts[i].checksum;
        }
}

int s3_copy_part(struct s3_call *call)
{
    struct put_request put = {.upload_id = call_upload(call).upload_id};
    CS_AUTO(upload_info) upload = {0};
    CS_AUTO(copy) copy = {0};

    if (part_number_from_request(call, &put.part_number) < 0 || access_find_upload(call, &upload) < 0 ||
        open_source(call, &copy) < 0 ||
        range_of_copy(request_header(&call->request, "x-amz-copy-source-range"), copy.source.size,
                      &copy.range, &call->error) < 0)
        return -1;
    if (copy.range.length > PUT_BYTES_MAX)
        return s3_fail(&call->error, S3_ENTITY_TOO_LARGE, "a part may have %llu GiB", PUT_BYTES_MAX >> 30);
    recall_sums(call, &copy);
    if (upload.checksum.algorithm == CHECKSUM_NONE)
        copy.checksum = (struct object_checksum){0};
    if (make_copy(call, &copy, &put, upload.checksum.algorithm) < 0)
        return -1;
    write_result(&call->response.body, "CopyPartResult", &copy, false);
    return 0;
}
