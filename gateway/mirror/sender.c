#include "gateway/mirror/sender.h"

#include <stdlib.h>

#include "clientlib/background.h"
#include "common/base/clock.h"
#include "common/base/concurrent.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/mirror/transfer.h"
#include "gateway/storage/mirroring.h"

enum {
    TRANSFERS_AT_ONCE = 8,
    ROUND_KEYS = 10000,
    ROUND_MS = 60000,      /* after which it chooses again, so that new objects go while their disks spin */
    UNSETTLED_MAX = 10000, /* keys, beyond which a disk is woken to take them out of the backlog */
    SETTLE_EVERY_MS = 2000,
    REST_MS = 500,
    REST_MAX_MS = 5000, /* after going through a long backlog of which nothing was due */
    /* Pauses after failures grow up to these. */
    SERVER_PAUSE_MAX_MS = 30000,
    KEY_PAUSE_MAX_MS = 5 * 60 * 1000,
    READ_PAUSE_MAX_MS = 6 * 60 * 60 * 1000, /* of a key whose attempts wake a disk */
};

/* Of a change that has failed, or has been sent. */
struct outcome {
    bool is_sent;
    int64_t pause_ms;
    int64_t next_ms;
    uint64_t round; /* in which it was last in the backlog */
};

struct sender {
    struct object_store *store;
    uint64_t bucket;
    struct target *target;
    struct periodic thread;
    int64_t settled_ms;
    pthread_mutex_t settling; /* keeps an outcome while a measurement's view still has its change */

    pthread_mutex_t lock;     /* guards the rest */
    struct cs_table outcomes; /* by stamp */
    struct pending_keys sent;
    uint64_t round;
    bool is_stuck;     /* for a reason that is not one key's */
    bool server_fails; /* in the last round, which still counts once the keys have changed again */
    char problem[sizeof((struct mirror_lag *)0)->problem];
};

struct round {
    struct sender *sender;
    struct pending_keys keys;
    int64_t deadline_ms;
    atomic_bool server_fails;
};

static int64_t lengthened(int64_t pause_ms, int64_t by_ms, int64_t most_ms)
{
    return (int64_t)cs_min(cs_max((uint64_t)(pause_ms + by_ms), REST_MS), (uint64_t)most_ms);
}

/* Sending */

static bool is_due(void *context, const struct backlog_entry *entry)
{
    struct sender *sender = context;
    CS_LOCKED(&sender->lock);
    struct outcome *outcome = cs_table_get(&sender->outcomes, entry->stamp);

    if (outcome)
        outcome->round = sender->round;
    return !outcome || (!outcome->is_sent && cs_now_ms() >= outcome->next_ms);
}

/* A failure no longer counts once its key has changed again. */
static void forget_outdated_failures(struct sender *sender)
{
    CS_LOCKED(&sender->lock);

    if (sender->outcomes.count > sender->sent.count) {
        CS_FREED struct cs_entry *entries = cs_table_sorted(&sender->outcomes);

        for (size_t i = sender->outcomes.count; i-- > 0;) {
            const struct outcome *outcome = entries[i].value;

            if (!outcome->is_sent && outcome->round != sender->round)
                free(cs_table_take(&sender->outcomes, entries[i].key));
        }
    }
    sender->round++;
    sender->is_stuck = false;
}

static void note_outcome(struct sender *sender, struct pending_key *pending, const struct transfer *transfer,
                         const struct cs_error *failure)
{
    CS_LOCKED(&sender->lock);
    struct outcome *outcome = cs_table_get(&sender->outcomes, pending->stamp);

    if (!outcome)
        cs_table_put(&sender->outcomes, pending->stamp, outcome = cs_alloc(1, sizeof *outcome));
    outcome->is_sent = !failure;
    if (!failure) {
        *CS_APPEND(sender->sent.items, sender->sent.count) = *pending;
        pending->key = NULL;
    } else if (!transfer->was_answered) {
        CS_COPY(sender->problem, failure->message);
    } else {
        outcome->pause_ms = transfer->has_read
                                ? lengthened(outcome->pause_ms, outcome->pause_ms, READ_PAUSE_MAX_MS)
                                : lengthened(outcome->pause_ms, outcome->pause_ms / 4, KEY_PAUSE_MAX_MS);
        outcome->next_ms = cs_now_ms() + outcome->pause_ms;
        cs_format(sender->problem, sizeof sender->problem, "%s: %s", cs_quote(pending->key).text,
                  failure->message);
    }
}

static void send_key(void *context, size_t index)
{
    struct round *round = context;
    struct sender *sender = round->sender;
    struct pending_key *pending = &round->keys.items[index];
    struct transfer transfer = {sender->store, sender->bucket, sender->target, .key = pending->key};
    struct cs_error error;

    if (round->server_fails || sender->target->stopping || cs_now_ms() > round->deadline_ms)
        return;
    if (transfer_run(&transfer, &error) == 0) {
        note_outcome(sender, pending, &transfer, NULL);
    } else {
        note_outcome(sender, pending, &transfer, &error);
        if (error.code == CS_UNAVAILABLE || error.code == CS_DENIED || error.code == CS_FULL)
            round->server_fails = true;
    }
}

