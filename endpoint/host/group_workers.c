#include "endpoint/host/group_workers.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/wakeup.h"
#include "common/records/task_kind.h"

enum {
    TEND_INTERVAL_MS = 200,
    POLL_INTERVAL_MS = 500,
    IDLE_INTERVAL_MS = 1000,
    LULL_MS = 1500,
    GATHERING_MAX_MS = 60000,
};

enum role {
    POLLER,
    TENDER,
    FIRST_REBUILDER, /* two, so that one group's reads overlap another's writes */
    WORKERS = FIRST_REBUILDER + 2,
};

struct worker {
    struct group_workers *workers;
    struct wakeup wakeup;
    pthread_t thread;
    const struct coordinator *rebuilding; /* guarded by the lock of the workers */
};

struct group_workers {
    struct network *network;
    atomic_bool host_is_busy;
    atomic_uint paused; /* kinds of task */
    pthread_mutex_t lock;
    struct worker by_role[WORKERS];
};

static struct coordinators coordinators_of(const struct worker *worker)
{
    return dispatcher_coordinators(network_dispatcher(worker->workers->network));
}

/* An idle group hears nothing from its members, so someone has to notice when one comes or goes. */
static void *poll_peers(void *context)
{
    struct worker *worker = context;

    while (wakeup_wait(&worker->wakeup, POLL_INTERVAL_MS)) {
        CS_AUTO(coordinators) all = coordinators_of(worker);

        if (!network_poll(worker->workers->network))
            continue;
        for (size_t i = 0; i < all.count; i++)
            coordinator_recheck(all.items[i]);
        wakeup_signal(&worker->workers->by_role[TENDER].wakeup);
    }
    return NULL;
}

static void *tend(void *context)
{
    struct worker *worker = context;

    while (wakeup_wait(&worker->wakeup, TEND_INTERVAL_MS)) {
        CS_AUTO(coordinators) all = coordinators_of(worker);

        for (size_t i = 0; i < all.count; i++)
            coordinator_tend(all.items[i]);
    }
    return NULL;
}

static bool is_taken(const struct group_workers *workers, const struct coordinator *coordinator)
{
    for (unsigned role = FIRST_REBUILDER; role < WORKERS; role++)
        if (workers->by_role[role].rebuilding == coordinator)
            return true;
    return false;
}

/* The group that can afford the fewest further losses goes first. Equals take their sources in one order, so
 * that each is woken once for all of them. */
static bool goes_before(const struct coordinator_status *a, const struct coordinator_status *b)
{
    return a->margin != b->margin ? a->margin < b->margin
                                  : memcmp(&a->source, &b->source, sizeof a->source) < 0;
}

/* Adding a slot takes no time, and a new volume waits for it. */
static bool is_paused(const struct group_workers *workers, const struct coordinator_status *status)
{
    if (status->report.recovery_segments > 0)
        return task_set_has(workers->paused, TASK_REBUILD);
    if (status->can_move && !task_set_has(workers->paused, TASK_MOVE))
        return false;
    return status->report.reclaiming ? task_set_has(workers->paused, TASK_CLEARING) : status->can_move;
}

static struct coordinator *take_most_exposed(struct worker *worker, const struct coordinators *all)
{
    CS_LOCKED(&worker->workers->lock);
    struct coordinator *best = NULL;
    struct coordinator_status first = {.margin = INT_MAX};
    struct coordinator_status status;

    worker->rebuilding = NULL;
    if (worker != &worker->workers->by_role[FIRST_REBUILDER] &&
        network_spares_disks(worker->workers->network))
        return NULL;
    for (size_t i = 0; i < all->count; i++) {
        coordinator_status(all->items[i], &status);
        if (status.can_recover && !is_paused(worker->workers, &status) && goes_before(&status, &first) &&
            !is_taken(worker->workers, all->items[i])) {
            best = all->items[i];
            first = status;
        }
    }
    worker->rebuilding = best;
    return best;
}

static bool has_source(struct coordinator *coordinator)
{
    struct coordinator_status status;

    coordinator_status(coordinator, &status);
    return !cs_id_is_zero(&status.source);
}

/* The groups that have lost the same disk get their new members one by one, and each waits behind the others'
 * spin-ups: in the host, as it carries out an assignment, and in the tender. So once a group has begun, no
 * source is woken until there has been a lull. */
struct gathering {
    int64_t until_ms;
    int64_t latest_ms;
};

static bool is_gathering(const struct group_workers *workers, struct gathering *gathering)
{
    int64_t now = cs_now_ms();

    if (now >= gathering->until_ms || now >= gathering->latest_ms)
        return false;
    if (workers->host_is_busy)
        gathering->until_ms = now + LULL_MS;
    return true;
}

static void *rebuild(void *context)
{
    struct worker *worker = context;
    struct gathering gathering = {0};

    for (int wait_ms = IDLE_INTERVAL_MS; wakeup_wait(&worker->wakeup, wait_ms);) {
        CS_AUTO(coordinators) all = coordinators_of(worker);
        struct coordinator *coordinator = take_most_exposed(worker, &all);
        bool had_source = coordinator && has_source(coordinator);

        if (!coordinator || (had_source && is_gathering(worker->workers, &gathering))) {
            wait_ms = coordinator ? TEND_INTERVAL_MS : IDLE_INTERVAL_MS;
            continue;
        }
        wait_ms = 0;
        coordinator_recover(coordinator);
        if (!had_source && has_source(coordinator))
            gathering = (struct gathering){cs_now_ms() + LULL_MS, cs_now_ms() + GATHERING_MAX_MS};
    }
    return NULL;
}

struct group_workers *group_workers_new(void)
{
    struct group_workers *workers = cs_alloc(1, sizeof *workers);

    pthread_mutex_init(&workers->lock, NULL);
    for (unsigned role = 0; role < WORKERS; role++) {
        workers->by_role[role].workers = workers;
        wakeup_init(&workers->by_role[role].wakeup);
    }
    return workers;
}

void group_workers_start(struct group_workers *workers, struct network *network)
{
    void *(*const jobs[WORKERS])(void *) = {poll_peers, tend, rebuild, rebuild};

    workers->network = network;
    for (unsigned role = 0; role < WORKERS; role++)
        if (pthread_create(&workers->by_role[role].thread, NULL, jobs[role], &workers->by_role[role]) != 0)
            abort();
}

void group_workers_wake(struct group_workers *workers)
{
    for (unsigned role = TENDER; role < WORKERS; role++)
        wakeup_signal(&workers->by_role[role].wakeup);
}

void group_workers_note_host(struct group_workers *workers, bool busy)
{
    workers->host_is_busy = busy;
}

void group_workers_pause(struct group_workers *workers, unsigned kinds)
{
    workers->paused = kinds;
}

void group_workers_stop(struct group_workers *workers)
{
    for (unsigned role = 0; role < WORKERS; role++)
        wakeup_stop(&workers->by_role[role].wakeup);
    for (unsigned role = 0; role < WORKERS; role++)
        pthread_join(workers->by_role[role].thread, NULL);
}
