#include "clientlib/archive/state/archive.h"

#include <openssl/crypto.h>
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "clientlib/cluster.h"
#include "clientlib/result.h"
#include "common/base/memory.h"

static char *default_cache_directory(void)
{
    const char *cache = getenv("XDG_CACHE_HOME");
    const char *home = getenv("HOME");
    struct passwd user;
    struct passwd *found = NULL;
    char room[4096];

    if (cache && *cache == '/')
        return cs_sprintf("%s/coldstore", cache);
    if (!home || !*home) {
        getpwuid_r(geteuid(), &user, room, sizeof room, &found);
        home = found ? found->pw_dir : "";
    }
    return cs_sprintf("%s/.cache/coldstore", home);
}

static void attach_coders(struct coldstore_archive *archive)
{
    archive->coder.cipher.keys = &archive->keys;
    for (size_t i = 0; i < WORKERS_MAX; i++)
        archive->coders[i].cipher.keys = &archive->keys;
}

struct coldstore_archive *archive_new(struct backend *backend, const char *name,
                                      const struct coldstore_archive_options *options, struct cs_error *error)
{
    struct coldstore_archive_options chosen = {0};

    if (options_adopt(&chosen, sizeof chosen, options, error) < 0) {
        backend->ops->close(backend);
        return NULL;
    }

    struct coldstore_archive *archive = cs_alloc(1, sizeof *archive);

    CS_COPY(archive->name, name);
    archive->backend = backend;
    archive->password = chosen.password ? cs_strdup(chosen.password) : NULL;
    archive->cache_directory =
        chosen.cache_directory ? cs_strdup(chosen.cache_directory) : default_cache_directory();
    archive->on_problem = chosen.on_problem;
    archive->on_progress = chosen.on_progress;
    archive->on_warning = chosen.on_warning;
    archive->context = chosen.context;
    archive->waits = chosen.wait;
    archive->reads_locks = chosen.locked;
    attach_coders(archive);
    return archive;
}

static void forget_keys(struct coldstore_archive *archive)
{
    coder_clear(&archive->coder);
    for (size_t i = 0; i < WORKERS_MAX; i++)
        coder_clear(&archive->coders[i]);
    keys_clear(&archive->keys);
    archive->has_keys = false;
}

struct coldstore_archive *archive_new_twin(const struct coldstore_archive *archive)
{
    struct coldstore_archive *twin = cs_alloc(1, sizeof *twin);

    CS_COPY(twin->name, archive->name);
    twin->password = archive->password;
    twin->cache_directory = archive->cache_directory;
    twin->backend = archive->backend;
    twin->keys = archive->keys;
    twin->unlocked = archive->unlocked;
    twin->has_keys = archive->has_keys;
    attach_coders(twin);
    return twin;
}

void archive_free_twin(struct coldstore_archive *twin)
{
    forget_keys(twin);
    free(twin);
}

void coldstore_archive_close(struct coldstore_archive *archive)
{
    if (!archive)
        return;
    forget_keys(archive);
    if (archive->password)
        OPENSSL_cleanse(archive->password, strlen(archive->password));
    free(archive->password);
    free(archive->cache_directory);
    archive->backend->ops->close(archive->backend);
    free(archive);
}

int archive_unlock(struct coldstore_archive *archive, const struct head *head, struct cs_error *error)
{
    if (archive->has_keys && memcmp(&archive->unlocked, &head->keyslot, sizeof head->keyslot) == 0)
        return 0;
    forget_keys(archive);
    if (keys_unlock(&archive->keys, &head->keyslot, archive->password, error) < 0)
        return cs_wrap(error, "cannot open archive %s", archive->name);
    archive->unlocked = head->keyslot;
    archive->has_keys = true;
    return 0;
}

static void note_change(struct archive_changes *changes, const struct record *record)
{
    changes->layout |= record->kind <= RECORD_VOLUME_GONE || record->kind == RECORD_SNAPSHOT;
    changes->snapshots |= record->kind == RECORD_SNAPSHOT;
    if (record->kind != RECORD_SNAPSHOT || !record->snapshot.locked_until)
        return;
    changes->several_locks |= *changes->locked != '\0';
    CS_COPY(changes->locked, record->snapshot.name);
}

