/* Where a bucket is mirrored to, and with which key. The Master only passes this on to the gateway. */
#pragma once

#include "common/base/name.h"
#include "common/json/json.h"

enum {
    BUCKET_MIRRORS_MAX = 100,
    BUCKET_MIRROR_URL_SIZE = 400,
    BUCKET_MIRROR_KEY_SIZE = 129,
    BUCKET_MIRROR_CA_SIZE = 16 << 10,
};

struct bucket_mirror {
    char url[BUCKET_MIRROR_URL_SIZE]; /* http[s]://HOST[:PORT][/BUCKET[/PREFIX]] */
    char access_key[BUCKET_MIRROR_KEY_SIZE];
    char secret_key[BUCKET_MIRROR_KEY_SIZE];
    char region[CS_NAME_SIZE];
    char authorities[BUCKET_MIRROR_CA_SIZE]; /* PEM text; or empty for those of the system */
    bool keep_deleted;
};

/* A cs_item_parser. */
int bucket_mirror_from_json(const json_t *json, void *mirror, struct cs_error *error);
/* With the secret. */
json_t *bucket_mirror_to_json(const struct bucket_mirror *mirror);

struct bucket_url {
    bool uses_tls;
    char host[BUCKET_MIRROR_URL_SIZE];   /* with its port */
    char bucket[CS_NAME_SIZE];           /* or empty */
    char prefix[BUCKET_MIRROR_URL_SIZE]; /* empty, or it ends with '/' */
};

/* The error never shows the text, which may hold a password. */
int bucket_url_parse(const char *text, struct bucket_url *url, struct cs_error *error);
