#include "gateway/storage/succession.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/index/buckets.h"
#include "gateway/storage/traffic/placement.h"
#include "gateway/storage/upkeep/compaction_plan.h"

enum {
    PATIENCE_SECONDS = 50,
    RESTORE_BATCH_SECONDS = 5,
    DAY_MS = 86400 * 1000,
    RETRY_MOST_SECONDS = 30,
};

#define RESTORED_BYTES (10 * CS_GIB)

struct object_store {
    struct store_backend *backend;
    struct object_store_options options;
    struct periodic thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct ownership *ownership; /* once it is open */
    uint64_t openings;
    char owner[GATEWAY_ADDRESS_SIZE]; /* another gateway; or empty */
    char problem[sizeof((struct object_store_status *)0)->problem];
    bool stopping;
};

/* The thread */

static void publish(struct object_store *store, struct ownership *ownership, const char *owner,
                    const char *problem)
{
    CS_LOCKED(&store->lock);

    if (ownership && store->stopping)
        ownership_interrupt(ownership);
    store->ownership = ownership;
    store->openings += ownership != NULL;
    CS_COPY(store->owner, owner);
    if (problem)
        CS_COPY(store->problem, problem);
    pthread_cond_broadcast(&store->changed);
}

static bool begin_opening(struct object_store *store)
{
    CS_LOCKED(&store->lock);

    store->backend->giving_up = store->stopping;
    return !store->stopping;
}

/* Returns whether the store was opened. */
static bool own(struct object_store *store, struct ownership *ownership)
{
    struct cs_error error = {0};
    bool opened = begin_opening(store) && ownership_open(ownership, &error) == 0;
    bool goes_on = opened;

    if (opened) {
        cs_log("this gateway owns the object store");
        publish(store, ownership, "", "");
    }
    while (goes_on && ownership_check(ownership, &error) == 0) {
        goes_on = periodic_rest(&store->thread, store->backend->second_ms / 10);
        error.message[0] = '\0';
    }
    if (*error.message) {
        cs_error_prefix(&error, opened ? "giving up the object store" : "cannot open the object store");
        cs_log("%s", error.message);
    }
    publish(store, NULL, "", error.code == CS_STALE ? "" : error.message);
    ownership_end(ownership);
    return opened;
}

/* Returns the lease if it was free. A lease with this gateway's own address is that of its former self. */
static struct ownership *try_for_lease(struct object_store *store)
{
    struct store_backend *backend = store->backend;
    struct service_lease lease;
    struct cs_error error;

    if (backend->ops->look_at_lease(backend, &lease, &error) < 0) {
        publish(store, NULL, "", error.message);
        return NULL;
    }

    bool is_anothers = lease.held && strcmp(lease.who, store->options.address) != 0;

    publish(store, NULL, is_anothers ? lease.who : "", is_anothers ? "" : NULL);
    if (lease.held)
        return NULL;

    struct ownership *ownership = ownership_take(backend, &store->options, &error);

    if (!ownership && error.code != CS_BUSY)
        publish(store, NULL, "", error.message);
    return ownership;
}

/* After a failure it stands back, since another gateway may do better. */
static void *run(void *argument)
{
    struct object_store *store = argument;
    int64_t second_ms = store->backend->second_ms;
    int64_t retry_ms = 0;
    int64_t pause_ms;

    do {
        struct ownership *ownership = try_for_lease(store);

        pause_ms = second_ms / 4;
        if (ownership) {
            retry_ms = own(store, ownership) ? 0
                                             : (int64_t)cs_min(retry_ms + retry_ms / 2 + second_ms / 2,
                                                               RETRY_MOST_SECONDS * second_ms);
            pause_ms = retry_ms + second_ms / 20;
        }
    } while (periodic_rest(&store->thread, pause_ms));
    return NULL;
}

/* Its life */

struct object_store *object_store_open_on(struct store_backend *backend,
                                          const struct object_store_options *options, struct cs_error *error)
{
    struct object_store *store = cs_alloc(1, sizeof *store);

    store->backend = backend;
    store->options = (struct object_store_options){
        .flash = cs_strdup(options->flash),
        .address = cs_strdup(options->address),
        .patience_ms = options->patience_ms ? options->patience_ms : PATIENCE_SECONDS * backend->second_ms,
        .restore_batch_ms = options->restore_batch_ms ? options->restore_batch_ms
                                                      : RESTORE_BATCH_SECONDS * backend->second_ms,
        .flash_key = options->flash_key,
        .day_ms = options->day_ms ? options->day_ms : DAY_MS,
        .restored_bytes = options->restored_bytes ? options->restored_bytes : RESTORED_BYTES};
    pthread_mutex_init(&store->lock, NULL);
    pthread_cond_init(&store->changed, NULL);
    if (periodic_start(&store->thread, run, store, error) == 0)
        return store;
    backend->ops->close(backend);
    free((char *)store->options.flash);
    free((char *)store->options.address);
    free(store);
    return NULL;
}

struct object_store *object_store_open(struct coldstore_cluster *cluster,
                                       const struct object_store_options *options, struct cs_error *error)
{
    return object_store_open_on(cluster_store_backend(cluster), options, error);
}

void object_store_interrupt(struct object_store *store)
{
    CS_LOCKED(&store->lock);

    store->stopping = true;
    store->backend->giving_up = true;
    if (store->ownership)
        ownership_interrupt(store->ownership);
    pthread_cond_broadcast(&store->changed);
}

