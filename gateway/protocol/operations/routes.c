#include "gateway/protocol/operations/routes.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/operations/bucket_settings.h"
#include "gateway/protocol/operations/buckets.h"
#include "gateway/protocol/operations/copies.h"
#include "gateway/protocol/operations/deletions.h"
#include "gateway/protocol/operations/listings.h"
#include "gateway/protocol/operations/object_settings.h"
#include "gateway/protocol/operations/puts.h"
#include "gateway/protocol/operations/reads.h"
#include "gateway/protocol/operations/uploads.h"

#define OF_LISTING "prefix delimiter encoding-type "
#define OF_READ                                                                                           \
    "versionId partNumber response-cache-control response-content-disposition response-content-encoding " \
    "response-content-language response-content-type response-expires"

enum {
    IF_ETAG = IF_MATCH | IF_NONE_MATCH,
    IF_ANY = IF_ETAG | IF_SINCE,
};

/* The first that fits is taken. */
static const struct operation operations[] = {
    {"UploadPartCopy", "PUT", ON_OBJECT, "uploadId", "partNumber", RIGHT_ADD,
     COPIES | MAY_BE_LONG | TELLS_ENCRYPTION, s3_copy_part, NULL},
    {"UploadPart", "PUT", ON_OBJECT, "uploadId", "partNumber", RIGHT_ADD, TELLS_ENCRYPTION, s3_commit_part,
     s3_open_part},
    {"PutObjectAcl", "PUT", ON_OBJECT, "acl", "versionId", RIGHT_CHANGE, TAKES_XML, s3_put_acl, NULL},
    {"PutObjectTagging", "PUT", ON_OBJECT, "tagging", "versionId", RIGHT_CHANGE, NEEDS_XML,
     s3_put_object_tags, NULL},
    {"PutObjectRetention", "PUT", ON_OBJECT, "retention", "versionId", RIGHT_CHANGE, NEEDS_XML,
     s3_put_retention, NULL},
    {"PutObjectLegalHold", "PUT", ON_OBJECT, "legal-hold", "versionId", RIGHT_CHANGE, NEEDS_XML,
     s3_put_legal_hold, NULL},
    {"CopyObject", "PUT", ON_OBJECT, NULL, "", RIGHT_ADD, COPIES | IF_ETAG | MAY_BE_LONG | TELLS_ENCRYPTION,
     s3_copy_object, NULL},
    {"PutObject", "PUT", ON_OBJECT, NULL, "", RIGHT_ADD, IF_ETAG | TELLS_ENCRYPTION, s3_commit_object,
     s3_open_object},

    {"ListParts", "GET", ON_OBJECT, "uploadId", "max-parts part-number-marker", RIGHT_READ, 0, s3_list_parts,
     NULL},
    {"GetObjectAcl", "GET", ON_OBJECT, "acl", "versionId", RIGHT_READ, 0, s3_get_acl, NULL},
    {"GetObjectTagging", "GET", ON_OBJECT, "tagging", "versionId", RIGHT_READ, 0, s3_get_object_tags, NULL},
    {"GetObjectRetention", "GET", ON_OBJECT, "retention", "versionId", RIGHT_READ, 0, s3_get_retention, NULL},
    {"GetObjectLegalHold", "GET", ON_OBJECT, "legal-hold", "versionId", RIGHT_READ, 0, s3_get_legal_hold,
     NULL},
    {"GetObjectAttributes", "GET", ON_OBJECT, "attributes", "versionId", RIGHT_READ, IF_ANY,
     s3_get_object_attributes, NULL},
    {"GetObject", "GET", ON_OBJECT, NULL, OF_READ, RIGHT_READ, IF_ANY | TELLS_ENCRYPTION, s3_get_object,
     NULL},
    {"HeadObject", "HEAD", ON_OBJECT, NULL, OF_READ, RIGHT_READ, IF_ANY | TELLS_ENCRYPTION, s3_head_object,
     NULL},

    {"CreateMultipartUpload", "POST", ON_OBJECT, "uploads", "", RIGHT_ADD, SUMS_OBJECT | TELLS_ENCRYPTION,
     s3_create_upload, NULL},
    {"CompleteMultipartUpload", "POST", ON_OBJECT, "uploadId", "", RIGHT_ADD,
     NEEDS_XML | SUMS_OBJECT | IF_ETAG | MAY_BE_LONG | TELLS_ENCRYPTION, s3_complete_upload, NULL},
    {"RestoreObject", "POST", ON_OBJECT, "restore", "versionId", RIGHT_READ, NEEDS_XML, s3_restore_object,
     NULL},

    {"AbortMultipartUpload", "DELETE", ON_OBJECT, "uploadId", "", RIGHT_ADD, 0, s3_abort_upload, NULL},
    {"DeleteObjectTagging", "DELETE", ON_OBJECT, "tagging", "versionId", RIGHT_CHANGE, 0,
     s3_delete_object_tags, NULL},
    {"DeleteObject", "DELETE", ON_OBJECT, NULL, "versionId", RIGHT_ADD, IF_MATCH | IF_SIZE_OR_TIME,
     s3_delete_object, NULL},
    {"DeleteObjects", "POST", ON_BUCKET, "delete", "", RIGHT_ADD, NEEDS_XML, s3_delete_objects, NULL},

    {"ListObjectsV2", "GET", ON_BUCKET, "list-type",
     OF_LISTING "max-keys continuation-token start-after fetch-owner", RIGHT_READ, 0, s3_list_objects_v2,
     NULL},
    {"ListObjectVersions", "GET", ON_BUCKET, "versions", OF_LISTING "max-keys key-marker version-id-marker",
     RIGHT_READ, 0, s3_list_versions, NULL},
    {"ListMultipartUploads", "GET", ON_BUCKET, "uploads",
     OF_LISTING "max-uploads key-marker upload-id-marker", RIGHT_READ, 0, s3_list_uploads, NULL},
    {"GetBucketLocation", "GET", ON_BUCKET, "location", "", RIGHT_READ, 0, s3_get_bucket_location, NULL},
    {"GetBucketAcl", "GET", ON_BUCKET, "acl", "", RIGHT_READ, 0, s3_get_acl, NULL},
    {"GetBucketVersioning", "GET", ON_BUCKET, "versioning", "", RIGHT_READ, 0, s3_get_versioning, NULL},
    {"GetObjectLockConfiguration", "GET", ON_BUCKET, "object-lock", "", RIGHT_READ, 0,
     s3_get_lock_configuration, NULL},
    {"GetBucketCors", "GET", ON_BUCKET, "cors", "", RIGHT_READ, 0, s3_get_cors, NULL},
    {"GetBucketLifecycleConfiguration", "GET", ON_BUCKET, "lifecycle", "", RIGHT_READ, 0, s3_get_lifecycle,
     NULL},
    {"GetBucketTagging", "GET", ON_BUCKET, "tagging", "", RIGHT_READ, 0, s3_get_bucket_tags, NULL},
    {"GetBucketEncryption", "GET", ON_BUCKET, "encryption", "", RIGHT_READ, NEEDS_ENCRYPTION,
     s3_get_encryption, NULL},
    {"ListObjects", "GET", ON_BUCKET, NULL, OF_LISTING "max-keys marker", RIGHT_READ, 0, s3_list_objects,
     NULL},
    {"HeadBucket", "HEAD", ON_BUCKET, NULL, "", RIGHT_READ, 0, s3_head_bucket, NULL},

    {"PutBucketAcl", "PUT", ON_BUCKET, "acl", "", RIGHT_CHANGE, TAKES_XML, s3_put_acl, NULL},
    {"PutBucketVersioning", "PUT", ON_BUCKET, "versioning", "", RIGHT_CHANGE, NEEDS_XML, s3_put_versioning,
     NULL},
    {"PutObjectLockConfiguration", "PUT", ON_BUCKET, "object-lock", "", RIGHT_CHANGE, NEEDS_XML,
     s3_put_lock_configuration, NULL},
    {"PutBucketCors", "PUT", ON_BUCKET, "cors", "", RIGHT_CHANGE, NEEDS_XML, s3_put_cors, NULL},
    {"PutBucketLifecycleConfiguration", "PUT", ON_BUCKET, "lifecycle", "", RIGHT_CHANGE, NEEDS_XML,
     s3_put_lifecycle, NULL},
    {"PutBucketTagging", "PUT", ON_BUCKET, "tagging", "", RIGHT_CHANGE, NEEDS_XML, s3_put_bucket_tags, NULL},
    {"PutBucketEncryption", "PUT", ON_BUCKET, "encryption", "", RIGHT_CHANGE, NEEDS_XML | NEEDS_ENCRYPTION,
     s3_put_encryption, NULL},
    {"CreateBucket", "PUT", ON_BUCKET, NULL, "", RIGHT_ADD, TAKES_XML | MAKES_BUCKET, s3_create_bucket, NULL},

    {"DeleteBucketCors", "DELETE", ON_BUCKET, "cors", "", RIGHT_CHANGE, 0, s3_delete_cors, NULL},
    {"DeleteBucketLifecycle", "DELETE", ON_BUCKET, "lifecycle", "", RIGHT_CHANGE, 0, s3_delete_lifecycle,
     NULL},
    {"DeleteBucketTagging", "DELETE", ON_BUCKET, "tagging", "", RIGHT_CHANGE, 0, s3_delete_bucket_tags, NULL},
    {"DeleteBucketEncryption", "DELETE", ON_BUCKET, "encryption", "", RIGHT_CHANGE, NEEDS_ENCRYPTION,
     call_no_content, NULL},
    {"DeleteBucket", "DELETE", ON_BUCKET, NULL, "", RIGHT_CHANGE, 0, s3_delete_bucket, NULL},

    {"ListBuckets", "GET", ON_SERVICE, NULL, "prefix max-buckets continuation-token bucket-region",
     RIGHT_READ, 0, s3_list_buckets, NULL},
};

