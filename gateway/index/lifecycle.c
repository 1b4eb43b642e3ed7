#include "gateway/index/lifecycle.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/buckets.h"
#include "gateway/index/uploads.h"

enum {
    DUE_MAX = 1000 /* of one key at a time */
};

/* Storing */

static void encode_rule(const struct lifecycle_rule *rule, struct buffer *value)
{
    buffer_add_sized(value, rule->id, rule->id ? strlen(rule->id) : 0);
    buffer_add_sized(value, rule->prefix, rule->prefix ? strlen(rule->prefix) : 0);
    buffer_add_sized(value, rule->tags.bytes, rule->tags.size);
    buffer_add_number(value, rule->size_least);
    buffer_add_number(value, rule->size_below);
    buffer_add_number(value, rule->expire_days);
    buffer_add_number(value, rule->expire_at_ms < 0 ? 1 : (uint64_t)rule->expire_at_ms);
    buffer_add_number(value, rule->expire_markers);
    buffer_add_number(value, rule->noncurrent_days);
    buffer_add_number(value, rule->noncurrent_kept);
    buffer_add_number(value, rule->abort_days);
}

static struct text take_copy(struct cs_reader *value)
{
    struct cs_reader bytes = take_sized(value, VALUE_BYTES_MAX);

    return text_copy(bytes.at, bytes.left);
}

static void decode_rule(struct cs_reader *value, struct lifecycle_rule *rule)
{
    rule->enabled = true;
    rule->id = take_copy(value).bytes;
    rule->prefix = take_copy(value).bytes;
    rule->tags = take_copy(value);
    rule->size_least = take_number(value, UINT64_MAX);
    rule->size_below = take_number(value, UINT64_MAX);
    rule->expire_days = (uint32_t)take_number(value, UINT32_MAX);
    rule->expire_at_ms = (int64_t)take_number(value, INT64_MAX);
    rule->expire_markers = take_number(value, 1);
    rule->noncurrent_days = (uint32_t)take_number(value, UINT32_MAX);
    rule->noncurrent_kept = (uint32_t)take_number(value, UINT32_MAX);
    rule->abort_days = (uint32_t)take_number(value, UINT32_MAX);
}

int lifecycle_store(struct transaction *transaction, const struct lifecycle_rule *rules, size_t count,
                    struct text document, struct object_error *error)
{
    CS_AUTO(buffer) value = {0};
    struct key key;

    foreach (const struct lifecycle_rule *rule, IN_ARRAY(rules, count))
        if (rule->enabled)
            encode_rule(rule, &value);
    if (count > LIFECYCLE_RULES_MAX || value.size > VALUE_BYTES_MAX)
        return refuse(error, REFUSED_INVALID, "a bucket has %d lifecycle rules at most", LIFECYCLE_RULES_MAX);
    if (buckets_set_document(transaction, DOCUMENT_LIFECYCLE, document, error) < 0)
        return -1;
    key_start(&key, SPACE_RULES, transaction->bucket.id);
    view_put(transaction->view, &key, value.bytes, value.size);
    return 0;
}

void lifecycle_load(struct transaction *transaction, struct lifecycle *lifecycle)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, SPACE_RULES, transaction->bucket.id);
    if (!(transaction->bucket.documents & 1U << DOCUMENT_LIFECYCLE) ||
        !view_get(transaction->view, &key, &value))
        return;
    while (value.left > 0 && !value.failed)
        decode_rule(&value, CS_APPEND(lifecycle->rules, lifecycle->count));
    if (!value_ends(transaction->view, &value))
        lifecycle_clear(lifecycle);
}

void lifecycle_clear(struct lifecycle *lifecycle)
{
    foreach (struct lifecycle_rule *rule, IN_ARRAY(lifecycle->rules, lifecycle->count)) {
        free(rule->id);
        free(rule->prefix);
        text_clear(&rule->tags);
    }
    free(lifecycle->rules);
    *lifecycle = (struct lifecycle){0};
}

/* Matching */

