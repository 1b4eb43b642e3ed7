#include "gateway/index/database.h"

#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    CURSORS_MAX = 4,
    IDLE_VIEWS_MAX = 32,
    BUSY_MS = 10000,
    CHANGE_PUT = 1,
    CHANGE_REMOVE = 2,
};

enum query {
    QUERY_BEGIN,
    QUERY_COMMIT,
    QUERY_ROLLBACK,
    QUERY_GET,
    QUERY_PUT,
    QUERY_REMOVE,
    QUERY_SIZE,
    QUERY_CURSOR, /* one for each */
    QUERY_COUNT = QUERY_CURSOR + CURSORS_MAX,
};

#define READER_SETTINGS "PRAGMA cache_size = -512"
#define WRITER_SETTINGS                                                                   \
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -32768;" \
    "PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 67108864;"             \
    "CREATE TABLE IF NOT EXISTS entries_1 (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID"

struct view {
    struct index *index;
    sqlite3 *database; /* NULL only once it has failed */
    sqlite3_stmt *statements[QUERY_COUNT];
    size_t cursors;
    bool writes;
    struct buffer *changes;
    struct buffer got;
    struct cs_error failure;
    LIST_ENTRY(view) suspension;
};

struct index {
    char *path;
    _Atomic bool damaged;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t returned;
    struct view *writer; /* while it is idle */
    struct view *idle[IDLE_VIEWS_MAX];
    size_t idle_count;
    size_t lent; /* and not suspended */
    LIST_HEAD(, view) suspended;
    bool shut;
};

/* Statements */

static bool has_failed(const struct view *view)
{
    return view->failure.code != CS_OK;
}

void view_fail(struct view *view, const char *what)
{
    if (has_failed(view))
        return;
    view->index->damaged = true;
    cs_error_set(&view->failure, CS_DAMAGED, 0, "the index %s is damaged: %s", view->index->path, what);
}

static void note_result(struct view *view, int result)
{
    if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE || has_failed(view))
        return;
    /* The statements are fixed, so a plain error means that the schema is not ours. */
    if (result == SQLITE_CORRUPT || result == SQLITE_NOTADB || result == SQLITE_ERROR)
        view_fail(view, sqlite3_errstr(result));
    else
        cs_error_set(&view->failure, CS_FAILED, 0, "cannot use the index %s: %s", view->index->path,
                     sqlite3_errstr(result));
}

int view_check(const struct view *view, struct cs_error *error)
{
    if (!has_failed(view))
        return 0;
    *error = view->failure;
    return -1;
}

/* Returns NULL once the view has failed. */
static sqlite3_stmt *prepare(struct view *view, size_t query)
{
    static const char *const texts[] = {
        "BEGIN",
        "COMMIT",
        "ROLLBACK",
        "SELECT value FROM entries_1 WHERE key = ?1",
        "INSERT INTO entries_1 VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2",
        "DELETE FROM entries_1 WHERE key = ?1",
        "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count",
        "SELECT value, key FROM entries_1 WHERE key >= ?1 ORDER BY key",
    };

    if (!has_failed(view) && !view->statements[query])
        note_result(view, sqlite3_prepare_v3(view->database, texts[cs_min(query, QUERY_CURSOR)], -1,
                                             SQLITE_PREPARE_PERSISTENT, &view->statements[query], NULL));
    return has_failed(view) ? NULL : view->statements[query];
}

static bool step(struct view *view, sqlite3_stmt *statement)
{
    int result = statement && !has_failed(view) ? sqlite3_step(statement) : SQLITE_DONE;

    note_result(view, result);
    return result == SQLITE_ROW;
}

static void execute(struct view *view, sqlite3_stmt *statement)
{
    step(view, statement);
    sqlite3_reset(statement);
}

static sqlite3_stmt *prepare_with_key(struct view *view, size_t query, const uint8_t *key, size_t size)
{
    sqlite3_stmt *statement = prepare(view, query);

    if (statement)
        sqlite3_bind_blob(statement, 1, key, (int)size,
                          query >= QUERY_CURSOR ? SQLITE_TRANSIENT : SQLITE_STATIC);
    return statement;
}

static struct cs_reader column_of(sqlite3_stmt *statement, int column)
{
    struct cs_reader bytes = {.at = sqlite3_column_blob(statement, column)};

    bytes.left = (size_t)sqlite3_column_bytes(statement, column);
    return bytes;
}

/* Entries */

