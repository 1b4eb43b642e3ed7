/* The first name that a restore has given to each file with several links. */
#pragma once

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/format/keys.h"
#include "common/base/table.h"

/* Of all in an entry but its name and its depth, so that links to one file have the same. */
struct digest hard_link_digest(const struct entry *entry);

/* Zeroed, it is empty. */
struct hard_links {
    struct cs_table first_names;
};

/* The path of an earlier link to the same file, or NULL. */
const char *hard_links_find(const struct hard_links *links, const struct entry *entry);
/* Does nothing unless it is the first of several links. */
void hard_links_add(struct hard_links *links, const struct entry *entry, const char *path);
void hard_links_clear(struct hard_links *links);

/* As linkat(), but `path` may be of any length, and lead through directories that the user owns and has shut.
 * It follows no symbolic link. */
int hard_link_make(int top, const char *path, int directory, const char *name);
