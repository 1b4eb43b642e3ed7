/* Patterns for paths, by the rules of gitignore(5). They match bytes, whatever the locale. Pure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/table.h"

/* A "*", or one byte out of a set. */
struct pattern_token {
    bool star;
    uint64_t bytes[4];
};

/* What stands between two slashes. */
struct pattern_component {
    bool any_depth; /* it is "**" */
    struct pattern_token *tokens;
    size_t count;
};

struct pattern {
    bool negated;
    bool directories_only;
    bool anchored; /* it is matched against the whole path, and not against its last name */
    struct pattern_component *components;
    size_t count;
};

enum pattern_style {
    PATTERN_EXCLUDES, /* a line of a gitignore file that is no comment, without trailing spaces */
    PATTERN_FINDS,    /* the same, but "!" is plain, and only a leading "/" ties it to the top */
    PATTERN_FINDS_ANY_CASE,
};

/* Returns NULL, or why the text can match nothing. Either way the pattern has to be cleared. */
const char *pattern_compile(struct pattern *pattern, const char *text, enum pattern_style style);
/* `path` is relative. `negated` is left to the caller. */
bool pattern_matches(const struct pattern *pattern, const char *path, bool is_directory);
void pattern_clear(struct pattern *pattern);

/* Zeroed, it is empty. A program may have listed thousands of plain paths, so those are looked up and not
 * tried one by one. */
struct pattern_list {
    struct listed_pattern *wild; /* the last first */
    struct cs_table plain;       /* such a chain for each hash of a name or a path */
    size_t count;
};

/* Returns NULL, or why it has left the text out. */
const char *pattern_list_add(struct pattern_list *list, const char *text);
/* The last pattern that matches decides. The directories above the path are not looked at. */
bool pattern_list_excludes(const struct pattern_list *list, const char *path, bool is_directory);
void pattern_list_clear(struct pattern_list *list);
