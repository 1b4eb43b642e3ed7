#include "clientlib/archive/backend/lease.h"

#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    LEASE_SECONDS = 4,
    RENEW_EVERY_MS = 1000,
    PATIENCE_MS = 1000 * LEASE_SECONDS + 1500,
    ASK_EVERY_MS = 100,
};

int lease_look(const struct held_lease *held, struct service_lease *lease, struct cs_error *error)
{
    return service_lease_look(held->cluster, held->service, lease, error);
}

/* It renews once `epoch` is set. */
static int ask(const struct held_lease *held, struct service_lease *lease, struct cs_error *error)
{
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof host - 1);

    CS_FREED char *who = cs_sprintf("process %d on %s", (int)getpid(), host);
    struct lease_request request = {.holder = held->holder,
                                    .epoch = held->epoch,
                                    .who = who,
                                    .seconds = LEASE_SECONDS,
                                    .knows_seals = true,
                                    .only_adds = held->only_adds};

    return service_lease_ask(held->cluster, held->service, &request, lease, error);
}

/* A renewal that fails needs no handling: if another takes over, the writes themselves are refused. */
static void *keep_renewing(void *argument)
{
    struct held_lease *held = argument;

    while (periodic_rest(&held->renewal, RENEW_EVERY_MS))
        ask(held, &(struct service_lease){0}, CS_IGNORED);
    return NULL;
}

static int take(struct held_lease *held, struct service_lease *former, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + PATIENCE_MS;
    struct service_lease granted;

    while (lease_look(held, former, error) == 0) {
        if (ask(held, &granted, error) == 0) {
            held->epoch = granted.epoch;
            held->is_append_only = granted.append_only;
            if (strcmp(former->note, granted.note) != 0) /* another writer came and went in between */
                *former = granted;
            return 0;
        }
        if (error->code != CS_BUSY)
            return -1;
        if (cs_now_ms() >= deadline)
            return cs_hint(error, "an archive has one writer at a time: try again when that has ended");
        cs_sleep_ms(ASK_EVERY_MS);
    }
    return -1;
}

int lease_acquire(struct held_lease *held, struct service_lease *former, struct cs_error *error)
{
    held->holder = cs_id_random();
    held->epoch = 0;
    if (take(held, former, error) == 0 && periodic_start(&held->renewal, keep_renewing, held, error) == 0)
        return 0;
    held->holder = (struct cs_id){0};
    return -1;
}

/* If the release fails, the lease runs out, and readers take the long way round the stale note. */
void lease_end(struct held_lease *held, const char *note, bool release)
{
    periodic_stop(&held->renewal);
    if (release)
        service_lease_release(held->cluster, held->service, &held->holder, note);
    held->holder = (struct cs_id){0};
}