bool view_get(struct view *view, const struct key *key, struct cs_reader *value)
{
    sqlite3_stmt *statement = prepare_with_key(view, QUERY_GET, key->bytes, key->size);
    bool found = step(view, statement);

    view->got.size = 0;
    if (found) {
        *value = column_of(statement, 0);
        buffer_add(&view->got, value->at, value->left);
    }
    *value = buffer_reader(&view->got);
    sqlite3_reset(statement);
    return found;
}

static void put_entry(struct view *view, struct cs_reader key, struct cs_reader value)
{
    sqlite3_stmt *statement = prepare_with_key(view, QUERY_PUT, key.at, key.left);

    if (statement)
        sqlite3_bind_blob(statement, 2, value.at, (int)value.left, SQLITE_STATIC);
    execute(view, statement);
}

void changes_add_entry(struct buffer *changes, struct cs_reader key, struct cs_reader value)
{
    buffer_add_number(changes, CHANGE_PUT);
    buffer_add_sized(changes, key.at, key.left);
    buffer_add_sized(changes, value.at, value.left);
}

void view_put(struct view *view, const struct key *key, const void *value, size_t size)
{
    struct cs_reader key_bytes = {.at = key->bytes, .left = key->size};
    struct cs_reader value_bytes = {.at = value, .left = size};

    assert(size <= VALUE_BYTES_MAX);
    put_entry(view, key_bytes, value_bytes);
    if (view->changes)
        changes_add_entry(view->changes, key_bytes, value_bytes);
}

void view_remove(struct view *view, const struct key *key)
{
    execute(view, prepare_with_key(view, QUERY_REMOVE, key->bytes, key->size));
    if (view->changes) {
        buffer_add_number(view->changes, CHANGE_REMOVE);
        buffer_add_sized(view->changes, key->bytes, key->size);
    }
}

bool view_replay(struct view *view, struct cs_reader changes)
{
    while (changes.left > 0) {
        uint64_t kind = take_number(&changes, CHANGE_REMOVE);
        struct cs_reader key = take_sized(&changes, KEY_BYTES_MAX);
        struct cs_reader value = kind == CHANGE_PUT ? take_sized(&changes, VALUE_BYTES_MAX) : key;

        if (changes.failed || kind == 0 || key.left == 0)
            return false;
        if (kind == CHANGE_PUT)
            put_entry(view, key, value);
        else
            execute(view, prepare_with_key(view, QUERY_REMOVE, key.at, key.left));
    }
    return true;
}

size_t view_changed_bytes(const struct view *view)
{
    return view->changes ? view->changes->size : 0;
}

uint64_t view_size(struct view *view)
{
    sqlite3_stmt *statement = prepare(view, QUERY_SIZE);
    uint64_t size =
        step(view, statement) ? (uint64_t)sqlite3_column_int64(statement, 0) * INDEX_PAGE_BYTES : 0;

    sqlite3_reset(statement);
    return size;
}

/* Cursors */

bool cursor_next(struct cursor *cursor)
{
    cursor->found = cursor->found && step(cursor->view, cursor->statement);
    if (!cursor->found)
        return false;
    cursor->key = column_of(cursor->statement, 1);
    cursor->value = column_of(cursor->statement, 0);
    cursor->found = cursor->key.left >= cs_max(cursor->shared.size, 1) &&
                    memcmp(cursor->key.at, cursor->shared.bytes, cursor->shared.size) == 0;
    return cursor->found;
}

bool cursor_seek(struct cursor *cursor, const struct key *from, size_t shared)
{
    cursor_clear(cursor);
    assert(cursor->view->cursors < CURSORS_MAX && shared <= from->size);
    cursor->statement =
        prepare_with_key(cursor->view, QUERY_CURSOR + cursor->view->cursors, from->bytes, from->size);
    cursor->view->cursors += cursor->statement != NULL;
    cursor->shared.size = shared;
    memcpy(cursor->shared.bytes, from->bytes, shared);
    cursor->found = true;
    return cursor_next(cursor);
}

void cursor_clear(struct cursor *cursor)
{
    if (cursor->statement) {
        sqlite3_reset(cursor->statement);
        cursor->view->cursors--;
    }
    cursor->statement = NULL;
    cursor->found = false;
}

/* Views */

static void view_disconnect(struct view *view)
{
    for (size_t i = 0; i < QUERY_COUNT; i++) {
        sqlite3_finalize(view->statements[i]);
        view->statements[i] = NULL;
    }
    sqlite3_close(view->database);
    view->database = NULL;
    cs_error_set(&view->failure, CS_UNAVAILABLE, 0, "the index has been closed");
}