/* The size of the name and the value at `at`, with their NULs. */
static size_t pair_size(struct text pairs, size_t at)
{
    size_t end = at;

    for (int ends = 0; end < pairs.size && ends < 2; end++)
        ends += pairs.bytes[end] == '\0';
    return end - at;
}

static bool has_pair(struct text pairs, const char *pair, size_t size)
{
    for (size_t at = 0; at < pairs.size; at += pair_size(pairs, at))
        if (pair_size(pairs, at) == size && memcmp(pairs.bytes + at, pair, size) == 0)
            return true;
    return false;
}

static bool covers_key(const struct lifecycle_rule *rule, const char *key)
{
    return strncmp(key, rule->prefix, strlen(rule->prefix)) == 0;
}

static bool covers(const struct lifecycle_rule *rule, const char *key, const struct version *version)
{
    if (!covers_key(rule, key) || version->size < rule->size_least ||
        (rule->size_below && version->size >= rule->size_below))
        return false;
    for (size_t at = 0; at < rule->tags.size; at += pair_size(rule->tags, at))
        if (!has_pair(version->attributes.tags, rule->tags.bytes + at, pair_size(rule->tags, at)))
            return false;
    return true;
}

int64_t days_after(const struct transaction *transaction, int64_t time_ms, uint32_t days)
{
    uint64_t day = (uint64_t)transaction->day_ms;

    return (int64_t)cs_min(cs_round_up((uint64_t)time_ms + days * day, day), INT64_MAX);
}

/* The rule that expires the latest version first, and when; or NULL. */
static const struct lifecycle_rule *expiry_of(const struct transaction *transaction,
                                              const struct lifecycle *lifecycle, const char *key,
                                              const struct version *version, int64_t *when_ms)
{
    const struct lifecycle_rule *first = NULL;

    foreach (const struct lifecycle_rule *rule, IN_ARRAY(lifecycle->rules, lifecycle->count)) {
        int64_t at_ms = rule->expire_days ? days_after(transaction, version->modified_ms, rule->expire_days)
                                          : rule->expire_at_ms;

        if (version->is_marker && rule->expire_markers)
            at_ms = 1;
        if (at_ms != 0 && (!first || at_ms < *when_ms) && covers(rule, key, version)) {
            first = rule;
            *when_ms = at_ms;
        }
    }
    return first;
}

void lifecycle_describe(struct transaction *transaction, const char *key, const struct version *version,
                        struct object_info *info)
{
    CS_AUTO(lifecycle) lifecycle = {0};

    lifecycle_load(transaction, &lifecycle);

    const struct lifecycle_rule *rule = expiry_of(transaction, &lifecycle, key, version, &info->expires_ms);

    if (rule)
        CS_COPY(info->expiry_rule, rule->id);
}

/* Expiring */

/* What is due of one key. */
struct due {
    struct transaction *transaction;
    const struct lifecycle *lifecycle;
    const char *key;
    bool current;
    char (*versions)[VERSION_ID_SIZE];
    size_t version_count;
    uint64_t *uploads;
    size_t upload_count;
};

static void due_clear(struct due *due)
{
    free(due->versions);
    free(due->uploads);
}

static bool latest_is_due(const struct due *due, const struct version *latest)
{
    int64_t when_ms = 0;

    return expiry_of(due->transaction, due->lifecycle, due->key, latest, &when_ms) &&
           when_ms <= due->transaction->now_ms;
}

/* It has been noncurrent since its successor was made. */
static bool noncurrent_is_due(const struct due *due, const struct version *version, int64_t since_ms,
                              size_t newer)
{
    int64_t now_ms = due->transaction->now_ms;

    foreach (const struct lifecycle_rule *rule, IN_ARRAY(due->lifecycle->rules, due->lifecycle->count))
        if ((rule->noncurrent_days || rule->noncurrent_kept) && newer >= rule->noncurrent_kept &&
            days_after(due->transaction, since_ms, rule->noncurrent_days) <= now_ms &&
            covers(rule, due->key, version))
            return !version_is_locked(version, now_ms, false);
    return false;
}

