/* Reading an object, or what is known of it. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_get_object(struct s3_call *call);
int s3_head_object(struct s3_call *call);
int s3_get_object_attributes(struct s3_call *call);
int s3_restore_object(struct s3_call *call);
