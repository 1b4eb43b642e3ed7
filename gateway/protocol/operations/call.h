/* One S3 operation under way: what it was asked, and what it answers. */
#pragma once

#include <sys/types.h>

#include "common/records/s3_key.h"
#include "gateway/protocol/documents/xml_writer.h"
#include "gateway/protocol/request/payload.h"
#include "gateway/storage/store.h"

#define LENGTH_UNKNOWN UINT64_MAX

/* Waits for more of a body. Returns the number of bytes, 0 at the end, or -1 to break the connection. */
typedef ssize_t body_reader(void *source, char *bytes, size_t size);

struct s3_response {
    unsigned status;
    struct text_buffer headers; /* pairs */
    struct text_buffer body;
    /* Or in place of `body`: */
    body_reader *read;
    void *source;
    uint64_t length;
};

/* An operation returns 0 with `response` filled in, or -1 with `error` set. */
struct s3_call {
    struct object_store *store;
    const char *region;
    bool uses_tls;
    bool encrypted; /* all objects are, at rest */
    struct s3_request request;
    struct s3_key key;         /* that signed the request */
    struct bucket_info bucket; /* which the key reaches */
    struct payload payload;
    struct xml_document document; /* the body. Its root is NULL if it may be left out, and was */

    /* These stay open until the call is cleared. */
    struct object_writer *writer;
    struct object_reader *reader;
    struct span unsent; /* of the reader's latest bytes */

    struct s3_response response;
    struct s3_error error;
    struct object_error refusal; /* the store's latest */
};

/* Makes `refusal` the call's error, and evaluates to -1. */
#define call_refused(call) (call_take_refusal(call), cs_failure())
void call_take_refusal(struct s3_call *call);

/* The object that the request names, with its versionId. */
struct object_name call_object(const struct s3_call *call);
struct upload_name call_upload(const struct s3_call *call);
bool call_bypasses_governance(const struct s3_call *call);

/* Adds no header if `value` is NULL. */
void call_add_header(struct s3_call *call, const char *name, const char *value);
void call_printf_header(struct s3_call *call, const char *name, const char *format, ...) CS_PRINTF(3, 4);
/* Adds x-amz-version-id, unless the bucket has never had versioning. */
void call_add_version(struct s3_call *call, const char *version_id);
/* Sets the status 204, and returns 0. */
int call_no_content(struct s3_call *call);

void s3_response_clear(struct s3_response *response);
void s3_call_clear(struct s3_call *call);
