/* Copying an object, or a range of one into a part. A copy shares its source's bytes on the disks. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_copy_object(struct s3_call *call);
int s3_copy_part(struct s3_call *call);
