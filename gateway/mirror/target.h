/* An S3 client for the server that a bucket is mirrored to. Any number of threads may use a target. */
#pragma once

#include <stdatomic.h>

#include "common/config/bucket_mirror.h"
#include "gateway/protocol/documents/xml_reader.h"
#include "gateway/protocol/operations/call.h"

struct target {
    struct bucket_mirror settings;
    struct bucket_url url; /* it names a bucket */
    struct rpc_pool *pool;
    atomic_bool stopping;      /* ends the calls that are under way */
    atomic_bool unconditional; /* the server has refused a conditional write as not implemented */
};

/* The other bucket has the name of `source`, unless the URL gives one. */
struct target *target_new(const struct bucket_mirror *settings, const char *source, struct cs_error *error);
void target_free(struct target *target);

struct target_call {
    const char *method;
    const char *key;            /* without the URL's prefix; or NULL for the bucket */
    struct text_buffer query;   /* pairs */
    struct text_buffer headers; /* pairs */
    int64_t silence_ms;         /* after which it gives up; 0 for longer than a server that spins up needs */
    struct text_buffer body;
    /* Or in place of `body`. It is first called when the server has accepted the headers. */
    body_reader *read;
    void *source;
    uint64_t length;

    unsigned status;                  /* 0 without a response */
    struct text_buffer reply_headers; /* pairs, with names in lower case */
    struct xml_document reply;
};

/* Succeeds on a status of 2xx. Otherwise the error's code tells what may help:
 *   CS_UNAVAILABLE  the same again, later
 *   CS_STALE        another look at the object, as a condition has failed or an upload is gone
 *   CS_DENIED, CS_FULL  nothing, and other objects will fare no better
 *   CS_FAILED       nothing */
int target_send(struct target *target, struct target_call *call, struct cs_error *error);
const char *target_reply_header(const struct target_call *call, const char *name);
void target_call_clear(struct target_call *call);

/* Sees that the key reaches the bucket, and makes the bucket if there is none. It corrects the region. It
 * refuses `source` itself. */
int target_prepare(struct target *target, const struct bucket_info *source, struct cs_error *error);
