/* A piece on flash is a file that is named by its id. Its time of modification says until when it is kept. */
#include "gateway/storage/upkeep/restorer.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "gateway/storage/traffic/committer.h"

enum {
    RESTORES_MAX = 200000,
    BATCH_STRETCH = 12, /* times its usual wait, for which a batch can be held open by further requests */
    SWEEP_SECONDS = 600,
    FILE_BLOCK_BYTES = 4096,
};

struct job {
    uint64_t version;
    struct slice_list slices;
    bool *copied; /* for each of them */
    size_t left;
    int64_t until_ms;
    int64_t asked_ms;
    enum {
        JOB_UNDECIDED,
        JOB_WAITING,
        JOB_RELEASED, /* it may wake disks */
        JOB_CANCELLED,
    } state;
};

struct restorer {
    struct packs *packs;
    struct fetcher *fetcher;
    struct restorer_options options;
    int directory;
    struct periodic thread;
    atomic_bool stopping;
    uint64_t stored_bytes; /* these two are the thread's own */
    int64_t swept_ms;

    pthread_mutex_t lock; /* guards the rest, and the jobs' states. Only the thread frees a job */
    struct job **jobs;    /* the oldest first */
    size_t job_count;
    struct cs_table by_version;
};

/* One slice of a job. */
struct errand {
    struct job *job;
    const struct slice *slice;
};

struct errands {
    struct errand *items;
    size_t count;
};

/* Flash */

struct file_name {
    char text[VERSION_ID_SIZE];
};

static struct file_name name_of(const struct slice *slice)
{
    struct file_name name;

    id_format(slice->id, name.text);
    return name;
}

/* Returns whether the piece is there. */
static bool keep_until(struct restorer *restorer, const struct slice *slice, int64_t until_ms)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = until_ms / 1000 + 1}};
    struct stat status;

    if (fstatat(restorer->directory, name_of(slice).text, &status, 0) < 0 ||
        status.st_size != slice->piece.size)
        return false;
    if (status.st_mtime < times[1].tv_sec)
        utimensat(restorer->directory, name_of(slice).text, times, 0);
    return true;
}

bool restorer_has_piece(struct restorer *restorer, const struct slice *slice)
{
    return keep_until(restorer, slice, 0);
}

void restorer_prolong(struct restorer *restorer, const struct slice_list *slices, int64_t until_ms)
{
    for (size_t i = 0; i < slices->count; i++)
        keep_until(restorer, &slices->items[i], until_ms);
}

uint8_t *restorer_read(struct restorer *restorer, const struct slice *slice, struct cs_range range)
{
    CS_CLOSED int fd = openat(restorer->directory, name_of(slice).text, O_RDONLY | O_CLOEXEC);
    uint8_t *bytes = cs_resize(NULL, range.length, 1);

    if (fd >= 0 && pread(fd, bytes, range.length, (off_t)range.offset) == (ssize_t)range.length) {
        flash_cipher_apply(&restorer->options.key, slice->id, bytes, range.length, range.offset);
        if (piece_verify(&slice->piece, range.offset, bytes, range.length))
            return bytes;
    }
    unlinkat(restorer->directory, name_of(slice).text, 0);
    free(bytes);
    return NULL;
}

static void store_piece(struct restorer *restorer, const struct errand *errand, const uint8_t *bytes)
{
    const struct slice *slice = errand->slice;
    CS_CLOSED int fd = openat(restorer->directory, name_of(slice).text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    CS_FREED uint8_t *stored = cs_duplicate(bytes, slice->piece.size, 1);

    flash_cipher_apply(&restorer->options.key, slice->id, stored, slice->piece.size, 0);
    if (fd >= 0 && write(fd, stored, slice->piece.size) == slice->piece.size &&
        keep_until(restorer, slice, errand->job->until_ms))
        restorer->stored_bytes += cs_round_up(slice->piece.size, FILE_BLOCK_BYTES);
    else
        unlinkat(restorer->directory, name_of(slice).text, 0);
}

static void sweep(struct restorer *restorer)
{
    DIR *directory = opendir(restorer->options.directory);
    int64_t now = wall_clock_ms() / 1000;
    struct stat status;

    restorer->swept_ms = cs_now_ms();
    if (!directory)
        return;
    restorer->stored_bytes = 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (id_parse(entry->d_name) == 0 || fstatat(restorer->directory, entry->d_name, &status, 0) < 0)
            continue;
        if (status.st_mtime < now)
            unlinkat(restorer->directory, entry->d_name, 0);
        else
            restorer->stored_bytes += cs_round_up((uint64_t)status.st_size, FILE_BLOCK_BYTES);
    }
    closedir(directory);
}

/* Choosing a disk. All of this is called with the lock. */

static void job_free(struct restorer *restorer, struct job *job)
{
    packs_pin(restorer->packs, job->slices.items, job->slices.count, -1);
    slice_list_clear(&job->slices);
    free(job->copied);
    free(job);
}

