/* The operations of S3 that the gateway has, and which one a request asks for. Whatever else a request asks
 * for, by a parameter or a header, is refused as not implemented. */
#pragma once

#include "gateway/protocol/operations/access.h"

enum scope {
    ON_SERVICE,
    ON_BUCKET,
    ON_OBJECT,
};

enum {
    NEEDS_XML = 1 << 0,
    TAKES_XML = 1 << 1,
    MAKES_BUCKET = 1 << 2,
    MAY_BE_LONG = 1 << 3, /* longer than a client waits in silence */
    SUMS_OBJECT = 1 << 4, /* its x-amz-checksum- is not that of its body */
    COPIES = 1 << 5,      /* it has x-amz-copy-source */
    IF_MATCH = 1 << 6,    /* it honours that header, */
    IF_NONE_MATCH = 1 << 7,
    IF_SINCE = 1 << 8, /* If-Modified-Since and If-Unmodified-Since, */
    IF_SIZE_OR_TIME = 1 << 9,
    TELLS_ENCRYPTION = 1 << 10, /* its response says that the object is encrypted */
    NEEDS_ENCRYPTION = 1 << 11,
};

struct operation {
    const char *name;
    const char *method;
    enum scope scope;
    const char *selector;   /* the parameter that asks for it, or NULL */
    const char *parameters; /* the others that it takes, with spaces between */
    enum right right;
    unsigned traits;
    int (*run)(struct s3_call *call);  /* once the body has arrived and is verified */
    int (*open)(struct s3_call *call); /* before the body, which then goes to the call's writer; or NULL */
};

const struct operation *operation_find(const struct s3_request *request, struct s3_error *error);
/* `encrypted` says whether all objects are. */
int operation_check_headers(const struct operation *operation, const struct s3_request *request,
                            bool encrypted, struct s3_error *error);
