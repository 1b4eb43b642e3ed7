#include "common/config/bucket_mirror.h"

#include <ctype.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"

#define WORD_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

enum {
    FORMAT_VERSION = 1
};

static int refuse_url(const char *why, struct cs_error *error)
{
    cs_error_set(error, CS_INVALID, 0, "the mirror's URL %s", why);
    return cs_hint(error, "it has the form https://HOST[:PORT][/BUCKET[/PREFIX]], or the same with http");
}

int bucket_url_parse(const char *text, struct bucket_url *url, struct cs_error *error)
{
    *url = (struct bucket_url){.uses_tls = strncasecmp(text, "https://", strlen("https://")) == 0};
    if (!url->uses_tls && strncasecmp(text, "http://", strlen("http://")) != 0)
        return refuse_url("does not begin with http:// or https://", error);
    if (strlen(text) >= BUCKET_MIRROR_URL_SIZE)
        return refuse_url("is too long", error);

    const char *host = strstr(text, "://") + strlen("://");
    size_t host_size = strcspn(host, "/");
    const char *bucket = host + host_size + (host[host_size] == '/');
    size_t bucket_size = strcspn(bucket, "/");
    const char *prefix = bucket + bucket_size + (bucket[bucket_size] == '/');

    if (host_size == 0 || strspn(host, WORD_CHARACTERS ":[]") != host_size)
        return refuse_url("needs a host, with no user or password before it", error);
    if (bucket[strspn(bucket, WORD_CHARACTERS "/")])
        return refuse_url("may have only letters, digits, '.', '-', '_' and '/' after the host", error);
    cs_format(url->host, sizeof url->host, "%.*s", (int)host_size, host);
    if (*prefix)
        cs_format(url->prefix, sizeof url->prefix, "%s%s", prefix,
                  prefix[strlen(prefix) - 1] == '/' ? "" : "/");
    if (*bucket && (!cs_format(url->bucket, sizeof url->bucket, "%.*s", (int)bucket_size, bucket) ||
                    cs_name_check("bucket", url->bucket, CS_IGNORED) < 0))
        return refuse_url("names no valid bucket", error);
    return 0;
}

static void read_key(struct cs_fields *fields, const char *name, char key[BUCKET_MIRROR_KEY_SIZE])
{
    const char *at = key;

    cs_field_text(fields, name, CS_REQUIRED, key, BUCKET_MIRROR_KEY_SIZE);
    while (*at && !iscntrl((unsigned char)*at))
        at++;
    if (*at || !*key)
        cs_field_refuse(fields, name, "must not be empty or hold a control character");
}

int bucket_mirror_from_json(const json_t *json, void *mirror, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct bucket_mirror *read = mirror;
    struct bucket_url url;

    memset(read, 0, sizeof *read);
    if (json_object_get(json, "version"))
        cs_field_version(&fields, FORMAT_VERSION);
    cs_field_text(&fields, "url", CS_REQUIRED, read->url, sizeof read->url);
    read_key(&fields, "access_key", read->access_key);
    read_key(&fields, "secret_key", read->secret_key);
    cs_field_name(&fields, "region", CS_OPTIONAL, read->region);
    cs_field_text(&fields, "authorities", CS_OPTIONAL, read->authorities, sizeof read->authorities);
    cs_field_bool(&fields, "keep_deleted", CS_OPTIONAL, &read->keep_deleted);
    if (!*read->region)
        CS_COPY(read->region, "us-east-1");
    return cs_fields_done(&fields) < 0 ? -1 : bucket_url_parse(read->url, &url, error);
}

json_t *bucket_mirror_to_json(const struct bucket_mirror *mirror)
{
    return json_pack("{s:i, s:o, s:o, s:o, s:o, s:o, s:b}", "version", FORMAT_VERSION, "url",
                     cs_json_text(mirror->url), "access_key", cs_json_text(mirror->access_key), "secret_key",
                     cs_json_text(mirror->secret_key), "region", cs_json_text(mirror->region), "authorities",
                     cs_json_text(mirror->authorities), "keep_deleted", mirror->keep_deleted);
}
