#include "master/control/maintenance.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "master/control/disk_addition.h"
#include "master/control/endpoint_commands.h"
#include "master/plan/outdated_records.h"
#include "master/plan/rebuild.h"
#include "master/plan/upkeep/maintenance.h"

enum {
    TICK_MS = 200,
    DISTRICTS_PER_TICK = 2, /* for what comes with time alone */
    PAUSE_MS = 20,          /* the least between two rounds, however many reports come */
    VERIFY_RETRY_SECONDS = 10 * 60,
    SCRUB_RETRY_SECONDS = 60 * 60,
};

static struct moment moment_now(void)
{
    return (struct moment){cs_now_ms(), (uint64_t)time(NULL)};
}

/* Districts take turns. */
static struct district *next_dirty(const struct cluster *cluster, size_t *cursor)
{
    for (size_t i = 0; i < cluster->district_count; i++) {
        struct district *district = cluster->districts[(*cursor)++ % cluster->district_count];

        if (district->dirty)
            return district;
    }
    return NULL;
}

/* Returns whether there may be more to do. */
static bool take_step(struct term *term, size_t *cursor)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(maintenance_step) step = {0};
    struct district *district = next_dirty(&term->cluster, cursor);
    struct moment now = moment_now();
    struct cs_error error;

    if (!district)
        return false;
    district_note_absences(&term->cluster, district, term->began_ms, now.ms);
    if (records_check_changeable(&term->cluster, now.ms, &error) < 0)
        return false;
    district->dirty = maintenance_next(&term->cluster, district, now, &step);
    return !district->dirty || term_put_step(term, &step, &error) == 0;
}

/* Returns false when the term is over. */
static bool await_news(struct term *term, int64_t *tick_ms, size_t *sweep)
{
    cs_sleep_ms(PAUSE_MS);

    CS_LOCKED(&term->lock);

    if (!term->over && !term->news)
        cs_wait_until(&term->changed, &term->lock, *tick_ms);
    term->news = false;
    if (cs_now_ms() >= *tick_ms) {
        *tick_ms = cs_now_ms() + TICK_MS;
        for (int i = 0; i < DISTRICTS_PER_TICK; i++)
            term->cluster.districts[(*sweep)++ % term->cluster.district_count]->dirty = true;
    }
    return !term->over;
}

static void *maintain(void *term)
{
    int64_t tick_ms = 0;
    size_t cursor = 0;
    size_t sweep = 0;

    while (await_news(term, &tick_ms, &sweep))
        while (take_step(term, &cursor))
            ;
    return NULL;
}

static struct district_contents contents_in_turn(const struct term *term, size_t turn)
{
    return contents_of(&term->cluster, term->cluster.districts[turn % term->cluster.district_count]);
}

/* Each is put off first, in case it fails. */
static bool pick_verify(struct term *term, size_t turn, struct cs_id *id)
{
    CS_LOCKED(&term->lock);
    struct moment now = moment_now();
    CS_AUTO(district_contents) contents = contents_in_turn(term, turn);
    struct group *group = group_due_for_verify(&term->cluster, &contents, now);

    if (!group)
        return false;
    group->verify_ms =
        now.ms + 1000 * (int64_t)cs_min(term->cluster.policy.verify_interval, VERIFY_RETRY_SECONDS);
    *id = group->record.id;
    return true;
}

static bool pick_scrub(struct term *term, size_t turn, char *name)
{
    CS_LOCKED(&term->lock);
    struct moment now = moment_now();
    CS_AUTO(district_contents) contents = contents_in_turn(term, turn);
    struct disk *disk = disk_due_for_scrub(&term->cluster, &contents, now);

    if (!disk)
        return false;
    disk->scrub_ms =
        now.ms + 1000 * (int64_t)cs_min(term->cluster.policy.scrub_interval, SCRUB_RETRY_SECONDS);
    return cs_format(name, CS_NAME_SIZE, "%s", disk->record.name);
}

static bool verify_one(struct term *term, size_t turn)
{
    struct verdict verdict;
    struct cs_error error;
    struct cs_id id;

    if (!pick_verify(term, turn, &id))
        return false;
    if (group_verify(term, &id, &verdict, &error) < 0)
        cs_log("the scheduled verify of group %s failed: %s", cs_id_text(&id).text, error.message);
    return true;
}

static bool scrub_one(struct term *term, size_t turn)
{
    char name[CS_NAME_SIZE];
    struct cs_error error;

    if (!pick_scrub(term, turn, name))
        return false;

    struct cs_id request = cs_id_random();

    if (disk_scrub(term, name, &request, &error))
        cs_log("scrubbing disk %s on schedule", name);
    else
        cs_log("the scheduled scrub of disk %s did not start: %s", name, error.message);
    return true;
}

static bool may_keep_schedules(struct term *term)
{
    CS_LOCKED(&term->lock);

    return !term->cluster.unconfirmed && !records_are_outdated(&term->cluster);
}

/* Returns whether there may be more to do. */
static bool take_turn(struct term *term, size_t turn)
{
    bool scrubbed = scrub_one(term, turn);

    adopt_blank_disk(term, turn);
    return verify_one(term, turn) || scrubbed;
}

static void *keep_schedules(void *context)
{
    struct term *term = context;

    for (size_t turn = 0; !term->over; turn++) {
        if (may_keep_schedules(term) && take_turn(term, turn))
            continue;

        CS_LOCKED(&term->lock);

        for (int64_t until = cs_now_ms() + TICK_MS;
             !term->over && cs_wait_until(&term->changed, &term->lock, until);)
            ;
    }
    return NULL;
}

int maintenance_start(struct term *term, struct cs_error *error)
{
    /* A verify may take long, and must not hold up a rebuild. */
    return term_start_threads(term, 1, maintain, term, error) < 0
               ? -1
               : term_start_threads(term, 1, keep_schedules, term, error);
}
