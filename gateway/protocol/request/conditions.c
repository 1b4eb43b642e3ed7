#include "gateway/protocol/request/conditions.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/base/encoding.h"

struct etag_text etag_unquote(const char *text)
{
    size_t length = strlen(text);
    size_t quoted = length >= 2 && text[0] == '"' && text[length - 1] == '"';
    struct etag_text etag;

    cs_format(etag.text, sizeof etag.text, "%.*s", (int)(length - 2 * quoted), text + quoted);
    return etag;
}

static bool lists_etag(const char *list, const char *etag, bool takes_weak)
{
    CS_FREED char *copy = cs_strdup(list);
    char *rest = copy;

    for (const char *item; (item = list_next(&rest, ","));) {
        if (takes_weak && has_prefix(item, "W/"))
            item += strlen("W/");
        if (strcmp(item, "*") == 0 || strcmp(etag_unquote(item).text, etag) == 0)
            return true;
    }
    return false;
}

static const char *condition(const struct s3_request *request, const char *prefix, const char *name)
{
    char header[64];

    cs_format(header, sizeof header, "%s%s", prefix, name);
    return request_header(request, header);
}

enum verdict conditions_judge(const struct s3_request *request, const char *prefix, const char *etag,
                              int64_t modified_ms)
{
    const char *match = condition(request, prefix, "if-match");
    const char *none_match = condition(request, prefix, "if-none-match");
    const char *modified = condition(request, prefix, "if-modified-since");
    const char *unmodified = condition(request, prefix, "if-unmodified-since");
    int64_t shown_ms = modified_ms - modified_ms % SECOND_MS;
    int64_t ms = 0;

    if (match ? !lists_etag(match, etag, false)
              : unmodified && date_parse_http(unmodified, &ms) && shown_ms > ms)
        return VERDICT_FAILED;
    if (none_match ? lists_etag(none_match, etag, true)
                   : modified && date_parse_http(modified, &ms) && shown_ms <= ms)
        return VERDICT_NOT_MODIFIED;
    return VERDICT_PROCEED;
}

struct bounds {
    bool has_first;
    bool has_last;
    uint64_t first;
    uint64_t last;
};

/* "bytes=FIRST-LAST", where one of the two may be missing. */
static bool parse_bounds(const char *text, struct bounds *bounds)
{
    if (strncasecmp(text, "bytes=", strlen("bytes=")) != 0)
        return false;

    CS_FREED char *copy = cs_strdup(text + strlen("bytes="));
    char *rest = copy;
    const char *first = list_next(&rest, "-");
    const char *last = list_next(&rest, "");

    *bounds = (struct bounds){.has_first = *first != '\0', .has_last = last && *last};
    if (!last || (bounds->has_first && !number_decode(first, &bounds->first)) ||
        (bounds->has_last && !number_decode(last, &bounds->last)))
        return false;
    return bounds->has_first && bounds->has_last ? bounds->first <= bounds->last
                                                 : bounds->has_first || bounds->has_last;
}

static int refuse_range(uint64_t size, struct s3_error *error)
{
    return s3_fail(error, S3_INVALID_RANGE, "the range is not within the object's %" PRIu64 " bytes", size);
}

static bool is_unchanged(const char *validator, const struct object_info *object)
{
    int64_t ms = 0;

    if (date_parse_http(validator, &ms))
        return ms / SECOND_MS == object->modified_ms / SECOND_MS;
    return strcmp(etag_unquote(validator).text, object->etag) == 0;
}

int range_of_read(const struct s3_request *request, const struct object_info *object, struct cs_range *range,
                  struct s3_error *error)
{
    const char *text = request_header(request, "range");
    const char *validator = request_header(request, "if-range");
    struct bounds bounds;

    *range = (struct cs_range){0, object->size};
    if (text && strchr(text, ','))
        return s3_fail(error, S3_NOT_IMPLEMENTED, "a request can read only one range");
    if (!text || !parse_bounds(text, &bounds) || (validator && !is_unchanged(validator, object)))
        return 0;

    uint64_t first = bounds.has_first ? bounds.first : object->size - cs_min(bounds.last, object->size);
    uint64_t end = bounds.has_first && bounds.has_last ? cs_min(bounds.last + 1, object->size) : object->size;

    if (first >= end)
        return refuse_range(object->size, error);
    *range = (struct cs_range){first, end - first};
    return 1;
}

int range_of_copy(const char *text, uint64_t size, struct cs_range *range, struct s3_error *error)
{
    struct bounds bounds;

    *range = (struct cs_range){0, size};
    if (!text)
        return 0;
    if (!parse_bounds(text, &bounds) || !bounds.has_first || !bounds.has_last)
        return s3_fail(error, S3_INVALID_ARGUMENT,
                       "x-amz-copy-source-range must have the form bytes=FIRST-LAST");
    if (bounds.last >= size)
        return refuse_range(size, error);
    *range = (struct cs_range){bounds.first, bounds.last + 1 - bounds.first};
    return 0;
}

int copy_source_parse(const char *text, struct copy_source *source, struct s3_error *error)
{
    *source = (struct copy_source){.bucket = cs_strdup(text + (*text == '/'))};

    char *version = strstr(source->bucket, "?versionId=");

    if (version) {
        *version = '\0';
        version += strlen("?versionId=");
    }

    bool decoded = url_decode(source->bucket, URL_PATH) && (!version || url_decode(version, URL_PATH));
    char *slash = strchr(source->bucket, '/');

    if (!decoded || !slash || slash == source->bucket)
        return s3_fail(error, S3_INVALID_ARGUMENT, "x-amz-copy-source must be BUCKET/KEY, percent-encoded");
    *slash = '\0';
    source->key = slash + 1;
    source->version_id = version;
    return object_key_check(source->key, error);
}

void copy_source_clear(struct copy_source *source)
{
    free(source->bucket);
    *source = (struct copy_source){0};
}
