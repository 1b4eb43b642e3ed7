/* A snapshot's entries, each directory before what it holds. They make one stream of bytes, which is cut into
 * pages by its content, so that snapshots share the pages in which nothing has changed. */
#pragma once

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/state/archive.h"

/* Starts as `{.archive = archive}`. */
struct tree_writer {
    struct coldstore_archive *archive;
    struct buffer stream; /* not yet in a page */
    struct buffer pages;  /* their ids */
};

/* `fields` is from entry_encode(). */
void tree_add(struct tree_writer *writer, struct span fields, struct span runs);
int tree_finish(struct tree_writer *writer, struct cs_error *error);
void tree_writer_clear(struct tree_writer *writer);

/* Starts as `{.archive = archive, .pages = snapshot.pages}`. */
struct tree_reader {
    struct coldstore_archive *archive;
    struct cs_reader pages;
    bool is_untrusted; /* so that a fault of the list says nothing against the cache */

    /* Valid until the next call. */
    struct entry entry;
    struct cs_reader bytes; /* the entry, encoded */
    struct buffer path;     /* terminated; empty for the top directory */

    struct coder coder;
    struct buffer stream;
    size_t taken;
    unsigned deepest;              /* that the next entry may have, less 1 */
    size_t lengths[DEPTH_MAX + 1]; /* of the path at each depth */
};

/* Returns 1, or 0 at the end. */
int tree_next(struct tree_reader *reader, struct cs_error *error);
void tree_reader_clear(struct tree_reader *reader);

/* The same page by page, for a caller that passes over those that it knows. */
int tree_turn_page(struct tree_reader *reader, struct cs_error *error);
/* Returns 1, or 0 if no more entries end on this page. */
int tree_next_on_page(struct tree_reader *reader, struct cs_error *error);
/* Between two pages: all that the reading of the next depends on. Returns false within a very long entry. */
bool tree_position(const struct tree_reader *reader, struct buffer *position);
/* `position` is the one that reading the page would lead to. */
void tree_skip_page(struct tree_reader *reader, struct cs_reader position);

/* An entry as the library's callers see it. */
struct file_view {
    struct coldstore_file_info info;
    char target[PATH_MAX];
};

struct coldstore_file_info *file_view_of(struct file_view *view, const char *snapshot, const char *path,
                                         const struct entry *entry);
