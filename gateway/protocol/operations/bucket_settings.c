#include "gateway/protocol/operations/bucket_settings.h"

#include "common/base/memory.h"
#include "gateway/protocol/documents/cors.h"
#include "gateway/protocol/documents/lifecycle.h"
#include "gateway/protocol/documents/retention.h"
#include "gateway/protocol/documents/settings.h"
#include "gateway/protocol/documents/tags.h"

int s3_get_versioning(struct s3_call *call)
{
    versioning_write(&call->response.body, call->bucket.versioning);
    return 0;
}

int s3_put_versioning(struct s3_call *call)
{
    enum versioning versioning = VERSIONING_NEVER;

    if (versioning_from_document(call->document.root, &versioning, &call->error) < 0)
        return -1;
    return bucket_set_versioning(call->store, call->bucket.id, versioning, &call->refusal) < 0
               ? call_refused(call)
               : 0;
}

int s3_get_lock_configuration(struct s3_call *call)
{
    if (!call->bucket.locking)
        return s3_fail(&call->error, S3_NO_SUCH_LOCKING, "the bucket %s has no Object Lock",
                       call->bucket.name);
    default_retention_write(&call->response.body, call->bucket.default_retention);
    return 0;
}

int s3_put_lock_configuration(struct s3_call *call)
{
    struct default_retention retention;

    if (default_retention_from_document(call->document.root, &retention, &call->error) < 0)
        return -1;
    return bucket_set_locking(call->store, call->bucket.id, retention, &call->refusal) < 0
               ? call_refused(call)
               : 0;
}

/* A document is kept as the XML that answers for it. */
static int get_document(struct s3_call *call, enum bucket_document kind, enum s3_code absent,
                        const char *what)
{
    CS_AUTO(text) document = {0};

    if (bucket_get_document(call->store, call->bucket.id, kind, &document, &call->refusal) < 0)
        return call_refused(call);
    if (document.size == 0)
        return s3_fail(&call->error, absent, "the bucket %s has no %s", call->bucket.name, what);
    text_buffer_add(&call->response.body, document.bytes, document.size);
    return 0;
}

static int set_document(struct s3_call *call, enum bucket_document kind, struct text document)
{
    return bucket_set_document(call->store, call->bucket.id, kind, document, &call->refusal) < 0
               ? call_refused(call)
               : 0;
}

int s3_get_cors(struct s3_call *call)
{
    return get_document(call, DOCUMENT_CORS, S3_NO_SUCH_CORS, "CORS rules");
}

int s3_put_cors(struct s3_call *call)
{
    CS_AUTO(text_buffer) kept = {0};

    if (cors_from_document(call->document.root, &kept, &call->error) < 0)
        return -1;
    return set_document(call, DOCUMENT_CORS, text_buffer_text(&kept));
}

int s3_delete_cors(struct s3_call *call)
{
    return set_document(call, DOCUMENT_CORS, (struct text){0}) < 0 ? -1 : call_no_content(call);
}

int s3_get_lifecycle(struct s3_call *call)
{
    return get_document(call, DOCUMENT_LIFECYCLE, S3_NO_SUCH_LIFECYCLE, "lifecycle rules");
}

static int set_lifecycle(struct s3_call *call, const struct lifecycle_document *lifecycle)
{
    if (bucket_set_lifecycle(call->store, call->bucket.id, lifecycle->rules, lifecycle->count,
                             text_buffer_text(&lifecycle->kept), &call->refusal) < 0)
        return call_refused(call);
    return 0;
}

int s3_put_lifecycle(struct s3_call *call)
{
    CS_AUTO(lifecycle_document) lifecycle = {0};

    if (lifecycle_from_document(call->document.root, &lifecycle, &call->error) < 0)
        return -1;
    return set_lifecycle(call, &lifecycle);
}

int s3_delete_lifecycle(struct s3_call *call)
{
    return set_lifecycle(call, &(struct lifecycle_document){0}) < 0 ? -1 : call_no_content(call);
}

int s3_get_bucket_tags(struct s3_call *call)
{
    return get_document(call, DOCUMENT_TAGS, S3_NO_SUCH_TAG_SET, "tags");
}

int s3_put_bucket_tags(struct s3_call *call)
{
    CS_AUTO(text_buffer) tags = {0};
    CS_AUTO(text_buffer) kept = {0};

    if (tags_from_document(call->document.root, BUCKET_TAGS_MAX, &tags, &call->error) < 0)
        return -1;
    if (tags.size > 0)
        tags_write_document(&kept, text_buffer_text(&tags));
    return set_document(call, DOCUMENT_TAGS, text_buffer_text(&kept)) < 0 ? -1 : call_no_content(call);
}

int s3_delete_bucket_tags(struct s3_call *call)
{
    return set_document(call, DOCUMENT_TAGS, (struct text){0}) < 0 ? -1 : call_no_content(call);
}

int s3_get_encryption(struct s3_call *call)
{
    encryption_rules_write(&call->response.body);
    return 0;
}

int s3_put_encryption(struct s3_call *call)
{
    return encryption_rules_check(call->document.root, &call->error);
}
