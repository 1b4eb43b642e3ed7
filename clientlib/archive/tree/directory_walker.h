/* Goes through a directory in the order of the names' bytes, each directory before its contents. It follows
 * no link, and needs no path to fit into PATH_MAX. */
#pragma once

#include <sys/stat.h>

#include "clientlib/archive/format/entry.h"

struct folder {
    int fd;
    struct buffer names; /* each a d_type, the name and a terminator */
    char **sorted;
    size_t count;
    size_t next;
    size_t path_size;
};

/* Zeroed, it is at its end. */
struct walker {
    struct folder folders[DEPTH_MAX];
    unsigned depth; /* of the name that walker_next() gave */
    struct buffer path;
};

/* Goes into the directory that it has just given, or at the start the top one. Takes `fd` over. Returns 0, or
 * an errno value. */
int walker_enter(struct walker *walker, int fd);
/* The same, but it takes these names for all that the directory holds. */
void walker_enter_with(struct walker *walker, int fd, const char *const *names, size_t count);
/* Returns the next name, or NULL. `type` is a d_type. */
const char *walker_next(struct walker *walker, int *directory, unsigned char *type);
void walker_clear(struct walker *walker);

/* Names something in an open directory, for the calls that have no form with a descriptor. */
struct path_at {
    char text[32 + NAME_MAX];
};

struct path_at path_at(int directory, const char *name);

/* Adds the extended attributes of `fd`, or if that is negative of `path`, in the order of their names.
 * Returns 0, or an errno value. */
int read_xattrs(int fd, const char *path, struct buffer *out);
