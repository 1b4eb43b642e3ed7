/* A sealed key that has left the catalog leaves the disk too, whenever the power fails. */
#include <string.h>

#include "common/base/memory.h"
#include "endpoint/group/member/claims.h"
#include "tests/unit/support/store_rig.h"
#include "tests/unit/unit.h"

#define DOOMED "dddddddddddddddd"
#define KEPT "eeeeeeeeeeeeeeee"

static bool disk_has(struct memory_disk *disk, const struct layout *layout, const char *text)
{
    uint64_t size = cs_max(layout->map.copy[0], disk->device.size - layout->catalog.copy[1]);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(size);
    bool found = false;

    for (int end = 0; end < 2; end++) {
        assert_int_equal(device_read(&disk->device, bytes, size, end ? disk->device.size - size : 0), 0);
        found |= memmem(bytes, size, text, strlen(text)) != NULL;
    }
    return found;
}

static void put(struct claims *claims, struct store *store, uint8_t id, uint64_t revision, const char *sealer)
{
    struct extent elsewhere = {.disk = {{9}}, .segments = 1};
    struct volume_record record = {.id = {{id}},
                                   .name = "v",
                                   .host = "h1",
                                   .size = CS_MIB,
                                   .revision = revision,
                                   .accepted = revision,
                                   .target_id = id,
                                   .deleting = !*sealer,
                                   .extents = &elsewhere,
                                   .extent_count = 1};
    struct cs_error error;

    CS_COPY(record.key.sealer.text, sealer);
    assert_done(claims_update(claims, store, &record, true, &error), error);
}

/* Whoever opens the disk next finishes the purge, and finds all else as it was. */
static void cut_power(struct memory_disk *disk, void *context)
{
    struct rig *rig = context;
    struct memory_disk *fork = memory_disk_fork(disk, FATE_MIXED, &rig->rng);
    struct store *store = must_open(fork, NULL);
    CS_AUTO(claims) claims = {0};
    struct disk_marks marks;
    struct cs_error error;

    marks_init(&marks);
    assert_done(claims_load(&claims, &marks, store, &error), error);
    assert_done(claims_purge(&claims, store, &error), error);
    assert_false(disk_has(fork, &rig->layout, DOOMED));
    assert_string_equal(claims_find(&claims, &(struct cs_id){{1}})->key.sealer.text, KEPT);
    assert_holds(store, rig->model, 0, CS_MIB);
    store_close(store);
    memory_disk_free(fork);
}

static void a_former_key_is_overwritten(void **state)
{
    (void)state;
    for (int deletes = 0; deletes < 2; deletes++) {
        CS_AUTO(rig) rig = rig_new(1, 2);
        CS_AUTO(claims) claims = {0};
        struct disk_marks marks;
        struct cs_error error;

        marks_init(&marks);
        assert_done(claims_load(&claims, &marks, rig.store, &error), error);
        put(&claims, rig.store, 1, 1, KEPT);
        /* Both slots get a catalog of several pages, which then shrinks. */
        for (uint64_t revision = 1; revision <= 2; revision++) {
            for (uint8_t id = 2; id < 30; id++)
                put(&claims, rig.store, id, revision, DOOMED);
            rig_write(&rig, 0, CS_MIB);
            assert_done(store_checkpoint(rig.store, &error), error);
        }
        assert_false(claims.purge_is_due);
        for (uint8_t id = 2; id < 30; id++)
            put(&claims, rig.store, id, 3, deletes ? "" : KEPT);
        assert_true(disk_has(rig.disk, &rig.layout, DOOMED));

        rig.disk->after_io = deletes ? cut_power : NULL;
        rig.disk->context = &rig;
        assert_done(claims_purge(&claims, rig.store, &error), error);
        rig.disk->after_io = NULL;
        assert_false(disk_has(rig.disk, &rig.layout, DOOMED));
        assert_true(disk_has(rig.disk, &rig.layout, KEPT));
        rig_crash(&rig);
        rig_open(&rig);
        assert_done(claims_load(&claims, &marks, rig.store, &error), error);
        assert_false(claims.purge_is_due);
        assert_sound(rig.store);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_former_key_is_overwritten)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
