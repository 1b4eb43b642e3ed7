#include "clientlib/archive/catalogue/synchronize.h"

#include "clientlib/archive/backend/wake.h"
#include "clientlib/archive/catalogue/appendix.h"
#include "clientlib/archive/catalogue/replay.h"
#include "common/base/memory.h"

enum {
    CACHE_PATIENCE_MS = 3000,
    READER_TRIES = 3,
};

static void read_state(struct coldstore_archive *archive, struct freshness *freshness)
{
    if (!catalogue_state(archive->cache, &freshness->cached) || archive->volumes.count == 0)
        freshness->cached = (struct cache_state){0};
}

/* Ends the cache's transaction. */
static int commit_state(struct coldstore_archive *archive, const struct cache_state *state,
                        struct cs_error *error)
{
    if (archive_unlock(archive, &state->head, error) < 0)
        return -1;
    catalogue_set_state(archive->cache, state, &archive->keys);
    cache_commit(archive->cache);
    return cache_status(archive->cache, error);
}

/* Whether what the cache has of an appendix is still a part of the archive. A writer on this machine may have
 * gone on since the listing. */
static bool appendix_holds(struct coldstore_archive *archive, const struct head *head)
{
    if (!appendix_load(archive, head))
        return false;
    if (appendix_compare(archive) > 0 && volumes_list(&archive->volumes, archive->backend, CS_IGNORED) < 0)
        return false;
    return appendix_compare(archive) <= 0 && appendix_agrees(archive);
}

/* The digests see to it that a cache is carried on only along its own history. */
static int refill(struct catalogue_writer *writer, const struct head *cached, const struct head *head,
                  struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    if (!cached->serial || !digest_equal(&cached->seed, &head->seed) ||
        cached->end.length > head->end.length || !appendix_holds(archive, head) ||
        catalogue_replay(archive, head, cached->end, &writer->log_is_broken, error) < 0) {
        catalogue_empty(archive->cache);
        if (catalogue_replay(archive, head, (struct log_position){.digest = head->seed},
                             &writer->log_is_broken, error) < 0)
            return -1;
    }
    appendix_load(archive, head);
    if (appendix_follow(archive, &writer->appendix_trouble) == 0)
        writer->appendix_trouble.code = CS_OK;
    return 0;
}

static void take_head(struct coldstore_archive *archive, const struct head *head)
{
    archive->head = *head;
    if (!appendix_load(archive, head)) /* a client of 0.1 has moved the cache on */
        cache_mark_damaged(archive->cache);
    archive->head.next_chunk = cs_max(head->next_chunk, archive->appendix.next_chunk);
}

static int find_head(struct coldstore_archive *archive, struct freshness *freshness, enum access access,
                     struct cs_error *error)
{
    bool changes_heads = archive->epoch && !archive->backend->is_append_only;
    uint64_t enough = !changes_heads && freshness->noted_last ? freshness->note.serial : 0;

    if (catalogue_find_head(archive, enough, &freshness->heads, error) < 0)
        return -1;
    if (freshness_heads_are_out_of_date(freshness))
        catalogue_roll_forward(archive, &freshness->heads, &freshness->note, access == ACCESS_ACCEPT);
    return 0;
}

/* A writer deletes the copies that it cannot read, so it needs more assurance than a reader. */
static int check_heads(const struct coldstore_archive *archive, const struct freshness *freshness,
                       struct cs_error *error)
{
    if (freshness_heads_are_out_of_date(freshness))
        return cs_fail(error, CS_DAMAGED,
                       "the copies of the catalogue of archive %s that can be read are out of date",
                       archive->name);
    if (archive->epoch && freshness_heads_are_unconfirmed(freshness))
        return cs_fail(error, CS_DAMAGED,
                       "a copy of the catalogue of archive %s cannot be read, and may be newer than the rest",
                       archive->name);
    return 0;
}

/* Within a transaction of the cache, which it ends. If it fails, the cache is as it was. */
static int follow_volumes(struct catalogue_writer *writer, struct freshness *freshness, enum access access,
                          struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    if (find_head(archive, freshness, access, error) < 0 ||
        (access != ACCESS_ACCEPT && check_heads(archive, freshness, error) < 0) ||
        refill(writer, &freshness->cached.head, &freshness->heads.newest, error) < 0) {
        cache_roll_back(archive->cache);
        return -1;
    }

    struct cache_state state = freshness_new_state(freshness, archive->epoch);

    take_head(archive, &state.head);
    return commit_state(archive, &state, error);
}

