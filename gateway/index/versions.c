#include "gateway/index/versions.h"

#include <time.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "gateway/index/backlog.h"

enum {
    RETENTION_YEARS_MAX = 10000
};

#define DAY_MS ((int64_t)86400 * 1000)

/* Checks */

int key_length_check(const char *key, struct object_error *error)
{
    if (!*key || strlen(key) > OBJECT_KEY_MAX)
        return refuse(error, REFUSED_INVALID, "a key has from 1 to %d bytes", OBJECT_KEY_MAX);
    return 0;
}

static bool are_pairs(struct text pairs)
{
    size_t ends = 0;

    for (size_t i = 0; i < pairs.size; i++)
        ends += pairs.bytes[i] == '\0';
    return pairs.size == 0 ||
           (pairs.size <= PAIRS_BYTES_MAX && ends % 2 == 0 && pairs.bytes[pairs.size - 1] == '\0');
}

int attributes_check(const struct bucket_info *bucket, const struct object_attributes *attributes,
                     struct object_error *error)
{
    if (!are_pairs(attributes->headers) || !are_pairs(attributes->tags))
        return refuse(error, REFUSED_INVALID, "the metadata or the tags are too large, or not well formed");
    if (!bucket->locking &&
        (attributes->retention.mode != LOCK_NONE || attributes->legal_hold != HOLD_NEVER_SET))
        return refuse(error, REFUSED_NO_LOCKING, "the bucket does not have Object Lock enabled");
    return 0;
}

int quota_check(const struct bucket_info *bucket, uint64_t freed, uint64_t added, struct object_error *error)
{
    if (bucket->quota == 0 || added <= freed || bucket->bytes + (added - freed) <= bucket->quota)
        return 0;
    return refuse(error, REFUSED_QUOTA, "bucket %s holds %s, and its quota is %s", bucket->name,
                  cs_size_text(bucket->bytes).text, cs_size_text(bucket->quota).text);
}

static bool is_retained(const struct retention *retention, int64_t now_ms, bool bypass)
{
    return retention->until_ms > now_ms &&
           (retention->mode == LOCK_COMPLIANCE || (retention->mode == LOCK_GOVERNANCE && !bypass));
}

bool version_is_locked(const struct version *version, int64_t now_ms, bool bypass)
{
    return version->attributes.legal_hold == HOLD_ON ||
           is_retained(&version->attributes.retention, now_ms, bypass);
}

bool version_is_cold(const struct version *version)
{
    return version->attributes.storage_class >= CLASS_GLACIER;
}

static bool etag_matches(const char *wanted, const struct version *version)
{
    return strcmp(wanted, "*") == 0 || strcmp(wanted, version->etag) == 0;
}

/* Finding */

void found_version_clear(struct found_version *found)
{
    version_clear(&found->version);
}

static void key_of_version(struct key *key, const struct transaction *transaction, const char *name,
                           bool is_current, uint64_t id)
{
    key_of_object(key, is_current ? SPACE_CURRENT : SPACE_NONCURRENT, transaction->bucket.id, name);
    if (!is_current)
        key_add_number(key, ~id);
}

static bool get_version(struct transaction *transaction, const char *name, bool is_current, uint64_t id,
                        struct found_version *found)
{
    struct key key;

    key_of_version(&key, transaction, name, is_current, id);
    found->is_current = is_current;
    return version_get(transaction->view, &key, &found->version);
}

static bool get_newest_noncurrent(struct transaction *transaction, const char *name, bool skip_markers,
                                  struct found_version *found)
{
    CS_AUTO(cursor) cursor = {.view = transaction->view};
    struct key key;

    if (transaction->bucket.versioning == VERSIONING_NEVER)
        return false;
    found->is_current = false;
    key_of_object(&key, SPACE_NONCURRENT, transaction->bucket.id, name);
    for (cursor_seek(&cursor, &key, key.size); cursor.found; cursor_next(&cursor))
        if (version_adopt(transaction->view, cursor.value, &found->version) &&
            !(skip_markers && found->version.is_marker))
            return true;
    return false;
}

