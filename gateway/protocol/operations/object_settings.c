#include "gateway/protocol/operations/object_settings.h"

#include "common/base/memory.h"
#include "gateway/protocol/documents/retention.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/documents/tags.h"

static int find_object(struct s3_call *call, struct object_info *object)
{
    if (object_head(call->store, call_object(call), object, &call->refusal) < 0)
        return call_refused(call);
    call_add_version(call, object->version_id);
    return 0;
}

int s3_get_object_tags(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (find_object(call, &object) < 0)
        return -1;
    tags_write_document(&call->response.body, object.attributes.tags);
    return 0;
}

static int set_tags(struct s3_call *call, struct text tags)
{
    char version_id[VERSION_ID_SIZE];

    if (object_set_tags(call->store, call_object(call), tags, version_id, &call->refusal) < 0)
        return call_refused(call);
    call_add_version(call, version_id);
    return 0;
}

int s3_put_object_tags(struct s3_call *call)
{
    CS_AUTO(text_buffer) tags = {0};

    if (tags_from_document(call->document.root, OBJECT_TAGS_MAX, &tags, &call->error) < 0)
        return -1;
    return set_tags(call, text_buffer_text(&tags));
}

int s3_delete_object_tags(struct s3_call *call)
{
    return set_tags(call, (struct text){0}) < 0 ? -1 : call_no_content(call);
}

static int check_locking(struct s3_call *call)
{
    if (!call->bucket.locking)
        return s3_fail(&call->error, S3_INVALID_REQUEST, "the bucket %s has no Object Lock",
                       call->bucket.name);
    return 0;
}

int s3_get_retention(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (check_locking(call) < 0 || find_object(call, &object) < 0)
        return -1;
    if (object.attributes.retention.mode == LOCK_NONE)
        return s3_fail(&call->error, S3_NO_SUCH_LOCK, "the version has no retention");
    retention_write(&call->response.body, object.attributes.retention);
    return 0;
}

int s3_put_retention(struct s3_call *call)
{
    struct retention retention;

    if (check_locking(call) < 0 ||
        retention_from_document(call->document.root, date_now_ms(), &retention, &call->error) < 0)
        return -1;
    if (object_set_retention(call->store, call_object(call), retention, call_bypasses_governance(call),
                             &call->refusal) < 0)
        return call_refused(call);
    return 0;
}

int s3_get_legal_hold(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (check_locking(call) < 0 || find_object(call, &object) < 0)
        return -1;
    if (object.attributes.legal_hold == HOLD_NEVER_SET)
        return s3_fail(&call->error, S3_NO_SUCH_LOCK, "the version has never had a legal hold");
    legal_hold_write(&call->response.body, object.attributes.legal_hold);
    return 0;
}

int s3_put_legal_hold(struct s3_call *call)
{
    bool on = false;

    if (check_locking(call) < 0 || legal_hold_from_document(call->document.root, &on, &call->error) < 0)
        return -1;
    return object_set_legal_hold(call->store, call_object(call), on, &call->refusal) < 0 ? call_refused(call)
                                                                                         : 0;
}

int s3_get_acl(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (call->request.key && find_object(call, &object) < 0)
        return -1;
    acl_write(&call->response.body, call->bucket.owner);
    return 0;
}

/* It changes nothing: it succeeds only for the ACL that everything has. */
int s3_put_acl(struct s3_call *call)
{
    CS_AUTO(object_info) object = {0};

    if (call->request.key && find_object(call, &object) < 0)
        return -1;
    if (call->document.root)
        return acl_check(call->document.root, call->bucket.owner, &call->error);
    if (!request_header(&call->request, "x-amz-acl"))
        return s3_fail(&call->error, S3_MALFORMED_ACL, "the request needs x-amz-acl, or an ACL as its body");
    return 0;
}
