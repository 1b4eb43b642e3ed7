/* A version's tags, retention and legal hold, and the ACL of an object or a bucket. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_get_object_tags(struct s3_call *call);
int s3_put_object_tags(struct s3_call *call);
int s3_delete_object_tags(struct s3_call *call);
int s3_get_retention(struct s3_call *call);
int s3_put_retention(struct s3_call *call);
int s3_get_legal_hold(struct s3_call *call);
int s3_put_legal_hold(struct s3_call *call);
int s3_get_acl(struct s3_call *call);
int s3_put_acl(struct s3_call *call);
