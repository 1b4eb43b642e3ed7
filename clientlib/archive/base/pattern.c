/* fnmatch(3) will not do: it follows the locale, has no "**", and takes an open bracket as plain text. */
#include "clientlib/archive/base/pattern.h"

#include <stdlib.h>
#include <string.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "common/base/memory.h"

static void add_range(struct pattern_token *token, unsigned char first, unsigned char last)
{
    for (unsigned byte = first; byte <= last; byte++)
        token->bytes[byte / 64] |= (uint64_t)1 << byte % 64;
}

static bool has_byte(const struct pattern_token *token, unsigned char byte)
{
    return token->bytes[byte / 64] >> byte % 64 & 1;
}

static void add_other_case(struct pattern_token *token)
{
    for (unsigned char upper = 'A', lower = 'a'; upper != 'Z' + 1; upper++, lower++)
        if (has_byte(token, upper) || has_byte(token, lower)) {
            add_range(token, upper, upper);
            add_range(token, lower, lower);
        }
}

static bool add_class(struct pattern_token *token, const char *name, size_t length)
{
    static const char *const classes[][2] = {
        {"alnum", "09AZaz"}, {"alpha", "AZaz"},       {"blank", "  \t\t"},  {"cntrl", "\x01\x1f\x7f\x7f"},
        {"digit", "09"},     {"graph", "!~"},         {"lower", "az"},      {"print", " ~"},
        {"upper", "AZ"},     {"space", "  \t\n\r\r"}, {"xdigit", "09AFaf"}, {"punct", "!/:@[`{~"}};

    for (size_t i = 0; i < CS_COUNT(classes); i++) {
        if (strlen(classes[i][0]) != length || strncmp(classes[i][0], name, length) != 0)
            continue;
        for (const char *range = classes[i][1]; *range; range += 2)
            add_range(token, (unsigned char)range[0], (unsigned char)range[1]);
        return true;
    }
    return false;
}

/* Takes a byte, which may be escaped. Returns 0 at the end. */
static unsigned char take_byte(const char **at)
{
    *at += **at == '\\';
    return **at ? (unsigned char)*(*at)++ : 0;
}

/* `at` is behind the "[". */
static const char *take_brackets(const char **at, struct pattern_token *token, bool any_case)
{
    bool negated = **at == '!' || **at == '^';
    unsigned char previous = 0; /* that a range can begin with */

    *at += negated;
    do {
        const char *close = strncmp(*at, "[:", 2) == 0 ? strchr(*at + 2, ']') : NULL;

        if (close && close > *at + 2 && close[-1] == ':') {
            if (!add_class(token, *at + 2, (size_t)(close - *at) - 3))
                return "it has an unknown class of characters";
            *at = close + 1;
            previous = 0;
            continue;
        }

        bool range = previous && **at == '-' && (*at)[1] != ']';

        *at += range;

        unsigned char byte = take_byte(at);

        if (!byte)
            return "it has a [ without a ]";
        add_range(token, range ? previous : byte, byte);
        previous = range ? 0 : byte;
    } while (**at != ']');
    ++*at;
    if (any_case)
        add_other_case(token);
    for (size_t i = 0; negated && i < CS_COUNT(token->bytes); i++)
        token->bytes[i] = ~token->bytes[i];
    return NULL;
}

static const char *take_token(const char **at, struct pattern_token *token, bool any_case)
{
    if (**at == '[') {
        ++*at;
        return take_brackets(at, token, any_case);
    }
    if (**at == '*' || **at == '?') {
        token->star = *(*at)++ == '*';
        add_range(token, 1, UINT8_MAX);
        return NULL;
    }

    unsigned char byte = take_byte(at);

    add_range(token, byte, byte);
    if (any_case)
        add_other_case(token);
    return byte ? NULL : "it ends with a backslash, and only / separates directories";
}

static size_t separator_at(const char *at)
{
    return *at == '/' ? 1 : strncmp(at, "\\/", 2) == 0 ? 2 : 0;
}

static const char *take_components(struct pattern *pattern, const char *at, bool any_case)
{
    for (;; at += separator_at(at)) {
        struct pattern_component *component = CS_APPEND(pattern->components, pattern->count);
        const char *start = at;

        while (*at && !separator_at(at)) {
            const char *fault = take_token(&at, CS_APPEND(component->tokens, component->count), any_case);

            if (fault)
                return fault;
        }
        if (component->count == 0)
            return "it has an empty name";
        if (at - start <= 2 && strspn(start, ".") == (size_t)(at - start))
            return "no path has . or .. in it; begin with / to tie it to the top";
        component->any_depth = at - start >= 2 && strspn(start, "*") == (size_t)(at - start);
        if (!*at)
            break;
    }
    /* At the end it means all that is inside, which is one name at least. */
    if (pattern->anchored && pattern->components[pattern->count - 1].any_depth) {
        pattern->components[pattern->count - 1].any_depth = false;
        CS_APPEND(pattern->components, pattern->count)->any_depth = true;
    }
    return NULL;
}