static void note_stuck(struct sender *sender, const struct object_error *refusal)
{
    CS_LOCKED(&sender->lock);

    sender->is_stuck = true;
    CS_COPY(sender->problem, refusal->cause.message);
}

static void note_server(struct sender *sender, bool fails)
{
    CS_LOCKED(&sender->lock);

    sender->server_fails = fails;
}

/* Only this thread adds to `sent`, through the round that it has waited for. */
static void settle(struct sender *sender)
{
    struct object_error refusal;

    if (sender->sent.count == 0 || cs_now_ms() - sender->settled_ms < SETTLE_EVERY_MS)
        return;
    sender->settled_ms = cs_now_ms();
    if ((sender->sent.count < UNSETTLED_MAX && !mirroring_log_is_awake(sender->store)) ||
        mirroring_settle(sender->store, sender->bucket, &sender->sent, &refusal) < 0)
        return;

    CS_LOCKED(&sender->settling);
    CS_LOCKED(&sender->lock);

    foreach (const struct pending_key *sent, IN_ARRAY(sender->sent.items, sender->sent.count))
        free(cs_table_take(&sender->outcomes, sent->stamp));
    pending_keys_clear(&sender->sent);
}

/* Returns the number of keys that it has chosen, or -1 if it is no use to go on at once. */
static ssize_t run_round(struct sender *sender)
{
    struct round round = {.sender = sender};
    struct object_error unfilled;
    struct object_error refusal;
    int filled;

    do
        filled = mirroring_fill(sender->store, sender->bucket, &unfilled);
    while (filled > 0 && !sender->target->stopping);

    int result =
        mirroring_choose(sender->store, sender->bucket, is_due, sender, ROUND_KEYS, &round.keys, &refusal);
    ssize_t count = (ssize_t)round.keys.count;

    if (result == 0)
        forget_outdated_failures(sender);
    if (result < 0 || filled < 0)
        note_stuck(sender, result < 0 ? &refusal : &unfilled);
    round.deadline_ms = cs_now_ms() + ROUND_MS;
    if (result == 0)
        cs_concurrently(round.keys.count, TRANSFERS_AT_ONCE, send_key, &round);
    note_server(sender, round.server_fails);
    pending_keys_clear(&round.keys);
    return result < 0 || filled < 0 || round.server_fails ? -1 : count;
}

static void *run(void *context)
{
    struct sender *sender = context;
    int64_t pause_ms = 0;

    do {
        int64_t began_ms = cs_now_ms();
        ssize_t count = run_round(sender);

        if (count < 0)
            pause_ms = lengthened(pause_ms, pause_ms / 8, SERVER_PAUSE_MAX_MS);
        else
            pause_ms = count > 0 ? 0 : lengthened(REST_MS, 10 * (cs_now_ms() - began_ms), REST_MAX_MS);
        settle(sender);
    } while (periodic_rest(&sender->thread, pause_ms));
    return NULL;
}

/* Starting and stopping */

static void sender_free(struct sender *sender)
{
    target_free(sender->target);
    cs_table_empty(&sender->outcomes, free);
    pending_keys_clear(&sender->sent);
    free(sender);
}

struct sender *sender_start(struct object_store *store, uint64_t bucket, struct target *target,
                            struct cs_error *error)
{
    struct sender *sender = cs_alloc(1, sizeof *sender);

    *sender = (struct sender){store, bucket, target, .settling = PTHREAD_MUTEX_INITIALIZER,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    if (periodic_start(&sender->thread, run, sender, error) == 0)
        return sender;
    sender_free(sender);
    return NULL;
}

void sender_stop(struct sender *sender)
{
    sender->target->stopping = true;
    periodic_stop(&sender->thread);
    sender_free(sender);
}

/* The lag */

struct measurement {
    struct sender *sender;
    struct mirror_lag *lag;
    bool has_failure;
};

static void count_entry(void *context, const struct backlog_entry *entry)
{
    struct measurement *measurement = context;
    struct mirror_lag *lag = measurement->lag;
    CS_LOCKED(&measurement->sender->lock);
    const struct outcome *outcome = cs_table_get(&measurement->sender->outcomes, entry->stamp);

    if (outcome && outcome->is_sent)
        return;
    measurement->has_failure |= outcome != NULL;
    lag->objects++;
    lag->bytes += entry->size;
    if (!lag->since_ms || entry->since_ms < lag->since_ms)
        lag->since_ms = entry->since_ms;
}

int sender_measure(struct sender *sender, struct mirror_lag *lag, struct cs_error *error)
{
    struct measurement measurement = {sender, lag, false};
    struct object_error refusal;
    CS_LOCKED(&sender->settling);

    *lag = (struct mirror_lag){0};
    if (mirroring_visit(sender->store, sender->bucket, count_entry, &measurement, &refusal) < 0)
        return object_error_pass_on(&refusal, error);

    CS_LOCKED(&sender->lock);

    if (measurement.has_failure || sender->is_stuck || (sender->server_fails && lag->objects > 0))
        CS_COPY(lag->problem, sender->problem);
    return 0;
}
