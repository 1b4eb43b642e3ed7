#include "gateway/protocol/operations/deletions.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/documents/batches.h"
#include "gateway/protocol/operations/access.h"
#include "gateway/protocol/request/conditions.h"

/* One entry's way through a batch. */
struct item {
    struct etag_text etag;
    uint64_t size;
    const struct deletion *deletion; /* NULL if it is not handed to the store */
    struct s3_error error;
};

struct batch {
    struct item *items; /* one for each entry */
    struct deletion *deletions;
    size_t count; /* of those */
};

static void batch_clear(struct batch *batch)
{
    free(batch->items);
    free(batch->deletions);
}

static void admit(struct s3_call *call, const struct deletion_entry *entry, struct item *item,
                  struct batch *batch)
{
    char judged[ETAG_SIZE];

    if (object_key_check(entry->key, &item->error) < 0)
        return;
    if (access_check_deletion(call, entry->key, entry->version_id, judged, &item->error) < 0) {
        if (item->error.code == S3_NO_SUCH_KEY)
            item->error.code = S3_OK;
        return;
    }
    item->etag = etag_unquote(entry->etag && strcmp(entry->etag, "*") != 0 ? entry->etag : judged);
    if (*judged && strcmp(judged, item->etag.text) != 0) {
        s3_error_set(&item->error, S3_PRECONDITION_FAILED, "the object has another ETag");
        return;
    }
    item->size = (uint64_t)entry->size;
    item->deletion = &batch->deletions[batch->count];
    batch->deletions[batch->count++] = (struct deletion){
        .key = entry->key,
        .version_id = entry->version_id,
        .if_match = *judged || (entry->etag && strcmp(entry->etag, "*") != 0) ? item->etag.text : NULL,
        .if_size = entry->size >= 0 ? &item->size : NULL,
        .if_modified_ms = entry->modified_ms,
    };
}

static const char *explain(enum refusal refusal)
{
    switch (refusal) {
    case REFUSED_LOCKED:
        return "the version is under a retention or a legal hold";
    case REFUSED_PRECONDITION:
        return "a condition of the deletion does not hold";
    case REFUSED_INVALID:
        return "the version's id is not well formed";
    default:
        return "the object cannot be deleted";
    }
}

static int delete_entries(struct s3_call *call, const struct deletion_entry *entries, size_t count,
                          struct batch *batch)
{
    batch->items = cs_alloc(count, sizeof *batch->items);
    batch->deletions = cs_alloc(count, sizeof *batch->deletions);
    for (size_t i = 0; i < count; i++)
        admit(call, &entries[i], &batch->items[i], batch);
    if (batch->count > 0 && objects_delete(call->store, call->bucket.id, batch->deletions, batch->count,
                                           call_bypasses_governance(call), &call->refusal) < 0)
        return call_refused(call);
    foreach (struct item *item, IN_ARRAY(batch->items, count))
        if (item->deletion && item->deletion->refused)
            s3_error_set(&item->error, s3_code_of_refusal(item->deletion->refusal), "%s",
                         explain(item->deletion->refusal));
    return 0;
}

static int entry_from_request(struct s3_call *call, struct deletion_entry *entry)
{
    const struct s3_request *request = &call->request;
    const char *size = request_header(request, "x-amz-if-match-size");
    const char *time = request_header(request, "x-amz-if-match-last-modified-time");
    uint64_t bytes = 0;

    if (request_number("x-amz-if-match-size", size, &bytes, &call->error) < 0)
        return -1;
    *entry = (struct deletion_entry){request->key, call_object(call).version_id,
                                     request_header(request, "if-match"), size ? (int64_t)bytes : -1, 0};
    if (time && (!date_parse_http(time, &entry->modified_ms) || entry->modified_ms <= 0))
        return s3_fail(&call->error, S3_INVALID_ARGUMENT,
                       "x-amz-if-match-last-modified-time is not a date of HTTP");
    return 0;
}

int s3_delete_object(struct s3_call *call)
{
    CS_AUTO(batch) batch = {0};
    struct deletion_entry entry;

    if (entry_from_request(call, &entry) < 0 || delete_entries(call, &entry, 1, &batch) < 0)
        return -1;
    if (batch.items->error.code != S3_OK) {
        call->error = batch.items->error;
        return -1;
    }
    if (batch.deletions->is_marker)
        call_add_header(call, "x-amz-delete-marker", "true");
    if (*batch.deletions->outcome_id)
        call_add_version(call, batch.deletions->outcome_id);
    return call_no_content(call);
}

static void add_outcome(struct text_buffer *out, const struct deletion_entry *entry, const struct item *item)
{
    const char *element = item->error.code == S3_OK ? "Deleted" : "Error";

    xml_open(out, element);
    xml_add(out, "Key", entry->key);
    xml_add(out, "VersionId", entry->version_id);
    if (item->error.code != S3_OK) {
        xml_add(out, "Code", s3_code_name(item->error.code));
        xml_add(out, "Message", item->error.message);
    } else if (item->deletion && item->deletion->is_marker) {
        xml_add_bool(out, "DeleteMarker", true);
        xml_add(out, "DeleteMarkerVersionId", item->deletion->outcome_id);
    }
    xml_close(out, element);
}

int s3_delete_objects(struct s3_call *call)
{
    struct text_buffer *out = &call->response.body;
    CS_AUTO(deletion_list) list = {0};
    CS_AUTO(batch) batch = {0};

    if (deletion_list_from_document(call->document.root, &list, &call->error) < 0 ||
        delete_entries(call, list.entries, list.count, &batch) < 0)
        return -1;
    xml_begin(out, "DeleteResult");
    for (size_t i = 0; i < list.count; i++)
        if (!list.quiet || batch.items[i].error.code != S3_OK)
            add_outcome(out, &list.entries[i], &batch.items[i]);
    xml_close(out, "DeleteResult");
    return 0;
}
