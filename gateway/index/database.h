/* The index on flash: a map from keys to values, in the order of the keys' bytes, kept by SQLite.
 *
 * It is used through *views*, each by one thread at a time. A view's first failure sticks: from then on it
 * finds nothing and changes nothing, so its user asks view_check() once, before it trusts what it has seen.
 */
#pragma once

#include "clientlib/archive/base/buffer.h"
#include "common/base/error.h"
#include "gateway/index/page_checksums.h"

enum {
    KEY_BYTES_MAX = 1056,
    VALUE_BYTES_MAX = 16 << 20,
};

struct index;
struct view;

struct key {
    size_t size;
    uint8_t bytes[KEY_BYTES_MAX];
};

/* A file that is not an index of this version is replaced with an empty one. */
struct index *index_open(const char *path, struct cs_error *error);
/* Waits for the views that are open and not suspended. Later ones have failed from the start. */
void index_shut(struct index *index);
/* Shuts it, unless that has been done. NULL is allowed. */
void index_free(struct index *index);
/* Of one that is not open. */
void index_remove(const char *path);
/* Whether a view has met with damage, so that the file should be removed. */
bool index_is_damaged(struct index *index);

/* Sees the index as it is at its first use. */
struct view *index_read(struct index *index) __attribute__((returns_nonnull));
/* Only one at a time. Unless `changes` is NULL, what the view changes is added to it. */
struct view *index_write(struct index *index, struct buffer *changes) __attribute__((returns_nonnull));
/* Shows the changes to later views. After a power cut the latest commits may be gone, each as a whole. */
int view_commit(struct view *view, struct cs_error *error);
/* Drops what is not committed. NULL is allowed. */
void view_end(struct view *view);
/* For a view that is kept while its user waits for something else. It fails if the index is shut before it is
 * resumed, which it must be for any use. */
void view_suspend(struct view *view);
void view_resume(struct view *view);
void view_end_scoped(struct view **view);
#define SCOPED_VIEW __attribute__((cleanup(view_end_scoped)))

int view_check(const struct view *view, struct cs_error *error);
/* For an entry that makes no sense. */
void view_fail(struct view *view, const char *what);
/* The size of the changes that it has written down. */
size_t view_changed_bytes(const struct view *view);
/* The bytes that the file uses. */
uint64_t view_size(struct view *view);

/* The value stays until the next call. */
bool view_get(struct view *view, const struct key *key, struct cs_reader *value);
void view_put(struct view *view, const struct key *key, const void *value, size_t size);
void view_remove(struct view *view, const struct key *key);
/* Makes changes that a view has written down. Returns false if they are not well formed. */
bool view_replay(struct view *view, struct cs_reader changes);
/* Writes down a change that puts this entry. */
void changes_add_entry(struct buffer *changes, struct cs_reader key, struct cs_reader value);

/* Goes through entries in order. A view has four at most, which are cleared in reverse order, and it changes
 * nothing meanwhile. Its user sets `view`, and zeroes the rest. */
struct cursor {
    struct view *view;
    bool found;
    struct cs_reader key; /* these two stay until it moves */
    struct cs_reader value;
    struct sqlite3_stmt *statement;
    struct key shared;
};

/* Goes to the first entry from `from` on. It ends with the entries that begin as `from` does for `shared`
 * bytes. Both return `found`. */
bool cursor_seek(struct cursor *cursor, const struct key *from, size_t shared);
bool cursor_next(struct cursor *cursor);
void cursor_clear(struct cursor *cursor);
