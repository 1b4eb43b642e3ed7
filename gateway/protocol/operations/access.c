#include "gateway/protocol/operations/access.h"

#include <string.h>

#include "common/base/memory.h"

#define LOCK_FOLDER "locks/"

enum {
    LOCK_NAME_DIGITS = 64,
    LOCK_BYTES_MAX = 4096,
};

int access_check(const struct s3_key *key, enum right right, struct s3_error *error)
{
    if (right == RIGHT_READ || key->mode == S3_KEY_FULL ||
        (right == RIGHT_ADD && key->mode == S3_KEY_APPEND_ONLY))
        return 0;
    return s3_fail(error, S3_ACCESS_DENIED, "the key %s is %s", key->name,
                   key->mode == S3_KEY_READ_ONLY ? "read-only" : "append-only");
}

int access_find_bucket(struct s3_call *call, const char *name, const char *owner_header,
                       struct bucket_info *bucket)
{
    const char *expected = request_header(&call->request, owner_header);

    if (s3_bucket_name_check(name, CS_IGNORED) < 0)
        return s3_fail(&call->error, S3_NO_SUCH_BUCKET, "no bucket can have that name");
    if (bucket_find(call->store, name, bucket, &call->refusal) < 0)
        return call_refused(call);
    if (!s3_key_reaches(&call->key, bucket->name, bucket->owner))
        return s3_fail(&call->error, S3_ACCESS_DENIED, "the key %s does not reach the bucket %s",
                       call->key.name, bucket->name);
    if (expected && strcmp(expected, bucket->owner) != 0)
        return s3_fail(&call->error, S3_ACCESS_DENIED, "the bucket %s has another owner than expected",
                       bucket->name);
    return 0;
}

int access_find_upload(struct s3_call *call, struct upload_info *upload)
{
    if (upload_find(call->store, call_upload(call), upload, &call->refusal) < 0)
        return call_refused(call);
    if (strcmp(upload->attributes.owner, call->key.name) != 0)
        return access_check(&call->key, RIGHT_CHANGE, &call->error);
    return 0;
}

static bool names_restic_lock(const char *key)
{
    size_t tail = strlen(LOCK_FOLDER) + LOCK_NAME_DIGITS;
    size_t length = strlen(key);

    if (length < tail || (length > tail && key[length - tail - 1] != '/'))
        return false;
    return has_prefix(key + length - tail, LOCK_FOLDER) &&
           strspn(key + length - LOCK_NAME_DIGITS, "0123456789abcdef") == LOCK_NAME_DIGITS;
}

int access_check_deletion(struct s3_call *call, const char *key, const char *version_id, char etag[ETAG_SIZE],
                          struct s3_error *error)
{
    CS_AUTO(object_info) lock = {0};

    *etag = '\0';
    if (call->key.mode != S3_KEY_APPEND_ONLY || version_id || !names_restic_lock(key))
        return access_check(&call->key, RIGHT_CHANGE, error);
    if (object_head(call->store, (struct object_name){call->bucket.id, key, NULL}, &lock, &call->refusal) < 0)
        return s3_fail(error, s3_code_of_refusal(call->refusal.refusal), "%s", call->refusal.cause.message);
    if (strcmp(lock.attributes.owner, call->key.name) != 0 || lock.size > LOCK_BYTES_MAX)
        return access_check(&call->key, RIGHT_CHANGE, error);
    memcpy(etag, lock.etag, ETAG_SIZE);
    return 0;
}
