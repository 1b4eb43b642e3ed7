#include "gateway/storage/log/lease_keeper.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/records/gateway_report.h"

#define REST_NOTE "rest "

enum {
    SURE_TENTHS = 9 /* of the lease, which allows for clocks that run at different rates */
};

static int64_t uptime_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* A Master of another term may have loaded an old copy of the note. */
static void format_rest(const char *kind, const struct cs_id *term, const struct log_head *head,
                        char note[NOTE_SIZE])
{
    cs_format(note, NOTE_SIZE, "%s%" PRIu64 " %" PRIx64 " %s", kind, head->sequence, head->nonce,
              cs_id_text(term).text);
}

/* With the lock. */
static void format_note(const struct lease_keeper *keeper, char note[NOTE_SIZE])
{
    if (keeper->at_rest)
        format_rest(keeper->other_writers > 0 || keeper->in_doubt ? REST_NOTE : GATEWAY_IDLE_NOTE,
                    &keeper->term, &keeper->head, note);
    else
        cs_format(note, NOTE_SIZE, "writing %" PRIu64, keeper->head.sequence);
}

static struct lease_request next_request(struct lease_keeper *keeper, char note[NOTE_SIZE])
{
    CS_LOCKED(&keeper->lock);
    struct lease_request request = keeper->request;

    format_note(keeper, note);
    request.note = request.note_serial > 0 ? note : NULL;
    return request;
}

static int ask(struct lease_keeper *keeper, struct service_lease *lease, struct cs_error *error)
{
    char note[NOTE_SIZE];
    struct lease_request request = next_request(keeper, note);
    int64_t sent_ms = uptime_ms();

    if (keeper->backend->ops->ask_for_lease(keeper->backend, &request, lease, error) < 0) {
        if (error->code == CS_STALE)
            keeper->lost = true;
        return -1;
    }

    CS_LOCKED(&keeper->lock);
    int64_t until_ms = sent_ms + (int64_t)LEASE_SECONDS * keeper->backend->second_ms * SURE_TENTHS / 10;

    if (until_ms > keeper->sure_until_ms)
        keeper->sure_until_ms = until_ms;
    keeper->request.epoch = lease->epoch;
    keeper->request.note_serial += keeper->at_rest && !cs_id_equal(&keeper->term, &lease->term);
    keeper->term = lease->term;
    if (!keeper->at_rest && request.note && request.note_serial == keeper->request.note_serial)
        keeper->writing_is_known = strcmp(lease->note, note) == 0;
    return 0;
}

static void *keep_renewing(void *argument)
{
    struct lease_keeper *keeper = argument;
    int64_t second_ms = keeper->backend->second_ms;

    while (periodic_rest(&keeper->renewal, lease_keeper_is_sure(keeper) ? second_ms : second_ms / 10))
        if (!keeper->lost)
            ask(keeper, &(struct service_lease){0}, CS_IGNORED);
    return NULL;
}

int lease_keeper_start(struct lease_keeper *keeper, struct store_backend *backend, const char *address,
                       struct cs_error *error)
{
    *keeper = (struct lease_keeper){
        .backend = backend, .request = {.holder = cs_id_random(), .who = address, .seconds = LEASE_SECONDS}};
    pthread_mutex_init(&keeper->lock, NULL);
    if (ask(keeper, &keeper->granted, error) < 0)
        return -1;
    backend->ops->act_for(backend, &keeper->request.holder);
    return periodic_start(&keeper->renewal, keep_renewing, keeper, error);
}

void lease_keeper_stop(struct lease_keeper *keeper, bool release)
{
    char note[NOTE_SIZE];

    periodic_stop(&keeper->renewal);
    keeper->sure_until_ms = 0;

    struct lease_request request = next_request(keeper, note);

    if (release && !keeper->lost && !keeper->in_doubt)
        keeper->backend->ops->release_lease(keeper->backend, &request.holder, request.note);
}

bool lease_keeper_is_sure(const struct lease_keeper *keeper)
{
    return !keeper->lost && uptime_ms() < keeper->sure_until_ms;
}

bool lease_keeper_found_rest_at(const struct lease_keeper *keeper, const struct log_head *head)
{
    char rest[NOTE_SIZE];
    char idle[NOTE_SIZE];

    format_rest(REST_NOTE, &keeper->granted.term, head, rest);
    format_rest(GATEWAY_IDLE_NOTE, &keeper->granted.term, head, idle);
    return strcmp(rest, keeper->granted.note) == 0 || strcmp(idle, keeper->granted.note) == 0;
}

uint64_t lease_keeper_found_sequence(const struct lease_keeper *keeper)
{
    const char *space = strchr(keeper->granted.note, ' ');

    return space ? strtoull(space, NULL, 10) : 0;
}

/* Returns whether the Master knows already. */
static bool note_writing(struct lease_keeper *keeper)
{
    CS_LOCKED(&keeper->lock);

    keeper->request.note_serial += keeper->at_rest || keeper->request.note_serial == 0;
    keeper->at_rest = false;
    return keeper->writing_is_known;
}

int lease_keeper_announce_writing(struct lease_keeper *keeper, struct cs_error *error)
{
    if (note_writing(keeper))
        return 0;
    if (ask(keeper, &(struct service_lease){0}, error) < 0)
        return -1;
    if (!note_writing(keeper))
        return cs_fail(error, CS_UNSUPPORTED, "the Master is too old for an S3 gateway");
    return 0;
}

void lease_keeper_announce_rest(struct lease_keeper *keeper, const struct log_head *head, bool any_failed)
{
    CS_LOCKED(&keeper->lock);

    keeper->at_rest = true;
    keeper->in_doubt |= any_failed;
    keeper->head = *head;
    keeper->writing_is_known = false;
    keeper->request.note_serial++;
    wakeup_signal(&keeper->renewal.wakeup);
}

static void count_writers(struct lease_keeper *keeper, int change, bool any_failed)
{
    CS_LOCKED(&keeper->lock);

    keeper->other_writers += (size_t)change;
    keeper->in_doubt |= any_failed;
    keeper->request.note_serial += keeper->at_rest;
}

int lease_keeper_begin_writes(struct lease_keeper *keeper, struct cs_error *error)
{
    count_writers(keeper, 1, false);
    if (ask(keeper, &(struct service_lease){0}, error) == 0)
        return 0;
    count_writers(keeper, -1, false);
    return -1;
}

void lease_keeper_end_writes(struct lease_keeper *keeper, bool any_failed)
{
    count_writers(keeper, -1, any_failed);
}
