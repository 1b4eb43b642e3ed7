/* The appender with its own threads, over links that keep their volumes in memory. */
#include "clientlib/append/appender.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "tests/unit/refusal.h"
#include "tests/unit/support/random.h"

enum {
    SEGMENT = 4096,
    SEGMENTS = 200,
    VOLUME_BYTES = SEGMENT * SEGMENTS,
    VOLUMES = 5,
};

/* Volume n is named by that digit. */
struct host {
    struct linker linker;
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    uint8_t sent[VOLUMES][VOLUME_BYTES];
    uint8_t durable[VOLUMES][VOLUME_BYTES];
    bool stalls;
    bool is_full;
    unsigned commits_to_refuse;
    unsigned writing;
    unsigned uncommitted;
    unsigned most_uncommitted;
    unsigned short_commits; /* of fewer than eight rows */
    size_t first_commit;
    unsigned settles;
};

struct test_link {
    struct link link;
    struct host *host;
    size_t first;
    size_t count;
};

static int link_write(struct link *link, uint8_t *message, struct cs_range range, uint64_t *tag,
                      struct cs_error *error)
{
    const struct test_link *own = (struct test_link *)link;
    struct host *host = own->host;
    CS_LOCKED(&host->lock);

    memset(message, 0xff, LINK_HEADROOM);
    host->writing++;
    pthread_cond_broadcast(&host->changed);
    while (host->stalls)
        pthread_cond_wait(&host->changed, &host->lock);
    host->writing--;
    if (host->is_full)
        return cs_fail(error, CS_FULL, "the disk is full");
    for (size_t i = 0; i < own->count; i++)
        memcpy((tag ? host->sent : host->durable)[own->first + i] + range.offset,
               message + LINK_HEADROOM + i * range.length, range.length);
    if (tag) {
        *tag = 1;
        host->most_uncommitted = (unsigned)cs_max(host->most_uncommitted, ++host->uncommitted);
    }
    return 0;
}

static int link_commit(struct link *link, const struct append_ticket *tickets, size_t count,
                       struct cs_error *error)
{
    const struct test_link *own = (struct test_link *)link;
    struct host *host = own->host;
    CS_LOCKED(&host->lock);
    bool refused = host->commits_to_refuse > 0;

    (void)error;
    host->commits_to_refuse -= refused;
    host->uncommitted -= (unsigned)count;
    host->first_commit = host->first_commit ? host->first_commit : count;
    host->short_commits += count < 8;
    for (size_t i = 0; i < count; i++)
        for (size_t volume = own->first; volume < own->first + own->count; volume++) {
            if (!refused)
                memcpy(host->durable[volume] + tickets[i].offset, host->sent[volume] + tickets[i].offset,
                       SEGMENT);
            memset(host->sent[volume] + tickets[i].offset, 0, SEGMENT);
        }
    return refused;
}

static int link_settle(struct link *link, struct cs_error *error)
{
    (void)error;
    ((struct test_link *)link)->host->settles++;
    return 0;
}

static void link_close(struct link *link)
{
    free(link);
}

static struct link *link_open(struct linker *linker, const char *const *names, size_t count)
{
    static const struct link_ops operations = {NULL, link_write, link_commit, link_settle, link_close};
    struct test_link own = {{&operations}, (struct host *)linker, (size_t)(names[0][0] - '0'), count};

    return cs_duplicate(&own, 1, sizeof own);
}

static struct host *host_new(unsigned segment_ms)
{
    struct host *host = cs_alloc(1, sizeof *host);

    host->linker = (struct linker){link_open, SEGMENT, segment_ms, 4, true, 0};
    pthread_mutex_init(&host->lock, NULL);
    pthread_cond_init(&host->changed, NULL);
    return host;
}

static void set_stall(struct host *host, bool stalls)
{
    CS_LOCKED(&host->lock);

    host->stalls = stalls;
    pthread_cond_broadcast(&host->changed);
}

static const struct append_target narrow = {{"0"}, 1, 700, VOLUME_BYTES};
static const struct append_target wide = {{"1", "2", "3", "4"}, 4, SEGMENT, VOLUME_BYTES};

static void read_back(struct host *host, struct appender *appender, const char *name, struct cs_range range,
                      uint8_t *bytes)
{
    for (size_t done = 0, part; done < range.length; done += part) {
        bool held;

        part = appender_peek(appender, name, (struct cs_range){range.offset + done, range.length - done},
                             bytes + done, &held);

        CS_LOCKED(&host->lock);

        if (!held)
            memcpy(bytes + done, host->durable[*name - '0'] + range.offset + done, part);
    }
}

