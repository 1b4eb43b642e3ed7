#include "common/records/s3_key.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/json/message.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyz0123456789"

enum {
    BUCKET_NAME_LEAST = 3
};

const char *const s3_key_mode_names[] = {"full", "read-only", "append-only", NULL};

bool s3_key_reaches(const struct s3_key *key, const char *bucket, const char *owner)
{
    for (size_t i = 0; i < key->bucket_count; i++)
        if (strcmp(key->buckets[i], bucket) == 0)
            return true;
    return key->bucket_count == 0 && strcmp(key->name, owner) == 0;
}

bool s3_key_may_make_buckets(const struct s3_key *key)
{
    return key->bucket_count == 0 && key->mode != S3_KEY_READ_ONLY;
}

int s3_bucket_name_check(const char *name, struct cs_error *error)
{
    size_t length = strlen(name);

    if (length >= BUCKET_NAME_LEAST && length < CS_NAME_SIZE &&
        !name[strspn(name, LETTERS_AND_DIGITS ".-")] && strchr(LETTERS_AND_DIGITS, name[0]) &&
        strchr(LETTERS_AND_DIGITS, name[length - 1]))
        return 0;
    cs_error_set(error, CS_INVALID, 0, "%s is not a bucket's name", cs_quote(name).text);
    return cs_hint(error, "use 3 to 63 lower-case letters, digits, '.' and '-', with a letter or a digit at "
                          "each end");
}

void s3_key_read_rights(struct cs_fields *fields, struct s3_key *key)
{
    const json_t *buckets = cs_field_array(fields, "buckets", CS_OPTIONAL);

    *key = (struct s3_key){0};
    cs_field_name(fields, "name", CS_REQUIRED, key->name);
    key->mode = cs_field_choice(fields, "mode", CS_OPTIONAL, s3_key_mode_names, S3_KEY_FULL);
    if (json_array_size(buckets) > S3_KEY_BUCKETS_MAX)
        cs_field_refuse(fields, "buckets", "may list %d names at most", S3_KEY_BUCKETS_MAX);
    for (size_t i = 0; i < json_array_size(buckets) && !fields->failed; i++) {
        const char *name = json_string_value(json_array_get(buckets, i));

        if (s3_bucket_name_check(name ? name : "", fields->error) < 0)
            cs_field_blame(fields, "buckets");
        else
            cs_format(key->buckets[key->bucket_count++], CS_NAME_SIZE, "%s", name);
    }
}

int s3_key_from_json(const json_t *json, void *key, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct s3_key *read = key;

    s3_key_read_rights(&fields, read);
    cs_field_text(&fields, "access_key", CS_REQUIRED, read->access_key, sizeof read->access_key);
    cs_field_text(&fields, "secret_key", CS_OPTIONAL, read->secret_key, sizeof read->secret_key);
    cs_field_u64(&fields, "issued", CS_REQUIRED, &read->issued);
    return cs_fields_done(&fields);
}

json_t *s3_key_to_json(const struct s3_key *key)
{
    json_t *buckets = json_array();

    for (size_t i = 0; i < key->bucket_count; i++)
        json_array_append_new(buckets, json_string(key->buckets[i]));
    return json_pack("{s:s, s:s, s:s*, s:s, s:o, s:o}", "name", key->name, "access_key", key->access_key,
                     "secret_key", *key->secret_key ? key->secret_key : NULL, "mode",
                     s3_key_mode_names[key->mode], "buckets", buckets, "issued", cs_json_u64(key->issued));
}
