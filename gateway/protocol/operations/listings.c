#include "gateway/protocol/operations/listings.h"

#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/operations/attributes.h"

struct page {
    struct s3_call *call;
    struct text_buffer *out;
    struct listing_request request;
    struct listing listing;
    bool url_encoded;
    bool with_owner;
    bool with_restores;
    struct text_buffer scratch;
};

static void page_clear(struct page *page)
{
    listing_clear(&page->listing);
    text_buffer_clear(&page->scratch);
}

static const char *parameter(const struct s3_call *call, const char *name)
{
    const char *value = request_parameter(&call->request, name);

    return value ? value : "";
}

static int read_options(struct page *page, const char *most_name)
{
    struct s3_call *call = page->call;
    const char *encoding = parameter(call, "encoding-type");
    const char *extras = request_header(&call->request, "x-amz-optional-object-attributes");
    uint64_t most = LISTING_MAX;

    if (request_number(most_name, request_parameter(&call->request, most_name), &most, &call->error) < 0)
        return -1;
    if (*encoding && strcmp(encoding, "url") != 0)
        return s3_fail(&call->error, S3_INVALID_ARGUMENT, "the only encoding-type is url");
    if (extras && strcmp(extras, "RestoreStatus") != 0)
        return s3_fail(&call->error, S3_NOT_IMPLEMENTED, "the only optional attribute is RestoreStatus");
    page->request.prefix = parameter(call, "prefix");
    page->request.delimiter = parameter(call, "delimiter");
    page->request.most = cs_min(most, LISTING_MAX);
    page->url_encoded = *encoding != '\0';
    page->with_restores = extras != NULL;
    return 0;
}

/* For all text that may be part of a key. */
static void add_key(struct page *page, const char *name, const char *key)
{
    if (page->url_encoded && key && *key) {
        page->scratch.size = 0;
        url_encode(&page->scratch, key, URL_PATH);
        key = page->scratch.bytes;
    }
    xml_add(page->out, name, key);
}

/* Lists, and writes what all kinds of listing begin with. */
static int page_begin(struct page *page, const char *root, const char *most_parameter,
                      const char *most_element)
{
    struct s3_call *call = page->call;

    if (read_options(page, most_parameter) < 0)
        return -1;
    if (page->request.most > 0 &&
        bucket_listing(call->store, call->bucket.id, &page->request, &page->listing, &call->refusal) < 0)
        return call_refused(call);
    page->out = &call->response.body;
    xml_begin(page->out, root);
    xml_add(page->out, page->request.kind == LIST_UPLOADS ? "Bucket" : "Name", call->bucket.name);
    add_key(page, "Prefix", page->request.prefix);
    add_key(page, "Delimiter", *page->request.delimiter ? page->request.delimiter : NULL);
    xml_add_number(page->out, most_element, page->request.most);
    xml_add(page->out, "EncodingType", page->url_encoded ? "url" : NULL);
    xml_add_bool(page->out, "IsTruncated", page->listing.truncated);
    return 0;
}

/* The entry after which the next page begins, or NULL if there is no such page. */
static const struct listing_entry *page_last(const struct page *page)
{
    const struct listing *listing = &page->listing;

    return listing->truncated && listing->count > 0 ? &listing->entries[listing->count - 1] : NULL;
}

static void add_restore_status(struct page *page, const struct listing_entry *entry)
{
    struct s3_call *call = page->call;
    struct object_name name = {call->bucket.id, entry->key,
                               page->request.kind == LIST_VERSIONS ? entry->id : NULL};
    CS_AUTO(object_info) object = {0};

    if (object_head(call->store, name, &object, &call->refusal) < 0 ||
        !(object.restoring || object.restored_until_ms))
        return;
    xml_open(page->out, "RestoreStatus");
    xml_add_bool(page->out, "IsRestoreInProgress", !object.restored_until_ms);
    if (object.restored_until_ms)
        xml_add_date(page->out, "RestoreExpiryDate", object.restored_until_ms);
    xml_close(page->out, "RestoreStatus");
}

static void add_storage(struct page *page, const struct listing_entry *entry)
{
    xml_add(page->out, "StorageClass", storage_class_name(entry->storage_class));
    if (entry->checksum_algorithm != CHECKSUM_NONE) {
        xml_add(page->out, "ChecksumAlgorithm", checksum_names(entry->checksum_algorithm)->name);
        xml_add(page->out, "ChecksumType", checksum_type_name(entry->checksum_is_composite));
    }
}

static void add_object(struct page *page, const struct listing_entry *entry)
{
    bool versions = page->request.kind == LIST_VERSIONS;
    const char *of_version = entry->is_marker ? "DeleteMarker" : "Version";
    struct text_buffer *out = page->out;

    xml_open(out, versions ? of_version : "Contents");
    add_key(page, "Key", entry->key);
    if (versions) {
        xml_add(out, "VersionId", entry->id);
        xml_add_bool(out, "IsLatest", entry->is_latest);
    }
    xml_add_date(out, "LastModified", entry->modified_ms);
    if (!entry->is_marker) {
        xml_add_etag(out, entry->etag);
        xml_add_number(out, "Size", entry->size);
        add_storage(page, entry);
    }
    if (page->with_owner)
        xml_add_owner(out, "Owner", page->call->bucket.owner);
    if (page->with_restores && entry->storage_class >= CLASS_GLACIER)
        add_restore_status(page, entry);
    xml_close(out, versions ? of_version : "Contents");
}

