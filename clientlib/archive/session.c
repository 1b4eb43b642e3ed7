#include "clientlib/archive/session.h"

#include <stdlib.h>

#include "clientlib/archive/log_reader.h"
#include "clientlib/archive/log_writer.h"
#include "clientlib/archive/packer.h"
#include "clientlib/result.h"
#include "common/file.h"
#include "common/memory.h"

enum {
    CACHE_PATIENCE_MS = 3000
};

/* What the Master and the cache say of the newest head. */
struct evidence {
    struct store_lease lease;
    uint64_t noted_serial;  /* the volumes have this head, or a newer one */
    uint64_t noted_archive; /* the start of its id */
    bool noted_last;        /* no writer has come since */
    struct standing cached; /* with a serial of 0 if the cache is empty */
};

static void read_note(struct evidence *evidence)
{
    char *rest = evidence->lease.note;
    uint64_t epoch = strtoull(rest, &rest, 10);

    evidence->noted_serial = strtoull(rest, &rest, 10);
    evidence->noted_archive = strtoull(rest, &rest, 16);
    evidence->noted_last = epoch != 0 && epoch == evidence->lease.epoch;
}

static void read_standing(struct coldstore_archive *archive, struct evidence *evidence)
{
    if (!catalogue_standing(archive->cache, &evidence->cached) || archive->shelf.count == 0)
        evidence->cached = (struct standing){0};
}

static bool reaches_note(const struct evidence *evidence, const struct head *head)
{
    return head->serial != 0 &&
           ((evidence->noted_serial == 0 && !evidence->noted_last) ||
            (head_short_id(head) == evidence->noted_archive && head->serial >= evidence->noted_serial));
}

/* Whether the cache holds all that any writer has acknowledged. */
static bool is_complete(const struct evidence *evidence)
{
    const struct standing *cached = &evidence->cached;

    return reaches_note(evidence, &cached->head) &&
           (evidence->noted_last || (cached->epoch != 0 && cached->epoch == evidence->lease.epoch));
}

static bool is_current(const struct evidence *evidence)
{
    return is_complete(evidence) && (evidence->noted_last || evidence->cached.settled);
}

static int refill(struct coldstore_archive *archive, const struct head *cached, const struct head *head,
                  struct cs_error *error)
{
    if (cached->serial && digest_equal(&cached->seed, &head->seed) &&
        cached->end.length <= head->end.length && log_replay(archive, head, cached->end, error) == 0)
        return 0;
    catalogue_empty(archive->cache);
    return log_replay(archive, head, (struct mark){.digest = head->seed}, error);
}

static int follow_volumes(struct coldstore_archive *archive, const struct evidence *evidence, bool *agreed,
                          struct cs_error *error)
{
    const struct head *cached = &evidence->cached.head;
    uint64_t enough = !archive->epoch && evidence->noted_last ? evidence->noted_serial : 0;
    struct head *head = &archive->head;

    if (log_find_head(archive, enough, head, agreed, error) < 0)
        return -1;
    if ((head_short_id(head) == evidence->noted_archive && head->serial < evidence->noted_serial) ||
        (head_short_id(head) == head_short_id(cached) && head->serial < cached->serial))
        return cs_fail(error, CS_DAMAGED,
                       "the copies of the catalogue of archive %s that can be read are out of date",
                       archive->name);
    return refill(archive, cached, head, error);
}

static int trust_cache(struct coldstore_archive *archive, const struct evidence *evidence,
                       struct cs_error *error)
{
    archive->head = evidence->cached.head;
    return archive_unlock(archive, &archive->head, error);
}

/* Within a transaction of the cache. When the volumes fail, the cache may be the last copy. */
static int synchronise(struct coldstore_archive *archive, struct evidence *evidence, bool *agreed,
                       struct cs_error *error)
{
    struct cache *cache = archive->cache;

    if (follow_volumes(archive, evidence, agreed, error) == 0) {
        struct standing standing = {.head = archive->head, .epoch = archive->epoch};

        if (!archive->epoch && !evidence->lease.held)
            standing = (struct standing){archive->head, evidence->lease.epoch, true};
        else if (!archive->epoch && evidence->cached.epoch == evidence->lease.epoch)
            standing.epoch = evidence->lease.epoch;
        catalogue_set_standing(cache, &standing, &archive->keys);
        cache_commit(cache);
        return cache_status(cache, error);
    }
    cache_roll_back(cache);
    if (error->code != CS_DAMAGED)
        return -1;
    if (archive->epoch ? !is_complete(evidence) : !reaches_note(evidence, &evidence->cached.head))
        return cs_hint(
            error,
            "bring its disks back (see coldstore status), or run coldstore archive check %s on the "
            "machine that wrote to it last",
            archive->name);
    archive->log_is_broken = true;
    return trust_cache(archive, evidence, error);
}

static void read_fillings(struct coldstore_archive *archive)
{
    CS_AUTO(scan) scan = {.kind = RECORD_VOLUME};

    cache_examine_table(archive->cache, TABLE_VOLUMES);

    while (catalogue_next(archive->cache, &scan)) {
        struct volume *volume = shelf_data(&archive->shelf, scan.record.filling.volume);

        if (volume) {
            volume->filling = scan.record.filling;
            volume->recorded = true;
        }
    }
}

