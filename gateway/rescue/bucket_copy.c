#include "gateway/rescue/bucket_copy.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "gateway/index/buckets.h"
#include "gateway/index/contents.h"
#include "gateway/rescue/key_tree.h"
#include "gateway/storage/log/recovery.h"
#include "gateway/storage/log/store_keys.h"

struct copy {
    const struct bucket_copy_request *request;
    struct bucket_copy_report *report;
    struct key_tree tree;
    struct volume_survey survey;
    struct log_reader reader;
    struct index *index;
    struct transaction transaction;
    struct secret bucket_key;
    struct buffer bytes;
    uint64_t done_bytes;
};

static void copy_clear(struct copy *copy)
{
    buffer_clear(&copy->bytes);
    secret_clear(&copy->bucket_key);
    transaction_clear(&copy->transaction);
    index_free(copy->index);
    free(copy->reader.torn);
    volume_survey_clear(&copy->survey);
    key_tree_clear(&copy->tree);
}

/* The index */

static int make_index(struct copy *copy, struct store_backend *backend, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf("%s/index.sqlite", copy->tree.work);
    struct cs_error problem;

    copy->reader = (struct log_reader){.backend = backend, .survey = &copy->survey, .salvages = true};
    if (backend->ops->list(backend, &copy->survey, error) < 0)
        return -1;
    if (index_recover(&copy->reader, path, &problem) < 0)
        copy->report->log_problem = problem;
    if (copy->report->log_problem.code == CS_UNSUPPORTED) {
        *error = problem;
        return -1;
    }
    if (!(copy->index = index_open(path, error)))
        return -1;
    copy->transaction.view = index_read(copy->index);
    return 0;
}

static int refuse_bucket(struct copy *copy, struct cs_error *error)
{
    CS_FREED struct bucket_info *buckets = NULL;
    CS_AUTO(buffer) names = {0};
    size_t count = 0;

    buckets_list(&copy->transaction, &buckets, &count);
    for (size_t i = 0; i < count; i++) {
        buffer_add(&names, ", ", i > 0 ? 2 : 0);
        buffer_add(&names, buckets[i].name, strlen(buckets[i].name));
    }
    if (copy->report->log_problem.code != CS_OK) {
        cs_error_set(error, CS_DAMAGED, 0, "cannot find bucket %s: %s", copy->request->bucket,
                     copy->report->log_problem.message);
        return cs_hint(error, "try again with more of the disks: see coldstore rescue list");
    }
    cs_error_set(error, CS_NOT_FOUND, 0, "these disks hold no bucket named %s", copy->request->bucket);
    return cs_hint(error, "they hold %s", count > 0 ? buffer_text(&names) : "none");
}

static int open_key(struct copy *copy, uint64_t bucket, struct cs_error *error)
{
    CS_AUTO(store_keys) keys;
    struct object_error refusal;

    store_keys_init(&keys, copy->reader.backend);
    if (store_keys_open_bucket(&keys, &copy->transaction, bucket, &copy->bucket_key, &refusal) == 0)
        return 0;
    cs_error_set(error, CS_DAMAGED, 0, "%s", refusal.cause.message);
    return cs_hint(error, "try again with more of the disks: see coldstore rescue list");
}

/* One version */

static int write_all(int fd, const uint8_t *bytes, size_t size, struct cs_error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, bytes + done, size - done);

        if (written < 0 && errno != EINTR)
            return cs_fail_errno(error, errno, "cannot write a file");
        done += written < 0 ? 0 : (size_t)written;
    }
    return 0;
}

/* Returns where the slice begins in `copy->bytes`. */
static const uint8_t *read_slice(struct copy *copy, const struct slice *slice, struct cs_error *error)
{
    const struct piece *piece = &slice->piece;
    uint64_t start = slice->offset - slice->offset % CHUNK_BYTES;
    uint64_t end = cs_min(cs_round_up(slice->offset + slice->length, CHUNK_BYTES), piece->size);

    copy->bytes.size = 0;
    if (log_read(&copy->reader, piece->pack, (struct cs_range){piece->offset + start, end - start},
                 &copy->bytes, error) < 0)
        return NULL;
    if (!piece_verify(piece, start, copy->bytes.bytes, copy->bytes.size))
        return cs_fail_null(error, CS_DAMAGED, "its bytes fail their checksum");

    uint8_t *bytes = copy->bytes.bytes + (slice->offset - start);
    struct object_error refusal;

    if (slice_decrypt(slice, &copy->bucket_key, slice->offset, bytes, slice->length, &refusal) < 0)
        return cs_fail_null(error, CS_DAMAGED, "%s", refusal.cause.message);
    return bytes;
}

/* Returns 1 if the version is lost, and `error` then says why. */
static int write_draft(struct copy *copy, const struct version *version, struct cs_error *error)
{
    const struct bucket_copy_request *request = copy->request;
    CS_AUTO(slice_list) slices = {0};

    contents_resolve(copy->transaction.view, version, (struct cs_range){0, version->size}, &slices);
    if (view_check(copy->transaction.view, error) < 0 || key_tree_begin(&copy->tree, error) < 0)
        return -1;
    foreach (const struct slice *slice, IN_ARRAY(slices.items, slices.count)) {
        const uint8_t *bytes = read_slice(copy, slice, error);

        if (!bytes)
            return 1;
        if (write_all(copy->tree.draft, bytes, slice->length, error) < 0)
            return -1;
        copy->done_bytes += slice->length;
        if (request->on_bytes)
            request->on_bytes(request->context, copy->done_bytes, copy->transaction.bucket.bytes);
    }
    return 0;
}

