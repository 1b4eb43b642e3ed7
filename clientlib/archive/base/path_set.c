#include "clientlib/archive/base/path_set.h"

#include <stdlib.h>

#include "clientlib/archive/base/buffer.h"
#include "common/base/memory.h"

static int rank_of(char byte)
{
    return byte == '\0' ? 0 : byte == '/' ? 1 : (unsigned char)byte + 1;
}

int path_compare(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return rank_of(*a) - rank_of(*b);
}

bool path_is_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);

    return length == 0 ||
           (strncmp(path, directory, length) == 0 && (path[length] == '\0' || path[length] == '/'));
}

void path_set_add(struct path_set *set, const char *path)
{
    struct buffer clean = {0};

    while (*path) {
        size_t length = strcspn(path, "/");

        if (length > 1 || (length == 1 && *path != '.')) {
            buffer_add(&clean, "/", clean.size > 0);
            buffer_add(&clean, path, length);
        }
        path += length + (path[length] == '/');
    }
    *CS_APPEND(set->paths, set->count) = cs_strdup(buffer_text(&clean));
    buffer_clear(&clean);
}

static int compare_paths(const void *a, const void *b)
{
    return path_compare(*(char *const *)a, *(char *const *)b);
}

void path_set_sort(struct path_set *set)
{
    const char *outer = NULL;
    size_t kept = 0;

    if (set->count > 0)
        qsort(set->paths, set->count, sizeof *set->paths, compare_paths);
    for (size_t i = 0; i < set->count; i++) {
        char *path = set->paths[i];

        if (kept > 0 && strcmp(set->paths[kept - 1], path) == 0) {
            free(path);
            continue;
        }
        set->paths[kept++] = path;
        if (!outer || !path_is_within(path, outer))
            *CS_APPEND(set->outermost, set->outermost_count) = outer = path;
    }
    set->count = kept;
}

void path_set_clear(struct path_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        free(set->paths[i]);
    free(set->paths);
    free(set->outermost);
    *set = (struct path_set){0};
}

static size_t count_before(const char *const *paths, size_t count, const char *path)
{
    size_t low = 0;

    while (low < count) {
        size_t middle = low + (count - low) / 2;

        if (path_compare(paths[middle], path) < 0)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

size_t path_set_first_within(const struct path_set *set, const char *path)
{
    size_t at = count_before((const char *const *)set->paths, set->count, path);

    return at < set->count && path_is_within(set->paths[at], path) ? at : set->count;
}

bool path_set_touches(const struct path_set *set, const char *path)
{
    size_t at = count_before(set->outermost, set->outermost_count, path);

    return (at < set->outermost_count && path_is_within(set->outermost[at], path)) ||
           (at > 0 && path_is_within(path, set->outermost[at - 1]));
}
