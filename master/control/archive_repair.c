#include "master/control/archive_repair.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/records/copy_map.h"
#include "master/control/volume_io.h"
#include "master/plan/archive_condition.h"
#include "master/plan/outdated_records.h"
#include "master/state/status.h"
#include "master/state/volume_status.h"

enum {
    TICK_MS = 500,
    FIRST_RETRY_MS = 5000, /* and twice as long after each further failure, since each may wake disks */
    RETRY_DOUBLINGS_MAX = 14,
    SERVING_WAIT_MS = 60000,
};

struct job {
    struct term *term;
    struct rpc_client *client;
    char service[CS_NAME_SIZE];
    char name[CS_NAME_SIZE];
    struct archive_volume volume;
    struct cs_id former; /* zero if it was deleted */
    uint64_t former_seal;
    struct cs_id successor;
    uint64_t size;
    uint64_t summaries; /* of the archive, when it began */
    struct map_place map;
    bool map_is_doubtful;

    /* What is to be copied, by offset. The first place of each is that in the volume. */
    struct mapped_stretch *stretches;
    size_t stretch_count;
};

static void job_clear(struct job *job)
{
    free(job->stretches);
}

/* Reading */

/* Zero unless the volume is there, and nothing is known against those bytes. */
static struct cs_id source_id(const struct job *job, struct archive_volume role, struct cs_range range)
{
    CS_LOCKED(&job->term->lock);
    const struct cluster *cluster = &job->term->cluster;
    const struct volume *volume = archive_volume_named(cluster, job->service, archive_volume_name(role).text);

    if (!volume || volume_exported_size(volume) == 0 || volume_missing_disk(cluster, volume))
        return (struct cs_id){0};

    struct cs_ranges damage = volume_unreadable(cluster, volume);
    struct cs_ranges elsewhere = damage;

    cs_ranges_remove(&elsewhere, range.offset, range.length);
    return cs_ranges_equal(&elsewhere, &damage) ? volume->record.id : (struct cs_id){0};
}

static int read_from(const struct job *job, struct archive_volume role, uint8_t *bytes, struct cs_range range,
                     struct cs_error *error)
{
    struct volume_io io = {.term = job->term, .client = job->client, .volume = source_id(job, role, range)};

    if (cs_id_is_zero(&io.volume))
        return cs_fail(error, CS_UNAVAILABLE, "no other copy can be read");
    return volume_io_read(&io, bytes, range, error);
}

static int read_log(const struct job *job, struct archive_volume log, uint8_t *bytes, struct cs_range range,
                    struct cs_error *error)
{
    for (log.copy = 0; log.copy < ARCHIVE_COPIES_MAX; log.copy++)
        if (read_from(job, log, bytes, range, log.copy == 0 ? error : CS_IGNORED) == 0)
            return 0;
    return -1;
}

static int read_stretch(const struct job *job, const struct mapped_stretch *stretch, uint8_t *bytes,
                        struct cs_range range, struct cs_error *error)
{
    if (archive_volume_is_log(job->volume))
        return read_log(job, job->volume, bytes, range, error);
    for (size_t i = 0; i < stretch->count; i++) {
        struct archive_volume role = {.kind = ARCHIVE_VOLUME_DATA, .number = stretch->places[i].volume};
        uint64_t offset = stretch->places[i].offset + (range.offset - stretch->places[0].offset);

        if (read_from(job, role, bytes, (struct cs_range){offset, range.length}, error) == 0)
            return 0;
    }
    return -1;
}

/* The map */

static int compare_stretches(const void *left, const void *right)
{
    uint64_t a = ((const struct mapped_stretch *)left)->places[0].offset;
    uint64_t b = ((const struct mapped_stretch *)right)->places[0].offset;

    return (a > b) - (a < b);
}

