#include "cli/s3/credentials.h"

#include <ctype.h>
#include <limits.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/text_file.h"
#include "common/config/config.h"

#define BLANKS " \t\r"
#define DEFAULT_PROFILE "[default]"

enum {
    FILE_BYTES_MAX = 64 << 10
};

enum setting {
    ACCESS_KEY,
    SECRET_KEY,
    REGION,
    CA_FILE,
    SESSION_TOKEN,
    SETTINGS,
};

static const char *const spellings[SETTINGS][4] = {
    [ACCESS_KEY] = {"aws_access_key_id", "access_key_id", "access_key"},
    [SECRET_KEY] = {"aws_secret_access_key", "secret_access_key", "secret_key"},
    [REGION] = {"aws_region", "aws_default_region", "region"},
    [CA_FILE] = {"aws_ca_bundle", "ca_bundle", "ca_file"},
    [SESSION_TOKEN] = {"aws_session_token", "session_token"},
};

/* The values lie in the file's text. One that is empty counts as missing. */
static int take(const char *values[SETTINGS], const char *name, const char *value, struct cs_error *error)
{
    for (int setting = 0; setting < SETTINGS && value && *value; setting++)
        for (const char *const *spelling = spellings[setting]; *spelling; spelling++) {
            if (strcasecmp(name, *spelling) != 0)
                continue;
            if (values[setting] && strcmp(values[setting], value) != 0)
                return cs_fail(error, CS_INVALID, "%s is given twice, with different values", name);
            values[setting] = value;
        }
    return 0;
}

static char *trim(char *text)
{
    char *end = text + strlen(text);

    while (end > text && strchr(BLANKS, end[-1]))
        *--end = '\0';
    return text + strspn(text, BLANKS);
}

/* As a shell would, but it expands nothing. Returns false if a quote is not closed. */
static bool unquote(char *value)
{
    char *out = value;
    char quote = '\0';

    for (const char *at = value; *at; at++) {
        if (quote ? *at == quote : *at == '\'' || *at == '"')
            quote = (char)(quote ? '\0' : *at);
        else if (!quote && strchr(BLANKS, *at) && at[strspn(at, BLANKS)] == '#')
            break;
        else if (!quote && *at == '\\' && at[1] == '\'')
            *out++ = *++at;
        else
            *out++ = *at;
    }
    *out = '\0';
    return !quote;
}

static int read_assignment(char *line, const char *values[SETTINGS], struct cs_error *error)
{
    if (strncmp(line, "export", strlen("export")) == 0 && isblank((unsigned char)line[strlen("export")]))
        line += strlen("export");

    const char *name = trim(strsep(&line, "="));
    char *value = line ? trim(line) : NULL;

    if (!value)
        return cs_fail(error, CS_INVALID, "the line is not NAME=VALUE");
    if (!unquote(value))
        return cs_fail(error, CS_INVALID, "a quote is not closed");
    return take(values, name, value, error);
}

/* Of several profiles it reads the default. Without one, they must not differ. */
static int read_lines(const char *path, char *text, const char *values[SETTINGS], struct cs_error *error)
{
    bool has_default = strcasestr(text, DEFAULT_PROFILE) != NULL;
    bool is_wanted = true;
    unsigned number = 0;

    for (char *line; (line = strsep(&text, "\n"));) {
        line = trim(line);
        number++;
        if (*line == '[')
            is_wanted = !has_default || strncasecmp(line, DEFAULT_PROFILE, strlen(DEFAULT_PROFILE)) == 0;
        else if (is_wanted && *line && !strchr("#;", *line) && read_assignment(line, values, error) < 0)
            return cs_wrap(error, "%s:%u", path, number);
    }
    return 0;
}

static int read_members(const char *path, json_t *json, const char *values[SETTINGS], struct cs_error *error)
{
    const char *name;
    json_t *value;

    json_object_foreach(json, name, value) if (take(values, name, json_string_value(value), error) <
                                               0) return cs_wrap(error, "%s", path);
    return 0;
}

static int read_authorities(const char *path, const char *named, struct bucket_mirror *mirror,
                            struct cs_error *error)
{
    char file[PATH_MAX];

    if (cs_config_resolve(path, named, file, error) < 0)
        return -1;

    CS_FREED char *text = cs_text_file_read(file, sizeof mirror->authorities - 1, &(size_t){0}, error);
    const char *begin = text ? strstr(text, "-----BEGIN CERTIFICATE-----") : NULL;

    if (!text)
        return cs_hint(error, "%s names it as the CA of the other server", path);
    if (!begin || strstr(text, "PRIVATE KEY-----"))
        return cs_fail(error, CS_INVALID, "%s must hold certificates in PEM, and no private key", file);
    CS_COPY(mirror->authorities, begin);
    return 0;
}

static int adopt(const char *path, const char *const values[SETTINGS], struct bucket_mirror *mirror,
                 struct cs_error *error)
{
    if (!values[ACCESS_KEY] || !values[SECRET_KEY]) {
        cs_error_set(error, CS_INVALID, 0, "%s has no %s", path,
                     values[ACCESS_KEY] ? "AWS_SECRET_ACCESS_KEY" : "AWS_ACCESS_KEY_ID");
        return cs_hint(error,
                       "it takes lines of NAME=VALUE, as coldstore s3 key create NAME --env prints them");
    }
    if (values[SESSION_TOKEN])
        return cs_fail(error, CS_INVALID, "%s has a session token, and a mirror needs a key that lasts",
                       path);
    if (!CS_COPY(mirror->access_key, values[ACCESS_KEY]) || !CS_COPY(mirror->secret_key, values[SECRET_KEY]))
        return cs_fail(error, CS_INVALID, "%s has a key of more than %d bytes", path,
                       BUCKET_MIRROR_KEY_SIZE - 1);
    if (values[REGION] && cs_name_check("region", values[REGION], error) < 0)
        return cs_wrap(error, "%s", path);
    CS_COPY(mirror->region, values[REGION] ? values[REGION] : "");
    return values[CA_FILE] ? read_authorities(path, values[CA_FILE], mirror, error) : 0;
}

int credentials_read(const char *path, struct bucket_mirror *mirror, struct cs_error *error)
{
    const char *values[SETTINGS] = {NULL};
    size_t size = 0;
    CS_FREED char *text = cs_text_file_read(path, FILE_BYTES_MAX, &size, error);
    json_error_t flaw;

    if (!text)
        return -1;
    if (strlen(text) != size)
        return cs_fail(error, CS_INVALID, "%s is not text: it holds a zero byte", path);

    bool is_json = text[strspn(text, BLANKS "\n")] == '{';
    json_auto_t *json = is_json ? json_loads(text, JSON_REJECT_DUPLICATES, &flaw) : NULL;

    if (is_json && !json)
        return cs_fail(error, CS_INVALID, "%s:%d: the JSON is not well formed", path, flaw.line);
    if ((is_json ? read_members(path, json, values, error) : read_lines(path, text, values, error)) < 0)
        return -1;
    return adopt(path, values, mirror, error);
}
