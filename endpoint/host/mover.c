#include "endpoint/host/mover.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/task_kind.h"

enum {
    LOOK_MS = 100,
    RETRY_MS = 2000,
};

struct mover {
    struct volume *volume;
    struct mover_setting setting;
    struct wakeup wakeup;
    pthread_t thread;
    atomic_bool cancelled;
    pthread_mutex_t lock; /* guards the rest */
    struct move_report report;
};

static void publish(struct mover *mover, const struct move_report *report)
{
    CS_LOCKED(&mover->lock);
    const struct move_report *before = &mover->report;

    if (report->since != before->since || report->done != before->done ||
        *report->problem != *before->problem)
        wakeup_signal(mover->setting.news);
    mover->report = *report;
}

static bool step_in_turn(struct mover *mover, struct move_work *work, struct move_pace pace)
{
    FAIR_LOCKED(mover->setting.turn);

    return !mover->cancelled && volume_move_step(mover->volume, work, pace);
}

/* Only copying waits for its turn: a client's write may be held until another stage is done. */
static void *move(void *context)
{
    struct mover *mover = context;
    struct move_work work = {0};

    for (int wait_ms = 0; wakeup_wait(&mover->wakeup, wait_ms);) {
        struct move_pace pace = {.paused = true, .cancelled = &mover->cancelled};

        volume_move_step(mover->volume, &work, pace);
        pace.paused = task_set_has(*mover->setting.paused, TASK_MOVE);

        bool goes_on =
            !pace.paused && !work.report.done && !*work.report.problem && step_in_turn(mover, &work, pace);

        publish(mover, &work.report);
        wait_ms = goes_on ? 0 : *work.report.problem && work.drained ? RETRY_MS : LOOK_MS;
    }
    return NULL;
}

struct mover *mover_start(struct volume *volume, struct mover_setting setting)
{
    struct mover *mover = cs_alloc(1, sizeof *mover);

    mover->volume = volume_share(volume);
    mover->setting = setting;
    wakeup_init(&mover->wakeup);
    pthread_mutex_init(&mover->lock, NULL);
    if (pthread_create(&mover->thread, NULL, move, mover) != 0)
        abort();
    return mover;
}

void mover_wake(struct mover *mover)
{
    wakeup_signal(&mover->wakeup);
}

struct move_report mover_report(struct mover *mover)
{
    CS_LOCKED(&mover->lock);

    return mover->report;
}

void mover_stop(struct mover *mover)
{
    if (atomic_exchange(&mover->cancelled, true))
        return;
    wakeup_stop(&mover->wakeup);
    pthread_join(mover->thread, NULL);
}

void mover_free(struct mover *mover)
{
    if (!mover)
        return;
    mover_stop(mover);
    volume_drop(mover->volume);
    free(mover);
}