static void add_stretch(struct job *job, const struct mapped_stretch *stretch)
{
    for (size_t i = 0; i < stretch->count; i++) {
        if (stretch->places[i].volume != job->volume.number || stretch->places[i].offset >= job->size)
            continue;

        struct mapped_stretch *own = CS_APPEND(job->stretches, job->stretch_count);

        *own = *stretch;
        own->places[0] = stretch->places[i];
        own->places[i] = stretch->places[0];
        own->length = cs_min(own->length, job->size - own->places[0].offset);
    }
}

static int load_map(struct job *job, struct cs_error *error)
{
    CS_FREED uint8_t *bytes = cs_alloc(job->map.length + 1, 1);
    struct cs_reader reader = {.at = bytes + 1, .left = job->map.length - cs_min(job->map.length, 1)};

    for (uint64_t done = 0; done < job->map.length; done += CS_SEGMENT_BYTES) {
        struct cs_range range = {job->map.offset + done, cs_min(job->map.length - done, CS_SEGMENT_BYTES)};

        if (read_log(job, job->map.log, bytes + done, range, error) < 0)
            return cs_wrap(error, "cannot read the map of its copies");
    }
    if (copy_map_checksum(bytes, job->map.length) != job->map.checksum)
        return cs_fail(error, CS_DAMAGED, "the map of its copies is damaged");
    if (bytes[0] != COPY_MAP_VERSION)
        return cs_fail(error, CS_UNSUPPORTED, "the map of its copies is of a newer version");
    for (struct mapped_stretch stretch; stretch_decode(&reader, &stretch);)
        add_stretch(job, &stretch);
    if (job->stretch_count > 0)
        qsort(job->stretches, job->stretch_count, sizeof *job->stretches, compare_stretches);
    return reader.failed ? cs_fail(error, CS_DAMAGED, "the map of its copies makes no sense") : 0;
}

/* Copying */

static uint64_t end_of(const struct mapped_stretch *stretch)
{
    return stretch->places[0].offset + stretch->length;
}

/* Returns how much of the window is in use. `first` passes over the stretches that are done with. */
static int64_t fill_window(const struct job *job, size_t *first, uint8_t *bytes, uint64_t start,
                           struct cs_error *error)
{
    uint64_t end = start + CS_SEGMENT_BYTES;
    uint64_t filled = start;

    while (*first < job->stretch_count && end_of(&job->stretches[*first]) <= start)
        ++*first;
    for (size_t i = *first; i < job->stretch_count && job->stretches[i].places[0].offset < end; i++) {
        const struct mapped_stretch *stretch = &job->stretches[i];
        uint64_t from = cs_max(stretch->places[0].offset, filled);
        uint64_t to = cs_min(end_of(stretch), end);

        if (from >= to)
            continue;
        memset(bytes + (filled - start), 0, to - filled);
        /* A blob with one copy here is one that no snapshot needs, as the plan has made sure. */
        if (read_stretch(job, stretch, bytes + (from - start), (struct cs_range){from, to - from}, error) <
                0 &&
            stretch->count > 1)
            return -1;
        filled = to;
    }
    return (int64_t)(filled - start);
}

static void note_progress(const struct job *job, uint64_t done)
{
    CS_LOCKED(&job->term->lock);
    struct archive *archive = index_find(&job->term->cluster.archives, job->service);

    if (archive)
        archive->repair.done_bytes = done;
}

static int copy_stretches(struct job *job, struct cs_error *error)
{
    CS_FREED uint8_t *message = cs_alloc(APPEND_HEADER_BYTES + CS_SEGMENT_BYTES, 1);
    uint8_t *bytes = message + APPEND_HEADER_BYTES;
    struct volume_io io = {.term = job->term, .client = job->client, .volume = job->successor};
    size_t first = 0;

    for (uint64_t start = 0; start < job->size; start += CS_SEGMENT_BYTES) {
        int64_t used = fill_window(job, &first, bytes, start, error);

        if (used < 0)
            return -1;

        bool is_blank = used == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, (size_t)used - 1) == 0);

        if (!is_blank && volume_io_write(&io, message, (struct cs_range){start, (uint64_t)used}, error) < 0)
            return -1;
        note_progress(job, start);
    }
    return 0;
}

