/* Which names beneath the top directory a put stores. */
#pragma once

#include <sys/stat.h>

#include "clientlib/archive/base/path_set.h"
#include "clientlib/archive/base/pattern.h"
#include "clientlib/archive/tree/directory_walker.h"
#include "common/base/error.h"

struct selection {
    /* The caller sets these. */
    struct pattern_list excludes;
    bool excludes_caches;
    bool one_file_system;
    struct stat left_out; /* the cache's directory */

    struct path_set given; /* what the user has named, which nothing excludes; "" is the top directory */
    struct {
        bool whole; /* all its names are looked at, and not only those on the way to a given path */
        dev_t device;
    } directories[DEPTH_MAX + 1]; /* that are open, by depth */
};

/* Sets `given` to several paths, and returns the directory that they are taken from: "." or "/". */
const char *selection_give_paths(struct selection *selection, const char *const *paths,
                                 struct cs_error *error);

enum standing {
    STANDING_FOUND, /* in a directory that is stored whole */
    STANDING_ABOVE, /* it is a directory on the way to a given path */
    STANDING_GIVEN,
};

enum standing selection_standing(const struct selection *selection, const char *path);

enum verdict {
    VERDICT_LEFT_OUT,
    VERDICT_HOLLOW,  /* a directory is stored without its contents */
    VERDICT_PASSAGE, /* or with only those on the way to given paths */
    VERDICT_WHOLE,
};

/* Of the name that the walker has just given in `directory`. */
enum verdict selection_judge(const struct selection *selection, struct walker *walker, int directory,
                             const char *name, const struct stat *status);
/* As walker_enter(), for VERDICT_PASSAGE or VERDICT_WHOLE. */
int selection_enter(struct selection *selection, struct walker *walker, int fd, enum verdict verdict);
void selection_clear(struct selection *selection);
