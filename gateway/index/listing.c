#include "gateway/index/listing.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/versions.h"

/* One space of the index, with the object's key at its cursor. */
struct source {
    enum space space;
    struct cursor cursor;
    char name[OBJECT_KEY_MAX + 1];
};

struct walk {
    struct transaction *transaction;
    const struct listing_request *request;
    const char *prefix;
    size_t prefix_size;
    struct source sources[2]; /* the second only for versions. Of one key, the first comes first */
    size_t source_count;
    char last_name[OBJECT_KEY_MAX + 1]; /* whose latest version has been passed */
};

static void walk_clear(struct walk *walk)
{
    for (size_t i = walk->source_count; i-- > 0;)
        cursor_clear(&walk->sources[i].cursor);
}

static void read_name(struct source *source)
{
    if (source->cursor.found)
        key_take_name(source->cursor.view, source->cursor.key, source->name);
}

static void advance(struct source *source)
{
    cursor_next(&source->cursor);
    read_name(source);
}

/* `place` is what follows the bucket in the keys of the index. */
static void seek(struct walk *walk, const struct key *place)
{
    size_t shared = cs_min(place->size, walk->prefix_size);
    int order = memcmp(place->bytes, walk->prefix, shared);

    walk_clear(walk);
    if (order > 0)
        return;
    foreach (struct source *source, IN_ARRAY(walk->sources, walk->source_count)) {
        struct key key;

        key_start(&key, source->space, walk->transaction->bucket.id);
        if (order < 0 || shared < walk->prefix_size)
            key_add_bytes(&key, walk->prefix, walk->prefix_size);
        else
            key_add_bytes(&key, place->bytes, place->size);
        cursor_seek(&source->cursor, &key, NUMBER_KEY_BYTES + walk->prefix_size);
        read_name(source);
    }
}

/* To the first key that is above all those which begin with these bytes. */
static void seek_beyond(struct walk *walk, const char *start, size_t size)
{
    struct key place = {0};

    while (size > 0 && (uint8_t)start[size - 1] == UINT8_MAX)
        size--;
    if (size == 0) {
        walk_clear(walk);
        return;
    }
    key_add_bytes(&place, start, size);
    place.bytes[size - 1]++;
    seek(walk, &place);
}

/* The length of the common prefix that a key belongs to, or 0. */
static size_t common_prefix_of(const struct walk *walk, const char *name)
{
    const char *delimiter = walk->request->delimiter;
    const char *found = delimiter && *delimiter && strncmp(name, walk->prefix, walk->prefix_size) == 0
                            ? strstr(name + walk->prefix_size, delimiter)
                            : NULL;

    return found ? (size_t)(found - name) + strlen(delimiter) : 0;
}

/* The id of the version to go on after. If the null version is gone, none of the key's is left out. */
static uint64_t id_to_follow(struct walk *walk, const char *name)
{
    struct object_name wanted = {walk->transaction->bucket.id, name, walk->request->after_id};
    CS_AUTO(found_version) found = {0};
    struct object_error error;

    if (strcmp(wanted.version_id, NULL_VERSION_ID) != 0)
        return id_parse(wanted.version_id);
    if (version_find(walk->transaction, wanted, &found, &error) == 0 || error.refusal == REFUSED_MARKER)
        return found.version.id;
    return UINT64_MAX;
}

/* Within the versions of one key. Its current one may have been noncurrent on the page before. */
static void resume_versions(struct walk *walk, const char *name, struct key *place)
{
    uint64_t id = id_to_follow(walk, name);
    uint64_t latest = version_latest_id(walk->transaction, name);
    struct source *current = &walk->sources[0];
    struct source *others = &walk->sources[1];
    struct key key;

    seek(walk, place);
    if (latest >= id) {
        CS_COPY(walk->last_name, name);
        if (current->cursor.found && strcmp(current->name, name) == 0)
            advance(current);
    }
    if (!others->cursor.found || strcmp(others->name, name) != 0)
        return;
    key_of_object(&key, SPACE_NONCURRENT, walk->transaction->bucket.id, name);
    key_add_number(&key, ~id);
    key_add_bytes(&key, "", 1);
    cursor_seek(&others->cursor, &key, NUMBER_KEY_BYTES + walk->prefix_size);
    read_name(others);
}

