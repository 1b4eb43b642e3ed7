/* The Master's record of a copy at another site, and of how far it lags. Times are in seconds since 1970. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

enum {
    MIRRORS_MAX = 1024,
    MIRRORS_OF_ONE_MAX = 16,
    MIRROR_TEXT_SIZE = 512,
    MIRROR_MAX_LAG_DEFAULT = 2 * 24 * 60 * 60,
};

enum mirror_kind {
    MIRROR_OF_ARCHIVE,
    MIRROR_OF_BUCKET,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const mirror_kind_names[];

struct mirror {
    char key[CS_NAME_SIZE]; /* follows from the next three */
    enum mirror_kind kind;
    char name[CS_NAME_SIZE];   /* of the archive or the bucket */
    char target[CS_NAME_SIZE]; /* tells its mirrors apart: for an archive, the other cluster's id */

    char label[MIRROR_TEXT_SIZE];   /* the target, as people know it */
    uint64_t max_lag;               /* seconds, beyond which status warns; 0 for never */
    uint64_t behind_since;          /* when the oldest change that it lacks was made, or 0 */
    uint64_t lag_bytes;             /* that it lacks */
    uint64_t copied;                /* when it was last up to date, or 0 */
    uint64_t changes;               /* counts those of which the Master has heard */
    char problem[MIRROR_TEXT_SIZE]; /* why the last attempt failed, or empty */
};

/* Reads "kind", "name" and "target", and sets the key. */
void mirror_read_identity(struct cs_fields *fields, struct mirror *mirror);
json_t *mirror_to_json(const struct mirror *mirror);
int mirror_from_json(const json_t *json, void *item, struct cs_error *error);

static inline uint64_t mirror_lag_seconds(const struct mirror *mirror, uint64_t now)
{
    return mirror->behind_since && now > mirror->behind_since ? now - mirror->behind_since : 0;
}
