/* Beginning, listing and ending a multipart upload. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_create_upload(struct s3_call *call);
int s3_list_parts(struct s3_call *call);
int s3_complete_upload(struct s3_call *call);
int s3_abort_upload(struct s3_call *call);
