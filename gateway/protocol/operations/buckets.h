/* Making, finding, listing and deleting buckets. */
#pragma once

#include "gateway/protocol/operations/call.h"

#define FIRST_REGION "us-east-1" /* which S3 writes as no region */
/* HeadBucket gives it, so that a mirror knows its own bucket under any address. */
#define BUCKET_IDENTITY_HEADER "x-coldstore-bucket"

struct bucket_identity {
    char text[40];
};

struct bucket_identity bucket_identity(const struct bucket_info *bucket);

int s3_list_buckets(struct s3_call *call);
int s3_create_bucket(struct s3_call *call);
int s3_head_bucket(struct s3_call *call);
int s3_get_bucket_location(struct s3_call *call);
int s3_delete_bucket(struct s3_call *call);
