#include "tests/fuzz/tar_check.h"

#include <jansson.h>
#include <tar.h>

/* Of a header's fields. */
enum {
    BLOCK_BYTES = 512,
    NAME_BYTES = 100,
    SIZE_AT = 124,
    CHECKSUM_AT = 148,
    CHECKSUM_BYTES = 8,
    TYPE_AT = 156,
    TARGET_AT = 157,
};

struct member {
    char *path;
    char *target;
    char *size; /* if the header has no room for it */
};

static void member_clear(struct member *member)
{
    free(member->path);
    free(member->target);
    free(member->size);
    *member = (struct member){0};
}

static void check_sum(const char *header)
{
    unsigned long sum = 0;

    for (size_t i = 0; i < BLOCK_BYTES; i++)
        sum += i >= CHECKSUM_AT && i < CHECKSUM_AT + CHECKSUM_BYTES ? ' ' : (uint8_t)header[i];
    must(sum == strtoul(header + CHECKSUM_AT, NULL, 8));
}

static void take_value(const char *record, size_t size, const char *key, char **value)
{
    if (size < strlen(key) || memcmp(record, key, strlen(key)) != 0)
        return;
    must(!*value);
    *value = cs_sprintf("%.*s", (int)(size - strlen(key)), record + strlen(key));
}

/* Each is "LENGTH KEY=VALUE\n". */
static void take_records(const char *at, size_t size, struct member *member)
{
    for (size_t length; size > 0; at += length, size -= length) {
        char *space;

        length = strtoul(at, &space, 10);
        must(length <= size && space + 1 < at + length && *space == ' ' && at[length - 1] == '\n');

        size_t rest = (size_t)(at + length - space) - 2;

        take_value(space + 1, rest, "path=", &member->path);
        take_value(space + 1, rest, "linkpath=", &member->target);
        take_value(space + 1, rest, "size=", &member->size);
    }
}

/* `made` has, by path, whether each earlier member is a directory. */
static void unpack(json_t *made, struct member *member, char type)
{
    char *path = member->path;

    if (type == DIRTYPE)
        path[strlen(path) - 1] = '\0';

    CS_FREED char *closed = cs_sprintf("/%s/", path);

    must(!strstr(closed, "//") && !strstr(closed, "/./") && !strstr(closed, "/../"));
    must(!json_object_get(made, path));
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));)
        must(!json_is_false(json_object_getn(made, path, (size_t)(slash - path))));
    must(type != LNKTYPE || json_is_false(json_object_get(made, member->target)));
    json_object_set_new_nocheck(made, path, json_boolean(type == DIRTYPE));
}

bool tar_check(const uint8_t *bytes, size_t size)
{
    static const char end[2 * BLOCK_BYTES];
    struct cs_reader reader = {bytes, size, false};
    json_auto_t *made = json_object();
    CS_AUTO(member) member = {0};

    while (reader.left != sizeof end || memcmp(reader.at, end, sizeof end) != 0) {
        const char *header = (const char *)cs_take(&reader, BLOCK_BYTES);

        if (!header)
            return false;
        check_sum(header);

        uint64_t length = member.size ? strtoull(member.size, NULL, 10) : strtoull(header + SIZE_AT, NULL, 8);
        const char *contents = (const char *)cs_take(&reader, cs_round_up(length, BLOCK_BYTES));

        if (header[TYPE_AT] == 'x') {
            take_records(contents, contents ? length : 0, &member);
            continue;
        }
        if (!member.path)
            member.path = cs_sprintf("%.*s", NAME_BYTES, header);
        if (!member.target)
            member.target = cs_sprintf("%.*s", NAME_BYTES, header + TARGET_AT);
        unpack(made, &member, header[TYPE_AT]);
        member_clear(&member);
    }
    return !reader.failed;
}