/* The headers that only some operations honour. To ignore one would change what the client asked for. */
static const struct conditional_header {
    const char *name;
    unsigned trait; /* 0 if none does */
} conditional_headers[] = {
    {"if-match", IF_MATCH},
    {"if-none-match", IF_NONE_MATCH},
    {"if-modified-since", IF_SINCE},
    {"if-unmodified-since", IF_SINCE},
    {"x-amz-if-match-size", IF_SIZE_OR_TIME},
    {"x-amz-if-match-last-modified-time", IF_SIZE_OR_TIME},
    {"x-amz-copy-source", COPIES},
    {"x-amz-copy-source-range", COPIES},
    {"x-amz-copy-source-if-match", COPIES},
    {"x-amz-copy-source-if-none-match", COPIES},
    {"x-amz-copy-source-if-modified-since", COPIES},
    {"x-amz-copy-source-if-unmodified-since", COPIES},
    {"content-range", 0},
};

/* What follows "x-amz-" in the other headers that are known. Clients repeat them on requests for which they
 * mean nothing, such as an object's metadata on each of its parts. */
static const char known_headers[] =
    "acl bucket-object-lock-enabled bypass-governance-retention checksum-algorithm checksum-crc32 "
    "checksum-crc32c "
    "checksum-crc64nvme checksum-mode checksum-sha1 checksum-sha256 checksum-type content-sha256 date "
    "decoded-content-length expected-bucket-owner max-parts metadata-directive mp-object-size "
    "object-attributes "
    "object-lock-legal-hold object-lock-mode object-lock-retain-until-date object-ownership "
    "optional-object-attributes part-number-marker sdk-checksum-algorithm security-token "
    "source-expected-bucket-owner storage-class tagging tagging-directive trailer "
    /* These ask for nothing. */
    "api-version request-payer te user-agent";

