#include "common/base/fair_lock.h"

#include "common/base/memory.h"

void fair_lock_init(struct fair_lock *fair)
{
    *fair = (struct fair_lock){0};
    pthread_mutex_init(&fair->lock, NULL);
    pthread_cond_init(&fair->passed, NULL);
}

struct fair_lock *fair_lock_acquire(struct fair_lock *fair)
{
    CS_LOCKED(&fair->lock);

    for (uint64_t ticket = fair->next_ticket++; fair->serving != ticket;)
        pthread_cond_wait(&fair->passed, &fair->lock);
    return fair;
}

void fair_lock_release(struct fair_lock **fair)
{
    CS_LOCKED(&(*fair)->lock);

    (*fair)->serving++;
    pthread_cond_broadcast(&(*fair)->passed);
}

bool fair_lock_is_wanted(struct fair_lock *fair)
{
    CS_LOCKED(&fair->lock);

    return fair->next_ticket - fair->serving > 1;
}
