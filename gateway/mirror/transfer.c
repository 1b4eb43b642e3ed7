/* A write depends on what the look has found, with If-Match or If-None-Match. So one that arrives late, from
 * a gateway that was frozen and replaced, cannot undo a newer one. */
#include "gateway/mirror/transfer.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/mirror/source_range.h"
#include "gateway/protocol/documents/tags.h"
#include "gateway/protocol/operations/attributes.h"
#include "gateway/storage/mirroring.h"

#define DEFAULT_TYPE "binary/octet-stream"

enum {
    ATTEMPTS = 3,
    PART_BYTES = 64 << 20, /* of a large object that has no parts of its own */
};

struct part {
    struct cs_range range;
    char md5[ETAG_SIZE]; /* or empty */
    char *remote_etag;   /* once the server has it */
};

struct attempt {
    struct transfer *transfer;
    struct backlog_entry entry;
    bool exists;
    struct object_info object;
    struct part *parts; /* NULL if it goes in one put */
    size_t part_count;
    struct target_call look;
};

static void attempt_clear(struct attempt *attempt)
{
    foreach (struct part *part, IN_ARRAY(attempt->parts, attempt->part_count))
        free(part->remote_etag);
    free(attempt->parts);
    object_info_clear(&attempt->object);
    target_call_clear(&attempt->look);
}

static int call_server(struct attempt *attempt, struct target_call *call, struct cs_error *error)
{
    struct transfer *transfer = attempt->transfer;

    call->key = transfer->key;

    int result = target_send(transfer->target, call, error);

    transfer->was_answered |= call->status != 0;
    if (call->status != 501 || !(pairs_find(text_buffer_text(&call->headers), "if-match") ||
                                 pairs_find(text_buffer_text(&call->headers), "if-none-match")))
        return result;
    transfer->target->unconditional = true;
    error->code = CS_STALE;
    return -1;
}

static void add_condition(const struct attempt *attempt, struct target_call *call)
{
    const char *etag = target_reply_header(&attempt->look, "etag");

    if (attempt->transfer->target->unconditional)
        return;
    if (attempt->look.status == 404)
        pairs_add(&call->headers, "if-none-match", "*");
    else if (attempt->look.status == 200 && etag)
        pairs_add(&call->headers, "if-match", etag);
}

/* What there is on each side */

static void add_part(struct attempt *attempt, uint64_t offset, uint64_t size, const char *md5)
{
    struct part *part = CS_APPEND(attempt->parts, attempt->part_count);

    part->range = (struct cs_range){offset, size};
    CS_COPY(part->md5, md5);
}

/* With the same parts, the object has the same ETag at both sites. */
static int plan_parts(struct attempt *attempt, struct object_reader *reader, struct cs_error *error)
{
    const struct object_info *object = &attempt->object;
    const struct part_info *parts = object->part_count > 0 ? object_reader_parts(reader) : NULL;
    uint64_t step = cs_max(PART_BYTES, cs_divide_up(object->size, PARTS_MAX));
    uint64_t offset = 0;

    if (object->part_count > 0 && !parts)
        return cs_fail(error, CS_UNAVAILABLE, "the index cannot give the object's parts");
    for (uint32_t i = 0; parts && i < object->part_count; offset += parts[i++].size)
        add_part(attempt, offset, parts[i].size, parts[i].etag);
    if (!parts && object->size > PART_BYTES && strchr(object->etag, '-'))
        for (; offset < object->size; offset += step)
            add_part(attempt, offset, cs_min(step, object->size - offset), "");
    return 0;
}

static int look_here(struct attempt *attempt, struct cs_error *error)
{
    const struct transfer *transfer = attempt->transfer;
    struct object_name name = {transfer->bucket, transfer->key, NULL};
    struct object_error refusal;

    if (mirroring_find(transfer->store, transfer->bucket, transfer->key, &attempt->entry, &refusal) < 0)
        return object_error_pass_on(&refusal, error);

    struct object_reader *reader = object_reader_open(transfer->store, name, &attempt->object, &refusal);

    attempt->exists = reader != NULL;
    if (!reader)
        return refusal.refusal == REFUSED_NO_KEY ? 0 : object_error_pass_on(&refusal, error);

    int result = plan_parts(attempt, reader, error);

    object_reader_close(reader);
    return result;
}

/* A key that may only write gets 403. */
static int look_there(struct attempt *attempt, struct cs_error *error)
{
    struct target_call *look = &attempt->look;

    look->method = "HEAD";
    return call_server(attempt, look, error) == 0 || look->status == 404 || look->status == 403 ? 0 : -1;
}

static bool is_same(const char *a, const char *b)
{
    return a && b && strcmp(a, b) == 0;
}

static bool server_has_object(const struct attempt *attempt)
{
    const struct target_call *look = &attempt->look;
    struct text headers = attempt->object.attributes.headers;
    const char *etag = target_reply_header(look, "etag");

    if (look->status != 200 || !etag || !is_same(etag_unquote(etag).text, attempt->object.etag))
        return false;
    for (struct pair ours = {0}; pairs_next(headers, &ours);)
        if (!is_same(ours.value, target_reply_header(look, ours.name)))
            return false;
    for (struct pair theirs = {0}; pairs_next(text_buffer_text(&look->reply_headers), &theirs);)
        if (header_is_kept(theirs.name) && !pairs_find(headers, theirs.name) &&
            !is_same(theirs.value, DEFAULT_TYPE))
            return false;
    return true;
}

