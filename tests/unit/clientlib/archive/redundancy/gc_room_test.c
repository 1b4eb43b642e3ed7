/* However a cluster was filled, removing snapshots and a gc make room again. */
#include <inttypes.h>

#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"
#include "tests/unit/support/random.h"

struct name {
    char text[16];
};

static struct name name_of(unsigned number)
{
    struct name name;

    cs_format(name.text, sizeof name.text, "s%u", number);
    return name;
}

/* Returns the number of the first snapshot that has not fitted. */
static unsigned fill(struct rig *rig, unsigned number, size_t size)
{
    for (;; number++) {
        struct name name = name_of(number);
        CS_FREED char *path = cs_sprintf("%s/file", name.text);

        make_noise(path, size, number + 1, 0);

        SCOPED_RESULT struct coldstore_archive_report *report =
            coldstore_archive_put(rig->archive, name.text, name.text, NULL, public_error(&rig->error));

        if (!report) {
            assert_error(&rig->error, CS_FULL, "cannot grow");
            return number;
        }
    }
}

/* Somebody else takes all that the archive does not hold. */
static void take_the_rest(struct rig *rig)
{
    struct backend *other = memory_backend_open(&rig->cluster);
    unsigned count = 0;

    assert_done(other->ops->acquire(other, &(struct service_lease){0}, &(uint64_t){0}, &rig->error),
                rig->error);
    for (bool made = true; made; count++) {
        struct backend_volume volume = {.size = other->unit};

        cs_format(volume.name, sizeof volume.name, "other%u", count);
        made = other->ops->create(other, &volume, false, (const char *[]){NULL}, &rig->error) == 0;
        free(volume.disks);
    }
    other->ops->release(other, NULL);
    other->ops->close(other);
}

static void fill_and_thin(uint64_t seed)
{
    struct rng rng = {seed};
    bool rows = seed % 3 == 2;
    CS_AUTO(rig)
    rig = {.cluster = {.disk_count = 2 + (unsigned)rng_below(&rng, 3),
                       .disk_bytes = 3 * CS_MIB,
                       .volume_bytes = CS_MIB,
                       .segment_bytes = rows ? 256 * CS_KIB : 0,
                       .row_width = rows ? 3 : 0,
                       .row_segments = 6,
                       .widens_early = rows}};
    size_t size = rows ? 400000 : 150000 + rng_below(&rng, 100000);

    print_message("seed %" PRIu64 "\n", seed);
    remove_tree("cache");
    rig_create(&rig, seed % 3 == 1 ? "copies" : "parity", NULL);

    unsigned count = fill(&rig, 0, size);

    assert_true(count >= 4);
    take_the_rest(&rig);
    for (unsigned number = 0; number < count; number += 2)
        rig_remove(&rig, name_of(number).text);
    assert_int_equal(rig_gc(&rig).problems, 0);
    assert_true(fill(&rig, count, size) >= count + count / 4);
    for (unsigned number = 1; number < count; number += 2)
        rig_assert_restores(&rig, name_of(number).text);
    assert_int_equal(rig_check(&rig).lost_files, 0);
}

static void a_gc_makes_room_on_a_full_cluster(void **state)
{
    struct seeds seeds = seeds_to_try(12, 120);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++)
        fill_and_thin(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(a_gc_makes_room_on_a_full_cluster)};

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
