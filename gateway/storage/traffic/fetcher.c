#include "gateway/storage/traffic/fetcher.h"

#include <inttypes.h>
#include <stdlib.h>

#include "clientlib/background.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    WORKERS_MAX = 128,
    LARGE_READS_PER_DISK = 2,
    SMALL_READS_PER_DISK = 4,
    OVERTAKES_MAX = 8,      /* of the oldest read, by those that need no seek */
    TURN_SECONDS = 15,      /* for which a disk is read while others wait */
    SENIORITY_SECONDS = 30, /* for which a disk keeps its place after its readers have given up */
};

struct fetch {
    struct fetch *next;
    enum {
        FETCH_QUEUED,
        FETCH_READING,
        FETCH_DONE,
    } state;
    bool dropped;
    struct disk_queue *disk;
    char pack[PACK_NAME_SIZE];
    struct cs_range range;
    uint8_t *message; /* or NULL, with an error */
    struct cs_error error;
    pthread_cond_t *awaited; /* or NULL */
};

struct disk_queue {
    uint64_t disk;
    struct fetch *first;
    struct fetch **end;
    size_t reading;
    char last_pack[PACK_NAME_SIZE]; /* where the last read ends */
    uint64_t last_end;
    unsigned overtakes;
    bool has_turn;
    bool was_asleep;
    int64_t waiting_since_ms; /* for a turn; or 0 */
    int64_t answered_ms;      /* first, in this turn; or 0 */
    int64_t used_ms;          /* when a read last ended, or was given up */
};

struct fetcher {
    struct packs *packs;
    int64_t second_ms;

    pthread_mutex_t lock; /* guards the rest, and the fetches */
    pthread_cond_t has_work;
    pthread_t workers[WORKERS_MAX];
    size_t worker_count;
    size_t idle_workers;
    struct disk_queue **disks;
    size_t disk_count;
    bool stopping;
    struct fetcher_figures figures;
};

/* Turns. All of this is called with the lock. */

static bool turn_is_over(const struct fetcher *fetcher, const struct disk_queue *disk, int64_t now_ms)
{
    return disk->answered_ms && now_ms - disk->answered_ms >= TURN_SECONDS * fetcher->second_ms;
}

/* One that spins goes first, unless another has waited a turn longer. */
static struct disk_queue *next_in_line(const struct fetcher *fetcher)
{
    struct disk_queue *next = NULL;
    int64_t next_ms = 0;

    foreach (struct disk_queue *disk, IN_POINTERS(fetcher->disks, fetcher->disk_count)) {
        int64_t since_ms =
            disk->waiting_since_ms - (disk->was_asleep ? 0 : TURN_SECONDS * fetcher->second_ms);

        if (disk->first && !disk->has_turn && (!next || since_ms < next_ms)) {
            next = disk;
            next_ms = since_ms;
        }
    }
    return next;
}

/* A disk keeps its turn for a moment after its last read, since its readers may come back with more. Returns
 * whether some disk is left waiting. */
static bool give_turns(struct fetcher *fetcher)
{
    size_t budget = packs_budget(fetcher->packs);
    int64_t now_ms = cs_now_ms();
    size_t turns = 0;

    foreach (struct disk_queue *disk, IN_POINTERS(fetcher->disks, fetcher->disk_count)) {
        if (disk->has_turn && disk->reading == 0 &&
            (turn_is_over(fetcher, disk, now_ms) ||
             (!disk->first && now_ms - disk->used_ms >= fetcher->second_ms / 4))) {
            disk->has_turn = disk->was_asleep = false;
            disk->waiting_since_ms = disk->first ? now_ms : 0;
        }
        turns += disk->has_turn;
    }
    for (struct disk_queue *disk; (disk = next_in_line(fetcher)); turns++) {
        if (turns >= budget)
            return true;
        disk->has_turn = true;
        disk->answered_ms = 0;
    }
    return false;
}

static struct disk_queue *find_work(struct fetcher *fetcher, bool *others_wait)
{
    int64_t now_ms = cs_now_ms();

    *others_wait = give_turns(fetcher);
    foreach (struct disk_queue *disk, IN_POINTERS(fetcher->disks, fetcher->disk_count))
        if (disk->has_turn && disk->first && !(*others_wait && turn_is_over(fetcher, disk, now_ms)) &&
            disk->reading <
                (disk->first->range.length > CHUNK_BYTES ? LARGE_READS_PER_DISK : SMALL_READS_PER_DISK))
            return disk;
    return NULL;
}

