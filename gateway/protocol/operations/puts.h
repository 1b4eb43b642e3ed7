/* Putting an object or a part. Each is opened before its body arrives, and committed once that is verified.
 */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_open_object(struct s3_call *call);
int s3_commit_object(struct s3_call *call);
int s3_open_part(struct s3_call *call);
int s3_commit_part(struct s3_call *call);
