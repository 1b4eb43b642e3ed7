/* The errors that S3 clients know, each with its HTTP status. */
#pragma once

#include "gateway/index/objects.h"

#define S3_CODES(X)                                                               \
    X(S3_ACCESS_DENIED, "AccessDenied", 403)                                      \
    X(S3_AUTHORIZATION_HEADER_MALFORMED, "AuthorizationHeaderMalformed", 400)     \
    X(S3_AUTHORIZATION_QUERY_MALFORMED, "AuthorizationQueryParametersError", 400) \
    X(S3_BAD_DIGEST, "BadDigest", 400)                                            \
    X(S3_BUCKET_ALREADY_EXISTS, "BucketAlreadyExists", 409)                       \
    X(S3_BUCKET_ALREADY_OWNED, "BucketAlreadyOwnedByYou", 409)                    \
    X(S3_BUCKET_NOT_EMPTY, "BucketNotEmpty", 409)                                 \
    X(S3_CORS_FORBIDDEN, "AccessForbidden", 403)                                  \
    X(S3_ENTITY_TOO_LARGE, "EntityTooLarge", 400)                                 \
    X(S3_ENTITY_TOO_SMALL, "EntityTooSmall", 400)                                 \
    X(S3_HEADERS_TOO_LARGE, "RequestHeaderSectionTooLarge", 400)                  \
    X(S3_INCOMPLETE_BODY, "IncompleteBody", 400)                                  \
    X(S3_INSUFFICIENT_STORAGE, "InsufficientStorage", 507)                        \
    X(S3_INTERNAL_ERROR, "InternalError", 500)                                    \
    X(S3_INVALID_ACCESS_KEY, "InvalidAccessKeyId", 403)                           \
    X(S3_INVALID_ARGUMENT, "InvalidArgument", 400)                                \
    X(S3_INVALID_BUCKET_NAME, "InvalidBucketName", 400)                           \
    X(S3_INVALID_BUCKET_STATE, "InvalidBucketState", 409)                         \
    X(S3_INVALID_DIGEST, "InvalidDigest", 400)                                    \
    X(S3_INVALID_OBJECT_STATE, "InvalidObjectState", 403)                         \
    X(S3_INVALID_PART, "InvalidPart", 400)                                        \
    X(S3_INVALID_PART_ORDER, "InvalidPartOrder", 400)                             \
    X(S3_INVALID_RANGE, "InvalidRange", 416)                                      \
    X(S3_INVALID_REQUEST, "InvalidRequest", 400)                                  \
    X(S3_INVALID_RETENTION_PERIOD, "InvalidRetentionPeriod", 400)                 \
    X(S3_INVALID_STORAGE_CLASS, "InvalidStorageClass", 400)                       \
    X(S3_INVALID_TAG, "InvalidTag", 400)                                          \
    X(S3_INVALID_TOKEN, "InvalidToken", 400)                                      \
    X(S3_INVALID_URI, "InvalidURI", 400)                                          \
    X(S3_KEY_TOO_LONG, "KeyTooLongError", 400)                                    \
    X(S3_MALFORMED_ACL, "MalformedACLError", 400)                                 \
    X(S3_MALFORMED_TRAILER, "MalformedTrailerError", 400)                         \
    X(S3_MALFORMED_XML, "MalformedXML", 400)                                      \
    X(S3_MESSAGE_TOO_LONG, "MaxMessageLengthExceeded", 400)                       \
    X(S3_METADATA_TOO_LARGE, "MetadataTooLarge", 400)                             \
    X(S3_METHOD_NOT_ALLOWED, "MethodNotAllowed", 405)                             \
    X(S3_MISSING_CONTENT_LENGTH, "MissingContentLength", 411)                     \
    X(S3_NO_SUCH_BUCKET, "NoSuchBucket", 404)                                     \
    X(S3_NO_SUCH_CORS, "NoSuchCORSConfiguration", 404)                            \
    X(S3_NO_SUCH_KEY, "NoSuchKey", 404)                                           \
    X(S3_NO_SUCH_LIFECYCLE, "NoSuchLifecycleConfiguration", 404)                  \
    X(S3_NO_SUCH_LOCK, "NoSuchObjectLockConfiguration", 404)                      \
    X(S3_NO_SUCH_LOCKING, "ObjectLockConfigurationNotFoundError", 404)            \
    X(S3_NO_SUCH_TAG_SET, "NoSuchTagSet", 404)                                    \
    X(S3_NO_SUCH_UPLOAD, "NoSuchUpload", 404)                                     \
    X(S3_NO_SUCH_VERSION, "NoSuchVersion", 404)                                   \
    X(S3_NOT_IMPLEMENTED, "NotImplemented", 501)                                  \
    X(S3_PRECONDITION_FAILED, "PreconditionFailed", 412)                          \
    X(S3_QUOTA_EXCEEDED, "QuotaExceeded", 403)                                    \
    X(S3_RESTORE_IN_PROGRESS, "RestoreAlreadyInProgress", 409)                    \
    X(S3_SHA256_MISMATCH, "XAmzContentSHA256Mismatch", 400)                       \
    X(S3_SIGNATURE_MISMATCH, "SignatureDoesNotMatch", 403)                        \
    X(S3_SLOW_DOWN, "SlowDown", 503)                                              \
    X(S3_TIME_TOO_SKEWED, "RequestTimeTooSkewed", 403)                            \
    X(S3_TOO_MANY_BUCKETS, "TooManyBuckets", 400)

#define S3_CODE_CONSTANT(constant, name, status) constant,

enum s3_code {
    S3_OK,
    S3_CODES(S3_CODE_CONSTANT)
};

struct s3_error {
    enum s3_code code;
    char message[512];
};

void s3_error_set(struct s3_error *error, enum s3_code code, const char *format, ...) CS_PRINTF(3, 4);
/* Evaluates to -1, as cs_fail() does. */
#define s3_fail(error, code, ...) (s3_error_set(error, code, __VA_ARGS__), cs_failure())

/* Empty for S3_OK. */
const char *s3_code_name(enum s3_code code);
unsigned s3_code_status(enum s3_code code);
enum s3_code s3_code_of_refusal(enum refusal refusal);