/* Whoever has it may be frozen, so after a while this command makes do with a temporary one. */
static int claim_cache(struct coldstore_archive *archive, struct cs_error *error)
{
    if (!cache_try_writing(archive->cache, CACHE_PATIENCE_MS)) {
        cache_close(archive->cache);
        archive->cache = cache_open("", error);
        if (!archive->cache)
            return -1;
        cache_begin_writing(archive->cache);
    }
    return cache_status(archive->cache, error);
}

static int catch_up(struct coldstore_archive *archive, struct evidence *evidence, struct cs_error *error)
{
    read_standing(archive, evidence);
    if (is_current(evidence))
        return trust_cache(archive, evidence, error);
    if (!cache_try_writing(archive->cache, 0)) {
        if (evidence->lease.held && is_complete(evidence)) /* the writer uses this very cache */
            return trust_cache(archive, evidence, error);
        if (claim_cache(archive, error) < 0 || shelf_list(&archive->shelf, archive->store, error) < 0)
            return -1;
    }
    read_standing(archive, evidence);
    return synchronise(archive, evidence, &(bool){false}, error);
}

static int begin_reading(struct coldstore_archive *archive, struct cs_error *error)
{
    struct evidence evidence = {0};
    struct standing standing;

    if (archive->store->ops->look(archive->store, &evidence.lease, error) < 0 ||
        shelf_list(&archive->shelf, archive->store, error) < 0)
        return -1;
    read_note(&evidence);
    if (catch_up(archive, &evidence, error) < 0)
        return -1;
    cache_begin_reading(archive->cache);
    if (catalogue_standing(archive->cache, &standing)) /* a writer on this machine may have gone further */
        archive->head = standing.head;
    if ((evidence.lease.held || archive->head.serial != evidence.noted_serial) &&
        shelf_list(&archive->shelf, archive->store, error) < 0)
        return -1;
    read_fillings(archive);
    return cache_status(archive->cache, error);
}

static int begin_creating(struct coldstore_archive *archive, struct cs_error *error)
{
    if (log_find_head(archive, 0, &(struct head){0}, &(bool){false}, error) == 0 ||
        error->code != CS_NOT_FOUND) {
        cs_error_set(error, CS_EXISTS, 0, "an archive named %s already exists", archive->name);
        return cs_hint(error, "choose another name");
    }
    catalogue_empty(archive->cache);
    return cache_status(archive->cache, error);
}

static int begin_writing(struct coldstore_archive *archive, enum access access, struct cs_error *error)
{
    struct evidence evidence = {0};
    bool agreed = false;

    if (archive->store->ops->acquire(archive->store, &evidence.lease, &archive->epoch, error) < 0)
        return -1;
    read_note(&evidence);
    if (evidence.noted_last) /* that holds on for as long as this writer changes nothing */
        archive_note(archive, evidence.noted_serial, evidence.noted_archive);
    if (claim_cache(archive, error) < 0 || shelf_list(&archive->shelf, archive->store, error) < 0)
        return -1;
    if (access == ACCESS_CREATE)
        return begin_creating(archive, error);
    read_standing(archive, &evidence);
    if (synchronise(archive, &evidence, &agreed, error) < 0)
        return -1;
    cache_begin_writing(archive->cache);
    read_fillings(archive);
    if (log_take_over(archive, agreed, error) < 0)
        return -1;
    archive_note(archive, archive->head.serial, head_short_id(&archive->head));
    return cache_status(archive->cache, error);
}

static int open_cache(struct coldstore_archive *archive, struct cs_error *error)
{
    CS_FREED char *path =
        cs_sprintf("%s/%s.%s.sqlite", archive->cache_directory, archive->name, archive->store->identity);

    if (cs_make_directory(archive->cache_directory, 0700, error) < 0)
        return cs_hint(error, "set XDG_CACHE_HOME to a directory that you may write");
    archive->cache = cache_open(path, error);
    return archive->cache ? cache_status(archive->cache, error) : -1;
}

static void end(struct coldstore_archive *archive)
{
    if (archive->cache)
        cache_roll_back(archive->cache);
    if (archive->epoch)
        archive->store->ops->release(archive->store,
                                     archive->in_doubt || !*archive->note ? NULL : archive->note);
    cache_close(archive->cache);
    packer_clear(&archive->packer);
    shelf_clear(&archive->shelf);
    buffer_clear(&archive->pending);
    archive->cache = NULL;
    archive->epoch = 0;
    archive->note[0] = '\0';
    archive->log_is_broken = archive->in_doubt = false;
}

int session_run(struct coldstore_archive *archive, enum access access, session_fn *command, void *request,
                struct cs_error *error)
{
    for (bool again = true;; again = false) {
        archive->report = (struct coldstore_archive_report){0};
        archive->irreversible = false;

        bool failed = open_cache(archive, error) < 0 ||
                      (access == ACCESS_READ ? begin_reading(archive, error)
                                             : begin_writing(archive, access, error)) < 0 ||
                      command(archive, request, error) < 0;

        /* What a command says after a failure of the cache rests on nothing. */
        failed |= archive->cache && cache_status(archive->cache, error) < 0;
        again &= archive->cache && cache_is_damaged(archive->cache) && !archive->irreversible;
        end(archive);
        if (!again)
            return failed ? -1 : 0;
    }
}

struct coldstore_archive_report *session_report(struct coldstore_archive *archive, enum access access,
                                                session_fn *command, void *request, struct cs_error *error)
{
    if (session_run(archive, access, command, request, error) < 0)
        return NULL;
    return memcpy(result_new(1, sizeof archive->report), &archive->report, sizeof archive->report);
}
