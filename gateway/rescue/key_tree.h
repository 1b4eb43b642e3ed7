/* A directory that objects are copied into. A key is text that any client may have chosen, so it becomes a
 * path only if it is a plain one: see docs/reference/cli.md. Every other object is *set aside*, in one
 * directory, under a name that is made of harmless characters. Nothing is replaced, and no link is followed.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

#define RESERVED_PREFIX ".coldstore-"
#define ASIDE_DIRECTORY RESERVED_PREFIX "objects"

struct key_tree {
    char *path;
    char *work; /* a directory for the caller's own files, which goes when the tree is cleared */
    int top;
    int draft; /* the file that is being written; or -1 */
    bool was_made;
};

/* `path` is an empty directory, or is made. */
int key_tree_open(struct key_tree *tree, const char *path, struct cs_error *error);
/* A directory that it has made is removed if nothing was put there. */
void key_tree_clear(struct key_tree *tree);

/* Opens `draft`, empty. */
int key_tree_begin(struct key_tree *tree, struct cs_error *error);

struct key_file {
    const char *key;
    uint64_t id;      /* which no other has */
    bool may_be_path; /* false for one that is to be set aside in any case */
    bool is_empty;    /* with a key that ends in a slash, it becomes a directory */
    int64_t modified_ms;
};

/* Gives the draft its name. Returns that, as a path within the tree, for the caller to free. */
char *key_tree_place(struct key_tree *tree, const struct key_file *file, struct cs_error *error);
/* Opens the list of the objects that were set aside, for appending. */
int key_tree_open_list(struct key_tree *tree, struct cs_error *error);
/* Makes all that was put there durable. */
int key_tree_flush(struct key_tree *tree, struct cs_error *error);