static json_t *json_of_pairs(struct text pairs)
{
    json_t *object = json_object();

    for (size_t at = 0; at < pairs.size;) {
        json_auto_t *name = cs_json_text(pairs.bytes + at);

        at += strlen(pairs.bytes + at) + 1;
        if (at == pairs.size)
            break;
        json_object_set_new(object, json_string_value(name), cs_json_text(pairs.bytes + at));
        at += strlen(pairs.bytes + at) + 1;
    }
    return object;
}

static json_t *describe(const char *key, const struct version *version, bool is_current)
{
    char id[VERSION_ID_SIZE];

    version_format_id(version, id);
    return json_pack("{s:o, s:s, s:b, s:o, s:o, s:o, s:o, s:o}", "key", cs_json_text(key), "version_id", id,
                     "current", is_current, "size", cs_json_u64(version->size), "modified",
                     cs_json_u64((uint64_t)version->modified_ms / 1000), "etag", cs_json_text(version->etag),
                     "headers", json_of_pairs(version->attributes.headers), "tags",
                     json_of_pairs(version->attributes.tags));
}

/* Then its name is needed for their directory. */
static bool has_keys_beneath(struct copy *copy, const char *key)
{
    CS_AUTO(cursor) cursor = {.view = copy->transaction.view};
    struct key start;

    key_of_object(&start, SPACE_CURRENT, copy->transaction.bucket.id, key);
    key_add_bytes(&start, "/", 1);
    return key[strlen(key) - 1] != '/' && cursor_seek(&cursor, &start, start.size);
}

static int list_as_set_aside(struct copy *copy, const json_t *object, struct cs_error *error)
{
    CS_CLOSED int list = key_tree_open_list(&copy->tree, error);
    CS_FREED char *text = json_dumps(object, 0);
    CS_FREED char *line = cs_sprintf("%s\n", text);

    copy->report->set_aside++;
    return list < 0 ? -1 : write_all(list, (const uint8_t *)line, strlen(line), error);
}

static int keep_draft(struct copy *copy, const char *key, const struct version *version, bool is_current,
                      json_t *object, struct cs_error *error)
{
    struct key_file file = {.key = key,
                            .id = version->id,
                            .may_be_path = is_current && !has_keys_beneath(copy, key),
                            .is_empty = version->size == 0,
                            .modified_ms = version->modified_ms};
    CS_FREED char *path = key_tree_place(&copy->tree, &file, error);

    if (!path)
        return -1;
    json_object_set_new(object, "file", cs_json_text(path));
    copy->report->objects++;
    copy->report->bytes += version->size;
    return strncmp(path, ASIDE_DIRECTORY, strlen(ASIDE_DIRECTORY)) == 0
               ? list_as_set_aside(copy, object, error)
               : 0;
}

static int copy_version(struct copy *copy, const char *key, const struct version *version, bool is_current,
                        struct cs_error *error)
{
    json_auto_t *object = describe(key, version, is_current);
    int lost = write_draft(copy, version, error);

    if (lost < 0 || (!lost && keep_draft(copy, key, version, is_current, object, error) < 0))
        return -1;
    if (lost) {
        copy->report->lost++;
        json_object_set_new(object, "problem", cs_json_text(error->message));
    }
    return copy->request->on_object ? copy->request->on_object(copy->request->context, object, error) : 0;
}

/* The bucket */

static int copy_space(struct copy *copy, enum space space, struct cs_error *error)
{
    const char *prefix = copy->request->prefix ? copy->request->prefix : "";
    CS_AUTO(cursor) cursor = {.view = copy->transaction.view};
    struct key start;

    if (strlen(prefix) > OBJECT_KEY_MAX)
        return 0;
    key_start(&start, space, copy->transaction.bucket.id);
    key_add_bytes(&start, prefix, strlen(prefix));
    for (cursor_seek(&cursor, &start, start.size); cursor.found; cursor_next(&cursor)) {
        CS_AUTO(version) version = {0};
        char key[OBJECT_KEY_MAX + 1];

        key_take_name(cursor.view, cursor.key, key);
        if (*key && version_adopt(cursor.view, cursor.value, &version) && !version.is_marker &&
            copy_version(copy, key, &version, space == SPACE_CURRENT, error) < 0)
            return -1;
    }
    return view_check(cursor.view, error);
}

int bucket_copy(struct store_backend *backend, const struct bucket_copy_request *request,
                struct bucket_copy_report *report, struct cs_error *error)
{
    CS_AUTO(copy) copy = {.request = request, .report = report};
    struct object_error refusal;
    struct bucket_info bucket;

    *report = (struct bucket_copy_report){0};
    if (key_tree_open(&copy.tree, request->destination, error) < 0 || make_index(&copy, backend, error) < 0)
        return -1;
    if (buckets_find(&copy.transaction, request->bucket, &bucket, &refusal) < 0)
        return view_check(copy.transaction.view, error) < 0 ? -1 : refuse_bucket(&copy, error);
    if (open_key(&copy, bucket.id, error) < 0 || copy_space(&copy, SPACE_CURRENT, error) < 0 ||
        (request->all_versions && copy_space(&copy, SPACE_NONCURRENT, error) < 0))
        return -1;
    return key_tree_flush(&copy.tree, error);
}
