/* A cmocka fixture: a cluster in memory, and a gateway with one bucket on it. The test may change both before
 * it calls site_start(). */
#pragma once

#include "tests/unit/gateway/refusals.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/object_rig.h"

#define site_test(test) cmocka_unit_test_setup_teardown(test, site_enter, site_leave)

#define assert_eventually(condition)                                                     \
    for (int64_t until_ms = cs_now_ms() + RIG_PATIENCE_MS; !(condition); cs_sleep_ms(1)) \
    assert_true(cs_now_ms() < until_ms)

struct site {
    struct memory_store cluster;
    struct rig_gateway gateway;
    struct object_store *store;
    uint64_t bucket;
    void *scratch;
};

static inline int site_enter(void **state)
{
    struct site *site = *state = cs_alloc(1, sizeof *site);

    site->cluster = (struct memory_store){.data_disks = 4,
                                          .disk_bytes = (uint64_t)400 * RIG_SEGMENT,
                                          .segment_bytes = RIG_SEGMENT,
                                          .second_ms = RIG_SECOND_MS};
    site->gateway.options.flash = "flash";
    memory_store_init(&site->cluster);
    scratch_prefer_memory();
    return scratch_enter(&site->scratch);
}

static inline int site_leave(void **state)
{
    CS_FREED struct site *site = *state;

    if (site->gateway.store)
        rig_kill(&site->gateway);
    memory_store_clear(&site->cluster);
    return scratch_leave(&site->scratch);
}

static inline struct site *site_start(struct site *site)
{
    struct object_error error;
    struct bucket_info bucket;

    rig_start(&site->gateway, &site->cluster);
    site->store = site->gateway.store;
    if (!site->bucket) {
        assert_taken(bucket_create(site->store, "bucket", "me", false, &bucket, &error), error);
        site->bucket = bucket.id;
    }
    return site;
}

struct numbered_key {
    char text[16];
};

static inline struct numbered_key key_numbered(uint64_t number)
{
    struct numbered_key key;

    cs_format(key.text, sizeof key.text, "k%04u", (unsigned)number);
    return key;
}

/* The key of that number gets the bytes of that seed. */
static inline int site_try_put(struct site *site, uint64_t number, uint64_t size, struct object_error *error)
{
    return rig_put(site->store,
                   (struct put_request){.bucket = site->bucket, .key = key_numbered(number).text},
                   (struct content){number, size, 0}, error);
}

static inline void site_put(struct site *site, uint64_t number, uint64_t size)
{
    struct object_error error;

    assert_taken(site_try_put(site, number, size, &error), error);
}

static inline int site_try_get(struct site *site, uint64_t number, struct object_error *error)
{
    struct content content;

    return rig_get(site->store, (struct object_name){site->bucket, key_numbered(number).text, NULL}, &content,
                   error);
}

static inline void site_get(struct site *site, uint64_t number)
{
    struct object_error error;

    assert_taken(site_try_get(site, number, &error), error);
}

static inline void site_delete(struct site *site, uint64_t number)
{
    struct object_error error;

    assert_taken(rig_delete(site->store, site->bucket, key_numbered(number).text, &error), error);
}

/* Once the store is at rest. It is started anew, so that nothing that it had begun wakes a disk. */
static inline void site_put_to_sleep(struct site *site)
{
    assert_true(rig_await_rest(&site->cluster));
    rig_stop(&site->gateway);
    memory_store_set_asleep(&site->cluster, true);
    site_start(site);
}

/* Changes a byte of the object of that number, at an offset within one piece. */
static inline struct memory_pack *site_corrupt(struct site *site, uint64_t number, uint64_t offset)
{
    CS_FREED uint8_t *bytes = content_bytes((struct content){number, 16, offset});
    struct memory_pack *pack = memory_store_corrupt(&site->cluster, bytes, 16);

    assert_non_null(pack);
    return pack;
}
