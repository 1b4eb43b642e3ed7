/* A lock that is granted in the order of asking, so that a thread which takes it again and again starves no
 * other. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct fair_lock {
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t passed;
    uint64_t next_ticket;
    uint64_t serving;
};

void fair_lock_init(struct fair_lock *fair);
struct fair_lock *fair_lock_acquire(struct fair_lock *fair);
void fair_lock_release(struct fair_lock **fair);
/* For its holder. */
bool fair_lock_is_wanted(struct fair_lock *fair);

/* Holds the lock until the end of the scope. */
#define FAIR_LOCKED(fair) \
    __attribute__((cleanup(fair_lock_release), unused)) struct fair_lock *held = fair_lock_acquire(fair)