static int await_successor(const struct job *job, struct cs_error *error)
{
    struct term *term = job->term;
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + SERVING_WAIT_MS + term->spin_allowance_ms;
    const struct volume *volume;

    while ((volume = index_find(&term->cluster.volumes_by_id, &job->successor)) && !volume->record.deleting) {
        if (volume_exported_size(volume) >= job->size)
            return 0;
        if (term_wait_briefly(term, deadline, "a host to serve the new volume", error) < 0)
            return -1;
    }
    return cs_fail(error, CS_FAILED, "its host could not make the new volume");
}

/* Records. All of this is called with both locks. */

static bool has_writer(const struct cluster *cluster, const char *service)
{
    return lease_runs(index_find(&cluster->leases, service), cs_now_ms());
}

static int replace(struct term *term, const struct volume *successor, const char *name, bool set_aside,
                   const char *outcome, struct cs_error *error)
{
    CS_AUTO(volume_records) next = {0};
    CS_FREED char *news = cs_sprintf("volume %s %s disk %s", name, outcome,
                                     cluster_first_disk(&term->cluster, successor)->record.name);

    archive_plan_replacement(&term->cluster, successor, name, set_aside, &next);
    return term_put_volumes(term, next.items, next.count, error) < 0
               ? -1
               : term_put_event(term, "repair", news, error);
}

/* A writer adds nothing to a data volume that is out of service, so there it cannot have spoiled the copy. */
static int check_unchanged(const struct job *job, const struct volume *former, struct cs_error *error)
{
    const struct cluster *cluster = &job->term->cluster;
    const struct archive *archive = index_find(&cluster->archives, job->service);
    bool is_same =
        former ? cs_id_equal(&former->record.id, &job->former) && former->record.sealed == job->former_seal
               : cs_id_is_zero(&job->former);

    if (archive && is_same && summary_is_current(cluster, job->service) &&
        (archive->summaries == job->summaries || (former && job->volume.kind == ARCHIVE_VOLUME_DATA)))
        return 0;
    return cs_fail(error, CS_STALE, "the archive has changed meanwhile");
}

/* Returns 1 while a writer is at work. */
static int install(const struct job *job, struct cs_error *error)
{
    struct term *term = job->term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct volume *former = index_find(&term->cluster.volumes, job->name);
    const struct volume *successor = index_find(&term->cluster.volumes_by_id, &job->successor);

    if (term_check(term, error) < 0)
        return -1;
    if (has_writer(&term->cluster, job->service))
        return 1;
    if (!successor || successor->record.deleting)
        return cs_fail(error, CS_STALE, "the new volume has been deleted");
    if (check_unchanged(job, former, error) < 0)
        return -1;

    const struct disk *disk = former ? cluster_first_disk(&term->cluster, former) : NULL;
    bool set_aside = job->map_is_doubtful && disk && disk->away && disk->record.state != DISK_EXPIRED;

    return replace(term, successor, job->name, set_aside, "has been made again from its copies, on", error);
}

static int begin_copy(struct archive *archive, struct repair *repair, struct job *job, struct cs_error *error)
{
    *job = (struct job){.term = job->term,
                        .client = job->client,
                        .volume = repair->volume,
                        .former_seal = repair->former ? repair->former->record.sealed : 0,
                        .successor = repair->record.id,
                        .size = repair->record.size,
                        .summaries = archive->summaries,
                        .map = archive->record.summary.map,
                        .map_is_doubtful =
                            archive->record.by_appender && !archive_volume_is_log(repair->volume)};
    if (repair->former)
        job->former = repair->former->record.id;
    CS_COPY(job->service, archive->record.service);
    CS_COPY(job->name, repair->name);
    archive->repair.volume = repair->volume;
    archive->repair.done_bytes = 0;
    archive->repair.total_bytes = job->size;
    cs_log("making volume %s again from its copies", job->name);
    foreach (const struct new_group *group, IN_ARRAY(repair->groups.items, repair->groups.count))
        if (term_put_group(job->term, &group->record, &group->annotations, error) < 0)
            return -1;
    return term_put_volume(job->term, &repair->record, error);
}