void object_store_close(struct object_store *store)
{
    if (!store)
        return;
    object_store_interrupt(store);
    periodic_stop(&store->thread);
    store->backend->ops->close(store->backend);
    free((char *)store->options.flash);
    free((char *)store->options.address);
    free(store);
}

/* Requests */

/* With the lock. Nobody signals that a renewal has come, so it looks now and then. */
static enum store_role await_role(struct object_store *store, int64_t wait_ms)
{
    for (int64_t deadline_ms = 0; !store->stopping;) {
        if (store->ownership && lease_keeper_is_sure(&store->ownership->keeper))
            return STORE_OWNER;
        if (*store->owner)
            return STORE_STANDBY;
        deadline_ms = deadline_ms ? deadline_ms : cs_now_ms() + wait_ms;
        if (cs_now_ms() >= deadline_ms)
            break;
        cs_wait_until(&store->changed, &store->lock,
                      (int64_t)cs_min(deadline_ms, cs_now_ms() + 1 + store->backend->second_ms / 20));
    }
    return STORE_UNOWNED;
}

enum store_role object_store_role(struct object_store *store, unsigned wait_ms,
                                  char owner[GATEWAY_ADDRESS_SIZE])
{
    CS_LOCKED(&store->lock);
    enum store_role role = await_role(store, wait_ms);

    memcpy(owner, store->owner, GATEWAY_ADDRESS_SIZE);
    return role;
}

uint64_t object_store_tenure(struct object_store *store)
{
    CS_LOCKED(&store->lock);

    return store->ownership ? store->openings : 0;
}

struct ownership *store_enter(struct object_store *store, struct object_error *error)
{
    CS_LOCKED(&store->lock);
    enum store_role role = await_role(store, store->options.patience_ms);

    if (role == STORE_OWNER)
        return ownership_hold(store->ownership);
    if (role == STORE_STANDBY)
        (void)refuse(error, REFUSED_NOT_OWNER, "the gateway at %s owns the object store", store->owner);
    else
        (void)refuse(error, REFUSED_SLOW_DOWN, "%s",
                     *store->problem ? store->problem : "the object store has no owner at present");
    return NULL;
}

int store_read(struct object_store *store, transaction_fn *read, void *context, struct object_error *error)
{
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);

    if (!ownership)
        return -1;

    CS_AUTO(transaction) transaction = ownership_read(ownership);

    return transaction_check(&transaction, read(&transaction, context, error), error);
}

int store_change(struct object_store *store, enum claim claim, transaction_fn *decide, void *context,
                 struct object_error *error)
{
    int64_t deadline_ms = cs_now_ms() + store->options.patience_ms;
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);
    struct change change = {.claim = claim == CLAIM_FREES ? CLAIM_LEAVES_COMPACTION_ROOM : claim,
                            .decide = decide,
                            .context = context};

    if (!ownership ||
        (claim == CLAIM_GROWS && compactor_await_room(ownership->compactor, deadline_ms, error) < 0))
        return -1;

    int result = committer_change(ownership->committer, &change, deadline_ms, error);

    /* Deletions can use up their own reserve before compaction has given back what they freed. If they
     * went on into its room, nothing could be given back at all. */
    if (result == 0 || claim != CLAIM_FREES || error->refusal != REFUSED_FULL)
        return result;
    compactor_await_room(ownership->compactor, deadline_ms, error);
    change.claim = CLAIM_FREES;
    return committer_change(ownership->committer, &change, deadline_ms, error);
}

/* Status */

static void add_buckets(struct ownership *ownership, struct object_store_status *status)
{
    CS_AUTO(transaction) transaction = ownership_read(ownership);
    CS_FREED struct bucket_info *buckets = NULL;
    size_t count = 0;

    buckets_list(&transaction, &buckets, &count);
    status->buckets = count;
    for (size_t i = 0; i < count; i++) {
        status->objects += buckets[i].objects;
        status->bytes += buckets[i].bytes;
    }
}

static struct ownership *describe_role(struct object_store *store, struct object_store_status *status)
{
    CS_LOCKED(&store->lock);

    *status = (struct object_store_status){.role = await_role(store, 0)};
    CS_COPY(status->owner, store->owner);
    CS_COPY(status->problem, store->problem);
    return status->role == STORE_OWNER ? ownership_hold(store->ownership) : NULL;
}

void object_store_status(struct object_store *store, struct object_store_status *status)
{
    SCOPED_OWNERSHIP struct ownership *ownership = describe_role(store, status);

    if (!ownership)
        return;

    struct committer_figures commits = committer_figures(ownership->committer);
    struct fetcher_figures reads = fetcher_figures(ownership->fetcher);

    add_buckets(ownership, status);
    status->garbage_bytes = packs_garbage_bytes(&ownership->packs, &status->volume_bytes);
    status->waiting_reads = reads.waiting;
    status->waiting_restores = restorer_count(ownership->restorer);
    status->commits = commits.commits;
    status->written_bytes = commits.written_bytes + row_writer_written_bytes(ownership->rows);
    status->read_bytes = reads.read_bytes;
    status->compacted_bytes = ownership->upkeep.compacted_bytes;
    status->expired_versions = ownership->upkeep.expired_versions;

    CS_LOCKED(&ownership->packs.lock);

    status->full = placement_is_full(&ownership->packs);
    CS_COPY(status->problem, status->full ? "the cluster is full" : commits.problem.message);
}