static bool get_latest(struct transaction *transaction, const char *name, struct found_version *found)
{
    return get_version(transaction, name, true, 0, found) ||
           get_newest_noncurrent(transaction, name, false, found);
}

/* An `id` of 0 names the null version. */
static bool get_named(struct transaction *transaction, const char *name, uint64_t id,
                      struct found_version *found)
{
    const struct version *version = &found->version;
    struct key key;

    if (get_version(transaction, name, true, 0, found) && (version->is_null ? id == 0 : id == version->id))
        return true;
    if (transaction->bucket.versioning == VERSIONING_NEVER)
        return false;
    if (id != 0)
        return get_version(transaction, name, false, id, found) && !version->is_null;
    key_of_object(&key, SPACE_NULL_VERSION, transaction->bucket.id, name);
    id = number_get(transaction->view, &key);
    return id != 0 && get_version(transaction, name, false, id, found);
}

/* Returns whether there is one. */
static int look_up(struct transaction *transaction, const char *name, const char *version_id,
                   struct found_version *found, struct object_error *error)
{
    if (key_length_check(name, error) < 0)
        return -1;
    if (!version_id)
        return get_latest(transaction, name, found);
    if (id_parse(version_id) == 0 && strcmp(version_id, NULL_VERSION_ID) != 0)
        return refuse(error, REFUSED_INVALID, "the version id is not well formed");
    return get_named(transaction, name, id_parse(version_id), found);
}

int version_find(struct transaction *transaction, struct object_name name, struct found_version *found,
                 struct object_error *error)
{
    int result = transaction_bucket(transaction, name.bucket, error)
                     ? look_up(transaction, name.key, name.version_id, found, error)
                     : -1;

    if (result < 0)
        return -1;
    if (result > 0 && !found->version.is_marker)
        return 0;
    if (!name.version_id)
        (void)refuse(error, REFUSED_NO_KEY, "there is no such key");
    else if (result > 0)
        (void)refuse(error, REFUSED_MARKER, "the version is a delete marker");
    else
        (void)refuse(error, REFUSED_NO_VERSION, "there is no such version");
    if (result > 0)
        version_format_id(&found->version, error->marker);
    return -1;
}

uint64_t version_latest_id(struct transaction *transaction, const char *key)
{
    CS_AUTO(found_version) latest = {0};

    return get_latest(transaction, key, &latest) ? latest.version.id : 0;
}

void version_describe(const struct version *version, bool is_latest, struct object_info *info)
{
    *info = (struct object_info){.is_latest = is_latest,
                                 .size = version->size,
                                 .modified_ms = version->modified_ms,
                                 .checksum = version->checksum,
                                 .part_count = version->part_count,
                                 .attributes = attributes_copy(&version->attributes)};
    version_format_id(version, info->version_id);
    memcpy(info->etag, version->etag, sizeof info->etag);
    if (version->upload)
        id_format(version->upload, info->upload_id);
}

/* Changing */

static void enter(struct transaction *transaction, const char *name, const struct version *version,
                  bool is_current)
{
    struct key key;

    key_of_version(&key, transaction, name, is_current, version->id);
    version_put(transaction->view, &key, version);
    if (is_current)
        backlog_note_change(transaction, name, version);
    if (version->is_null && !is_current) {
        key_of_object(&key, SPACE_NULL_VERSION, transaction->bucket.id, name);
        number_put(transaction->view, &key, version->id);
    }
}

static void withdraw(struct transaction *transaction, const char *name, const struct found_version *found)
{
    struct key key;

    key_of_version(&key, transaction, name, found->is_current, found->version.id);
    view_remove(transaction->view, &key);
    if (found->is_current)
        backlog_note_change(transaction, name, NULL);
    if (found->version.is_null && !found->is_current) {
        key_of_object(&key, SPACE_NULL_VERSION, transaction->bucket.id, name);
        view_remove(transaction->view, &key);
    }
}

