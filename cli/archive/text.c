#include "cli/archive/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/timestamp.h"
#include "common/json/message.h"

enum {
    PASSWORD_MAX = 4096
};

/* The length of the printable character that begins here, or 0. */
static size_t printable_length(const char *text)
{
    unsigned char first = (unsigned char)*text;
    size_t length = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;

    if (first < 0x80)
        return first >= ' ' && first != 0x7f && first != '\\';
    if (strnlen(text, length) < length || (first == 0xc2 && (unsigned char)text[1] < 0xa0))
        return 0;

    json_auto_t *character = json_stringn(text, length);

    return character ? length : 0;
}

char *text_escape(const char *path)
{
    char *escaped = cs_alloc(4 * strlen(path) + 1, 1);

    for (char *out = escaped; *path;) {
        size_t length = printable_length(path);

        out +=
            length ? sprintf(out, "%.*s", (int)length, path) : sprintf(out, "\\x%02x", (unsigned char)*path);
        path += length ? length : 1;
    }
    return escaped;
}

void text_set_path(json_t *object, const char *key, const char *path)
{
    if (json_object_set_new(object, key, json_string(path)) == 0)
        return;

    CS_FREED char *escaped = text_escape(path);
    CS_FREED char *hex_key = cs_sprintf("%s_hex", key);
    CS_FREED char *hex = cs_alloc(2 * strlen(path) + 1, 1);

    for (size_t i = 0; path[i]; i++)
        sprintf(hex + 2 * i, "%02x", (unsigned char)path[i]);
    json_object_set_new(object, key, json_string(escaped));
    json_object_set_new(object, hex_key, json_string(hex));
}

int text_parse_date(struct invocation *call, const char *text, uint64_t *seconds, struct cs_error *error)
{
    int64_t parsed;

    if (cs_timestamp_parse(text, &parsed, error) < 0)
        return invocation_misuse(call);
    if (parsed <= time(NULL))
        return invocation_refuse(call, error, "%s has passed, so it would lock nothing",
                                 text_of_date(parsed).text);
    *seconds = (uint64_t)parsed;
    return 0;
}

const char *text_of_type(uint32_t mode)
{
    switch (mode & S_IFMT) {
    case S_IFREG:
        return "file";
    case S_IFDIR:
        return "directory";
    case S_IFLNK:
        return "symlink";
    case S_IFIFO:
        return "fifo";
    case S_IFSOCK:
        return "socket";
    default:
        return "device";
    }
}

json_t *text_json_of_file(const struct coldstore_file_info *file)
{
    json_t *item =
        json_pack("{s:s, s:o, s:i, s:I, s:I, s:I, s:i}", "type", text_of_type(file->mode), "size",
                  cs_json_u64(file->size), "mode", (int)(file->mode & 07777), "owner",
                  (json_int_t)file->owner, "group", (json_int_t)file->group, "modified",
                  (json_int_t)file->modified, "modified_nanoseconds", (int)file->modified_nanoseconds);

    text_set_path(item, "path", file->path);
    if (*file->target)
        text_set_path(item, "target", file->target);
    if (*file->sha256)
        json_object_set_new(item, "sha256", json_string(file->sha256));
    return item;
}

/* Returns what is wrong with it, or NULL. */
static const char *trim_password(char *text, size_t size)
{
    size_t mark = strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;

    if (size > PASSWORD_MAX)
        return "is longer than 4096 bytes";
    if (strlen(text) != size || strncmp(text, "\xff\xfe", 2) == 0 || strncmp(text, "\xfe\xff", 2) == 0)
        return "is UTF-16 or binary, and not UTF-8 text";
    memmove(text, text + mark, size - mark + 1);

    char *end = text + strcspn(text, "\r\n");

    if (end[strspn(end, "\r\n")])
        return "has more than one line";
    *end = '\0';
    return *text ? NULL : "is empty";
}

/* It may be a pipe. */
char *text_read_password(const char *path, struct cs_error *error)
{
    FILE *file = fopen(path, "re");
    char *text = cs_alloc(PASSWORD_MAX + 2, 1);
    size_t size = file ? fread(text, 1, PASSWORD_MAX + 1, file) : 0;
    int number = !file || ferror(file) ? errno : 0;
    const char *fault = number ? "cannot be read" : trim_password(text, size);

    if (file)
        fclose(file);
    if (!fault)
        return text;
    free(text);
    cs_error_set(error, CS_INVALID, number, "the password file %s %s", cs_quote(path).text, fault);
    return cs_hint_null(error, "it must hold the password as one line of text");
}
