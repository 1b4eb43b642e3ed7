/* A bucket's versioning, Object Lock, CORS, lifecycle and tags. */
#pragma once

#include "gateway/protocol/operations/call.h"

int s3_get_versioning(struct s3_call *call);
int s3_put_versioning(struct s3_call *call);
int s3_get_lock_configuration(struct s3_call *call);
int s3_put_lock_configuration(struct s3_call *call);
int s3_get_cors(struct s3_call *call);
int s3_put_cors(struct s3_call *call);
int s3_delete_cors(struct s3_call *call);
int s3_get_lifecycle(struct s3_call *call);
int s3_put_lifecycle(struct s3_call *call);
int s3_delete_lifecycle(struct s3_call *call);
int s3_get_bucket_tags(struct s3_call *call);
int s3_put_bucket_tags(struct s3_call *call);
int s3_delete_bucket_tags(struct s3_call *call);

/* In an encrypted cluster every bucket has the one rule that there is, so a put only checks its document. */
int s3_get_encryption(struct s3_call *call);
int s3_put_encryption(struct s3_call *call);
