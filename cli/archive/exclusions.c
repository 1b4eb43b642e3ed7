#include "cli/archive/exclusions.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/text_file.h"

enum {
    FILE_BYTES_MAX = 4 << 20
};

static void add(struct exclusions *exclusions, char *pattern)
{
    *CS_APPEND(exclusions->patterns, exclusions->count) = pattern;
}

/* One that is escaped stays. */
static size_t length_without_trailing_spaces(const char *line, size_t length)
{
    size_t kept = 0;

    for (size_t at = 0; at < length; at++) {
        if (line[at] == ' ')
            continue;
        at += line[at] == '\\' && at + 1 < length;
        kept = at + 1;
    }
    return kept;
}

/* A name in a legacy code page would match nothing, in silence. */
static int add_line(struct exclusions *exclusions, const char *line, size_t length)
{
    json_auto_t *is_utf8 = json_stringn(line, length);

    length = length_without_trailing_spaces(line, length);
    if (length == 0 || *line == '#')
        return 0;
    if (is_utf8)
        add(exclusions, cs_sprintf("%.*s", (int)length, line));
    return is_utf8 ? 0 : -1;
}

static int add_file(struct exclusions *exclusions, const char *path, struct cs_error *error)
{
    size_t size = 0;
    CS_FREED char *text = cs_text_file_read(path, FILE_BYTES_MAX, &size, error);
    unsigned number = 1;

    if (!text)
        return cs_wrap(error, "--exclude-from");
    if (strlen(text) != size)
        return cs_fail(error, CS_INVALID, "the file of patterns %s is binary, and not text",
                       cs_quote(path).text);
    for (const char *line = text; *line; number++) {
        size_t length = strcspn(line, "\r\n");

        if (add_line(exclusions, line, length) < 0) {
            cs_error_set(error, CS_INVALID, 0, "line %u of %s is not UTF-8", number, cs_quote(path).text);
            return cs_hint(error, "save the file as UTF-8 or UTF-16; a ? matches any one byte of a name");
        }
        line += length;
        line += strncmp(line, "\r\n", 2) == 0 ? 2 : *line != '\0';
    }
    return 0;
}

int exclusions_read(struct exclusions *exclusions, const struct invocation *call, struct cs_error *error)
{
    foreach (const struct given_option *given, IN_ARRAY(call->options, call->option_count)) {
        if (strcmp(given->option->name, "exclude") == 0)
            add(exclusions, cs_strdup(given->value));
        else if (strcmp(given->option->name, "exclude-from") == 0 &&
                 add_file(exclusions, given->value, error) < 0)
            return -1;
    }
    add(exclusions, NULL);
    return 0;
}

void exclusions_clear(struct exclusions *exclusions)
{
    for (size_t i = 0; i < exclusions->count; i++)
        free(exclusions->patterns[i]);
    free(exclusions->patterns);
}
