/* The cluster's settings that are kept on the disks: tokens, S3 keys, quotas, revoked certificates and the
 * disks' states. docs/internals/settings.md says how they get there. Pure.
 *
 * Each entry has the time of its last change, and a removal is an entry too. Two copies merge entry by entry,
 * so copies of any age can be merged in any order, and the outcome has the latest that any of them knew. */
#pragma once

#include "common/json/json.h"

/* The beginnings of the keys. A name or an id follows. */
#define SETTING_TOKEN "token/"
#define SETTING_S3_KEY "s3-key/"
#define SETTING_QUOTA "quota/"
#define SETTING_CERTIFICATE "certificate/"
#define SETTING_DISK "disk/"

enum {
    SETTINGS_REMOVALS_KEPT = 1024,
    SETTINGS_BYTES_MAX = 900 << 10, /* as text; it has to fit in a znode */
};

/* It starts zeroed. Copies share the entries, which are therefore replaced and never edited. */
struct settings {
    json_t *entries;  /* by key: "time" in milliseconds since 1970, and unless it is removed "value" */
    uint64_t horizon; /* removals up to this time are forgotten, so what is as old and absent was removed */
};

void settings_clear(struct settings *settings);
struct settings settings_copy(const struct settings *settings);
bool settings_equal(const struct settings *a, const struct settings *b);

/* NULL if there is none, or it has been removed. */
const json_t *settings_value(const struct settings *settings, const char *kind, const char *name);
bool settings_has_removed(const struct settings *settings, const char *kind, const char *name);
/* The names that have a value, as a new sorted array. */
json_t *settings_names(const struct settings *settings, const char *kind);

/* Takes `value`, which is an object, or NULL to remove it. If that is a change, it is dated `time_ms`, or
 * just after what it replaces. */
void settings_put(struct settings *settings, const char *kind, const char *name, json_t *value,
                  uint64_t time_ms);

void settings_merge(struct settings *settings, const struct settings *other);
/* Takes only what ends a token or an S3 key, from a copy that may have been forged. */
void settings_merge_revocations(struct settings *settings, const struct settings *other);

/* A new object for cs_identity_revoke(). */
json_t *settings_revoked_certificates(const struct settings *settings);

json_t *settings_to_json(const struct settings *settings);
int settings_from_json(const json_t *json, struct settings *settings, struct cs_error *error);
/* Equal settings give the same text, which the caller frees. */
char *settings_encode(const struct settings *settings);
int settings_decode(const char *text, size_t size, struct settings *settings, struct cs_error *error);
