/* What a read asks of its object: conditions, a range, and for a copy the object's name. */
#pragma once

#include "common/base/ranges.h"
#include "gateway/protocol/request/request.h"

struct etag_text {
    char text[ETAG_SIZE];
};

/* Without its quotes. One that is too long to be an ETag is cut, and so matches none. */
struct etag_text etag_unquote(const char *text);

enum verdict {
    VERDICT_PROCEED,
    VERDICT_NOT_MODIFIED,
    VERDICT_FAILED,
};

/* Judges If-Match and its three kin, whose names begin with `prefix`, in the order of RFC 9110. */
enum verdict conditions_judge(const struct s3_request *request, const char *prefix, const char *etag,
                              int64_t modified_ms);

/* Reads Range and If-Range. Returns 1 for a part of the object, and 0 for all of it. As HTTP wants, a header
 * that is not well formed asks for all of it. */
int range_of_read(const struct s3_request *request, const struct object_info *object, struct cs_range *range,
                  struct s3_error *error);
/* Reads x-amz-copy-source-range, which may be NULL. */
int range_of_copy(const char *text, uint64_t size, struct cs_range *range, struct s3_error *error);

struct copy_source {
    char *bucket;
    const char *key;
    const char *version_id; /* or NULL */
};

/* Reads x-amz-copy-source. */
int copy_source_parse(const char *text, struct copy_source *source, struct s3_error *error);
void copy_source_clear(struct copy_source *source);
