/* What a key may do. */
#pragma once

#include "gateway/protocol/operations/call.h"

enum right {
    RIGHT_READ,   /* every key has it */
    RIGHT_ADD,    /* an append-only key has it too, and the operation keeps that to what is new or its own */
    RIGHT_CHANGE, /* only a full key has it */
};

int access_check(const struct s3_key *key, enum right right, struct s3_error *error);
/* Finds a bucket that the call's key reaches. `owner_header` may say whose the client expects it to be. */
int access_find_bucket(struct s3_call *call, const char *name, const char *owner_header,
                       struct bucket_info *bucket);
/* Finds the call's upload, if its key may add to it and end it. */
int access_find_upload(struct s3_call *call, struct upload_info *upload);
/* An append-only key may delete nothing but its own locks of a restic repository, without which restic cannot
 * back up. This sets `etag` to that of the object that was judged, on which the deletion must depend. */
int access_check_deletion(struct s3_call *call, const char *key, const char *version_id, char etag[ETAG_SIZE],
                          struct s3_error *error);
