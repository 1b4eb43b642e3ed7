/* An open archive: its keys, its volumes and its catalogue. It knows nothing of the layers above it, whose
 * state is in struct transaction. */
#pragma once

#include "clientlib/archive/backend/volume_set.h"
#include "clientlib/archive/base/parallel.h"
#include "clientlib/archive/state/catalogue_tables.h"
#include "clientlib/errors.h"

struct fetch;

/* What a writer has done, for its last step. */
struct archive_changes {
    bool committed;
    bool in_doubt;             /* the appendix may be longer than the cache knows */
    bool layout;               /* where the chunks lie, or which are needed */
    bool snapshots;            /* it has added one, or locked one */
    bool mended;               /* any snapshot may have chunks in new places */
    char locked[CS_NAME_SIZE]; /* a snapshot that it has locked, or empty */
    bool several_locks;
    uint64_t log_bytes; /* that it has written, to all copies */
};

struct coldstore_archive {
    char name[CS_NAME_SIZE];
    char *password; /* or NULL */
    char *cache_directory;
    struct backend *backend;
    coldstore_problem_fn *on_problem;
    coldstore_progress_fn *on_progress;
    coldstore_problem_fn *on_warning;
    void *context;
    bool reads_locks; /* readers take the locked view */
    bool waits;       /* for a lease that is held */

    struct keys keys;
    struct keyslot unlocked; /* that `keys` came from */
    bool has_keys;
    struct coder coders[WORKERS_MAX]; /* of parallel_for() */
    struct coder coder;               /* of the catalogue */

    /* For the length of one command. */
    struct cache *cache;
    struct volume_set volumes;
    struct service_lease lease; /* as it was found */
    struct head head;           /* with the next chunk number of the appendix */
    struct appendix_state appendix;
    struct archive_changes changes;
    const char *wanted_snapshot; /* of a restore, for the locked view */
    /* For a reader: fetches, from where they are now, the blobs that a writer has moved meanwhile. Or NULL.
     */
    void (*fetch_moved)(struct coldstore_archive *archive, struct fetch *fetches, size_t count);
    coldstore_progress_fn *pace; /* is told of progress in place of the caller, and may wait; or NULL */
    void *pace_context;
    struct coldstore_archive_report report;
    bool irreversible;     /* it has had an effect that forbids starting again */
    uint64_t epoch;        /* of a writer's lease, or 0 */
    struct buffer pending; /* records that the cache has, and the log has not */
};

/* Takes `backend` over. */
struct coldstore_archive *archive_new(struct backend *backend, const char *name,
                                      const struct coldstore_archive_options *options,
                                      struct cs_error *error);

/* A second handle that shares the backend, and tells nobody of anything. archive_free_twin() ends it. */
struct coldstore_archive *archive_new_twin(const struct coldstore_archive *archive);
void archive_free_twin(struct coldstore_archive *twin);

/* Makes `keys` those of this head. */
int archive_unlock(struct coldstore_archive *archive, const struct head *head, struct cs_error *error);

/* Changes the catalogue, for good once it is committed. */
void archive_record(struct coldstore_archive *archive, const struct record *record);
void archive_record_addresses(struct coldstore_archive *archive, const struct chunk *chunk);

/* It takes "latest" too. Fails with CS_NOT_FOUND. */
int archive_snapshot(struct coldstore_archive *archive, const char *name, struct snapshot *snapshot,
                     struct buffer *bytes, struct cs_error *error);

/* These reach the caller's callbacks, so they are for the caller's thread. CS_DAMAGED counts as a lost file.
 */
void archive_report_problem(struct coldstore_archive *archive, enum cs_code code, const char *snapshot,
                            const char *path, const char *message);
void archive_warn(struct coldstore_archive *archive, const char *snapshot, const char *path,
                  const char *message);
void archive_progress(struct coldstore_archive *archive, uint64_t done, uint64_t total);

/* A copy of the last command's report, for coldstore_free(). */
struct coldstore_archive_report *archive_take_report(const struct coldstore_archive *archive);

/* Refuses a lock beyond the year 9999. */
int archive_check_time(uint64_t seconds, struct cs_error *error);
