/* That an S3 client has made, deleted or configured a bucket, as a gateway tells it to the Master. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

struct bucket_change {
    uint64_t time;
    char request[CS_NAME_SIZE]; /* its id, as in the access log */
    char key[CS_NAME_SIZE];
    char address[2 * CS_NAME_SIZE]; /* the client's; or if it was relayed, "CLIENT via GATEWAY" */
    char operation[CS_NAME_SIZE];   /* such as "PutBucketVersioning" */
    char bucket[CS_NAME_SIZE];
};

json_t *bucket_change_to_json(const struct bucket_change *change);
int bucket_change_from_json(const json_t *json, struct bucket_change *change, struct cs_error *error);