const char *pattern_compile(struct pattern *pattern, const char *text, enum pattern_style style)
{
    *pattern = (struct pattern){.negated = style == PATTERN_EXCLUDES && *text == '!'};

    CS_FREED char *body = cs_strdup(text + pattern->negated);
    size_t length = strlen(body);

    pattern->directories_only = length > 0 && body[length - 1] == '/';
    body[length - pattern->directories_only] = '\0';
    pattern->anchored = strchr(body, '/');
    if (style != PATTERN_EXCLUDES && pattern->anchored && *body != '/')
        CS_APPEND(pattern->components, pattern->count)->any_depth = true;
    return take_components(pattern, body + (*body == '/'), style == PATTERN_FINDS_ANY_CASE);
}

/* The name ends at a slash. Only the last star ever has to take more, so the time is at most quadratic. */
static bool name_matches(const struct pattern_component *component, const char *name)
{
    const char *starred = NULL; /* the end of what the last star has taken */
    size_t after_star = 0;
    size_t next = 0;

    while (*name && *name != '/') {
        if (next < component->count && component->tokens[next].star) {
            after_star = ++next;
            starred = name;
        } else if (next < component->count && has_byte(&component->tokens[next], (unsigned char)*name)) {
            next++;
            name++;
        } else if (starred) {
            next = after_star;
            name = ++starred;
        } else {
            return false;
        }
    }
    while (next < component->count && component->tokens[next].star)
        next++;
    return next == component->count;
}

static const char *next_name(const char *path)
{
    const char *end = strchrnul(path, '/');

    return end + (*end == '/');
}

/* The same one level up, with "**" as the star. */
static bool path_matches(const struct pattern *pattern, const char *path)
{
    const char *starred = NULL;
    size_t after_star = 0;
    size_t next = 0;

    while (*path) {
        if (next < pattern->count && pattern->components[next].any_depth) {
            after_star = ++next;
            starred = path;
        } else if (next < pattern->count && name_matches(&pattern->components[next], path)) {
            next++;
            path = next_name(path);
        } else if (starred) {
            next = after_star;
            path = starred = next_name(starred);
        } else {
            return false;
        }
    }
    while (next < pattern->count && pattern->components[next].any_depth)
        next++;
    return next == pattern->count;
}

bool pattern_matches(const struct pattern *pattern, const char *path, bool is_directory)
{
    if (pattern->directories_only && !is_directory)
        return false;
    if (pattern->anchored)
        return path_matches(pattern, path);

    const char *slash = strrchr(path, '/');

    return name_matches(pattern->components, slash ? slash + 1 : path);
}

void pattern_clear(struct pattern *pattern)
{
    for (size_t i = 0; i < pattern->count; i++)
        free(pattern->components[i].tokens);
    free(pattern->components);
    *pattern = (struct pattern){0};
}

struct listed_pattern {
    struct pattern pattern;
    size_t number; /* from 1 */
    struct listed_pattern *earlier;
};

/* Of the only name or path that a pattern without wildcards can match. */
static uint64_t key_of_plain(const struct pattern *pattern, const char *text)
{
    text += pattern->negated;
    text += *text == '/';
    return XXH3_64bits(text, strlen(text) - pattern->directories_only);
}

const char *pattern_list_add(struct pattern_list *list, const char *text)
{
    struct listed_pattern added = {.number = list->count + 1};
    const char *fault = pattern_compile(&added.pattern, text, PATTERN_EXCLUDES);

    if (fault) {
        pattern_clear(&added.pattern);
        return fault;
    }
    list->count++;
    if (strpbrk(text, "*?[\\")) {
        added.earlier = list->wild;
        list->wild = cs_duplicate(&added, 1, sizeof added);
        return NULL;
    }

    uint64_t key = key_of_plain(&added.pattern, text);

    added.earlier = cs_table_take(&list->plain, key);
    cs_table_put(&list->plain, key, cs_duplicate(&added, 1, sizeof added));
    return NULL;
}

/* Returns the last match in the chain if that comes after `best`, and else `best`, which may be NULL. */
static const struct listed_pattern *later_match(const struct listed_pattern *chain,
                                                const struct listed_pattern *best, const char *path,
                                                bool is_directory)
{
    for (; chain && (!best || chain->number > best->number); chain = chain->earlier)
        if (pattern_matches(&chain->pattern, path, is_directory))
            return chain;
    return best;
}

bool pattern_list_excludes(const struct pattern_list *list, const char *path, bool is_directory)
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    const struct listed_pattern *chains[] = {cs_table_get(&list->plain, XXH3_64bits(path, strlen(path))),
                                             cs_table_get(&list->plain, XXH3_64bits(name, strlen(name))),
                                             list->wild};
    const struct listed_pattern *last = NULL;

    for (size_t i = 0; i < CS_COUNT(chains); i++)
        last = later_match(chains[i], last, path, is_directory);
    return last && !last->pattern.negated;
}

static void free_chain(void *chain)
{
    for (struct listed_pattern *listed = chain, *earlier; listed; listed = earlier) {
        earlier = listed->earlier;
        pattern_clear(&listed->pattern);
        free(listed);
    }
}

void pattern_list_clear(struct pattern_list *list)
{
    free_chain(list->wild);
    cs_table_empty(&list->plain, free_chain);
}
