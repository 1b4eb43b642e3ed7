#include "gateway/protocol/operations/attributes.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/documents/retention.h"
#include "gateway/protocol/documents/tags.h"

#define METADATA_PREFIX "x-amz-meta-"

static const char *const class_names[] = {
    "STANDARD", "REDUCED_REDUNDANCY", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR",
    "GLACIER",  "DEEP_ARCHIVE",
};

/* The headers of HTTP that are kept with an object, and that a read may replace with response-NAME. */
static const struct kept_header {
    const char *name;
    const char *spelling;
    const char *otherwise;
} kept_headers[] = {
    {"cache-control", "Cache-Control", NULL},
    {"content-disposition", "Content-Disposition", NULL},
    {"content-encoding", "Content-Encoding", NULL},
    {"content-language", "Content-Language", NULL},
    {"content-type", "Content-Type", "binary/octet-stream"},
    {"expires", "Expires", NULL},
};

const char *storage_class_name(enum storage_class class)
{
    return class_names[(size_t) class < CS_COUNT(class_names) ? class : CLASS_STANDARD];
}

bool header_is_kept(const char *name)
{
    foreach (const struct kept_header *standard, IN_ARRAY(kept_headers, CS_COUNT(kept_headers)))
        if (strcmp(name, standard->name) == 0)
            return true;
    return has_prefix(name, METADATA_PREFIX);
}

/* aws-chunked says how the body was sent, and nothing of the object. */
static void keep_encoding(struct text_buffer *headers, const char *value)
{
    CS_FREED char *copy = cs_strdup(value);
    CS_AUTO(text_buffer) others = {0};
    char *rest = copy;

    for (const char *item; (item = list_next(&rest, ","));)
        if (*item && strcasecmp(item, "aws-chunked") != 0)
            text_buffer_printf(&others, "%s%s", others.size ? ", " : "", item);
    if (others.size > 0)
        pairs_add(headers, "content-encoding", strcasestr(value, "aws-chunked") ? others.bytes : value);
}

static int read_headers(const struct s3_request *request, struct text *kept, struct s3_error *error)
{
    struct text_buffer headers = {0};
    struct pair header = {0};
    size_t metadata_bytes = 0;

    foreach (const struct kept_header *standard, IN_ARRAY(kept_headers, CS_COUNT(kept_headers))) {
        const char *value = request_header(request, standard->name);

        if (value && strcmp(standard->name, "content-encoding") == 0)
            keep_encoding(&headers, value);
        else if (value && *value)
            pairs_add(&headers, standard->name, value);
    }
    for (size_t at = 0; request_next_header(request, &at, &header);)
        if (has_prefix(header.name, METADATA_PREFIX)) {
            pairs_add(&headers, header.name, header.value);
            metadata_bytes += strlen(header.name) - strlen(METADATA_PREFIX) + strlen(header.value);
        }
    *kept = text_buffer_text(&headers);
    if (metadata_bytes > METADATA_BYTES_MAX || headers.size > KEPT_HEADER_BYTES_MAX)
        return s3_fail(error, S3_METADATA_TOO_LARGE,
                       "an object may have %d KiB of metadata, and %d KiB of headers",
                       METADATA_BYTES_MAX >> 10, KEPT_HEADER_BYTES_MAX >> 10);
    return 0;
}

/* The position among `words` of a header's value, or 0 if there is no such header. */
static int read_word(struct s3_call *call, const char *header, const char *const *words, size_t count,
                     enum s3_code code)
{
    const char *value = request_header(&call->request, header);
    int index = value && *value ? word_index(value, words, count) : 0;

    return index < 0 ? s3_fail(&call->error, code, "%s cannot be %s", header, cs_quote(value).text) : index;
}

static int read_lock(struct s3_call *call, struct object_attributes *attributes)
{
    const char *until = request_header(&call->request, "x-amz-object-lock-retain-until-date");
    int mode = read_word(call, "x-amz-object-lock-mode", lock_mode_names, CS_COUNT(lock_mode_names),
                         S3_INVALID_ARGUMENT);
    int hold = read_word(call, "x-amz-object-lock-legal-hold", legal_hold_names, CS_COUNT(legal_hold_names),
                         S3_INVALID_ARGUMENT);

    if (mode < 0 || hold < 0)
        return -1;
    attributes->retention.mode = mode;
    attributes->legal_hold = hold;
    if (until && !date_parse_iso(until, &attributes->retention.until_ms))
        return s3_fail(&call->error, S3_INVALID_ARGUMENT,
                       "a retention's date has the form 2030-01-01T00:00:00Z");
    return retention_check(attributes->retention, date_now_ms(), &call->error);
}

int attributes_from_request(struct s3_call *call, struct object_attributes *attributes)
{
    const char *tagging = request_header(&call->request, "x-amz-tagging");
    int class =
        read_word(call, "x-amz-storage-class", class_names, CS_COUNT(class_names), S3_INVALID_STORAGE_CLASS);
    struct text_buffer tags = {0};

    if (class < 0 || read_lock(call, attributes) < 0 ||
        read_headers(&call->request, &attributes->headers, &call->error) < 0)
        return -1;
    CS_COPY(attributes->owner, call->key.name);
    attributes->storage_class = class;

    int result = tagging ? tags_from_header(tagging, &tags, &call->error) : 0;

    attributes->tags = text_buffer_text(&tags);
    return result;
}

void object_attributes_clear(struct object_attributes *attributes)
{
    text_clear(&attributes->headers);
    text_clear(&attributes->tags);
}

