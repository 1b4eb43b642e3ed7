#include "gateway/index/backlog.h"

#include "common/base/memory.h"

enum {
    STEP_KEYS = 2000,
    STEP_BYTES = 256 << 10,
};

/* Entries */

static bool decode(struct view *view, struct cs_reader value, struct backlog_entry *entry)
{
    entry->stamp = take_number(&value, UINT64_MAX);
    entry->since_ms = (int64_t)take_number(&value, INT64_MAX);
    entry->size = take_number(&value, INT64_MAX);
    entry->is_deleted = take_number(&value, 1);
    entry->upload_stamp = take_number(&value, UINT64_MAX);
    take_text(&value, entry->upload_id, sizeof entry->upload_id);
    return value_ends(view, &value);
}

void backlog_put(struct transaction *transaction, const struct backlog_entry *entry)
{
    struct buffer value = {0};
    struct key key;

    buffer_add_number(&value, entry->stamp);
    buffer_add_number(&value, (uint64_t)entry->since_ms);
    buffer_add_number(&value, entry->size);
    buffer_add_number(&value, entry->is_deleted);
    buffer_add_number(&value, entry->upload_stamp);
    buffer_add_sized(&value, entry->upload_id, strlen(entry->upload_id));
    key_of_object(&key, SPACE_BACKLOG, transaction->bucket.id, entry->key);
    value_put(transaction->view, &key, &value);
}

static void drop(struct transaction *transaction, enum space space, const char *name)
{
    struct key key;

    key_of_object(&key, space, transaction->bucket.id, name);
    view_remove(transaction->view, &key);
}

bool backlog_get(struct transaction *transaction, const char *key, struct backlog_entry *entry)
{
    struct cs_reader value;
    struct key place;

    *entry = (struct backlog_entry){.since_ms = transaction->now_ms};
    CS_COPY(entry->key, key);
    key_of_object(&place, SPACE_BACKLOG, transaction->bucket.id, key);
    return view_get(transaction->view, &place, &value) && decode(transaction->view, value, entry);
}

void backlog_note_change(struct transaction *transaction, const char *key, const struct version *current)
{
    struct backlog_entry entry;

    if (!(transaction->bucket.documents & 1U << DOCUMENT_MIRROR))
        return;
    backlog_get(transaction, key, &entry);
    entry.stamp = transaction_take_id(transaction);
    entry.size = current ? current->size : 0;
    entry.is_deleted = !current;
    backlog_put(transaction, &entry);
}

void backlog_settle(struct transaction *transaction, const char *key, uint64_t stamp, int64_t read_ms)
{
    struct backlog_entry entry;

    if (!backlog_get(transaction, key, &entry))
        return;
    if (entry.stamp == stamp) {
        drop(transaction, SPACE_BACKLOG, key);
    } else if (entry.since_ms < read_ms) {
        entry.since_ms = read_ms;
        backlog_put(transaction, &entry);
    }
}

static bool seek_first(struct transaction *transaction, struct cursor *cursor)
{
    struct key key;

    key_start(&key, SPACE_BACKLOG, transaction->bucket.id);
    return cursor_seek(cursor, &key, key.size);
}

void backlog_visit(struct transaction *transaction, backlog_visitor *visit, void *context)
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};
    struct backlog_entry entry;

    for (seek_first(transaction, &cursor); cursor.found; cursor_next(&cursor)) {
        key_take_name(transaction->view, cursor.key, entry.key);
        if (decode(transaction->view, cursor.value, &entry))
            visit(context, &entry);
    }
}

/* Filling */

struct filling {
    int64_t since_ms;
    char after[OBJECT_KEY_MAX + 1]; /* the last key that it has dealt with; or empty */
};

static bool filling_get(struct transaction *transaction, struct filling *filling)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, SPACE_FILLING, transaction->bucket.id);
    if (!view_get(transaction->view, &key, &value))
        return false;
    filling->since_ms = (int64_t)take_number(&value, INT64_MAX);
    take_text(&value, filling->after, sizeof filling->after);
    return value_ends(transaction->view, &value);
}

static void filling_put(struct transaction *transaction, const struct filling *filling)
{
    struct buffer value = {0};
    struct key key;

    buffer_add_number(&value, (uint64_t)filling->since_ms);
    buffer_add_sized(&value, filling->after, strlen(filling->after));
    key_start(&key, SPACE_FILLING, transaction->bucket.id);
    value_put(transaction->view, &key, &value);
}

/* Moves on by one object, and returns false at the end. `entry` gets a stamp of 0 unless it has one. */
static bool filling_advance(struct transaction *transaction, struct filling *filling,
                            struct backlog_entry *entry)
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};
    struct version version;
    struct key key;

    key_of_object(&key, SPACE_CURRENT, transaction->bucket.id, filling->after);
    key_add_bytes(&key, "", 1);
    if (!cursor_seek(&cursor, &key, NUMBER_KEY_BYTES) ||
        !version_decode(transaction->view, cursor.value, &version))
        return false;
    key_take_name(transaction->view, cursor.key, filling->after);
    backlog_get(transaction, filling->after, entry);
    entry->since_ms = filling->since_ms;
    entry->size = version.size;
    return true;
}

void backlog_begin_filling(struct transaction *transaction)
{
    filling_put(transaction, &(struct filling){.since_ms = transaction->now_ms});
}

bool backlog_is_filling(struct transaction *transaction)
{
    struct filling filling;

    return filling_get(transaction, &filling);
}

void backlog_visit_unfilled(struct transaction *transaction, backlog_visitor *visit, void *context)
{
    struct backlog_entry entry;
    struct filling filling;

    if (!filling_get(transaction, &filling))
        return;
    while (filling_advance(transaction, &filling, &entry))
        if (entry.stamp == 0)
            visit(context, &entry);
}

void backlog_fill(struct transaction *transaction)
{
    size_t most_bytes = view_changed_bytes(transaction->view) + STEP_BYTES;
    struct backlog_entry entry;
    struct filling filling;

    if (!filling_get(transaction, &filling))
        return;
    for (size_t i = 0; i < STEP_KEYS && view_changed_bytes(transaction->view) < most_bytes; i++) {
        if (!filling_advance(transaction, &filling, &entry)) {
            drop(transaction, SPACE_FILLING, "");
            return;
        }
        if (entry.stamp == 0) {
            entry.stamp = transaction_take_id(transaction);
            backlog_put(transaction, &entry);
        }
    }
    filling_put(transaction, &filling);
}

static bool find_first(struct transaction *transaction, char name[OBJECT_KEY_MAX + 1])
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};

    if (seek_first(transaction, &cursor))
        key_take_name(transaction->view, cursor.key, name);
    return cursor.found;
}

bool backlog_discard(struct transaction *transaction)
{
    size_t most_bytes = view_changed_bytes(transaction->view) + STEP_BYTES;
    char name[OBJECT_KEY_MAX + 1];

    drop(transaction, SPACE_FILLING, "");
    for (size_t i = 0; i < STEP_KEYS && view_changed_bytes(transaction->view) < most_bytes; i++) {
        if (!find_first(transaction, name))
            return true;
        drop(transaction, SPACE_BACKLOG, name);
    }
    return false;
}
