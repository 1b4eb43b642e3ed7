/* Whether this Master is the active one, and if so, where requests find its term. */
#pragma once

#include "master/control/origins.h"
#include "master/control/term.h"

struct leadership {
    const struct master_config *config;
    struct monitor *monitor;
    struct master_origins own; /* set before the first session */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t released;
    pthread_cond_t decided; /* a takeover has ended, one way or the other */
    bool taking_over;
    struct term *term; /* or NULL */
    size_t ref_count;
    uint64_t epoch;               /* the latest that this Master knows of */
    int64_t yield_ms;             /* until then it leaves the lead to the others */
    struct cs_error why_inactive; /* the answer to requests while there is no term */
    struct known_masters masters;
};

void leadership_init(struct leadership *lead, const struct master_config *config);

void leadership_take(struct leadership *lead, struct term *term);
/* Ends the term, and returns once no request uses it any more. */
void leadership_leave(struct leadership *lead);
/* Says why there is no term. `leader` is the active Master's name, or NULL if ZooKeeper is out of reach. */
void leadership_stand_by(struct leadership *lead, const char *leader, uint64_t epoch);

/* Ends the term, and gives the standbys a start in the next election. */
void leadership_yield(struct leadership *lead);
bool leadership_is_yielding(struct leadership *lead);

/* This Master's origin: the plain one if it has one. */
const char *leadership_console(const struct leadership *lead);
struct known_masters leadership_masters(struct leadership *lead);
/* As known_masters_read(). */
int leadership_read_masters(struct leadership *lead, struct zk *zk, struct cs_error *error);

struct leadership_status {
    bool active;
    uint64_t epoch;
    unsigned spin_allowance_ms;
    bool waking;
};

/* It waits for no request. */
struct leadership_status leadership_describe(struct leadership *lead);

/* One request's use of the term, which lasts until it is cleared. */
struct term_ref {
    struct leadership *lead;
    struct term *term;
};

/* Fails with CS_UNAVAILABLE unless this Master is active. */
int term_acquire(struct term_ref *ref, struct leadership *lead, struct cs_error *error);
/* The same for a request whose answer depends on which hosts are up. Returns the term, or NULL. */
struct term *term_acquire_informed(struct term_ref *ref, struct leadership *lead, struct cs_error *error);
void term_ref_clear(struct term_ref *ref);
