#include "clientlib/archive/state/cache.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clientlib/archive/format/blob.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    PATIENCE_MS = 3600 * 1000, /* another process may be refilling it */
    RETRY_MS = 10,
};

enum query {
    QUERY_GET,
    QUERY_NEXT,
    QUERY_PUT,
    QUERY_REMOVE,
    QUERY_EMPTY,
    QUERY_COUNT,
};

static const char *const table_names[TABLE_COUNT] = {
    "standing", "chunks",  "ids",     "features", "volumes",    "pages",        "snapshots",
    "files",    "weights", "counted", "due",      "unreadable", "temp.scratch",
};

struct cache {
    char *path;

    pthread_mutex_t lock; /* guards the rest */
    sqlite3 *database;
    sqlite3_stmt *statements[TABLE_COUNT][QUERY_COUNT];
    struct buffer row;
    struct cs_error failure;
    bool damaged;
};

static bool has_failed(const struct cache *cache)
{
    return cache->failure.code != CS_OK;
}

static void fail(struct cache *cache, int result)
{
    if (has_failed(cache))
        return;
    /* The statements are fixed, so a plain error means that the schema is not ours. */
    cache->damaged = result == SQLITE_CORRUPT || result == SQLITE_NOTADB || result == SQLITE_ERROR;
    cs_error_set(&cache->failure, CS_FAILED, 0, "cannot use the cache %s: %s", cache->path,
                 cache->damaged ? "it is damaged" : sqlite3_errstr(result));
    cs_error_advise(&cache->failure, cache->damaged
                                         ? "run the command again, which refills it from the volumes"
                                         : "make room there, or set XDG_CACHE_HOME to another directory");
}

static void execute(struct cache *cache, const char *text)
{
    int result = has_failed(cache) ? SQLITE_OK : sqlite3_exec(cache->database, text, NULL, NULL, NULL);

    if (result != SQLITE_OK)
        fail(cache, result);
}

static sqlite3_stmt *prepare(struct cache *cache, enum table table, enum query query, uint64_t key)
{
    static const char *const texts[QUERY_COUNT][2] = {
        {"SELECT key, value FROM", "WHERE key = ?1"},
        {"SELECT key, value FROM", "WHERE key > ?1 ORDER BY key LIMIT 1"},
        {"REPLACE INTO", "VALUES (?1, ?2)"},
        {"DELETE FROM", "WHERE key = ?1"},
        {"DELETE FROM", ""},
    };
    sqlite3_stmt **statement = &cache->statements[table][query];

    if (!*statement && !has_failed(cache)) {
        CS_FREED char *text = cs_sprintf("%s %s %s", texts[query][0], table_names[table], texts[query][1]);
        int result = sqlite3_prepare_v2(cache->database, text, -1, statement, NULL);

        if (result != SQLITE_OK)
            fail(cache, result);
    }
    if (has_failed(cache))
        return NULL;
    if (query != QUERY_EMPTY)
        sqlite3_bind_int64(*statement, 1, (int64_t)key);
    return *statement;
}

static bool step(struct cache *cache, sqlite3_stmt *statement)
{
    int result = statement ? sqlite3_step(statement) : SQLITE_DONE;

    if (result != SQLITE_ROW && result != SQLITE_DONE)
        fail(cache, result);
    return result == SQLITE_ROW;
}

static uint32_t checksum_of(uint64_t key, const uint8_t *bytes, size_t size)
{
    return blob_checksum(bytes, size) ^ (uint32_t)key ^ (uint32_t)(key >> 32);
}

static bool take_row(sqlite3_stmt *statement, uint64_t *key, struct buffer *value)
{
    struct cs_reader row = {.at = sqlite3_column_blob(statement, 1)};

    row.left = (size_t)sqlite3_column_bytes(statement, 1);
    *key = (uint64_t)sqlite3_column_int64(statement, 0);

    uint32_t checksum = cs_get_u32(&row);

    if (row.failed || checksum != checksum_of(*key, row.at, row.left))
        return false;
    if (value) {
        value->size = 0;
        buffer_add(value, row.at, row.left);
    }
    return true;
}

