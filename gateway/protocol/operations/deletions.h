/* Deleting one object or many. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_delete_object(struct s3_call *call);
int s3_delete_objects(struct s3_call *call);
