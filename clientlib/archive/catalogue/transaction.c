#include "clientlib/archive/catalogue/transaction.h"

#include "clientlib/archive/catalogue/locked_view.h"
#include "clientlib/archive/catalogue/sealing.h"
#include "clientlib/archive/packs/fetch.h"
#include "common/base/file.h"
#include "common/base/memory.h"

/* Where the cache is. A command that cannot use one place goes on to the next. */
enum cache_place {
    CACHE_IN_DIRECTORY,
    CACHE_TEMPORARY,
    CACHE_IN_MEMORY,
};

static int open_cache(struct coldstore_archive *archive, enum cache_place place, struct cs_error *error)
{
    CS_FREED char *path =
        cs_sprintf("%s/%s.%s.sqlite", archive->cache_directory, archive->name, archive->backend->identity);

    if (place == CACHE_IN_DIRECTORY && cs_make_directory(archive->cache_directory, 0700, error) < 0)
        return -1;
    archive->cache = cache_open(place == CACHE_IN_DIRECTORY ? path
                                : place == CACHE_TEMPORARY  ? ""
                                                            : CACHE_PATH_OF_MEMORY,
                                error);
    return archive->cache ? cache_status(archive->cache, error) : -1;
}

/* Blobs that have moved */

enum {
    MOVES_FOLLOWED_MAX = 4
};

struct moved_blobs {
    struct fetch *fetches;
    size_t count;
};

/* One that was found there and proved wrong is not fetched again. */
static bool is_wanted(const struct fetch *fetch)
{
    return !fetch->blob && !(fetch->tried & FETCH_MOVED);
}

static bool lacks_any(const struct moved_blobs *moved)
{
    for (size_t i = 0; i < moved->count; i++)
        if (is_wanted(&moved->fetches[i]))
            return true;
    return false;
}

/* A chunk keeps its number wherever it goes. */
static int run_fetch(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct moved_blobs *moved = argument;
    CS_FREED struct chunk *chunks = cs_alloc(moved->count, sizeof *chunks);
    CS_FREED struct fetch *again = cs_alloc(moved->count, sizeof *again);

    transaction->archive->fetch_moved = NULL;
    for (size_t i = 0; i < moved->count; i++) {
        const struct chunk *former = moved->fetches[i].chunk;

        if (!is_wanted(&moved->fetches[i]) ||
            !catalogue_chunk(transaction->archive->cache, former->number, &chunks[i]) ||
            chunks[i].stored != former->stored || chunks[i].checksum != former->checksum)
            chunks[i].address_count = 0;
        again[i].chunk = &chunks[i];
    }

    int result = fetch_blobs(&transaction->packer, again, moved->count, error);

    for (size_t i = 0; i < moved->count; i++)
        if (again[i].blob) {
            moved->fetches[i].blob = again[i].blob;
            moved->fetches[i].tried |= FETCH_MOVED;
        }
    return result;
}

static void fetch_moved(struct coldstore_archive *archive, struct fetch *fetches, size_t count)
{
    struct moved_blobs moved = {fetches, count};
    struct service_lease before = archive->lease;

    for (unsigned i = 0;
         i < MOVES_FOLLOWED_MAX && lacks_any(&moved) && writer_has_been_at_work(archive, &before); i++) {
        struct coldstore_archive *twin = archive_new_twin(archive);

        transaction_run(twin, ACCESS_RESTORE, run_fetch, &moved, CS_IGNORED);
        before = twin->lease;
        archive_free_twin(twin);
    }
}

/* One attempt */

/* Returns -1 only if a lock that the command has made is not in force. */
static int seal(struct transaction *transaction, bool began, bool succeeded, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    bool may_be_false = archive->lease.append_only && !archive->backend->is_append_only;
    struct sealing_order order = {archive->lease.summarized && !may_be_false, succeeded};
    struct cs_error trouble;

    if (!archive->lease.has_seals || transaction->writer.in_doubt || archive->changes.in_doubt)
        return 0;
    if (!archive->changes.committed && (!began || order.was_summarized))
        archive_keep_seals(archive);
    if (!began || (!archive->changes.committed && order.was_summarized) || archive->volumes.count == 0 ||
        archive_seal(archive, &order, &trouble) == 0 || !succeeded)
        return 0;
    if (*archive->changes.locked) {
        *error = trouble;
        cs_error_advise(error, "run coldstore archive lock again");
        return cs_wrap(error, "the snapshot is stored and locked, but the cluster does not enforce the lock");
    }

    CS_FREED char *message =
        cs_sprintf("what it has written is not sealed until the next command: %s", trouble.message);

    archive_warn(archive, "", "", message);
    return 0;
}

static int begin(struct transaction *transaction, enum access access, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;

    if (access >= ACCESS_ADD)
        return begin_writing(&transaction->writer, access, error);
    if (!archive->reads_locks) {
        archive->fetch_moved = fetch_moved;
        return begin_reading(&transaction->writer, access, error);
    }
    cache_begin_writing(archive->cache);
    return locked_view_read(archive, archive->wanted_snapshot, error);
}