/* Workers */

static void fetch_free(struct fetcher *fetcher, struct fetch *fetch)
{
    fetcher->figures.held_bytes -= fetch->range.length;
    free(fetch->message);
    free(fetch);
}

static void conclude(struct fetcher *fetcher, struct fetch *fetch)
{
    fetch->state = FETCH_DONE;
    fetcher->figures.waiting--;
    if (fetch->awaited)
        pthread_cond_signal(fetch->awaited);
    if (fetch->dropped)
        fetch_free(fetcher, fetch);
}

static void *work(void *argument);

/* If there is work for it. */
static void call_worker(struct fetcher *fetcher)
{
    bool others_wait;

    if (fetcher->stopping || (!find_work(fetcher, &others_wait) && !others_wait))
        return;
    if (fetcher->idle_workers > 0)
        pthread_cond_signal(&fetcher->has_work);
    else if (fetcher->worker_count < WORKERS_MAX &&
             background_start(&fetcher->workers[fetcher->worker_count], work, fetcher, CS_IGNORED) == 0) {
        fetcher->worker_count++;
        fetcher->idle_workers++;
    }
}

static void unqueue(struct fetch *fetch)
{
    struct disk_queue *disk = fetch->disk;
    struct fetch **link = &disk->first;

    while (*link != fetch)
        link = &(*link)->next;
    *link = fetch->next;
    if (!fetch->next)
        disk->end = link;
}

/* Objects that were put together lie side by side, and are often read together. */
static struct fetch *take_next(struct disk_queue *disk)
{
    struct fetch *next = disk->first;

    assert(next);
    for (struct fetch *each = next; each && disk->overtakes < OVERTAKES_MAX; each = each->next) {
        if (each->range.offset == disk->last_end && strcmp(each->pack, disk->last_pack) == 0) {
            next = each;
            break;
        }
    }
    disk->overtakes = next == disk->first ? 0 : disk->overtakes + 1;
    disk->last_end = next->range.offset + next->range.length;
    CS_COPY(disk->last_pack, next->pack);
    unqueue(next);
    return next;
}

static void read_next(struct fetcher *fetcher, struct disk_queue *disk)
{
    struct store_backend *backend = fetcher->packs->backend;
    struct fetch *fetch = take_next(disk);

    disk->reading++;
    fetch->state = FETCH_READING;
    fetcher->idle_workers--;
    call_worker(fetcher);
    pthread_mutex_unlock(&fetcher->lock);
    fetch->message = backend->ops->read(backend, fetch->pack, fetch->range, &fetch->error);
    pthread_mutex_lock(&fetcher->lock);
    fetcher->idle_workers++;
    disk->reading--;
    disk->used_ms = cs_now_ms();
    if (!disk->answered_ms)
        disk->answered_ms = disk->used_ms;
    fetcher->figures.read_bytes += fetch->message ? fetch->range.length : 0;
    conclude(fetcher, fetch);
}

static void *work(void *argument)
{
    struct fetcher *fetcher = argument;
    CS_LOCKED(&fetcher->lock);

    while (!fetcher->stopping) {
        bool others_wait;
        struct disk_queue *disk = find_work(fetcher, &others_wait);

        if (disk)
            read_next(fetcher, disk);
        else if (others_wait)
            cs_wait_until(&fetcher->has_work, &fetcher->lock, cs_now_ms() + 1 + fetcher->second_ms / 10);
        else
            pthread_cond_wait(&fetcher->has_work, &fetcher->lock);
    }
    return NULL;
}

/* Readers */

static struct disk_queue *queue_of(struct fetcher *fetcher, uint64_t number)
{
    foreach (struct disk_queue *disk, IN_POINTERS(fetcher->disks, fetcher->disk_count))
        if (disk->disk == number)
            return disk;
    fetcher->disks = cs_extend(fetcher->disks, fetcher->disk_count, sizeof(struct disk_queue *));
    return fetcher->disks[fetcher->disk_count++] =
               cs_duplicate(&(struct disk_queue){.disk = number}, 1, sizeof(struct disk_queue));
}