static void start(struct walk *walk)
{
    const struct listing_request *request = walk->request;
    char after[OBJECT_KEY_MAX + 1];
    bool fits = CS_COPY(after, request->after_key ? request->after_key : "");
    bool within_key = fits && *after && request->after_id && *request->after_id;
    size_t common = common_prefix_of(walk, after);
    struct key place = {0};

    key_add_bytes(&place, after, strlen(after));
    if (common > 0) {
        seek_beyond(walk, after, common);
        return;
    }
    if (within_key && request->kind == LIST_VERSIONS) {
        resume_versions(walk, after, &place);
        return;
    }
    if (within_key && request->kind == LIST_UPLOADS) {
        key_add_bytes(&place, "", 1);
        key_add_number(&place, id_parse(request->after_id));
    }
    if (*after)
        key_add_bytes(&place, "\1", 1);
    seek(walk, &place);
}

static struct source *next_source(struct walk *walk)
{
    struct source *first = &walk->sources[0];
    struct source *second = &walk->sources[1];

    if (!second->cursor.found)
        return first->cursor.found ? first : NULL;
    return first->cursor.found && strcmp(first->name, second->name) <= 0 ? first : second;
}

static void describe(struct walk *walk, const struct source *source, struct listing_entry *entry)
{
    struct version version = {0};

    version_decode(walk->transaction->view, source->cursor.value, &version);
    entry->key = cs_strdup(source->name);
    entry->is_marker = version.is_marker;
    entry->is_latest = walk->source_count == 1 || strcmp(walk->last_name, source->name) != 0;
    entry->size = version.size;
    entry->modified_ms = version.modified_ms;
    entry->storage_class = version.attributes.storage_class;
    entry->checksum_algorithm = version.checksum.algorithm;
    entry->checksum_is_composite = version.checksum.composite;
    version_format_id(&version, entry->id);
    memcpy(entry->etag, version.etag, sizeof entry->etag);
    memcpy(entry->owner, version.attributes.owner, sizeof entry->owner);
    if (walk->source_count > 1)
        CS_COPY(walk->last_name, source->name);
}

int listing_fill(struct transaction *transaction, uint64_t bucket, const struct listing_request *request,
                 struct listing *listing, struct object_error *error)
{
    CS_AUTO(walk)
    walk = {.transaction = transaction,
            .request = request,
            .prefix = request->prefix ? request->prefix : "",
            .source_count = request->kind == LIST_VERSIONS ? 2 : 1};
    size_t most = cs_min(request->most, LISTING_MAX);
    struct source *source;

    *listing = (struct listing){0};
    if (!transaction_bucket(transaction, bucket, error))
        return -1;
    if (request->kind == LIST_VERSIONS && request->after_id && *request->after_id &&
        id_parse(request->after_id) == 0 && strcmp(request->after_id, NULL_VERSION_ID) != 0)
        return refuse(error, REFUSED_INVALID, "the version id is not well formed");
    walk.prefix_size = strlen(walk.prefix);
    if (most == 0 || walk.prefix_size > OBJECT_KEY_MAX)
        return 0;
    walk.sources[0].space = request->kind == LIST_UPLOADS ? SPACE_UPLOAD : SPACE_CURRENT;
    walk.sources[1].space = SPACE_NONCURRENT;
    walk.sources[0].cursor.view = walk.sources[1].cursor.view = transaction->view;
    listing->entries = cs_alloc(most, sizeof *listing->entries);
    for (start(&walk); (source = next_source(&walk)) && listing->count < most;) {
        struct listing_entry *entry = &listing->entries[listing->count++];
        size_t common = common_prefix_of(&walk, source->name);

        if (common > 0) {
            entry->key = text_copy(source->name, common).bytes;
            entry->is_prefix = true;
            seek_beyond(&walk, entry->key, common);
        } else {
            describe(&walk, source, entry);
            advance(source);
        }
    }
    listing->truncated = source != NULL;
    return 0;
}