/* Requests for a disk that spins wait a little too, so that they are read in the order of their offsets. */
static bool has_waited(const struct restorer *restorer, const struct job *job)
{
    return job->state == JOB_RELEASED ||
           (job->state == JOB_WAITING && cs_now_ms() - job->asked_ms >= restorer->options.batch_ms / 5);
}

static void end_finished_jobs(struct restorer *restorer)
{
    size_t kept = 0;

    foreach (struct job *job, IN_POINTERS(restorer->jobs, restorer->job_count)) {
        if (job->state != JOB_CANCELLED && (job->left > 0 || !has_waited(restorer, job))) {
            restorer->jobs[kept++] = job;
            continue;
        }
        if (job->state != JOB_CANCELLED)
            cs_table_take(&restorer->by_version, job->version);
        job_free(restorer, job);
    }
    restorer->job_count = kept;
}

static void release_batch(struct restorer *restorer)
{
    int64_t first_ms = 0;
    int64_t last_ms = 0;

    foreach (const struct job *job, IN_POINTERS(restorer->jobs, restorer->job_count)) {
        if (job->state == JOB_WAITING) {
            first_ms = first_ms ? first_ms : job->asked_ms;
            last_ms = job->asked_ms;
        }
    }
    if (cs_now_ms() - last_ms < restorer->options.batch_ms &&
        cs_now_ms() - first_ms < BATCH_STRETCH * restorer->options.batch_ms)
        return;
    foreach (struct job *job, IN_POINTERS(restorer->jobs, restorer->job_count))
        if (job->state == JOB_WAITING)
            job->state = JOB_RELEASED;
}

static uint64_t disk_of(struct restorer *restorer, const struct slice *slice, bool *asleep)
{
    struct pack_volume volume = {0};

    *asleep = false;
    packs_locate(restorer->packs, slice->piece.pack, &volume, asleep);
    return volume.disks.disks[0];
}

/* One that spins; or else that of the oldest job which may wake it. */
static bool choose_disk(struct restorer *restorer, uint64_t *chosen)
{
    bool found = false;
    bool asleep;

    foreach (const struct job *job, IN_POINTERS(restorer->jobs, restorer->job_count)) {
        for (size_t i = 0; has_waited(restorer, job) && i < job->slices.count; i++) {
            if (job->copied[i])
                continue;

            uint64_t disk = disk_of(restorer, &job->slices.items[i], &asleep);

            if (!asleep || (!found && job->state == JOB_RELEASED)) {
                *chosen = disk;
                found = true;
            }
            if (!asleep)
                return true;
        }
    }
    return found;
}

static void gather_errands(struct restorer *restorer, struct errands *errands)
{
    CS_LOCKED(&restorer->lock);
    uint64_t disk = 0;
    bool asleep;

    release_batch(restorer);
    end_finished_jobs(restorer);
    if (!choose_disk(restorer, &disk))
        return;
    foreach (struct job *job, IN_POINTERS(restorer->jobs, restorer->job_count))
        for (size_t i = 0; job->state != JOB_UNDECIDED && i < job->slices.count; i++)
            if (!job->copied[i] && disk_of(restorer, &job->slices.items[i], &asleep) == disk)
                *CS_APPEND(errands->items, errands->count) = (struct errand){job, &job->slices.items[i]};
}

/* Copying */