static void end(struct transaction *transaction)
{
    struct coldstore_archive *archive = transaction->archive;
    const struct catalogue_writer *writer = &transaction->writer;

    if (archive->cache)
        damage_save(&transaction->damage);
    if (archive->epoch)
        archive->backend->ops->release(archive->backend,
                                       writer->in_doubt || !*writer->note ? NULL : writer->note);
    cache_close(archive->cache);
    volume_set_clear(&archive->volumes);
    buffer_clear(&archive->pending);
    archive->cache = NULL;
    archive->epoch = 0;
    archive->fetch_moved = NULL;
}

enum attempt {
    ATTEMPT_DONE,
    ATTEMPT_FAILED,
    ATTEMPT_MET_DAMAGED_CACHE, /* which is now deleted */
    ATTEMPT_MET_USELESS_CACHE,
};

static enum attempt attempt(struct coldstore_archive *archive, enum access access, enum cache_place place,
                            transaction_fn *command, void *request, struct cs_error *error)
{
    struct transaction transaction = {.archive = archive,
                                      .packer.archive = archive,
                                      .damage.archive = archive,
                                      .writer = {.archive = archive, .packer = &transaction.packer}};

    archive->report = (struct coldstore_archive_report){0};
    archive->irreversible = false;
    archive->lease = (struct service_lease){0};
    archive->appendix = (struct appendix_state){0};
    archive->changes = (struct archive_changes){.mended = access >= ACCESS_REPAIR};

    bool began = open_cache(archive, place, error) == 0 && begin(&transaction, access, error) == 0;
    bool failed = !began || command(&transaction, request, error) < 0;
    enum attempt outcome = failed ? ATTEMPT_FAILED : ATTEMPT_DONE;

    /* What a command says after a failure of the cache rests on nothing. */
    if (!archive->cache || cache_status(archive->cache, error) < 0)
        outcome = archive->irreversible ? ATTEMPT_FAILED
                  : archive->cache && cache_is_damaged(archive->cache) && cache_is_replaceable(archive->cache)
                      ? ATTEMPT_MET_DAMAGED_CACHE
                      : ATTEMPT_MET_USELESS_CACHE;
    if (archive->cache)
        cache_roll_back(archive->cache);
    packer_clear(&transaction.packer);
    if (archive->epoch && seal(&transaction, began, outcome == ATTEMPT_DONE, error) < 0)
        outcome = ATTEMPT_FAILED;
    end(&transaction);
    return outcome;
}

static void warn_of_cache(struct coldstore_archive *archive, const struct cs_error *error)
{
    CS_FREED char *message =
        cs_sprintf("%s; this command makes do with a temporary one, which is slower (see XDG_CACHE_HOME)",
                   error->message);

    archive_warn(archive, "", "", message);
}

int transaction_run(struct coldstore_archive *archive, enum access access, transaction_fn *command,
                    void *request, struct cs_error *error)
{
    enum cache_place place = archive->backend->is_offline || (archive->reads_locks && access < ACCESS_ADD)
                                 ? CACHE_TEMPORARY
                                 : CACHE_IN_DIRECTORY;

    for (bool refilled = false;;) {
        enum attempt outcome = attempt(archive, access, place, command, request, error);

        if (outcome == ATTEMPT_MET_DAMAGED_CACHE && !refilled)
            refilled = true;
        else if (outcome != ATTEMPT_MET_USELESS_CACHE || place == CACHE_IN_MEMORY)
            return outcome == ATTEMPT_DONE ? 0 : -1;
        else if (place++ == CACHE_IN_DIRECTORY)
            warn_of_cache(archive, error);
    }
}

struct coldstore_archive_report *transaction_report(struct coldstore_archive *archive, enum access access,
                                                    transaction_fn *command, void *request,
                                                    struct cs_error *error)
{
    return transaction_run(archive, access, command, request, error) < 0 ? NULL
                                                                         : archive_take_report(archive);
}

static bool has_locks(struct coldstore_archive *archive)
{
    CS_AUTO(volume_set) volumes = {0};

    volumes_list(&volumes, archive->backend, CS_IGNORED);
    for (size_t i = 0; i < volumes.count; i++)
        if (volume_is_locked(volumes.all[i]))
            return true;
    return false;
}

struct coldstore_archive_report *transaction_restore(struct coldstore_archive *archive, const char *snapshot,
                                                     transaction_fn *command, void *request,
                                                     struct cs_error *error)
{
    archive->wanted_snapshot = snapshot ? snapshot : "";

    struct coldstore_archive_report *report =
        transaction_report(archive, ACCESS_RESTORE, command, request, error);

    if (!report && !archive->reads_locks && !archive->irreversible && error->code != CS_UNAVAILABLE &&
        error->code != CS_FAILED && has_locks(archive)) {
        archive->reads_locks = true;
        report = transaction_report(archive, ACCESS_RESTORE, command, request, CS_IGNORED);
        archive->reads_locks = false;

        CS_FREED char *message =
            cs_sprintf("%s; it was restored as it was when it was locked", error->message);

        if (report)
            archive_warn(archive, "", "", message);
    }
    archive->wanted_snapshot = NULL;
    return report;
}
