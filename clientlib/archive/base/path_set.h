/* Some relative paths, for telling quickly how another path lies to them. Pure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The order of a snapshot's entries: a directory, then its contents, by the bytes of the names. */
int path_compare(const char *a, const char *b);
/* Whether it is `directory` or lies beneath it. The top directory is "". */
bool path_is_within(const char *path, const char *directory);

/* Zeroed, it is empty. Add to it, sort it, and then ask it. */
struct path_set {
    char **paths; /* with no "." and no needless "/"; in that order, each once */
    size_t count;
    const char **outermost; /* those that lie beneath no other */
    size_t outermost_count;
};

void path_set_add(struct path_set *set, const char *path);
void path_set_sort(struct path_set *set);
void path_set_clear(struct path_set *set);

/* The index of the first path that is this one or lies beneath it, or else `count`. */
size_t path_set_first_within(const struct path_set *set, const char *path);
/* Whether the path is one of them, lies beneath one, or is a directory above one. */
bool path_set_touches(const struct path_set *set, const char *path);
