#include "gateway/storage/upkeep/expirer.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/index/buckets.h"
#include "gateway/index/lifecycle.h"

enum {
    KEYS_PER_VIEW = 10000,
    KEYS_PER_CHANGE = 200,
    LOOK_SECONDS = 2, /* between looks at the clock, and at the disks while something is due */
};

/* Some keys of a bucket, of which something seemed due. */
struct due_keys {
    uint64_t bucket;
    char *keys[KEYS_PER_CHANGE];
    size_t count;
    size_t removed;
};

static void due_keys_clear(struct due_keys *due)
{
    while (due->count > 0)
        free(due->keys[--due->count]);
}

static struct transaction begin_reading(struct upkeep *upkeep)
{
    return (struct transaction){
        .view = index_read(upkeep->index), .now_ms = wall_clock_ms(), .day_ms = upkeep->day_ms};
}

/* Goes on after `key`, which is empty again once the bucket has been gone through. */
static void find_due_keys(struct upkeep *upkeep, struct due_keys *due, char key[OBJECT_KEY_MAX + 1])
{
    CS_AUTO(transaction) transaction = begin_reading(upkeep);
    CS_AUTO(lifecycle) lifecycle = {0};
    struct object_error error;

    if (transaction_bucket(&transaction, due->bucket, &error))
        lifecycle_load(&transaction, &lifecycle);
    if (lifecycle.count == 0)
        key[0] = '\0';
    for (size_t i = 0; lifecycle.count > 0 && i < KEYS_PER_VIEW && due->count < KEYS_PER_CHANGE &&
                       lifecycle_next_key(&transaction, key);
         i++)
        if (lifecycle_expire(&transaction, &lifecycle, key, false) > 0)
            due->keys[due->count++] = cs_strdup(key);
}

/* By the rules and the versions as they are now. */
static int expire_keys(struct transaction *transaction, void *context, struct object_error *error)
{
    struct due_keys *due = context;
    CS_AUTO(lifecycle) lifecycle = {0};

    if (!transaction_bucket(transaction, due->bucket, error))
        return -1;
    lifecycle_load(transaction, &lifecycle);
    due->removed = 0;
    for (size_t i = 0; i < due->count; i++)
        due->removed += lifecycle_expire(transaction, &lifecycle, due->keys[i], true);
    return 0;
}

static bool log_is_awake(struct upkeep *upkeep)
{
    packs_refresh_power(upkeep->packs, upkeep->second_ms / 10);
    return packs_log_is_awake(upkeep->packs);
}

/* Returns whether it has left nothing that is due. */
static bool expire_bucket(struct upkeep *upkeep, uint64_t bucket, bool may_wake)
{
    char key[OBJECT_KEY_MAX + 1] = "";
    struct object_error error;

    do {
        CS_AUTO(due_keys) due = {.bucket = bucket};
        struct change change = {.claim = CLAIM_FREES, .decide = expire_keys, .context = &due};

        find_due_keys(upkeep, &due, key);
        if (upkeep->stopping || (due.count > 0 && !may_wake && !log_is_awake(upkeep)))
            return false;
        for (bool again = due.count > 0; again; again = due.removed > 0) {
            if (committer_change(upkeep->committer, &change, upkeep_deadline(upkeep), &error) < 0)
                return false;
            upkeep->expired_versions += due.removed;
        }
    } while (*key);
    return true;
}

static void list_buckets(struct upkeep *upkeep, struct bucket_info **buckets, size_t *count)
{
    CS_AUTO(transaction) transaction = begin_reading(upkeep);

    buckets_list(&transaction, buckets, count);
}

static bool expire_all(struct upkeep *upkeep, bool may_wake)
{
    CS_FREED struct bucket_info *buckets = NULL;
    size_t count = 0;

    list_buckets(upkeep, &buckets, &count);
    for (size_t i = 0; i < count; i++)
        if (buckets[i].documents & 1U << DOCUMENT_LIFECYCLE &&
            !expire_bucket(upkeep, buckets[i].id, may_wake))
            return false;
    return true;
}

static void *run(void *argument)
{
    struct expirer *expirer = argument;
    struct upkeep *upkeep = expirer->upkeep;
    int64_t due_since = -1; /* the day since which something has been left */
    int64_t last_day = -1;
    int64_t pause_ms;

    do {
        int64_t day = wall_clock_ms() / upkeep->day_ms;
        bool is_news = atomic_exchange(&expirer->rules_changed, false) || day != last_day;
        bool may_wake = due_since >= 0 && day > due_since;

        if (is_news || (due_since >= 0 && (may_wake || log_is_awake(upkeep))))
            due_since = expire_all(upkeep, may_wake) ? -1 : due_since >= 0 ? due_since : day;
        last_day = day;
        pause_ms = (day + 1) * upkeep->day_ms - wall_clock_ms();
        if (pause_ms > LOOK_SECONDS * upkeep->second_ms)
            pause_ms = LOOK_SECONDS * upkeep->second_ms;
    } while (periodic_rest(&expirer->thread, pause_ms));
    return NULL;
}

int expirer_start(struct expirer *expirer, struct upkeep *upkeep, struct cs_error *error)
{
    expirer->upkeep = upkeep;
    if (periodic_start(&expirer->thread, run, expirer, error) == 0)
        return 0;
    expirer->upkeep = NULL;
    return -1;
}

void expirer_stop(struct expirer *expirer)
{
    if (expirer->upkeep)
        periodic_stop(&expirer->thread);
}

void expirer_note_new_rules(struct expirer *expirer)
{
    expirer->rules_changed = true;
    wakeup_signal(&expirer->thread.wakeup);
}
