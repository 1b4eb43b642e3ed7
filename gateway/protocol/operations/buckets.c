#include "gateway/protocol/operations/buckets.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/documents/settings.h"

static void add_bucket(struct s3_call *call, const struct bucket_info *bucket)
{
    struct text_buffer *out = &call->response.body;

    xml_open(out, "Bucket");
    xml_add(out, "Name", bucket->name);
    xml_add_date(out, "CreationDate", bucket->created_ms);
    xml_add(out, "BucketRegion", call->region);
    xml_close(out, "Bucket");
}

int s3_list_buckets(struct s3_call *call)
{
    const struct s3_request *request = &call->request;
    const char *prefix = request_parameter(request, "prefix");
    const char *after = request_parameter(request, "continuation-token");
    const char *region = request_parameter(request, "bucket-region");
    struct text_buffer *out = &call->response.body;
    CS_FREED struct bucket_info *buckets = NULL;
    const char *last = NULL;
    uint64_t room = BUCKETS_MAX;
    bool truncated = false;
    size_t count = 0;

    if (request_number("max-buckets", request_parameter(request, "max-buckets"), &room, &call->error) < 0)
        return -1;
    if (bucket_list(call->store, &buckets, &count, &call->refusal) < 0)
        return call_refused(call);
    xml_begin(out, "ListAllMyBucketsResult");
    xml_add_owner(out, "Owner", call->key.name);
    xml_open(out, "Buckets");
    foreach (const struct bucket_info *bucket, IN_ARRAY(buckets, count)) {
        if (!s3_key_reaches(&call->key, bucket->name, bucket->owner) ||
            (prefix && !has_prefix(bucket->name, prefix)) || (after && strcmp(bucket->name, after) <= 0) ||
            (region && strcmp(region, call->region) != 0))
            continue;
        if ((truncated = room-- == 0))
            break;
        add_bucket(call, bucket);
        last = bucket->name;
    }
    xml_close(out, "Buckets");
    xml_add(out, "ContinuationToken", truncated ? last : NULL);
    xml_add(out, "Prefix", prefix);
    xml_close(out, "ListAllMyBucketsResult");
    return 0;
}

/* A name must be able to stand in a host's name. */
static int check_name(const char *name, struct s3_error *error)
{
    struct cs_error cause;

    if (s3_bucket_name_check(name, &cause) < 0)
        return s3_fail(error, S3_INVALID_BUCKET_NAME, "%s: %s", cause.message, cause.hint);
    if (strstr(name, "..") || strstr(name, ".-") || strstr(name, "-."))
        return s3_fail(error, S3_INVALID_BUCKET_NAME,
                       "a '.' in a bucket's name stands between letters or digits");
    if (inet_pton(AF_INET, name, &(struct in_addr){0}) == 1)
        return s3_fail(error, S3_INVALID_BUCKET_NAME, "a bucket's name cannot be an IP address");
    return 0;
}

/* Clients make their bucket again before each job, and when they retry. */
static int judge_existing(struct s3_call *call, bool locking)
{
    const struct bucket_info *bucket = &call->bucket;

    if (!s3_key_reaches(&call->key, bucket->name, bucket->owner))
        return s3_fail(&call->error, S3_BUCKET_ALREADY_EXISTS, "another key has the bucket %s", bucket->name);
    if (locking && !bucket->locking)
        return s3_fail(&call->error, S3_BUCKET_ALREADY_OWNED, "the bucket %s exists without Object Lock",
                       bucket->name);
    return 0;
}

int s3_create_bucket(struct s3_call *call)
{
    const char *name = call->request.bucket;
    const char *ownership = request_header(&call->request, "x-amz-object-ownership");
    bool locking = request_is_true(request_header(&call->request, "x-amz-bucket-object-lock-enabled"));

    if (check_name(name, &call->error) < 0 ||
        (call->document.root && bucket_options_check(call->document.root, &call->error) < 0))
        return -1;
    if (ownership && strcmp(ownership, "BucketOwnerEnforced") != 0)
        return s3_fail(&call->error, S3_NOT_IMPLEMENTED, "the only object ownership is BucketOwnerEnforced");
    if (!s3_key_reaches(&call->key, name, call->key.name))
        return s3_fail(&call->error, S3_ACCESS_DENIED,
                       "the key %s reaches only the buckets that it was given", call->key.name);
    call_printf_header(call, "Location", "/%s", name);
    if (bucket_find(call->store, name, &call->bucket, &call->refusal) == 0)
        return judge_existing(call, locking);
    if (call->refusal.refusal != REFUSED_NO_BUCKET)
        return call_refused(call);
    if (!s3_key_may_make_buckets(&call->key))
        return s3_fail(&call->error, S3_ACCESS_DENIED, "the key %s was given buckets, and so makes none",
                       call->key.name);
    if (bucket_create(call->store, name, call->key.name, locking, &call->bucket, &call->refusal) == 0)
        return 0;
    return call->refusal.refusal == REFUSED_BUCKET_EXISTS ? judge_existing(call, locking)
                                                          : call_refused(call);
}

struct bucket_identity bucket_identity(const struct bucket_info *bucket)
{
    struct bucket_identity identity;

    cs_format(identity.text, sizeof identity.text, "%" PRIx64 "-%" PRIx64, bucket->id,
              (uint64_t)bucket->created_ms);
    return identity;
}

int s3_head_bucket(struct s3_call *call)
{
    call_add_header(call, BUCKET_IDENTITY_HEADER, bucket_identity(&call->bucket).text);
    call_add_header(call, "x-amz-bucket-region", call->region);
    return 0;
}

int s3_get_bucket_location(struct s3_call *call)
{
    xml_begin(&call->response.body, "LocationConstraint");
    if (strcmp(call->region, FIRST_REGION) != 0)
        xml_add_content(&call->response.body, &(struct xml_element){.text = (char *)call->region});
    xml_close(&call->response.body, "LocationConstraint");
    return 0;
}

int s3_delete_bucket(struct s3_call *call)
{
    return bucket_delete(call->store, call->bucket.id, &call->refusal) < 0 ? call_refused(call)
                                                                           : call_no_content(call);
}
