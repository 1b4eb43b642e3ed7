#include "gateway/protocol/base/s3_error.h"

#include <stdarg.h>
#include <stdio.h>

#define DESCRIPTION(constant, name, status) [constant] = {name, status},

static const struct {
    const char *name;
    unsigned status;
} descriptions[] = {[S3_OK] = {"", 200}, S3_CODES(DESCRIPTION)};

void s3_error_set(struct s3_error *error, enum s3_code code, const char *format, ...)
{
    va_list arguments;

    error->code = code;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
}

const char *s3_code_name(enum s3_code code)
{
    return descriptions[code].name;
}

unsigned s3_code_status(enum s3_code code)
{
    return descriptions[code].status;
}

enum s3_code s3_code_of_refusal(enum refusal refusal)
{
    switch (refusal) {
    case REFUSED_FAILED:
    case REFUSED_DAMAGED:
        break;
    case REFUSED_NOT_OWNER:
    case REFUSED_SLOW_DOWN:
        return S3_SLOW_DOWN;
    case REFUSED_FULL:
        return S3_INSUFFICIENT_STORAGE;
    case REFUSED_QUOTA:
        return S3_QUOTA_EXCEEDED;
    case REFUSED_INVALID:
        return S3_INVALID_ARGUMENT;
    case REFUSED_NO_BUCKET:
        return S3_NO_SUCH_BUCKET;
    case REFUSED_BUCKET_EXISTS:
        return S3_BUCKET_ALREADY_EXISTS;
    case REFUSED_TOO_MANY_BUCKETS:
        return S3_TOO_MANY_BUCKETS;
    case REFUSED_NOT_EMPTY:
        return S3_BUCKET_NOT_EMPTY;
    case REFUSED_BUCKET_STATE:
        return S3_INVALID_BUCKET_STATE;
    case REFUSED_NO_LOCKING:
        return S3_INVALID_REQUEST;
    case REFUSED_NO_KEY:
        return S3_NO_SUCH_KEY;
    case REFUSED_NO_VERSION:
        return S3_NO_SUCH_VERSION;
    case REFUSED_MARKER:
        return S3_METHOD_NOT_ALLOWED;
    case REFUSED_PRECONDITION:
        return S3_PRECONDITION_FAILED;
    case REFUSED_LOCKED:
    case REFUSED_APPEND_ONLY:
        return S3_ACCESS_DENIED;
    case REFUSED_NO_UPLOAD:
        return S3_NO_SUCH_UPLOAD;
    case REFUSED_NO_PART:
        return S3_INVALID_PART;
    case REFUSED_PART_ORDER:
        return S3_INVALID_PART_ORDER;
    case REFUSED_PART_TOO_SMALL:
        return S3_ENTITY_TOO_SMALL;
    case REFUSED_OBJECT_STATE:
        return S3_INVALID_OBJECT_STATE;
    case REFUSED_RESTORING:
        return S3_RESTORE_IN_PROGRESS;
    }
    return S3_INTERNAL_ERROR;
}