static void add_upload(struct page *page, const struct listing_entry *entry)
{
    xml_open(page->out, "Upload");
    add_key(page, "Key", entry->key);
    xml_add(page->out, "UploadId", entry->id);
    xml_add_owner(page->out, "Initiator", entry->owner);
    xml_add_owner(page->out, "Owner", page->call->bucket.owner);
    add_storage(page, entry);
    xml_add_date(page->out, "Initiated", entry->modified_ms);
    xml_close(page->out, "Upload");
}

static int page_end(struct page *page, const char *root)
{
    foreach (const struct listing_entry *entry, IN_ARRAY(page->listing.entries, page->listing.count))
        if (!entry->is_prefix)
            (page->request.kind == LIST_UPLOADS ? add_upload : add_object)(page, entry);
    foreach (const struct listing_entry *common, IN_ARRAY(page->listing.entries, page->listing.count))
        if (common->is_prefix) {
            xml_open(page->out, "CommonPrefixes");
            add_key(page, "Prefix", common->key);
            xml_close(page->out, "CommonPrefixes");
        }
    xml_close(page->out, root);
    return 0;
}

int s3_list_objects(struct s3_call *call)
{
    CS_AUTO(page)
    page = {call, .request = {LIST_OBJECTS, .after_key = parameter(call, "marker")}, .with_owner = true};

    if (page_begin(&page, "ListBucketResult", "max-keys", "MaxKeys") < 0)
        return -1;

    const struct listing_entry *last = page_last(&page);

    add_key(&page, "Marker", page.request.after_key);
    add_key(&page, "NextMarker", last ? last->key : NULL);
    return page_end(&page, "ListBucketResult");
}

/* A continuation token is the last key in hexadecimal, which no client mangles. */
static int decode_token(const char *token, char key[OBJECT_KEY_MAX + 1], struct s3_error *error)
{
    size_t size = strlen(token) / 2;

    if (size > OBJECT_KEY_MAX || token[2 * size] || !hex_decode(token, (uint8_t *)key, size))
        return s3_fail(error, S3_INVALID_ARGUMENT, "the continuation token is not one that a listing gave");
    key[size] = '\0';
    return 0;
}

int s3_list_objects_v2(struct s3_call *call)
{
    const char *token = request_parameter(&call->request, "continuation-token");
    const char *start = parameter(call, "start-after");
    char next[HEX_SIZE(OBJECT_KEY_MAX)];
    char after[OBJECT_KEY_MAX + 1] = "";
    CS_AUTO(page)
    page = {call, .request = {LIST_OBJECTS, .after_key = token && *token ? after : start},
            .with_owner = request_is_true(parameter(call, "fetch-owner"))};

    if (strcmp(parameter(call, "list-type"), "2") != 0)
        return s3_fail(&call->error, S3_INVALID_ARGUMENT, "the only list-type is 2");
    if ((token && decode_token(token, after, &call->error) < 0) ||
        page_begin(&page, "ListBucketResult", "max-keys", "MaxKeys") < 0)
        return -1;

    const struct listing_entry *last = page_last(&page);

    xml_add_number(page.out, "KeyCount", page.listing.count);
    add_key(&page, "StartAfter", *start ? start : NULL);
    xml_add(page.out, "ContinuationToken", token);
    if (last) {
        hex_encode((const uint8_t *)last->key, strnlen(last->key, OBJECT_KEY_MAX), next);
        xml_add(page.out, "NextContinuationToken", next);
    }
    return page_end(&page, "ListBucketResult");
}

static void add_markers(struct page *page, const char *id_name, const char *next_id_name)
{
    const struct listing_entry *last = page_last(page);

    add_key(page, "KeyMarker", page->request.after_key);
    xml_add(page->out, id_name, page->request.after_id);
    if (last) {
        add_key(page, "NextKeyMarker", last->key);
        xml_add(page->out, next_id_name, last->is_prefix ? "" : last->id);
    }
}

int s3_list_versions(struct s3_call *call)
{
    CS_AUTO(page)
    page = {call,
            .request = {LIST_VERSIONS, .after_key = parameter(call, "key-marker"),
                        .after_id = parameter(call, "version-id-marker")},
            .with_owner = true};

    if (*page.request.after_id && !*page.request.after_key)
        return s3_fail(&call->error, S3_INVALID_ARGUMENT, "a version-id-marker needs a key-marker");
    if (page_begin(&page, "ListVersionsResult", "max-keys", "MaxKeys") < 0)
        return -1;
    add_markers(&page, "VersionIdMarker", "NextVersionIdMarker");
    return page_end(&page, "ListVersionsResult");
}

int s3_list_uploads(struct s3_call *call)
{
    const char *after = parameter(call, "key-marker");
    CS_AUTO(page)
    page = {call, .request = {LIST_UPLOADS, .after_key = after,
                              .after_id = *after ? parameter(call, "upload-id-marker") : ""}};

    if (page_begin(&page, "ListMultipartUploadsResult", "max-uploads", "MaxUploads") < 0)
        return -1;
    add_markers(&page, "UploadIdMarker", "NextUploadIdMarker");
    return page_end(&page, "ListMultipartUploadsResult");
}