static void destroy(struct transaction *transaction, const char *name, const struct found_version *found)
{
    const struct version *version = &found->version;

    withdraw(transaction, name, found);
    if (version->is_marker)
        return;
    contents_release(transaction, version->slices);
    if (version->upload)
        parts_remove(transaction, version->upload, 1, PARTS_MAX);
    transaction_count(transaction, -1, -(int64_t)version->size);
}

void version_update(struct transaction *transaction, const char *key, struct found_version *found)
{
    found->version.changed = transaction_take_id(transaction);
    enter(transaction, key, &found->version, found->is_current);
}

int version_set_retention(struct transaction *transaction, struct found_version *found,
                          struct retention retention, bool bypass, struct object_error *error)
{
    struct retention *former = &found->version.attributes.retention;

    if (is_retained(former, transaction->now_ms, bypass) &&
        (retention.mode != former->mode || retention.until_ms < former->until_ms))
        return refuse(error, REFUSED_LOCKED, "a retention in force can only be lengthened");
    *former = retention.mode == LOCK_NONE ? (struct retention){0} : retention;
    return 0;
}

/* Adding */

/* Returns 1 for a repetition that is to change nothing. */
static int check_conditions(const struct version *current, const struct version *wanted,
                            const struct write_conditions *conditions, struct object_error *error)
{
    if (!current)
        return conditions->if_match ? refuse(error, REFUSED_NO_KEY, "there is no such key") : 0;
    if (conditions->if_absent || (conditions->if_match && !etag_matches(conditions->if_match, current)) ||
        (conditions->if_none_match && etag_matches(conditions->if_none_match, current)))
        return refuse(error, REFUSED_PRECONDITION, "the key's object does not meet the condition");
    if (!conditions->append_only)
        return 0;
    if (*wanted->etag ? wanted->size == current->size && strcmp(wanted->etag, current->etag) == 0
                      : wanted->size == current->size || wanted->size == 0)
        return 1;
    return refuse(error, REFUSED_APPEND_ONLY, "an append-only key cannot replace an object");
}

int version_admit(struct transaction *transaction, const char *key, const struct version *wanted,
                  const struct write_conditions *conditions, uint64_t counted, struct object_error *error)
{
    const struct bucket_info *bucket = &transaction->bucket;
    CS_AUTO(found_version) found = {0};

    if (key_length_check(key, error) < 0 || attributes_check(bucket, &wanted->attributes, error) < 0)
        return -1;
    if (conditions->if_absent || conditions->if_match || conditions->if_none_match ||
        conditions->append_only) {
        bool exists = get_version(transaction, key, true, 0, &found);
        int result = check_conditions(exists ? &found.version : NULL, wanted, conditions, error);

        if (result != 0)
            return result;
    }
    if (bucket->quota == 0 && !conditions->append_only)
        return 0;

    bool replaces = bucket->versioning != VERSIONING_ENABLED && get_named(transaction, key, 0, &found) &&
                    !found.version.is_marker;

    if (replaces && conditions->append_only)
        return refuse(error, REFUSED_APPEND_ONLY, "an append-only key cannot replace a version");
    return quota_check(bucket, counted + (replaces ? found.version.size : 0), wanted->size, error);
}

static struct retention default_retention(const struct default_retention *rule, int64_t now_ms)
{
    time_t seconds = now_ms / 1000;
    struct tm date;

    gmtime_r(&seconds, &date);
    date.tm_year += (int)cs_min(rule->years, RETENTION_YEARS_MAX);
    return (struct retention){rule->mode, timegm(&date) * 1000 + now_ms % 1000 + rule->days * DAY_MS};
}

