/* Reads a directory, a file or a stream, and cuts it into batches. It may run on a thread of its own. */
#pragma once

#include "clientlib/archive/backend/volume_set.h"
#include "clientlib/archive/put/batch.h"
#include "clientlib/archive/put/selection.h"
#include "clientlib/archive/state/catalogue_tables.h"
#include "clientlib/archive/tree/directory_walker.h"

/* The file that is being read. */
struct input_file {
    int fd; /* or -1 */
    bool stream;
    bool sparse;
    bool is_new;  /* no earlier put from this machine has read it */
    bool settled; /* its last change is so long ago that another would show in its times */
    struct stat status;
    struct entry entry;
    uint64_t offset;
    uint64_t data_end;  /* where the next hole or its end is */
    struct buffer rest; /* read, and not yet cut */
};

struct source {
    /* The caller sets these. */
    struct cache *cache;
    const uint64_t *gear;
    const struct volume_set *volumes; /* that no other thread changes */
    unsigned least_copies;            /* that each chunk of a file needs for it to be skipped as unchanged */
    struct selection selection;
    struct buffer description; /* after source_open() */
    /* For a dry run, in which no file is read. */
    void (*on_entry)(void *context, const struct entry *entry, const char *path);
    void *context;

    struct walker walker;
    struct input_file input;
    struct buffer xattrs;
    struct buffer known;
    int top; /* a directory that has yet to be entered, or -1 */
    bool begun;
    bool ended;
    struct cs_error failure; /* that ends the put */
};

/* If `path` is NULL it reads `fd`, which stays the caller's. `name` is the stream's. Of a directory it
 * takes what `selection` has been given, or else all. */
int source_open(struct source *source, const char *path, int fd, const char *name, struct cs_error *error);
void source_fill(struct source *source, struct batch *batch);
void source_clear(struct source *source);
void batch_clear(struct batch *batch);