static int trust_cache(struct coldstore_archive *archive, const struct freshness *freshness,
                       struct cs_error *error)
{
    archive->head = freshness->cached.head;
    return archive_unlock(archive, &archive->head, error);
}

/* After the volumes have failed to confirm the cache: whether they speak against it. */
static bool volumes_dispute_cache(const struct freshness *freshness)
{
    return freshness->heads.newest.serial != 0 || freshness->heads.blank;
}

/* Keeps what a command has learnt of a cache that the Master confirms, and the volumes do not. A writer's new
 * epoch would otherwise cost it the Master's word. */
static void amend_state(struct coldstore_archive *archive, const struct freshness *freshness)
{
    struct cache_state state;

    if (!freshness_master_confirms_cache(freshness) || !cache_try_writing(archive->cache, 0))
        return;
    if (catalogue_state(archive->cache, &state) && head_equal(&state.head, &freshness->cached.head)) {
        state.disputed |= volumes_dispute_cache(freshness);
        state.epoch = archive->epoch ? archive->epoch : state.epoch;
        commit_state(archive, &state, &(struct cs_error){0});
    }
    cache_roll_back(archive->cache);
}

static int refuse(struct coldstore_archive *archive, const struct freshness *freshness, enum access access,
                  struct cs_error *error)
{
    if (freshness_heads_are_out_of_date(freshness))
        return cs_hint(error,
                       "bring the newer disks back (see coldstore status), or give up what was written since "
                       "with coldstore archive accept %s",
                       archive->name);
    return cs_hint(error,
                   "bring its disks back (see coldstore status), or run coldstore archive %s %s on the "
                   "machine that wrote to it last",
                   freshness->heads.unread || access >= ACCESS_REPAIR ? "accept" : "check", archive->name);
}

