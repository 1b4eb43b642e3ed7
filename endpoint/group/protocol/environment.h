/* All that the code of groups knows of other hosts, the Master and time. With these it starts no thread and
 * reads no clock, so a simulation can run it unchanged. */
#pragma once

#include <pthread.h>

#include "endpoint/group/protocol/message.h"

struct call {
    const char *host; /* NULL for the one that has the request's disk */
    struct request request;
    struct reply reply;
    bool hasty;    /* its caller does the waiting and repeating */
    bool answered; /* if not, the reply's error is CS_UNAVAILABLE, and the request may arrive at any time */
};

struct group_env;

struct group_env_ops {
    /* Makes the calls, side by side, and returns when each has been answered or given up. */
    void (*exchange)(struct group_env *env, struct call *calls, size_t count);
    /* Asks the Master for group_record_revise(). Returns 1 if it was accepted and 0 if not, with the record
     * as it now stands; or -1, and then it may be accepted at any time. */
    int (*revise)(struct group_env *env, const struct group_record *proposal, struct group_record *current,
                  struct cs_error *error);
    int64_t (*now_ms)(struct group_env *env);
    /* Waits a moment before something is tried again. Returns false if it should be given up. */
    bool (*pause)(struct group_env *env);
    /* A report has changed, or there is background work. `text` is a line for the log, or NULL. */
    void (*notice)(struct group_env *env, const char *text);
    /* Waits on a condition variable, for so long at most. Needed only with `collects_from`. */
    void (*await)(struct group_env *env, pthread_cond_t *condition, pthread_mutex_t *mutex,
                  int64_t milliseconds);
};

struct group_env {
    const struct group_env_ops *ops;
    const struct signer *signer;
    _Atomic uint64_t last_unique; /* starts at random below 2^62, so that no number ever comes twice */
    _Atomic unsigned lag_ms;      /* how long a deferred write may wait for parity */
    unsigned rebuild_run;   /* segments that a rebuild may do in one step while nobody waits; 0 for one */
    _Atomic bool staggered; /* rebuild from one source at a time */
    _Atomic unsigned max_spinning; /* or 0 */
    _Atomic unsigned spin_allowance_ms;
    _Atomic bool frees_lazily;       /* every endpoint knows of freed segments */
    _Atomic uint64_t prepared_bytes; /* that the host's members hold in memory */
    uint64_t collects_from;          /* writes of this size or more may be made in two phases; 0 for none */
    bool disks_sleep;                /* so no member is written to that need not be */
    bool is_rescue; /* it works on copies, so nothing is lost by not waiting for read errors to pass */
};

static inline uint64_t env_unique(struct group_env *env)
{
    return ++env->last_unique;
}

static inline int64_t env_now(struct group_env *env)
{
    return env->ops->now_ms(env);
}