static void tidy(struct term *term, const struct repair *repair)
{
    struct cs_error the_term_is_over;

    if (repair->kind == REPAIR_TAKE_BACK) {
        replace(term, repair->former, repair->name, false, "is back, on", &the_term_is_over);
        return;
    }

    CS_AUTO(volume_record) deleted = volume_plan_delete(&term->cluster, repair->former);

    term_put_volume(term, &deleted, &the_term_is_over);
}

/* The loop */

/* Returns whether it has begun a copy. */
static bool pick(struct job *job, size_t turn)
{
    struct term *term = job->term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct cluster *cluster = &term->cluster;
    CS_AUTO(repair) repair = {0};
    struct cs_error error;

    if (turn >= cluster->archives.count || records_check_changeable(cluster, cs_now_ms(), &error) < 0)
        return false;

    struct archive *archive = cluster->archives.items[turn];

    if (has_writer(cluster, archive->record.service))
        return false;
    archive_plan_repair(cluster, archive, (uint64_t)time(NULL), &repair);
    if (repair.kind == REPAIR_NONE)
        archive->repair = (struct archive_repair){0};
    else if (repair.kind != REPAIR_COPY)
        tidy(term, &repair);
    else if (cs_now_ms() >= archive->repair.retry_ms && !task_set_has(cluster->suspended, TASK_REBUILD))
        return begin_copy(archive, &repair, job, &error) == 0;
    return false;
}

/* Returns false when the term is over. */
static bool rest(struct term *term)
{
    CS_LOCKED(&term->lock);

    for (int64_t until = cs_now_ms() + TICK_MS;
         !term->over && cs_wait_until(&term->changed, &term->lock, until);)
        continue;
    return !term->over;
}

static int carry_out(struct job *job, struct cs_error *error)
{
    int result;

    if (archive_volume_is_log(job->volume))
        *CS_APPEND(job->stretches, job->stretch_count) =
            (struct mapped_stretch){.length = job->size, .count = 2};
    else if (load_map(job, error) < 0)
        return -1;
    if (await_successor(job, error) < 0 || copy_stretches(job, error) < 0)
        return -1;
    while ((result = install(job, error)) > 0)
        rest(job->term);
    return result;
}

static void conclude(const struct job *job, const struct cs_error *failure)
{
    CS_LOCKED(&job->term->lock);
    struct archive *archive = index_find(&job->term->cluster.archives, job->service);

    if (failure)
        cs_log("cannot make volume %s again: %s", job->name, failure->message);
    if (!archive)
        return;

    unsigned failures = archive->repair.failures;

    archive->repair = (struct archive_repair){0};
    if (!failure || failure->code == CS_STALE)
        return;
    archive->repair.failures = failures + 1;
    archive->repair.retry_ms =
        cs_now_ms() + ((int64_t)FIRST_RETRY_MS << cs_min(failures, RETRY_DOUBLINGS_MAX));
    CS_COPY(archive->repair.problem, failure->message);
}

static size_t count_archives(struct term *term)
{
    CS_LOCKED(&term->lock);

    return term->cluster.archives.count;
}

static void *repair_archives(void *argument)
{
    struct term *term = argument;
    CS_FREED struct cs_credentials *trust = cs_alloc(1, sizeof *trust);

    CS_COPY(trust->authorities, term->config->credentials.authorities);

    RPC_CLIENT struct rpc_client *client = rpc_client_new(trust);

    while (rest(term))
        for (size_t turn = 0; turn < count_archives(term); turn++) {
            CS_AUTO(job) job = {.term = term, .client = client};
            struct cs_error error;

            if (pick(&job, turn))
                conclude(&job, carry_out(&job, &error) < 0 ? &error : NULL);
        }
    return NULL;
}

int archive_repair_start(struct term *term, struct cs_error *error)
{
    return term_start_threads(term, 1, repair_archives, term, error);
}
