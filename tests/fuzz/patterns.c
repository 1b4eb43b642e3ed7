/* Files of patterns for --exclude-from, in any encoding. An input is a path, a NUL, and the file. The list
 * of patterns, which looks up plain ones by their hashes, must agree with trying each in turn. */
#include "cli/archive/exclusions.h"
#include "clientlib/archive/base/pattern.h"
#include "tests/fuzz/memory_file.h"

enum {
    PATH_BYTES_MAX = 200
};

static bool matches(const char *text, enum pattern_style style, const char *path, bool is_directory)
{
    CS_AUTO(pattern) pattern = {0};

    return !pattern_compile(&pattern, text, style) && pattern_matches(&pattern, path, is_directory);
}

static bool is_relative_path(const char *path)
{
    CS_FREED char *closed = cs_sprintf("/%s/", path);

    return !strstr(closed, "//");
}

/* Returns whether all the patterns are sound. */
static bool apply(char *const *patterns, const char *path, bool is_directory)
{
    CS_AUTO(pattern_list) list = {0};
    bool excluded = false;
    bool sound = true;

    for (const char *text; (text = *patterns); patterns++) {
        json_auto_t *is_utf8 = json_string(text);

        must(is_utf8 && *text && *text != '#' && !strpbrk(text, "\r\n"));
        sound &= !pattern_list_add(&list, text);
        if (matches(text, PATTERN_EXCLUDES, path, is_directory)) {
            must(*text == '!' || matches(text, PATTERN_FINDS, path, is_directory));
            excluded = *text != '!';
        }
        /* Only a set that is negated can lose by having both cases. */
        if (matches(text, PATTERN_FINDS, path, is_directory) && !strchr(text, '['))
            must(matches(text, PATTERN_FINDS_ANY_CASE, path, is_directory));
    }
    must(pattern_list_excludes(&list, path, is_directory) == excluded);
    return sound;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    const uint8_t *end = size > 0 ? memchr(bytes, 0, cs_min(size, PATH_BYTES_MAX)) : NULL;
    const char *path = (const char *)bytes;

    if (!end || !is_relative_path(path))
        return false;

    CS_AUTO(memory_file) file = memory_file_of(end + 1, size - strlen(path) - 1);
    struct given_option option = {&(struct command_option){.name = "exclude-from"}, file.path};
    CS_AUTO(exclusions) exclusions = {0};
    struct cs_error error = {0};

    if (exclusions_read(&exclusions, &(struct invocation){.options = &option, .option_count = 1}, &error) ==
        0)
        return apply(exclusions.patterns, path, false) && apply(exclusions.patterns, path, true);
    must(error.code != CS_OK && *error.message);
    return false;
}

void fuzz_seeds(struct corpus *corpus)
{
    static const char path[] = "src/a b/Main.c";
    static const char file[] =
        "# a\r\n*.o\r\n/src/a b/\n!Main.c  \nsrc/**/[[:upper:]x-z]?in.[!o]\rbuild/**\n\\#a\\ \n";
    static const struct {
        const char *mark;
        size_t width;
        size_t at;
    } encodings[] = {{"", 1, 0}, {"\xef\xbb\xbf", 1, 0}, {"\xff\xfe", 2, 0}, {"\xfe\xff", 2, 1}, {"", 2, 0}};

    for (size_t i = 0; i < CS_COUNT(encodings); i++) {
        struct input *seed = corpus_add(corpus);

        input_add(seed, path, sizeof path);
        input_add(seed, encodings[i].mark, strlen(encodings[i].mark));
        for (const char *at = file; *at; at++) {
            char unit[2] = {0};

            unit[encodings[i].at] = *at;
            input_add(seed, unit, encodings[i].width);
        }
    }
}
