/* The head of an S3 request: its method, bucket, key, parameters and headers. */
#pragma once

#include "gateway/protocol/base/buffer.h"
#include "gateway/protocol/base/s3_error.h"

enum {
    TARGET_BYTES_MAX = 16 << 10, /* the path and the query, as sent */
    PARAMETERS_MAX = 128,
    HEADERS_MAX = 256,
    HEADER_BYTES_MAX = 32 << 10, /* of all together */
};

struct header {
    char *name;  /* in lower case */
    char *value; /* trimmed. Those of a repeated header are joined by commas */
};

struct s3_request {
    char method[16];
    char *target; /* as sent */
    struct header *headers;
    size_t header_count;
    size_t header_bytes;
    struct s3_error flaw; /* the first that was found while headers were added */

    /* These are decoded by request_parse(). */
    char *path;
    char *bucket;                  /* NULL if it is for the service */
    const char *key;               /* NULL if it is for the service or a bucket */
    struct text_buffer parameters; /* pairs, with no name twice */
    struct text_buffer hoisted; /* pairs: the x-amz- headers that a presigned URL has among its parameters */
    bool has_length;
    uint64_t length; /* of the body as sent, if that is declared */
    bool has_body;
};

void request_init(struct s3_request *request, const char *method, const char *target);
void request_add_header(struct s3_request *request, const char *name, const char *value);
/* A request for the host BUCKET.DOMAIN, with one of the NULL-terminated `domains`, is for that bucket. */
int request_parse(struct s3_request *request, const char *const *domains, struct s3_error *error);
void s3_request_clear(struct s3_request *request);

/* Each of these returns NULL if there is none. The first also finds a hoisted header. */
const char *request_header(const struct s3_request *request, const char *name);
const char *request_sent_header(const struct s3_request *request, const char *name);
const char *request_parameter(const struct s3_request *request, const char *name);

/* Steps a pair that began zeroed, with `*at` at 0, through the sent headers and then the hoisted ones. */
bool request_next_header(const struct s3_request *request, size_t *at, struct pair *header);

/* Reads `text`, which is the value of `name`. If it is NULL, `number` stays as it is. */
int request_number(const char *name, const char *text, uint64_t *number, struct s3_error *error);
/* Whether the text is "true", in any case. */
bool request_is_true(const char *text);
/* Whether the text can stand as a header's value. */
bool header_value_is_sound(const char *value);
int object_key_check(const char *key, struct s3_error *error);
