#include "gateway/storage/ownership.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/storage/log/recovery.h"

enum {
    BEHIND_COMMITS_MAX = 50000, /* from further back, a checkpoint is the quicker way */
    UPKEEP_PATIENCE = 10,       /* times a client's */
};

static char *index_path(const struct ownership *ownership)
{
    return cs_sprintf("%s/index.sqlite", ownership->options->flash);
}

struct ownership *ownership_take(struct store_backend *backend, const struct object_store_options *options,
                                 struct cs_error *error)
{
    struct ownership *ownership = cs_alloc(1, sizeof *ownership);

    ownership->backend = backend;
    ownership->options = options;
    ownership->users = 1;
    store_keys_init(&ownership->keys, backend);
    log_writer_init(&ownership->log, backend->linker);
    staging_init(&ownership->staging, backend->linker->segment_bytes);
    if (lease_keeper_start(&ownership->keeper, backend, options->address, error) == 0)
        return ownership;
    free(ownership);
    return NULL;
}

/* The index */

static int read_head(struct index *index, struct log_head *head, struct cs_error *error)
{
    SCOPED_VIEW struct view *view = index_read(index);

    *head = log_head_get(view);
    return view_check(view, error);
}

/* A torn commit's header is wiped, so that no later write can complete it by chance. A whole one may lack the
 * parity that its writer was waiting for. */
static int tidy_tails(struct ownership *ownership, const struct log_reader *reader, struct log_head *head,
                      struct cs_error *error)
{
    int result = read_head(ownership->index, head, error);

    if (result == 0 && reader->torn_count > 0)
        result = lease_keeper_announce_writing(&ownership->keeper, error);
    for (size_t i = 0; result == 0 && i < reader->torn_count; i++) {
        result = log_writer_put_page(&ownership->log, reader->torn[i].pack, reader->torn[i].offset, NULL, 0,
                                     error);
        ownership->in_doubt |= result < 0;
    }
    if (result == 0 && survey_find_pack(reader->survey, head->pack))
        result = log_writer_settle(&ownership->log, head->pack, error);
    log_writer_rest(&ownership->log);
    return result;
}

static int open_index(struct ownership *ownership, const struct volume_survey *survey, struct cs_error *error)
{
    CS_FREED char *path = index_path(ownership);
    struct log_reader reader = {.backend = ownership->backend, .survey = survey};
    struct log_head head = {0};
    int64_t start_ms = cs_now_ms();

    if (cs_make_directory(ownership->options->flash, 0700, error) < 0 ||
        !(ownership->index = index_open(path, error)))
        return -1;
    if (read_head(ownership->index, &head, error) == 0 &&
        lease_keeper_found_rest_at(&ownership->keeper, &head))
        return 0;
    index_free(ownership->index);
    ownership->index = NULL;
    if (lease_keeper_found_sequence(&ownership->keeper) > head.sequence + BEHIND_COMMITS_MAX)
        index_remove(path);

    int result = index_recover(&reader, path, error) < 0 || !(ownership->index = index_open(path, error))
                     ? -1
                     : tidy_tails(ownership, &reader, &head, error);

    free(reader.torn);
    if (result == 0 && head.sequence > 0)
        cs_log("read the object store's log up to commit %" PRIu64 " in %" PRId64 " ms", head.sequence,
               cs_now_ms() - start_ms);
    return result;
}

/* Opening and ending */

static int start_upkeep(struct ownership *ownership, struct cs_error *error)
{
    const struct object_store_options *options = ownership->options;
    CS_FREED char *directory = cs_sprintf("%s/restored", options->flash);
    struct restorer_options restores = {directory, options->restored_bytes, options->restore_batch_ms,
                                        options->patience_ms, options->flash_key};

    ownership->upkeep = (struct upkeep){.index = ownership->index,
                                        .packs = &ownership->packs,
                                        .committer = ownership->committer,
                                        .writer = &ownership->log,
                                        .keeper = &ownership->keeper,
                                        .fetcher = ownership->fetcher,
                                        .keys = &ownership->keys,
                                        .second_ms = ownership->backend->second_ms,
                                        .day_ms = options->day_ms,
                                        .patience_ms = (int64_t)UPKEEP_PATIENCE * options->patience_ms};
    if (!(ownership->restorer = restorer_start(&ownership->packs, ownership->fetcher, &restores, error)) ||
        !(ownership->compactor = compactor_start(&ownership->upkeep, &ownership->staging, error)))
        return -1;
    return expirer_start(&ownership->expirer, &ownership->upkeep, error);
}