void archive_record(struct coldstore_archive *archive, const struct record *record)
{
    assert(archive->epoch);
    note_change(&archive->changes, record);
    catalogue_apply(archive->cache, record);
    record_encode(record, &archive->pending);
}

void archive_record_addresses(struct coldstore_archive *archive, const struct chunk *chunk)
{
    archive_record(archive, &(struct record){.kind = RECORD_ADDRESSES, .chunk = *chunk});
}

/* Its name is empty if there is none. */
static struct snapshot latest_snapshot(struct cache *cache)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};
    struct snapshot latest = {0};

    while (catalogue_next(cache, &scan))
        if (snapshot_compare_ages(&latest, &scan.record.snapshot) <= 0)
            latest = scan.record.snapshot;
    return latest;
}

int archive_snapshot(struct coldstore_archive *archive, const char *name, struct snapshot *snapshot,
                     struct buffer *bytes, struct cs_error *error)
{
    name = name ? name : "";
    if (cs_name_check("snapshot", name, error) < 0)
        return -1;
    if (catalogue_snapshot(archive->cache, name, snapshot, bytes) ||
        (strcmp(name, "latest") == 0 &&
         catalogue_snapshot(archive->cache, latest_snapshot(archive->cache).name, snapshot, bytes)))
        return 0;
    cs_error_set(error, CS_NOT_FOUND, 0, "archive %s has no snapshot %s", archive->name, name);
    return cs_hint(error, "coldstore archive ls %s lists them", archive->name);
}

void archive_report_problem(struct coldstore_archive *archive, enum cs_code code, const char *snapshot,
                            const char *path, const char *message)
{
    archive->irreversible = true;
    archive->report.problems++;
    archive->report.lost_files += code == CS_DAMAGED;
    if (archive->on_problem)
        archive->on_problem(archive->context, &(struct coldstore_archive_problem){(enum coldstore_code)code,
                                                                                  snapshot, path, message});
}

void archive_warn(struct coldstore_archive *archive, const char *snapshot, const char *path,
                  const char *message)
{
    if (archive->on_warning)
        archive->on_warning(archive->context,
                            &(struct coldstore_archive_problem){COLDSTORE_OK, snapshot, path, message});
}

void archive_progress(struct coldstore_archive *archive, uint64_t done, uint64_t total)
{
    if (archive->pace)
        archive->pace(archive->pace_context, done, total);
    else if (archive->on_progress)
        archive->on_progress(archive->context, done, total);
}

struct coldstore_archive_report *archive_take_report(const struct coldstore_archive *archive)
{
    return memcpy(result_new(1, sizeof archive->report), &archive->report, sizeof archive->report);
}

int archive_check_time(uint64_t seconds, struct cs_error *error)
{
    return seconds <= 253402300799 ? 0 : cs_fail(error, CS_INVALID, "a lock must end by the year 9999");
}

static int check_name(const char *name, struct cs_error *error)
{
    if (cs_name_check("archive", name, error) < 0)
        return -1;
    if (strlen(name) > ARCHIVE_NAME_MAX)
        return cs_fail(error, CS_INVALID, "the archive name %s has more than %d characters", name,
                       ARCHIVE_NAME_MAX);
    return 0;
}

struct coldstore_archive *coldstore_archive_open(struct coldstore_cluster *cluster, const char *name,
                                                 const struct coldstore_archive_options *options,
                                                 struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct backend *backend =
        check_name(name ? name : "", inner) < 0 ? NULL : cluster_backend_open(cluster, name, inner);

    return backend ? archive_new(backend, name, options, inner) : NULL;
}

struct coldstore_archive *coldstore_archive_open_devices(const char *const *devices, const char *key_file,
                                                         const char *name,
                                                         const struct coldstore_archive_options *options,
                                                         struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct backend *backend =
        check_name(name ? name : "", inner) < 0 ? NULL : device_backend_open(devices, key_file, name, inner);

    return backend ? archive_new(backend, name, options, inner) : NULL;
}