/* Small changes */

static int delete_object(struct attempt *attempt, struct cs_error *error)
{
    CS_AUTO(target_call) call = {.method = "DELETE"};

    if (attempt->look.status == 404 || attempt->transfer->target->settings.keep_deleted)
        return 0;
    add_condition(attempt, &call);
    return call_server(attempt, &call, error);
}

static int update_tags(struct attempt *attempt, struct cs_error *error)
{
    struct text ours = attempt->object.attributes.tags;
    CS_AUTO(target_call) get = {.method = "GET"};
    CS_AUTO(target_call) put = {.method = ours.size > 0 ? "PUT" : "DELETE"};
    CS_AUTO(text_buffer) theirs = {0};
    struct s3_error flaw;

    pairs_add(&get.query, "tagging", "");
    if (call_server(attempt, &get, error) < 0)
        return ours.size == 0 && error->code == CS_FAILED ? 0 : -1; /* not every server or key has tags */
    if (get.reply.root && tags_from_document(get.reply.root, BUCKET_TAGS_MAX, &theirs, &flaw) == 0 &&
        theirs.size == ours.size && (ours.size == 0 || memcmp(theirs.bytes, ours.bytes, ours.size) == 0))
        return 0;
    pairs_add(&put.query, "tagging", "");
    if (ours.size > 0)
        tags_write_document(&put.body, ours);
    return call_server(attempt, &put, error);
}

/* Bytes */

static void add_attributes(const struct attempt *attempt, struct target_call *call)
{
    const struct object_attributes *attributes = &attempt->object.attributes;
    CS_AUTO(text_buffer) tags = {0};

    text_buffer_add(&call->headers, attributes->headers.bytes, attributes->headers.size);
    if (!pairs_find(attributes->headers, "content-type"))
        pairs_add(&call->headers, "content-type", DEFAULT_TYPE);
    for (struct pair tag = {0}; pairs_next(attributes->tags, &tag);) {
        text_buffer_add_text(&tags, tags.size > 0 ? "&" : "");
        url_encode(&tags, tag.name, URL_QUERY);
        text_buffer_add_text(&tags, "=");
        url_encode(&tags, tag.value, URL_QUERY);
    }
    if (tags.size > 0)
        pairs_add(&call->headers, "x-amz-tagging", tags.bytes);
}

/* The server checks them against Content-MD5. */
static int put_bytes(struct attempt *attempt, struct target_call *call, const struct part *part,
                     struct cs_error *error)
{
    struct transfer *transfer = attempt->transfer;
    struct source_range source = {
        transfer->store, {transfer->bucket, transfer->key, NULL}, &attempt->object, .range = part->range};
    char text[BASE64_SIZE(MD5_BYTES)];
    uint8_t md5[MD5_BYTES];
    int result = 0;

    if (strlen(part->md5) + 1 != HEX_SIZE(MD5_BYTES) || !hex_decode(part->md5, md5, sizeof md5))
        result = source_range_md5(&source, md5);
    if (result == 0) {
        base64_encode(md5, sizeof md5, text);
        pairs_add(&call->headers, "content-md5", text);
        call->read = source_range_read;
        call->source = &source;
        call->length = part->range.length;
        result = call_server(attempt, call, error);
        call->source = NULL;
    }
    if (source.error.code != CS_OK)
        *error = source.error;
    transfer->has_read |= source.has_read;
    source_range_close(&source);
    return result;
}

static int put_whole(struct attempt *attempt, struct cs_error *error)
{
    CS_AUTO(target_call) call = {.method = "PUT"};
    struct part whole = {.range = {0, attempt->object.size}};

    CS_COPY(whole.md5, attempt->object.etag);
    add_attributes(attempt, &call);
    add_condition(attempt, &call);
    return put_bytes(attempt, &call, &whole, error);
}

/* Uploads. The backlog keeps the id, so that any gateway can go on with one. */

static void abort_stale_upload(struct attempt *attempt)
{
    struct backlog_entry *entry = &attempt->entry;
    CS_AUTO(target_call) call = {.method = "DELETE"};

    if (!*entry->upload_id || entry->upload_stamp == entry->stamp)
        return;
    pairs_add(&call.query, "uploadId", entry->upload_id);
    call_server(attempt, &call, CS_IGNORED);
    *entry->upload_id = '\0';
}

static int begin_upload(struct attempt *attempt, struct cs_error *error)
{
    const struct transfer *transfer = attempt->transfer;
    struct backlog_entry *entry = &attempt->entry;
    CS_AUTO(target_call) call = {.method = "POST"};
    struct object_error refusal;

    pairs_add(&call.query, "uploads", "");
    add_attributes(attempt, &call);
    if (call_server(attempt, &call, error) < 0)
        return -1;

    const char *id = xml_text(call.reply.root, "UploadId");

    if (!id || !*id || !CS_COPY(entry->upload_id, id))
        return cs_fail(error, CS_FAILED, "the server gives no usable id for an upload");
    entry->upload_stamp = entry->stamp;
    if (mirroring_keep_upload(transfer->store, transfer->bucket, entry, &refusal) < 0)
        return object_error_pass_on(&refusal, error);
    return 0;
}