static int compare_errands(const void *left, const void *right)
{
    const struct piece *a = &((const struct errand *)left)->slice->piece;
    const struct piece *b = &((const struct errand *)right)->slice->piece;

    if (a->pack != b->pack)
        return a->pack < b->pack ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Returns NULL if the piece is on flash already, or flash has no room for it. */
static struct fetch *begin_errand(struct restorer *restorer, const struct errand *errand)
{
    const struct piece *piece = &errand->slice->piece;

    if (keep_until(restorer, errand->slice, errand->job->until_ms) ||
        restorer->stored_bytes + piece->size > restorer->options.most_bytes)
        return NULL;
    return fetcher_start(restorer->fetcher, piece->pack, (struct cs_range){piece->offset, piece->size});
}

/* A piece that cannot be copied is left to the request that reads it, which can report why. */
static void end_errand(struct restorer *restorer, const struct errand *errand, struct fetch *fetch)
{
    const struct piece *piece = &errand->slice->piece;
    struct object_error error;
    const uint8_t *bytes = fetch ? fetcher_await(restorer->fetcher, fetch,
                                                 cs_now_ms() + 10 * restorer->options.patience_ms, &error)
                                 : NULL;

    if (bytes && restorer->stored_bytes + piece->size <= restorer->options.most_bytes &&
        piece_verify(piece, 0, bytes, piece->size))
        store_piece(restorer, errand, bytes);
    fetcher_drop(restorer->fetcher, fetch);
    errand->job->copied[errand->slice - errand->job->slices.items] = true;
    errand->job->left--;
}

/* Returns whether there was a disk to read. */
static bool serve_one_disk(struct restorer *restorer)
{
    struct errands errands = {0};

    if (restorer_count(restorer) > 0)
        packs_refresh_power(restorer->packs, restorer->packs->backend->second_ms / 2);
    gather_errands(restorer, &errands);
    if (errands.count == 0)
        return false;
    qsort(errands.items, errands.count, sizeof *errands.items, compare_errands);

    struct fetch *fetch = begin_errand(restorer, &errands.items[0]);

    for (size_t i = 0; i < errands.count; i++) {
        struct fetch *next = i + 1 < errands.count ? begin_errand(restorer, &errands.items[i + 1]) : NULL;

        end_errand(restorer, &errands.items[i], fetch);
        fetch = next;
    }
    free(errands.items);
    return true;
}

static void *run(void *argument)
{
    struct restorer *restorer = argument;
    int64_t sweep_ms = (int64_t)SWEEP_SECONDS * restorer->packs->backend->second_ms;

    do {
        if (restorer->swept_ms == 0 || cs_now_ms() - restorer->swept_ms >= sweep_ms)
            sweep(restorer);
        while (!restorer->stopping && serve_one_disk(restorer))
            continue;
    } while (periodic_rest(&restorer->thread, restorer_count(restorer) > 0
                                                  ? 1 + restorer->packs->backend->second_ms / 4
                                                  : sweep_ms));
    return NULL;
}

/* Requests */

int restorer_add(struct restorer *restorer, uint64_t version, struct slice_list *slices, int64_t until_ms,
                 struct object_error *error)
{
    CS_LOCKED(&restorer->lock);

    if (cs_table_get(&restorer->by_version, version))
        return refuse(error, REFUSED_RESTORING, "the object is being restored already");
    if (restorer->job_count >= RESTORES_MAX)
        return refuse(error, REFUSED_SLOW_DOWN, "%d restores are under way", RESTORES_MAX);

    struct job job = {.version = version,
                      .slices = *slices,
                      .copied = cs_alloc(slices->count, sizeof(bool)),
                      .left = slices->count,
                      .until_ms = until_ms,
                      .asked_ms = cs_now_ms()};

    packs_pin(restorer->packs, slices->items, slices->count, 1);
    *slices = (struct slice_list){0};
    restorer->jobs =
        cs_resize(restorer->jobs, cs_round_up(restorer->job_count + 1, 1024), sizeof(struct job *));
    restorer->jobs[restorer->job_count] = cs_duplicate(&job, 1, sizeof job);
    cs_table_put(&restorer->by_version, version, restorer->jobs[restorer->job_count++]);
    if (restorer->by_version.count == 1)
        wakeup_signal(&restorer->thread.wakeup);
    return 0;
}

void restorer_decide(struct restorer *restorer, uint64_t version, bool goes_ahead)
{
    CS_LOCKED(&restorer->lock);
    struct job *job = goes_ahead ? cs_table_get(&restorer->by_version, version)
                                 : cs_table_take(&restorer->by_version, version);

    job->state = goes_ahead ? JOB_WAITING : JOB_CANCELLED;
    job->asked_ms = cs_now_ms();
}

bool restorer_is_restoring(struct restorer *restorer, uint64_t version)
{
    CS_LOCKED(&restorer->lock);

    return cs_table_get(&restorer->by_version, version) != NULL;
}

size_t restorer_count(struct restorer *restorer)
{
    CS_LOCKED(&restorer->lock);

    return restorer->by_version.count;
}

/* Its life */

struct restorer *restorer_start(struct packs *packs, struct fetcher *fetcher,
                                const struct restorer_options *options, struct cs_error *error)
{
    if (cs_make_directory(options->directory, 0700, error) < 0)
        return NULL;

    struct restorer *restorer = cs_alloc(1, sizeof *restorer);

    restorer->packs = packs;
    restorer->fetcher = fetcher;
    restorer->options = *options;
    restorer->options.directory = cs_strdup(options->directory);
    restorer->directory = open(options->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    pthread_mutex_init(&restorer->lock, NULL);
    if (periodic_start(&restorer->thread, run, restorer, error) == 0)
        return restorer;
    restorer_free(restorer);
    return NULL;
}

void restorer_stop(struct restorer *restorer)
{
    restorer->stopping = true;
    periodic_stop(&restorer->thread);
}

static void leave_alone(void *job)
{
    (void)job;
}

void restorer_free(struct restorer *restorer)
{
    for (size_t i = 0; i < restorer->job_count; i++)
        job_free(restorer, restorer->jobs[i]);
    cs_table_empty(&restorer->by_version, leave_alone);
    cs_close_descriptor(&restorer->directory);
    free((char *)restorer->options.directory);
    free(restorer->jobs);
    free(restorer);
}