int ownership_open(struct ownership *ownership, struct cs_error *error)
{
    struct store_backend *backend = ownership->backend;
    CS_AUTO(volume_survey) survey = {0};

    if (backend->ops->list(backend, &survey, error) < 0 || open_index(ownership, &survey, error) < 0 ||
        packs_open(&ownership->packs, backend, ownership->index, &survey, error) < 0)
        return -1;

    struct committer_parts parts = {ownership->index, &ownership->packs, &ownership->keeper, &ownership->log,
                                    ownership->options->day_ms};

    if (!(ownership->committer = committer_start(&parts, error)))
        return -1;
    ownership->rows = row_writer_new(&ownership->packs, ownership->committer, &ownership->keeper);
    ownership->fetcher = fetcher_new(&ownership->packs);
    return start_upkeep(ownership, error);
}

int ownership_check(struct ownership *ownership, struct cs_error *error)
{
    struct committer_figures figures = committer_figures(ownership->committer);

    if (ownership->keeper.lost)
        return cs_fail(error, CS_STALE, "another gateway has taken it over");
    if (index_is_damaged(ownership->index))
        return cs_fail(error, CS_DAMAGED, "its index is damaged, and will be made again from the disks");
    *error = figures.problem;
    return figures.broken ? -1 : 0;
}

void ownership_interrupt(struct ownership *ownership)
{
    ownership->upkeep.stopping = true;
    row_writer_interrupt(ownership->rows);
    committer_interrupt(ownership->committer);
    fetcher_interrupt(ownership->fetcher);
}

static void stop_threads(struct ownership *ownership)
{
    ownership_interrupt(ownership);
    expirer_stop(&ownership->expirer);
    if (ownership->compactor)
        compactor_stop(ownership->compactor);
    if (ownership->restorer)
        restorer_stop(ownership->restorer);
    row_writer_stop(ownership->rows);
    committer_stop(ownership->committer);
    fetcher_stop(ownership->fetcher);
    ownership->in_doubt |= committer_figures(ownership->committer).in_doubt;
}

void ownership_end(struct ownership *ownership)
{
    CS_FREED char *path = index_path(ownership);

    ownership->backend->giving_up = true;
    if (ownership->committer)
        stop_threads(ownership);
    log_writer_rest(&ownership->log);
    if (ownership->index)
        index_shut(ownership->index);
    if (ownership->index && index_is_damaged(ownership->index))
        index_remove(path);
    lease_keeper_stop(&ownership->keeper, !ownership->in_doubt);
    ownership_drop(ownership);
}

/* Requests */

struct ownership *ownership_hold(struct ownership *ownership)
{
    ownership->users++;
    return ownership;
}

void ownership_drop(struct ownership *ownership)
{
    if (!ownership || --ownership->users > 0)
        return;
    if (ownership->restorer)
        restorer_free(ownership->restorer);
    if (ownership->fetcher)
        fetcher_free(ownership->fetcher);
    compactor_free(ownership->compactor);
    row_writer_free(ownership->rows);
    committer_free(ownership->committer);
    staging_trim(&ownership->staging);
    packs_clear(&ownership->packs);
    store_keys_clear(&ownership->keys);
    index_free(ownership->index);
    free(ownership);
}

void ownership_drop_scoped(struct ownership **ownership)
{
    ownership_drop(*ownership);
}

int64_t ownership_deadline(const struct ownership *ownership)
{
    return cs_now_ms() + ownership->options->patience_ms;
}

struct transaction ownership_read(struct ownership *ownership)
{
    return (struct transaction){.view = index_read(ownership->index),
                                .now_ms = wall_clock_ms(),
                                .day_ms = ownership->options->day_ms};
}