/* Returns the last number that the page has taken. */
static int64_t take_listed_parts(struct attempt *attempt, const struct xml_element *page, int64_t after)
{
    for (const struct xml_element *listed = xml_child(page, "Part"); listed; listed = xml_next(listed)) {
        const char *etag = xml_text(listed, "ETag");
        struct s3_error flaw;
        int64_t number = 0;

        if (xml_number(listed, "PartNumber", &number, &flaw) < 0 || number <= after ||
            (uint64_t)number > attempt->part_count || !etag)
            break;

        struct part *part = &attempt->parts[number - 1];

        if (!*part->md5 || is_same(part->md5, etag_unquote(etag).text))
            part->remote_etag = cs_strdup(etag);
        after = number;
    }
    return after;
}

/* Returns 0 if the upload is gone. */
static int resume_upload(struct attempt *attempt, struct cs_error *error)
{
    for (int64_t after = 0;;) {
        CS_AUTO(target_call) call = {.method = "GET"};
        CS_FREED char *marker = cs_sprintf("%" PRId64, after);

        pairs_add(&call.query, "part-number-marker", marker);
        pairs_add(&call.query, "uploadId", attempt->entry.upload_id);
        if (call_server(attempt, &call, error) < 0) {
            if (after > 0 || error->code == CS_UNAVAILABLE)
                return -1;
            return call.status == 403; /* a key that may not list parts sends them again */
        }

        int64_t last = take_listed_parts(attempt, call.reply.root, after);

        if (last == after || !is_same(xml_text(call.reply.root, "IsTruncated"), "true"))
            return 1;
        after = last;
    }
}

static int put_part(struct attempt *attempt, size_t index, struct cs_error *error)
{
    CS_AUTO(target_call) call = {.method = "PUT"};
    CS_FREED char *number = cs_sprintf("%zu", index + 1);

    pairs_add(&call.query, "partNumber", number);
    pairs_add(&call.query, "uploadId", attempt->entry.upload_id);
    if (put_bytes(attempt, &call, &attempt->parts[index], error) < 0)
        return -1;

    const char *etag = target_reply_header(&call, "etag");

    if (!etag)
        return cs_fail(error, CS_FAILED, "the server gives no ETag for a part");
    attempt->parts[index].remote_etag = cs_strdup(etag);
    return 0;
}

static int complete_upload(struct attempt *attempt, struct cs_error *error)
{
    CS_AUTO(target_call) call = {.method = "POST"};

    pairs_add(&call.query, "uploadId", attempt->entry.upload_id);
    add_condition(attempt, &call);
    xml_begin(&call.body, "CompleteMultipartUpload");
    for (size_t i = 0; i < attempt->part_count; i++) {
        xml_open(&call.body, "Part");
        xml_add_number(&call.body, "PartNumber", i + 1);
        xml_add(&call.body, "ETag", attempt->parts[i].remote_etag);
        xml_close(&call.body, "Part");
    }
    xml_close(&call.body, "CompleteMultipartUpload");
    if (call_server(attempt, &call, error) < 0)
        return -1;
    if (!xml_text(call.reply.root, "ETag"))
        return cs_fail(error, CS_UNAVAILABLE, "the server does not say that an upload is complete");
    return 0;
}

static int upload(struct attempt *attempt, struct cs_error *error)
{
    int resumed = *attempt->entry.upload_id ? resume_upload(attempt, error) : 0;

    if (resumed < 0 || (resumed == 0 && begin_upload(attempt, error) < 0))
        return -1;
    for (size_t i = 0; i < attempt->part_count; i++)
        if (!attempt->parts[i].remote_etag && put_part(attempt, i, error) < 0)
            return -1;
    return complete_upload(attempt, error);
}

/* The other server is looked at first, so that nothing is sent that is older than what it had then. */
static int try_once(struct transfer *transfer, struct cs_error *error)
{
    CS_AUTO(attempt) attempt = {.transfer = transfer};

    if (look_there(&attempt, error) < 0 || look_here(&attempt, error) < 0)
        return -1;
    abort_stale_upload(&attempt);
    if (!attempt.exists)
        return delete_object(&attempt, error);
    if (server_has_object(&attempt))
        return update_tags(&attempt, error);
    return attempt.parts ? upload(&attempt, error) : put_whole(&attempt, error);
}

/* A server may give up on a body while our disk spins up. At the next attempt the disk spins. */
int transfer_run(struct transfer *transfer, struct cs_error *error)
{
    for (int attempts = 1; try_once(transfer, error) < 0; attempts++)
        if (attempts == ATTEMPTS || !transfer->was_answered ||
            (error->code != CS_STALE && error->code != CS_UNAVAILABLE))
            return -1;
    return 0;
}