static void read_usage(struct coldstore_archive *archive)
{
    CS_AUTO(scan) scan = {.kind = RECORD_VOLUME};

    cache_examine_table(archive->cache, TABLE_VOLUMES);

    while (catalogue_next(archive->cache, &scan)) {
        struct volume *volume = volumes_data(&archive->volumes, scan.record.usage.volume);

        if (volume) {
            volume->usage = scan.record.usage;
            volume->usage.used = cs_max(volume->usage.used, cs_round_up(volume->at.sealed, PACK_ALIGNMENT));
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

/* Readers */

/* When the volumes fail, the cache may be the last copy. A restore checks every byte that it gives. */
static int read_without_volumes(struct coldstore_archive *archive, const struct freshness *freshness,
                                enum access access, struct cs_error *error)
{
    bool confirmed = freshness_master_confirms_cache(freshness) &&
                     freshness->heads.newest.serial <= freshness->cached.head.serial;

    amend_state(archive, freshness);
    if (access == ACCESS_RESTORE
            ? !freshness_cache_is_of_this_archive(freshness)
            : !confirmed || freshness->cached.disputed || volumes_dispute_cache(freshness))
        return refuse(archive, freshness, access, error);
    if (!confirmed) {
        CS_FREED char *message =
            cs_sprintf("%s, so this goes by the cache, which may be out of date", error->message);

        archive_report_problem(archive, CS_FAILED, "", "", message);
    }
    return trust_cache(archive, freshness, error);
}

/* The Master's records and the cache may both be older copies. So once in each term the volumes are asked. */
static bool volumes_allow_cache(struct coldstore_archive *archive, const struct freshness *freshness,
                                enum access access)
{
    struct cache_state state;
    enum comparison comparison =
        freshness_cache_is_of_this_term(freshness)
            ? HEAD_UNSEEN
            : catalogue_compare_head(archive, &freshness->cached.head, access == ACCESS_RESTORE);

    if (comparison == HEAD_SAME && archive->appendix.part)
        comparison = access != ACCESS_RESTORE   ? HEAD_UNSEEN
                     : appendix_agrees(archive) ? HEAD_SAME
                                                : HEAD_DIFFERENT;
    if (comparison == HEAD_SAME && cache_try_writing(archive->cache, 0)) {
        if (catalogue_state(archive->cache, &state) && head_equal(&state.head, &freshness->cached.head)) {
            state.term = freshness->lease.term;
            commit_state(archive, &state, &(struct cs_error){0});
        }
        cache_roll_back(archive->cache);
    }
    return comparison != HEAD_DIFFERENT;
}

static int look(struct coldstore_archive *archive, struct freshness *freshness, struct cs_error *error)
{
    *freshness = (struct freshness){0};
    if (archive->backend->ops->look(archive->backend, &freshness->lease, error) < 0 ||
        volumes_list(&archive->volumes, archive->backend, error) < 0)
        return -1;
    freshness_read_note(freshness);
    read_state(archive, freshness);
    return 0;
}

static int catch_up(struct catalogue_writer *writer, struct freshness *freshness, enum access access,
                    struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    if (look(archive, freshness, error) < 0)
        return -1;

    int appendix = appendix_load(archive, &freshness->cached.head) ? appendix_compare(archive) : -1;

    if (freshness_cache_is_current(freshness) && appendix == 0 &&
        volumes_allow_cache(archive, freshness, access))
        return trust_cache(archive, freshness, error);
    if (!cache_try_writing(archive->cache, 0)) {
        if (freshness_writer_uses_cache(freshness) && (appendix >= 0 || !freshness->lease.append_only))
            return trust_cache(archive, freshness, error);
        if (claim_cache(archive, error) < 0 || look(archive, freshness, error) < 0)
            return -1;
    }
    read_state(archive, freshness);
    return follow_volumes(writer, freshness, access, error);
}

bool writer_has_been_at_work(struct coldstore_archive *archive, const struct service_lease *before)
{
    struct service_lease lease;

    return before->held ||
           (archive->backend->ops->look(archive->backend, &lease, &(struct cs_error){0}) == 0 &&
            lease.epoch != before->epoch);
}

/* Returns 1 if it is worth another try. */
static int try_to_catch_up(struct catalogue_writer *writer, struct freshness *freshness, enum access access,
                           bool is_last_try, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    writer->appendix_trouble.code = CS_OK;

    int result = catch_up(writer, freshness, access, error);

    if (result < 0 ? error->code != CS_DAMAGED : writer->appendix_trouble.code == CS_OK)
        return result;
    if (!is_last_try && writer_has_been_at_work(archive, &freshness->lease))
        return 1;
    if (result < 0)
        return read_without_volumes(archive, freshness, access, error);

    CS_FREED char *message =
        cs_sprintf("%s, so later snapshots are missing", writer->appendix_trouble.message);

    archive_warn(archive, "", "", message);
    return 0;
}

int begin_reading(struct catalogue_writer *writer, enum access access, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct freshness freshness;
    struct cache_state state;
    int result = 1;

    for (unsigned tries = 1; result > 0; tries++)
        result = try_to_catch_up(writer, &freshness, access, tries == READER_TRIES, error);
    if (result < 0)
        return -1;
    archive->lease = freshness.lease;
    cache_begin_reading(archive->cache);
    if (catalogue_state(archive->cache, &state)) /* a writer on this machine may have gone further */
        take_head(archive, &state.head);
    if ((freshness.lease.held || archive->head.serial != freshness.note.serial ||
         appendix_compare(archive) > 0) &&
        volumes_list(&archive->volumes, archive->backend, error) < 0)
        return -1;
    read_usage(archive);
    return cache_status(archive->cache, error);
}

/* Writers */

static int begin_creating(struct coldstore_archive *archive, struct cs_error *error)
{
    if (catalogue_find_head(archive, 0, &(struct heads){0}, error) == 0 || error->code != CS_NOT_FOUND) {
        cs_error_set(error, CS_EXISTS, 0, "an archive named %s already exists", archive->name);
        return cs_hint(error, "choose another name");
    }
    catalogue_empty(archive->cache);
    return cache_status(archive->cache, error);
}

/* A copy that cannot be read now may be newer than the cache, so only the operator can give it up. */
static bool may_replace_catalogue(const struct freshness *freshness, enum access access)
{
    if (access == ACCESS_ACCEPT)
        return freshness_cache_is_of_this_archive(freshness);
    return access == ACCESS_REPAIR && freshness_master_confirms_cache(freshness) &&
           freshness->heads.newest.serial == 0 && !freshness->heads.unread;
}

/* Makes the cache the catalogue. The packs may be of another time, so no chunk counts until it has been read.
 */
static int replace_catalogue(struct catalogue_writer *writer, const struct freshness *freshness,
                             struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};

    while (catalogue_next(archive->cache, &scan)) {
        struct record doubt = {.kind = RECORD_ADDRESSES, .chunk = scan.record.chunk};

        doubt.chunk.lost = true;
        catalogue_apply(archive->cache, &doubt);
    }
    archive->head.serial =
        cs_max(archive->head.serial, cs_max(freshness->note.serial, freshness->heads.newest.serial));
    return catalogue_rewrite(writer, 1, error);
}

static int refuse_appendix(const struct catalogue_writer *writer, struct cs_error *error)
{
    *error = writer->appendix_trouble;
    return cs_hint(error, "%s, or give up the snapshots from there on with coldstore archive accept %s",
                   error->code == CS_DAMAGED ? "bring its disks back (see coldstore status)"
                                             : "upgrade coldstore",
                   writer->archive->name);
}

/* It cannot write a head, so it builds only on one that no later reader can overrule. */
static int begin_appending(struct catalogue_writer *writer, struct freshness *freshness,
                           struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    const struct heads *heads = &freshness->heads;

    read_state(archive, freshness);
    if (follow_volumes(writer, freshness, ACCESS_ADD, error) < 0)
        return error->code == CS_DAMAGED ? refuse(archive, freshness, ACCESS_ADD, error) : -1;
    if (writer->appendix_trouble.code != CS_OK)
        return refuse_appendix(writer, error);
    if (!(freshness->noted_last && heads->newest.serial == freshness->note.serial) &&
        (!heads->agreed || heads->unread)) {
        cs_error_set(error, CS_FAILED, 0, "the last change of the catalogue of archive %s was interrupted",
                     archive->name);
        return cs_hint(error, "run coldstore archive gc %s with a token that has full rights", archive->name);
    }
    cache_begin_writing(archive->cache);
    read_usage(archive);
    return cache_status(archive->cache, error);
}

static int take_catalogue(struct catalogue_writer *writer, struct freshness *freshness, enum access access,
                          struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;

    read_state(archive, freshness);

    bool followed = follow_volumes(writer, freshness, access, error) == 0;

    if (!followed && error->code != CS_DAMAGED)
        return -1;
    if (!followed && !may_replace_catalogue(freshness, access)) {
        amend_state(archive, freshness);
        return refuse(archive, freshness, access, error);
    }
    if (!followed && trust_cache(archive, freshness, error) < 0)
        return -1;
    if (!followed)
        take_head(archive, &freshness->cached.head);

    bool gives_up = followed && writer->appendix_trouble.code != CS_OK;

    if (gives_up && access != ACCESS_ACCEPT)
        return refuse_appendix(writer, error);
    cache_begin_writing(archive->cache);
    read_usage(archive);
    if ((!followed || freshness_heads_are_out_of_date(freshness)
             ? replace_catalogue(writer, freshness, error)
             : catalogue_take_over(writer, freshness->heads.agreed, error)) < 0)
        return -1;
    return catalogue_fold(writer, gives_up, error);
}

int begin_writing(struct catalogue_writer *writer, enum access access, struct cs_error *error)
{
    struct coldstore_archive *archive = writer->archive;
    struct freshness freshness = {0};

    archive->backend->only_adds = access == ACCESS_ADD;
    while (archive->backend->ops->acquire(archive->backend, &freshness.lease, &archive->epoch, error) < 0)
        if (error->code != CS_BUSY || !archive->waits)
            return -1;
    archive->lease = freshness.lease;
    writer->term = freshness.lease.term;
    freshness_read_note(&freshness);
    if (freshness.noted_last) /* that holds on for as long as this writer changes nothing */
        note_encode(freshness.note, archive->epoch, writer->note);
    if (claim_cache(archive, error) < 0 || volumes_list(&archive->volumes, archive->backend, error) < 0)
        return -1;
    if (access == ACCESS_CREATE)
        return begin_creating(archive, error);
    if (archive->backend->is_append_only)
        return begin_appending(writer, &freshness, error);
    wake_for_writer(&archive->volumes, archive->backend, access >= ACCESS_REPAIR);
    if (take_catalogue(writer, &freshness, access, error) < 0)
        return -1;
    note_encode(note_of(&archive->head), archive->epoch, writer->note);
    return cache_status(archive->cache, error);
}