int write_conditions_from_request(struct s3_call *call, struct condition_texts *texts,
                                  struct write_conditions *conditions)
{
    const char *match = request_header(&call->request, "if-match");
    const char *none_match = request_header(&call->request, "if-none-match");

    if ((match && strchr(match, ',')) ||
        (none_match && (strchr(none_match, ',') || has_prefix(none_match, "W/"))))
        return s3_fail(&call->error, S3_NOT_IMPLEMENTED,
                       "the condition of a write can name only one, strong ETag");
    texts->match = etag_unquote(match ? match : "");
    texts->none_match = etag_unquote(none_match ? none_match : "");
    *conditions = (struct write_conditions){
        .if_absent = strcmp(texts->none_match.text, "*") == 0,
        .if_match = match ? texts->match.text : NULL,
        .append_only = call->key.mode != S3_KEY_FULL,
    };
    if (none_match && !conditions->if_absent)
        conditions->if_none_match = texts->none_match.text;
    return 0;
}

int part_number_from_request(struct s3_call *call, uint32_t *number)
{
    const char *text = request_parameter(&call->request, "partNumber");
    uint64_t value = 0;

    if (!text || !number_decode(text, &value) || value < 1 || value > PARTS_MAX)
        return s3_fail(&call->error, S3_INVALID_ARGUMENT, "partNumber must be from 1 to %d", PARTS_MAX);
    *number = (uint32_t)value;
    return 0;
}

static void describe_expiry(struct s3_call *call, const struct object_info *object)
{
    CS_AUTO(text_buffer) rule = {0};

    if (!object->expires_ms)
        return;
    url_encode(&rule, object->expiry_rule, URL_PATH);
    call_printf_header(call, "x-amz-expiration", "expiry-date=\"%s\", rule-id=\"%s\"",
                       date_http(object->expires_ms).text, text_buffer_string(&rule));
}

static void describe_state(struct s3_call *call, const struct object_info *object)
{
    const struct object_attributes *attributes = &object->attributes;

    if (attributes->storage_class != CLASS_STANDARD)
        call_add_header(call, "x-amz-storage-class", storage_class_name(attributes->storage_class));
    if (object->restored_until_ms)
        call_printf_header(call, "x-amz-restore", "ongoing-request=\"false\", expiry-date=\"%s\"",
                           date_http(object->restored_until_ms).text);
    else if (object->restoring)
        call_add_header(call, "x-amz-restore", "ongoing-request=\"true\"");
    if (attributes->tags.size > 0)
        call_printf_header(call, "x-amz-tagging-count", "%zu", pairs_count(attributes->tags));
    if (attributes->retention.mode != LOCK_NONE) {
        call_add_header(call, "x-amz-object-lock-mode", lock_mode_names[attributes->retention.mode]);
        call_add_header(call, "x-amz-object-lock-retain-until-date",
                        date_iso(attributes->retention.until_ms).text);
    }
    call_add_header(call, "x-amz-object-lock-legal-hold", legal_hold_names[attributes->legal_hold]);
    describe_expiry(call, object);
}

void describe_identity(struct s3_call *call, const struct object_info *object)
{
    call_printf_header(call, "ETag", "\"%s\"", object->etag);
    call_add_header(call, "Last-Modified", date_http(object->modified_ms).text);
    call_add_version(call, object->version_id);
}

int describe_object(struct s3_call *call, const struct object_info *object)
{
    const char *values[CS_COUNT(kept_headers)];

    for (size_t i = 0; i < CS_COUNT(kept_headers); i++) {
        char parameter[64];

        cs_format(parameter, sizeof parameter, "response-%s", kept_headers[i].name);
        values[i] = request_parameter(&call->request, parameter);
        if (values[i] && !header_value_is_sound(values[i]))
            return s3_fail(&call->error, S3_INVALID_ARGUMENT, "%s holds a control character", parameter);
        if (!values[i])
            values[i] = pairs_find(object->attributes.headers, kept_headers[i].name);
    }
    for (size_t i = 0; i < CS_COUNT(kept_headers); i++)
        call_add_header(call, kept_headers[i].spelling, values[i] ? values[i] : kept_headers[i].otherwise);
    for (struct pair header = {0}; pairs_next(object->attributes.headers, &header);)
        if (has_prefix(header.name, METADATA_PREFIX))
            call_add_header(call, header.name, header.value);
    call_add_header(call, "Accept-Ranges", "bytes");
    describe_identity(call, object);
    describe_state(call, object);
    return 0;
}

void describe_new_object(struct s3_call *call, const struct object_info *object)
{
    if (strcmp(object->version_id, NULL_VERSION_ID) != 0)
        call_add_header(call, "x-amz-version-id", object->version_id);
    describe_expiry(call, object);
}

void describe_checksum(struct s3_call *call, const struct object_checksum *checksum, const char *etag)
{
    if (checksum->algorithm != CHECKSUM_NONE)
        call_add_header(call, checksum_names(checksum->algorithm)->header,
                        checksum_text(checksum, etag).text);
}

void xml_add_checksum(struct text_buffer *out, const struct object_checksum *checksum, const char *etag,
                      bool with_type)
{
    if (checksum->algorithm == CHECKSUM_NONE)
        return;
    xml_add(out, checksum_names(checksum->algorithm)->element, checksum_text(checksum, etag).text);
    if (with_type)
        xml_add(out, "ChecksumType", checksum_type_name(checksum->composite));
}