static bool look_up(struct cache *cache, enum table table, enum query query, uint64_t *key,
                    struct buffer *value)
{
    CS_LOCKED(&cache->lock);
    uint64_t asked = *key;
    sqlite3_stmt *statement = prepare(cache, table, query, asked);
    bool found = step(cache, statement);

    if (found && (!take_row(statement, key, value) || (query == QUERY_NEXT && *key <= asked)))
        fail(cache, SQLITE_CORRUPT);
    sqlite3_reset(statement);
    return found && !has_failed(cache);
}

bool cache_get(struct cache *cache, enum table table, uint64_t key, struct buffer *value)
{
    return look_up(cache, table, QUERY_GET, &key, value);
}

bool cache_next(struct cache *cache, enum table table, uint64_t *key, struct buffer *value)
{
    return look_up(cache, table, QUERY_NEXT, key, value);
}

static void change(struct cache *cache, enum table table, enum query query, uint64_t key,
                   const struct buffer *value)
{
    CS_LOCKED(&cache->lock);
    sqlite3_stmt *statement = prepare(cache, table, query, key);

    if (statement && value) {
        cache->row.size = 0;
        buffer_add_u32(&cache->row, checksum_of(key, value->bytes, value->size));
        buffer_add(&cache->row, value->bytes, value->size);
        sqlite3_bind_blob64(statement, 2, cache->row.bytes, cache->row.size, SQLITE_STATIC);
    }
    step(cache, statement);
    sqlite3_reset(statement);
}

void cache_put(struct cache *cache, enum table table, uint64_t key, const struct buffer *value)
{
    change(cache, table, QUERY_PUT, key, value ? value : &(struct buffer){0});
}

void cache_remove(struct cache *cache, enum table table, uint64_t key)
{
    change(cache, table, QUERY_REMOVE, key, NULL);
}

void cache_empty(struct cache *cache, enum table table)
{
    change(cache, table, QUERY_EMPTY, 0, NULL);
}

/* Two processes that turn a new file into a WAL at once get SQLITE_BUSY with no wait. */
static void set_up(struct cache *cache)
{
    int64_t deadline = cs_now_ms() + PATIENCE_MS;
    int result;

    sqlite3_busy_timeout(cache->database, PATIENCE_MS);
    execute(cache, "PRAGMA synchronous = OFF");
    while ((result = sqlite3_exec(cache->database, "PRAGMA journal_mode = WAL", NULL, NULL, NULL)) ==
               SQLITE_BUSY &&
           cs_now_ms() < deadline)
        cs_sleep_ms(RETRY_MS);
    if (result != SQLITE_OK)
        fail(cache, result);
    execute(cache, "PRAGMA synchronous = NORMAL; PRAGMA cache_size = -49152; PRAGMA temp.cache_size = -8192");
    for (size_t i = 0; i < TABLE_COUNT; i++) {
        CS_FREED char *text =
            cs_sprintf("CREATE TABLE IF NOT EXISTS %s (key INTEGER PRIMARY KEY, value BLOB)", table_names[i]);

        execute(cache, text);
    }
}

struct cache *cache_open(const char *path, struct cs_error *error)
{
    bool is_file = *path && strcmp(path, CACHE_PATH_OF_MEMORY) != 0;

    /* Made without a descriptor, since closing one would drop the locks of this process's other handles. */
    if (is_file && mknod(path, S_IFREG | 0600, 0) < 0 && errno != EEXIST && errno != EPERM &&
        errno != ENOSYS) {
        cs_error_set(error, CS_FAILED, errno, "cannot create the cache %s", path);
        return cs_hint_null(error, "set XDG_CACHE_HOME to a directory that you may write");
    }

