/* Making, finding, listing and deleting buckets. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_list_buckets(struct s3_call *call);
int s3_create_bucket(struct s3_call *call);
int s3_head_bucket(struct s3_call *call);
int s3_get_bucket_location(struct s3_call *call);
int s3_delete_bucket(struct s3_call *call);
