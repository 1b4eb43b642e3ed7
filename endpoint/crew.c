#include "endpoint/crew.h"

#include <stdlib.h>
#include <string.h>

#include "common/memory.h"
#include "endpoint/bell.h"

enum {
    TEND_INTERVAL_MS = 200,
    POLL_INTERVAL_MS = 500,
    IDLE_INTERVAL_MS = 1000,
};

enum post {
    LOOKOUT,
    TENDER,
    FIRST_BUILDER, /* two, so that one group's reads overlap another's writes */
    POSTS = FIRST_BUILDER + 2,
};

struct hand {
    struct crew *crew;
    struct bell bell;
    pthread_t thread;
    const struct coordinator *rebuilding; /* guarded by the crew's lock */
};

struct crew {
    struct network *network;
    pthread_mutex_t lock;
    struct hand hands[POSTS];
};

static struct coordinators coordinators_of(const struct hand *hand)
{
    return switchboard_coordinators(network_switchboard(hand->crew->network));
}

/* An idle group hears nothing from its members, so someone has to notice when one comes or goes. */
static void *look_out(void *context)
{
    struct hand *hand = context;

    while (bell_wait(&hand->bell, POLL_INTERVAL_MS)) {
        CS_AUTO(coordinators) all = coordinators_of(hand);

        if (!network_poll(hand->crew->network))
            continue;
        for (size_t i = 0; i < all.count; i++)
            coordinator_recheck(all.items[i]);
        bell_ring(&hand->crew->hands[TENDER].bell);
    }
    return NULL;
}

static void *tend(void *context)
{
    struct hand *hand = context;

    while (bell_wait(&hand->bell, TEND_INTERVAL_MS)) {
        CS_AUTO(coordinators) all = coordinators_of(hand);

        for (size_t i = 0; i < all.count; i++)
            coordinator_tend(all.items[i]);
    }
    return NULL;
}

static bool is_taken(const struct crew *crew, const struct coordinator *coordinator)
{
    for (unsigned post = FIRST_BUILDER; post < POSTS; post++)
        if (crew->hands[post].rebuilding == coordinator)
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

static struct coordinator *take_most_exposed(struct hand *hand, const struct coordinators *all)
{
    CS_LOCKED(&hand->crew->lock);
    struct coordinator *best = NULL;
    struct coordinator_status first = {.margin = INT_MAX};
    struct coordinator_status status;

    hand->rebuilding = NULL;
    if (hand != &hand->crew->hands[FIRST_BUILDER] && network_spares_disks(hand->crew->network))
        return NULL;
    for (size_t i = 0; i < all->count; i++) {
        coordinator_status(all->items[i], &status);
        if (status.can_recover && goes_before(&status, &first) && !is_taken(hand->crew, all->items[i])) {
            best = all->items[i];
            first = status;
        }
    }
    hand->rebuilding = best;
    return best;
}

/* The tender may be held up behind a group that waits for a disk. That one would then get a source ahead of
 * its equals, who are not ready until they have been tended. Returns whether any has become so. */
static bool ready_equals(const struct coordinators *all, struct coordinator *chosen)
{
    struct coordinator_status own;
    struct coordinator_status other;
    bool any = false;

    coordinator_status(chosen, &own);
    for (size_t i = 0; i < all->count; i++) {
        coordinator_status(all->items[i], &other);
        if (other.can_recover || other.margin > own.margin)
            continue;
        coordinator_tend(all->items[i]);
        coordinator_status(all->items[i], &other);
        any |= other.can_recover;
    }
    return any;
}

static void *build(void *context)
{
    struct hand *hand = context;

    for (bool busy = false; bell_wait(&hand->bell, busy ? 0 : IDLE_INTERVAL_MS);) {
        CS_AUTO(coordinators) all = coordinators_of(hand);
        struct coordinator *coordinator = take_most_exposed(hand, &all);

        if (coordinator && network_spares_disks(hand->crew->network) && ready_equals(&all, coordinator))
            coordinator = take_most_exposed(hand, &all);
        busy = coordinator != NULL;
        if (coordinator)
            coordinator_recover(coordinator);
    }
    return NULL;
}

struct crew *crew_new(void)
{
    struct crew *crew = cs_alloc(1, sizeof *crew);

    pthread_mutex_init(&crew->lock, NULL);
    for (unsigned post = 0; post < POSTS; post++) {
        crew->hands[post].crew = crew;
        bell_init(&crew->hands[post].bell);
    }
    return crew;
}

void crew_start(struct crew *crew, struct network *network)
{
    void *(*const jobs[POSTS])(void *) = {look_out, tend, build, build};

    crew->network = network;
    for (unsigned post = 0; post < POSTS; post++)
        if (pthread_create(&crew->hands[post].thread, NULL, jobs[post], &crew->hands[post]) != 0)
            abort();
}

void crew_wake(struct crew *crew)
{
    for (unsigned post = TENDER; post < POSTS; post++)
        bell_ring(&crew->hands[post].bell);
}

void crew_stop(struct crew *crew)
{
    for (unsigned post = 0; post < POSTS; post++)
        bell_stop(&crew->hands[post].bell);
    for (unsigned post = 0; post < POSTS; post++)
        pthread_join(crew->hands[post].thread, NULL);
}

void crew_free(struct crew *crew)
{
    free(crew);
}
