/* Listing a bucket's objects, versions and uploads. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_list_objects(struct s3_call *call);
int s3_list_objects_v2(struct s3_call *call);
int s3_list_versions(struct s3_call *call);
int s3_list_uploads(struct s3_call *call);