void version_add(struct transaction *transaction, const char *key, struct version *version)
{
    const struct bucket_info *bucket = &transaction->bucket;
    CS_AUTO(found_version) found = {0};

    version->id = version->changed = transaction_take_id(transaction);
    version->modified_ms = transaction->now_ms;
    version->is_null = bucket->versioning != VERSIONING_ENABLED;
    if (!version->is_marker && version->attributes.retention.mode == LOCK_NONE &&
        bucket->default_retention.mode != LOCK_NONE)
        version->attributes.retention = default_retention(&bucket->default_retention, transaction->now_ms);
    /* A bucket with locks has versioning enabled, so this one is not locked. */
    if (version->is_null && get_named(transaction, key, 0, &found))
        destroy(transaction, key, &found);
    if (bucket->versioning != VERSIONING_NEVER && get_version(transaction, key, true, 0, &found)) {
        withdraw(transaction, key, &found);
        enter(transaction, key, &found.version, false);
    }
    enter(transaction, key, version, !version->is_marker);
    if (!version->is_marker)
        transaction_count(transaction, 1, (int64_t)version->size);
}

/* Deleting */

static bool meets_conditions(const struct deletion *deletion, const struct version *version)
{
    return (!deletion->if_match || etag_matches(deletion->if_match, version)) &&
           (!deletion->if_size || *deletion->if_size == version->size) &&
           (!deletion->if_modified_ms || deletion->if_modified_ms / 1000 == version->modified_ms / 1000);
}

/* Behind the latest delete marker they are those of the newest version. */
static bool may_delete(struct transaction *transaction, const struct deletion *deletion,
                       const struct version *version)
{
    CS_AUTO(found_version) hidden = {0};

    if (!version->is_marker)
        return meets_conditions(deletion, version);
    return deletion->version_id || !(deletion->if_match || deletion->if_size || deletion->if_modified_ms) ||
           !get_newest_noncurrent(transaction, deletion->key, true, &hidden) ||
           meets_conditions(deletion, &hidden.version);
}

static void promote_latest(struct transaction *transaction, const char *name)
{
    CS_AUTO(found_version) latest = {0};

    if (transaction->bucket.versioning != VERSIONING_NEVER && get_latest(transaction, name, &latest) &&
        !latest.is_current && !latest.version.is_marker) {
        withdraw(transaction, name, &latest);
        enter(transaction, name, &latest.version, true);
    }
}

static int carry_out(struct transaction *transaction, struct deletion *deletion, bool bypass,
                     struct object_error *error)
{
    CS_AUTO(found_version) found = {0};
    int exists = look_up(transaction, deletion->key, deletion->version_id, &found, error);

    if (exists < 0)
        return -1;
    if (exists && !may_delete(transaction, deletion, &found.version))
        return refuse(error, REFUSED_PRECONDITION, "the object does not meet the condition");
    if (!deletion->version_id && transaction->bucket.versioning != VERSIONING_NEVER) {
        struct version marker = {.is_marker = true};

        CS_COPY(marker.attributes.owner, transaction->bucket.owner);
        version_add(transaction, deletion->key, &marker);
        version_format_id(&marker, deletion->outcome_id);
        deletion->is_marker = true;
        return 0;
    }
    if (exists && version_is_locked(&found.version, transaction->now_ms, bypass))
        return refuse(error, REFUSED_LOCKED, "the version is locked");
    if (exists) {
        destroy(transaction, deletion->key, &found);
        promote_latest(transaction, deletion->key);
        deletion->is_marker = found.version.is_marker;
    }
    CS_COPY(deletion->outcome_id, deletion->version_id ? deletion->version_id : "");
    return 0;
}

void version_delete(struct transaction *transaction, struct deletion *deletion, bool bypass)
{
    struct object_error error;

    deletion->is_marker = false;
    deletion->outcome_id[0] = '\0';
    deletion->refused = carry_out(transaction, deletion, bypass, &error) < 0;
    if (deletion->refused)
        deletion->refusal = error.refusal;
}
