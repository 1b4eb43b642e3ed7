/* Copies a bucket from the packs into a directory, with no gateway and no index to start from. */
#pragma once

#include <jansson.h>

#include "gateway/storage/log/backend.h"

struct bucket_copy_request {
    const char *bucket;
    const char *destination;
    const char *prefix; /* of the keys; or NULL */
    bool all_versions;  /* the earlier ones are set aside */

    /* Called for each version. `object` describes it, and has its "file", or else the "problem". */
    int (*on_object)(void *context, const json_t *object, struct cs_error *error);
    void (*on_bytes)(void *context, uint64_t done, uint64_t total);
    void *context;
};

struct bucket_copy_report {
    uint64_t objects; /* that were copied */
    uint64_t bytes;
    uint64_t set_aside;
    uint64_t lost;
    struct cs_error log_problem; /* unless CS_OK, the log ends too early, so the bucket is as it once was */
};

/* An object that cannot be read gets no file, and does not make it fail. */
int bucket_copy(struct store_backend *backend, const struct bucket_copy_request *request,
                struct bucket_copy_report *report, struct cs_error *error);