static void find_due_versions(struct due *due)
{
    struct view *view = due->transaction->view;
    CS_AUTO(cursor) cursor = {.view = view};
    CS_AUTO(version) latest = {0};
    struct version version = {0};
    struct key key;

    key_of_object(&key, SPACE_CURRENT, due->transaction->bucket.id, due->key);

    bool has_current = version_get(view, &key, &latest);

    key_of_object(&key, SPACE_NONCURRENT, due->transaction->bucket.id, due->key);
    cursor_seek(&cursor, &key, key.size);
    if (!has_current && !(cursor.found && version_adopt(view, cursor.value, &latest)))
        return;
    if (has_current)
        due->current = latest_is_due(due, &latest);
    else if (!cursor_next(&cursor) && latest_is_due(due, &latest))
        version_format_id(&latest, *CS_APPEND(due->versions, due->version_count));

    int64_t since_ms = latest.modified_ms;

    for (size_t newer = 0;
         cursor.found && due->version_count < DUE_MAX && version_decode(view, cursor.value, &version);
         cursor_next(&cursor)) {
        if (noncurrent_is_due(due, &version, since_ms, newer))
            version_format_id(&version, *CS_APPEND(due->versions, due->version_count));
        since_ms = version.modified_ms;
        newer += !version.is_marker;
    }
}

static bool upload_is_due(const struct due *due, const struct version *upload)
{
    foreach (const struct lifecycle_rule *rule, IN_ARRAY(due->lifecycle->rules, due->lifecycle->count))
        if (rule->abort_days && covers_key(rule, due->key) &&
            days_after(due->transaction, upload->modified_ms, rule->abort_days) <= due->transaction->now_ms)
            return true;
    return false;
}

static void find_due_uploads(struct due *due)
{
    CS_AUTO(cursor) cursor = {.view = due->transaction->view};
    struct version upload = {0};
    struct key key;

    key_of_object(&key, SPACE_UPLOAD, due->transaction->bucket.id, due->key);
    for (cursor_seek(&cursor, &key, key.size); cursor.found && due->upload_count < DUE_MAX;
         cursor_next(&cursor))
        if (version_decode(cursor.view, cursor.value, &upload) && upload_is_due(due, &upload))
            *CS_APPEND(due->uploads, due->upload_count) = upload.id;
}

size_t lifecycle_expire(struct transaction *transaction, const struct lifecycle *lifecycle, const char *key,
                        bool removes)
{
    CS_AUTO(due) due = {.transaction = transaction, .lifecycle = lifecycle, .key = key};
    bool covered = false;

    foreach (const struct lifecycle_rule *rule, IN_ARRAY(lifecycle->rules, lifecycle->count))
        covered |= covers_key(rule, key);
    if (!covered)
        return 0;
    find_due_versions(&due);
    find_due_uploads(&due);
    for (size_t i = 0; removes && i < due.version_count; i++)
        version_delete(transaction, &(struct deletion){.key = key, .version_id = due.versions[i]}, false);
    if (removes && due.current)
        version_delete(transaction, &(struct deletion){.key = key}, false);
    for (size_t i = 0; removes && i < due.upload_count; i++)
        uploads_remove(transaction, key, due.uploads[i]);
    return due.current + due.version_count + due.upload_count;
}

bool lifecycle_next_key(struct transaction *transaction, char key[OBJECT_KEY_MAX + 1])
{
    static const enum space spaces[] = {SPACE_CURRENT, SPACE_NONCURRENT, SPACE_UPLOAD};
    char least[OBJECT_KEY_MAX + 1] = "";

    for (size_t i = 0; i < CS_COUNT(spaces); i++) {
        CS_AUTO(cursor) cursor = {.view = transaction->view};
        char name[OBJECT_KEY_MAX + 1];
        struct key from;

        key_start(&from, spaces[i], transaction->bucket.id);
        key_add_bytes(&from, key, strlen(key));
        key_add_bytes(&from, "\1", 1);
        if (!cursor_seek(&cursor, &from, NUMBER_KEY_BYTES))
            continue;
        key_take_name(transaction->view, cursor.key, name);
        if (!*least || strcmp(name, least) < 0)
            CS_COPY(least, name);
    }
    memcpy(key, least, strlen(least) + 1);
    return *key;
}