    struct cache *cache = cs_alloc(1, sizeof *cache);
    int result = sqlite3_open_v2(path, &cache->database,
                                 SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, NULL);

    cache->path = cs_strdup(is_file ? path : "");
    pthread_mutex_init(&cache->lock, NULL);
    if (result == SQLITE_OK && *path && !is_file)
        execute(cache, "PRAGMA temp_store = MEMORY");
    if (result == SQLITE_OK)
        set_up(cache);
    else
        fail(cache, result);
    return cache;
}

void cache_close(struct cache *cache)
{
    static const char *const suffixes[] = {"-wal", "-shm", ""};

    if (!cache)
        return;
    for (size_t i = 0; i < TABLE_COUNT; i++)
        for (size_t query = 0; query < QUERY_COUNT; query++)
            sqlite3_finalize(cache->statements[i][query]);
    sqlite3_close(cache->database);
    for (size_t i = 0; cache->damaged && *cache->path && i < CS_COUNT(suffixes); i++) {
        CS_FREED char *path = cs_sprintf("%s%s", cache->path, suffixes[i]);

        unlink(path);
    }
    buffer_clear(&cache->row);
    free(cache->path);
    free(cache);
}

int cache_status(struct cache *cache, struct cs_error *error)
{
    CS_LOCKED(&cache->lock);

    if (!has_failed(cache))
        return 0;
    *error = cache->failure;
    return -1;
}

bool cache_is_damaged(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    return cache->damaged;
}

bool cache_is_replaceable(const struct cache *cache)
{
    CS_FREED char *path = cs_strdup(cache->path);

    return !*path || faccessat(AT_FDCWD, dirname(path), W_OK, AT_EACCESS) == 0;
}

void cache_mark_damaged(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    fail(cache, SQLITE_CORRUPT);
}

static int judge_finding(void *context, int count, char **values, char **names)
{
    (void)names;
    if (count != 1 || !values[0] || strcmp(values[0], "ok") != 0)
        fail(context, SQLITE_CORRUPT);
    return 0;
}

static void examine_structure(struct cache *cache, enum table table)
{
    CS_LOCKED(&cache->lock);
    CS_FREED char *text = cs_sprintf("PRAGMA main.quick_check(%s)", table_names[table]);
    int result = sqlite3_exec(cache->database, text, judge_finding, cache, NULL);

    if (result != SQLITE_OK)
        fail(cache, result);
}

void cache_examine_table(struct cache *cache, enum table table)
{
    examine_structure(cache, table);
    for (uint64_t key = 0; cache_next(cache, table, &key, NULL);)
        continue;
}

void cache_examine(struct cache *cache)
{
    static const enum table tables[] = {TABLE_CHUNKS, TABLE_VOLUMES, TABLE_PAGES, TABLE_SNAPSHOTS};

    for (size_t i = 0; i < CS_COUNT(tables); i++)
        cache_examine_table(cache, tables[i]);
}

void cache_begin_reading(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    execute(cache, "BEGIN");
}

void cache_begin_writing(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    execute(cache, "BEGIN IMMEDIATE");
}

bool cache_try_writing(struct cache *cache, int patience_ms)
{
    CS_LOCKED(&cache->lock);

    sqlite3_busy_timeout(cache->database, patience_ms);

    int result = sqlite3_exec(cache->database, "BEGIN IMMEDIATE", NULL, NULL, NULL);

    sqlite3_busy_timeout(cache->database, PATIENCE_MS);
    if (result != SQLITE_OK && result != SQLITE_BUSY)
        fail(cache, result);
    return result != SQLITE_BUSY;
}

void cache_commit(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    execute(cache, "COMMIT");
}

void cache_roll_back(struct cache *cache)
{
    CS_LOCKED(&cache->lock);

    sqlite3_exec(cache->database, "ROLLBACK", NULL, NULL, NULL);
}