static bool is_listed(const char *word, const char *list)
{
    size_t length = strlen(word);

    for (size_t size; *list; list += size + (list[size] == ' '))
        if ((size = strcspn(list, " ")) == length && has_prefix(list, word))
            return true;
    return false;
}

static bool fits(const struct operation *operation, const struct s3_request *request)
{
    enum scope scope = request->bucket ? ON_BUCKET : ON_SERVICE;

    return operation->scope == (request->key ? ON_OBJECT : scope) &&
           strcmp(operation->method, request->method) == 0 &&
           (!operation->selector || request_parameter(request, operation->selector)) &&
           (!(operation->traits & COPIES) || request_header(request, "x-amz-copy-source"));
}

/* Those that begin with "x-" are headers, parts of a signature, or the client's own, as x-id is. */
static int check_parameters(const struct operation *operation, const struct s3_request *request,
                            struct s3_error *error)
{
    for (struct pair parameter = {0}; pairs_next(text_buffer_text(&request->parameters), &parameter);) {
        const char *name = parameter.name;

        if (strncasecmp(name, "x-", 2) == 0)
            continue;
        if (!is_listed(name, operation->parameters) &&
            !(operation->selector && strcmp(name, operation->selector) == 0))
            return s3_fail(error, S3_NOT_IMPLEMENTED, "%s with the parameter %s is not implemented",
                           request->method, cs_quote(name).text);
        if (strcmp(name, "versionId") == 0 && !*parameter.value)
            return s3_fail(error, S3_INVALID_ARGUMENT, "versionId may not be empty");
    }
    return 0;
}

