#include "master/control/leadership.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "master/control/heartbeats.h"

enum {
    YIELD_MS = 2000,
    WAKING_MS = 10000,      /* after a spin-up, for the work that has waited for it */
    TAKEOVER_WAIT_MS = 700, /* less than a heartbeat waits for its answer */
};

void leadership_init(struct leadership *lead, const struct master_config *config)
{
    *lead = (struct leadership){.config = config,
                                .lock = PTHREAD_MUTEX_INITIALIZER,
                                .released = PTHREAD_COND_INITIALIZER,
                                .decided = PTHREAD_COND_INITIALIZER};
    leadership_stand_by(lead, NULL, 0);
}

void leadership_take(struct leadership *lead, struct term *term)
{
    CS_LOCKED(&lead->lock);

    lead->term = term;
    lead->epoch = term->cluster.epoch;
    lead->taking_over = false;
    pthread_cond_broadcast(&lead->decided);
}

void leadership_leave(struct leadership *lead)
{
    CS_LOCKED(&lead->lock);

    term_end(lead->term);
    lead->term = NULL;
    while (lead->ref_count > 0)
        pthread_cond_wait(&lead->released, &lead->lock);
}

void leadership_stand_by(struct leadership *lead, const char *leader, uint64_t epoch)
{
    CS_LOCKED(&lead->lock);
    const struct master_config *config = lead->config;
    struct cs_error *why_inactive = &lead->why_inactive;

    lead->epoch = cs_max(lead->epoch, epoch);
    lead->taking_over = leader && strcmp(leader, config->name) == 0;
    pthread_cond_broadcast(&lead->decided);
    if (!leader && cs_now_ms() < lead->yield_ms) {
        cs_error_set(why_inactive, CS_UNAVAILABLE, 0, "Master %s is handing over to a standby", config->name);
        cs_error_advise(why_inactive, "try again in a moment");
    } else if (!leader) {
        cs_error_set(why_inactive, CS_UNAVAILABLE, 0, "Master %s has no session with ZooKeeper at %s",
                     config->name, config->zookeeper.servers);
        cs_error_advise(why_inactive, "check that ZooKeeper runs; volumes are served meanwhile");
    } else if (lead->taking_over) {
        cs_error_set(why_inactive, CS_UNAVAILABLE, 0, "Master %s is taking over", config->name);
        cs_error_advise(why_inactive, "try again in a moment");
    } else {
        const char *origin = known_masters_origin(&lead->masters, leader);

        cs_error_set(why_inactive, CS_UNAVAILABLE, 0, "Master %s is a standby, and the active one is %s%s%s",
                     config->name, leader, *origin ? " at " : "", origin);
        cs_error_advise(why_inactive, "check that \"masters\" lists every Master");
    }
}

void leadership_yield(struct leadership *lead)
{
    CS_LOCKED(&lead->lock);

    lead->yield_ms = cs_now_ms() + YIELD_MS;
    if (lead->term)
        term_end(lead->term);
}

bool leadership_is_yielding(struct leadership *lead)
{
    CS_LOCKED(&lead->lock);

    return cs_now_ms() < lead->yield_ms;
}

const char *leadership_console(const struct leadership *lead)
{
    return *lead->own.plain ? lead->own.plain : lead->own.secure;
}

struct known_masters leadership_masters(struct leadership *lead)
{
    CS_LOCKED(&lead->lock);

    return lead->masters;
}

int leadership_read_masters(struct leadership *lead, struct zk *zk, struct cs_error *error)
{
    struct known_masters known = leadership_masters(lead);

    if (known_masters_read(zk, &known, error) < 0)
        return -1;

    CS_LOCKED(&lead->lock);

    lead->masters = known;
    return 0;
}

struct leadership_status leadership_describe(struct leadership *lead)
{
    CS_LOCKED(&lead->lock);
    struct term *term = lead->term;
    bool active = term && term_check(term, CS_IGNORED) == 0;

    return (struct leadership_status){active, lead->epoch, active ? term->spin_allowance_ms : 0,
                                      active && term->waking_ms && cs_now_ms() - term->waking_ms < WAKING_MS};
}

int term_acquire(struct term_ref *ref, struct leadership *lead, struct cs_error *error)
{
    CS_LOCKED(&lead->lock);

    /* Thousands of hosts that were refused at once would ask again at once, and hold up the loading. */
    for (int64_t until = cs_now_ms() + TAKEOVER_WAIT_MS;
         lead->taking_over && cs_wait_until(&lead->decided, &lead->lock, until);)
        ;
    if (!lead->term) {
        *error = lead->why_inactive;
        return -1;
    }
    if (term_check(lead->term, error) < 0)
        return -1;
    lead->ref_count++;
    *ref = (struct term_ref){lead, lead->term};
    return 0;
}

struct term *term_acquire_informed(struct term_ref *ref, struct leadership *lead, struct cs_error *error)
{
    return term_acquire(ref, lead, error) < 0 || hosts_await_reports(ref->term, error) < 0 ? NULL : ref->term;
}

void term_ref_clear(struct term_ref *ref)
{
    if (!ref->lead)
        return;

    CS_LOCKED(&ref->lead->lock);

    if (--ref->lead->ref_count == 0)
        pthread_cond_broadcast(&ref->lead->released);
}
