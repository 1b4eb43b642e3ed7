#include "clientlib/archive/catalogue/transaction.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define FAR_AHEAD UINT64_C(32503680000)

static void prepare(struct rig *rig, bool by_appender)
{
    *rig = (struct rig){.cluster = {.disk_count = 3, .disk_bytes = 8 * CS_MIB, .volume_bytes = 256 * CS_KIB}};
    make_noise("loose/base", 100000, 1, 0);
    make_noise("loose/own", 600000, 2, 0);
    make_noise("locked/delta", 100000, 1, 1);
    remove_tree("cache");
    rig_create(rig, "parity", NULL);
    rig_put(rig, "loose");
    rig->cluster.append_only = by_appender;
    rig_put(rig, "locked");
    assert_done(coldstore_archive_lock(rig->archive, "locked", FAR_AHEAD, public_error(&rig->error)),
                rig->error);
    rig->cluster.append_only = false;
}

/* Leaves only what the cluster would not let a token with full rights destroy. */
static void destroy_the_rest(struct memory_cluster *cluster)
{
    for (size_t i = cluster->volume_count; i-- > 0;) {
        struct memory_volume *volume = &cluster->volumes[i];

        memset(volume->bytes + volume->sealed, 0xa5, volume->size - volume->sealed);
        if (volume->locked_until == 0) {
            free(volume->bytes);
            *volume = cluster->volumes[--cluster->volume_count];
        }
    }
    remove_tree("cache");
}

static void a_locked_snapshot_needs_only_what_is_sealed_and_locked(void **state)
{
    (void)state;
    for (unsigned round = 0; round < 4; round++) {
        CS_AUTO(rig) rig;

        prepare(&rig, round & 1);
        if (round & 2) {
            rig_remove(&rig, "loose");
            assert_true(rig_gc(&rig).released_bytes > 0);
        }
        destroy_the_rest(&rig.cluster);
        rig_assert_restores(&rig, "locked");
    }
}

static int remove_despite_the_lock(struct transaction *transaction, void *request, struct cs_error *error)
{
    (void)request;
    archive_record(transaction->archive, &(struct record){RECORD_SNAPSHOT_GONE, .snapshot = {"locked"}});
    return catalogue_commit(&transaction->writer, error);
}

static void a_writer_that_ignores_a_lock_cannot_undo_it(void **state)
{
    (void)state;
    for (unsigned by_appender = 0; by_appender < 2; by_appender++) {
        CS_AUTO(rig) rig;

        prepare(&rig, by_appender);
        assert_done(transaction_run(rig.archive, ACCESS_WRITE, remove_despite_the_lock, NULL, &rig.error),
                    rig.error);
        rig_remove(&rig, "loose");
        rig_gc(&rig);
        assert_false(rig_has(&rig, "locked"));
        rig_assert_restores(&rig, "locked");
        rig.archive->reads_locks = true;
        assert_true(rig_has(&rig, "locked"));
        assert_false(rig_has(&rig, "loose"));
    }
}

static size_t count_appendices(const struct memory_cluster *cluster)
{
    size_t count = 0;

    for (size_t i = 0; i < cluster->volume_count; i++)
        count += cluster->volumes[i].name[0] == 'a';
    return count;
}

static void a_lock_does_not_keep_the_appendices_of_later_nights(void **state)
{
    CS_AUTO(rig) rig;

    (void)state;
    prepare(&rig, true);
    rig_remove(&rig, "loose");

    size_t with_the_lock = count_appendices(&rig.cluster);

    rig.cluster.append_only = true;
    rig.cluster.lease.summarized = false;
    rig_put(&rig, "loose");
    assert_true(count_appendices(&rig.cluster) > with_the_lock);
    rig.cluster.append_only = false;
    rig_gc(&rig);
    assert_int_equal(count_appendices(&rig.cluster), with_the_lock);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_locked_snapshot_needs_only_what_is_sealed_and_locked),
        scratch_test(a_writer_that_ignores_a_lock_cannot_undo_it),
        scratch_test(a_lock_does_not_keep_the_appendices_of_later_nights),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