/* Fills the target. What is added must be there to read at any time, and on the volumes in the end. */
static void fill(struct host *host, const struct append_target *target, struct rng *rng)
{
    CS_FREED uint8_t(*model)[VOLUME_BYTES] = cs_alloc(VOLUMES, VOLUME_BYTES);
    struct appender *appender = appender_open(&host->linker);
    uint8_t bytes[3 * SEGMENT];
    struct cs_error error;
    uint64_t total = 0;

    assert_done(appender_aim(appender, target, &error), error);
    for (size_t size; appender_has_room(appender, size = 1 + rng_below(rng, SEGMENT / 8)); total += size) {
        struct append_address at;

        rng_fill(rng, bytes, size);
        assert_done(appender_add(appender, bytes, size, &at, &error), error);
        assert_true(at.offset >= target->offset && at.offset + size <= target->end);

        const char *name = target->names[at.column];
        uint64_t from = at.offset - rng_below(rng, cs_min(at.offset, sizeof bytes - size));

        memcpy(model[*name - '0'] + at.offset, bytes, size);
        read_back(host, appender, name, (struct cs_range){from, at.offset + size - from}, bytes);
        assert_memory_equal(bytes, model[*name - '0'] + from, at.offset + size - from);
    }
    assert_done(appender_commit(appender, &error), error);
    appender_close(appender);
    assert_int_equal(memcmp(model, host->durable, sizeof host->durable), 0);
    assert_true(total > target->count * VOLUME_BYTES / 8 * 7);
    assert_int_equal(host->settles, 1);
}

static void rows_are_committed_in_batches_and_sent_again_if_lost(void **state)
{
    struct seeds seeds = seeds_to_try(16, 1000);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        CS_FREED struct host *host = host_new(1);
        unsigned refusals = (unsigned[]){0, 1, 3, UINT32_MAX}[seed / 2 % 4];

        host->commits_to_refuse = refusals;
        fill(host, seed % 2 ? &wide : &narrow, &(struct rng){seed});
        assert_in_range(host->most_uncommitted, 8, 24);
        assert_true(refusals > 0 || host->short_commits <= 1);
    }
}

static void the_first_commit_is_early_if_the_link_allows_that(void **state)
{
    CS_FREED struct host *host = host_new(1);

    (void)state;
    host->linker.early_commit_bytes = 8 * (uint64_t)SEGMENT;
    fill(host, &wide, &(struct rng){1});
    assert_in_range(host->first_commit, 2, 2 + 4); /* the workers' rows may join it */
}

static void add_segments(struct appender *appender, unsigned count)
{
    static const uint8_t bytes[SEGMENT];
    struct cs_error error;

    while (count-- > 0)
        assert_done(appender_add(appender, bytes, SEGMENT, &(struct append_address){0}, &error), error);
}

static void await_writers(struct host *host, unsigned count)
{
    CS_LOCKED(&host->lock);

    while (host->writing < count)
        pthread_cond_wait(&host->changed, &host->lock);
}

static void only_a_fast_stream_outruns_a_disk_that_spins_up(void **state)
{
    (void)state;
    for (int fast = 0; fast < 2; fast++) {
        CS_FREED struct host *host = host_new(fast ? INT32_MAX : 1);
        struct appender *appender = appender_open(&host->linker);
        struct cs_error error;

        set_stall(host, true);
        assert_done(appender_aim(appender, &(struct append_target){{"0"}, 1, 0, VOLUME_BYTES}, &error),
                    error);
        add_segments(appender, 3);
        assert_false(appender_is_outrun(appender));
        cs_sleep_ms(20);
        add_segments(appender, 1);
        await_writers(host, 4);
        assert_int_equal(appender_is_outrun(appender), fast);
        set_stall(host, false);
        assert_done(appender_commit(appender, &error), error);
        appender_close(appender);
    }
}

static void a_failure_is_final(void **state)
{
    CS_FREED struct host *host = host_new(1);
    struct appender *appender = appender_open(&host->linker);
    struct cs_error error;

    (void)state;
    host->is_full = true;
    assert_done(appender_aim(appender, &wide, &error), error);
    add_segments(appender, 1);
    for (int again = 0; again < 2; again++) {
        assert_int_equal(appender_commit(appender, &error), -1);
        assert_error(&error, CS_FULL, "the disk is full");
    }
    appender_close(appender);
    assert_int_equal(host->settles, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_are_committed_in_batches_and_sent_again_if_lost),
        cmocka_unit_test(the_first_commit_is_early_if_the_link_allows_that),
        cmocka_unit_test(only_a_fast_stream_outruns_a_disk_that_spins_up),
        cmocka_unit_test(a_failure_is_final),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