const struct operation *operation_find(const struct s3_request *request, struct s3_error *error)
{
    foreach (const struct operation *operation, IN_ARRAY(operations, CS_COUNT(operations)))
        if (fits(operation, request))
            return check_parameters(operation, request, error) < 0 ? NULL : operation;
    if (strcmp(request->method, "POST") == 0)
        s3_error_set(error, S3_NOT_IMPLEMENTED, "this kind of POST is not implemented");
    else
        s3_error_set(error, S3_METHOD_NOT_ALLOWED, "S3 has no %s here", cs_quote(request->method).text);
    return NULL;
}

static int refuse_encryption(struct s3_error *error)
{
    return s3_fail(error, S3_NOT_IMPLEMENTED,
                   "server-side encryption needs a cluster that was encrypted before it stored objects: "
                   "encrypt in the client");
}

static int check_encryption_header(struct pair header, bool encrypted, struct s3_error *error)
{
    if (!encrypted)
        return refuse_encryption(error);
    if (strcmp(header.name, ENCRYPTION_HEADER) == 0)
        return encryption_algorithm_check(header.value, error);
    if (strcmp(header.name, ENCRYPTION_HEADER "-bucket-key-enabled") == 0)
        return 0;
    return encryption_refuse_other_keys(error);
}

static int check_header(const struct operation *operation, struct pair header, bool encrypted,
                        struct s3_error *error)
{
    foreach (const struct conditional_header *known,
             IN_ARRAY(conditional_headers, CS_COUNT(conditional_headers)))
        if (strcmp(known->name, header.name) == 0)
            return operation->traits & known->trait
                       ? 0
                       : s3_fail(error, S3_NOT_IMPLEMENTED, "%s with %s is not implemented", operation->name,
                                 known->name);
    if (strcmp(header.name, "x-amz-acl") == 0)
        return canned_acl_check(header.value, error);
    if (strcmp(header.name, "x-amz-security-token") == 0 && *header.value)
        return s3_fail(error, S3_INVALID_TOKEN, "a key has no session token: unset AWS_SESSION_TOKEN");
    if (!has_prefix(header.name, "x-amz-") || has_prefix(header.name, "x-amz-meta-") ||
        is_listed(header.name + strlen("x-amz-"), known_headers))
        return 0;
    if (strstr(header.name, "server-side-encryption"))
        return check_encryption_header(header, encrypted, error);
    return s3_fail(error, S3_NOT_IMPLEMENTED, "the header %s is not implemented", header.name);
}

int operation_check_headers(const struct operation *operation, const struct s3_request *request,
                            bool encrypted, struct s3_error *error)
{
    struct pair header = {0};

    if (operation->traits & NEEDS_ENCRYPTION && !encrypted)
        return refuse_encryption(error);
    for (size_t at = 0; request_next_header(request, &at, &header);)
        if (check_header(operation, header, encrypted, error) < 0)
            return -1;
    return 0;
}