struct fetch *fetcher_start(struct fetcher *fetcher, uint64_t pack, struct cs_range range)
{
    struct fetch *fetch =
        cs_duplicate(&(struct fetch){.state = FETCH_DONE, .range = range}, 1, sizeof *fetch);
    struct pack_volume volume;
    bool asleep = false;
    bool exists = packs_locate(fetcher->packs, pack, &volume, &asleep);
    CS_LOCKED(&fetcher->lock);

    fetcher->figures.held_bytes += range.length;
    if (!exists || fetcher->stopping) {
        cs_error_set(&fetch->error, exists ? CS_UNAVAILABLE : CS_NOT_FOUND, 0,
                     "pack %" PRIu64 " is not at hand", pack);
        return fetch;
    }

    struct disk_queue *disk = fetch->disk = queue_of(fetcher, volume.disks.disks[0]);

    if (!disk->first &&
        (!disk->waiting_since_ms || cs_now_ms() - disk->used_ms > SENIORITY_SECONDS * fetcher->second_ms))
        disk->waiting_since_ms = cs_now_ms();
    disk->was_asleep = asleep;
    CS_COPY(fetch->pack, volume.name);
    fetch->state = FETCH_QUEUED;
    *(disk->first ? disk->end : &disk->first) = fetch;
    disk->end = &fetch->next;
    fetcher->figures.waiting++;
    call_worker(fetcher);
    return fetch;
}

uint8_t *fetcher_await(struct fetcher *fetcher, struct fetch *fetch, int64_t deadline_ms,
                       struct object_error *error)
{
    pthread_cond_t done = PTHREAD_COND_INITIALIZER;
    CS_LOCKED(&fetcher->lock);

    fetch->awaited = &done;
    while (fetch->state != FETCH_DONE && !fetcher->stopping && cs_now_ms() < deadline_ms)
        cs_wait_until(&done, &fetcher->lock, (int64_t)cs_min(deadline_ms, cs_now_ms() + fetcher->second_ms));
    fetch->awaited = NULL;
    pthread_cond_destroy(&done);
    if (fetch->state != FETCH_DONE) {
        (void)refuse(error, REFUSED_SLOW_DOWN, "the object's disk has not answered in time");
        return NULL;
    }
    if (fetch->message)
        return fetch->message + LINK_HEADROOM;

    bool is_lost = fetch->error.code == CS_DAMAGED || fetch->error.code == CS_NOT_FOUND;

    *error = (struct object_error){.refusal = is_lost ? REFUSED_DAMAGED : REFUSED_SLOW_DOWN,
                                   .cause = fetch->error};
    return NULL;
}

void fetcher_drop(struct fetcher *fetcher, struct fetch *fetch)
{
    if (!fetch)
        return;

    CS_LOCKED(&fetcher->lock);

    fetch->dropped = true;
    if (fetch->state == FETCH_DONE) {
        fetch_free(fetcher, fetch);
    } else if (fetch->state == FETCH_QUEUED) {
        unqueue(fetch);
        fetch->disk->used_ms = cs_now_ms();
        conclude(fetcher, fetch);
    }
}

struct fetcher_figures fetcher_figures(struct fetcher *fetcher)
{
    CS_LOCKED(&fetcher->lock);

    return fetcher->figures;
}

/* Its life */

struct fetcher *fetcher_new(struct packs *packs)
{
    struct fetcher *fetcher = cs_alloc(1, sizeof *fetcher);

    fetcher->packs = packs;
    fetcher->second_ms = packs->backend->second_ms;
    pthread_mutex_init(&fetcher->lock, NULL);
    pthread_cond_init(&fetcher->has_work, NULL);
    return fetcher;
}

void fetcher_interrupt(struct fetcher *fetcher)
{
    CS_LOCKED(&fetcher->lock);

    fetcher->stopping = true;
    pthread_cond_broadcast(&fetcher->has_work);
}

void fetcher_stop(struct fetcher *fetcher)
{
    fetcher_interrupt(fetcher);
    for (size_t i = 0; i < fetcher->worker_count; i++)
        pthread_join(fetcher->workers[i], NULL);
}

void fetcher_free(struct fetcher *fetcher)
{
    for (size_t i = 0; i < fetcher->disk_count; i++)
        free(fetcher->disks[i]);
    free(fetcher->disks);
    free(fetcher);
}
