/* An S3 key, as the Master keeps it and hands it to the gateways. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

enum {
    S3_KEYS_MAX = 1024,
    S3_KEY_BUCKETS_MAX = 64,
    S3_ACCESS_KEY_SIZE = 21, /* with the terminator */
    S3_SECRET_KEY_SIZE = 41,
};

enum s3_key_mode {
    S3_KEY_FULL,
    S3_KEY_READ_ONLY,
    S3_KEY_APPEND_ONLY,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const s3_key_mode_names[];

struct s3_key {
    char name[CS_NAME_SIZE]; /* the owner of the buckets that it makes */
    char access_key[S3_ACCESS_KEY_SIZE];
    char secret_key[S3_SECRET_KEY_SIZE]; /* empty in the Master's records, as it is derived */
    enum s3_key_mode mode;
    char buckets[S3_KEY_BUCKETS_MAX][CS_NAME_SIZE]; /* that it was given */
    size_t bucket_count;
    uint64_t issued; /* seconds since 1970 */
};

/* A key that was given buckets reaches those alone. Any other reaches the buckets of which it is `owner`. */
bool s3_key_reaches(const struct s3_key *key, const char *bucket, const char *owner);
bool s3_key_may_make_buckets(const struct s3_key *key);

/* Accepts 3 to 63 lower-case letters, digits, '.' and '-', beginning and ending with a letter or a digit. */
int s3_bucket_name_check(const char *name, struct cs_error *error);

/* Reads "name", "mode" and "buckets", which a request and a record share. */
void s3_key_read_rights(struct cs_fields *fields, struct s3_key *key);
/* A cs_item_parser. The secret is optional. */
int s3_key_from_json(const json_t *json, void *key, struct cs_error *error);
/* With the secret only if the key has it. */
json_t *s3_key_to_json(const struct s3_key *key);