static void view_free(struct view *view)
{
    if (!view)
        return;
    view_disconnect(view);
    buffer_clear(&view->got);
    free(view);
}

static void view_connect(struct view *view)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (view->writes ? SQLITE_OPEN_CREATE : 0);

    note_result(view, checksummed_open(view->index->path, &view->database, flags));
    if (has_failed(view))
        return;
    sqlite3_busy_timeout(view->database, BUSY_MS);
    note_result(view, sqlite3_exec(view->database, view->writes ? WRITER_SETTINGS : READER_SETTINGS, NULL,
                                   NULL, NULL));
}

static struct view *borrow(struct index *index, bool writes)
{
    CS_LOCKED(&index->lock);
    struct view *view = writes ? index->writer : index->idle_count ? index->idle[--index->idle_count] : NULL;

    if (writes)
        index->writer = NULL;
    if (!view)
        view = cs_duplicate(&(struct view){.index = index, .writes = writes}, 1, sizeof *view);
    if (index->shut)
        view_disconnect(view);
    index->lent++;
    return view;
}

static struct view *begin(struct index *index, bool writes)
{
    struct view *view = borrow(index, writes);

    if (!view->database && !has_failed(view))
        view_connect(view);
    execute(view, prepare(view, QUERY_BEGIN));
    return view;
}

struct view *index_read(struct index *index)
{
    return begin(index, false);
}

struct view *index_write(struct index *index, struct buffer *changes)
{
    struct view *view = begin(index, true);

    view->changes = changes;
    return view;
}

int view_commit(struct view *view, struct cs_error *error)
{
    execute(view, prepare(view, QUERY_COMMIT));
    return view_check(view, error);
}

void view_end(struct view *view)
{
    if (!view)
        return;

    struct index *index = view->index;

    if (!has_failed(view) && !sqlite3_get_autocommit(view->database))
        execute(view, prepare(view, view->writes ? QUERY_ROLLBACK : QUERY_COMMIT));

    CS_LOCKED(&index->lock);

    if (has_failed(view) || (!view->writes && index->idle_count == IDLE_VIEWS_MAX))
        view_free(view);
    else if (view->writes)
        index->writer = view;
    else
        index->idle[index->idle_count++] = view;
    if (--index->lent == 0)
        pthread_cond_broadcast(&index->returned);
}

void view_suspend(struct view *view)
{
    CS_LOCKED(&view->index->lock);

    LIST_INSERT_HEAD(&view->index->suspended, view, suspension);
    if (--view->index->lent == 0)
        pthread_cond_broadcast(&view->index->returned);
}

void view_resume(struct view *view)
{
    CS_LOCKED(&view->index->lock);

    LIST_REMOVE(view, suspension);
    view->index->lent++;
}

void view_end_scoped(struct view **view)
{
    view_end(*view);
}

/* The index */

void index_remove(const char *path)
{
    static const char *const endings[] = {"", "-wal", "-shm"};

    for (size_t i = 0; i < CS_COUNT(endings); i++) {
        CS_FREED char *name = cs_sprintf("%s%s", path, endings[i]);

        unlink(name);
    }
}

static int try_out(struct index *index, struct cs_error *error)
{
    SCOPED_VIEW struct view *view = index_write(index, NULL);

    view_get(view, &(struct key){.size = 1}, &(struct cs_reader){0});
    return view_check(view, error);
}

struct index *index_open(const char *path, struct cs_error *error)
{
    struct index *index = cs_alloc(1, sizeof *index);

    index->path = cs_strdup(path);
    pthread_mutex_init(&index->lock, NULL);
    pthread_cond_init(&index->returned, NULL);
    if (try_out(index, error) == 0)
        return index;
    if (index->damaged) {
        index_remove(path);
        index->damaged = false;
        if (try_out(index, error) == 0)
            return index;
    }
    index_free(index);
    return NULL;
}

bool index_is_damaged(struct index *index)
{
    return index->damaged;
}

void index_shut(struct index *index)
{
    CS_LOCKED(&index->lock);

    index->shut = true;
    while (index->lent > 0)
        pthread_cond_wait(&index->returned, &index->lock);
    for (struct view *view = LIST_FIRST(&index->suspended); view; view = LIST_NEXT(view, suspension))
        view_disconnect(view);
    while (index->idle_count > 0)
        view_free(index->idle[--index->idle_count]);
    view_free(index->writer);
    index->writer = NULL;
}

void index_free(struct index *index)
{
    if (!index)
        return;
    index_shut(index);
    free(index->path);
    free(index);
}
