/* Two machines use one archive while disks go away, reads fail for a while, writers are killed, packs and
 * logs rot, rows are lost before their commit, and old copies of the caches, the lease, the volumes or the
 * whole cluster are put back.
 *
 * After each step an observer with no cache reads a copy of the cluster in which no fault passes. It must
 * find the snapshots that were acknowledged and no others, and no command may have cost them a file. */
#include "clientlib/archive/catalogue/freshness.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"
#include "tests/unit/support/random.h"

enum {
    NAMES = 3,
    TREES = 5,
    ABSENT = TREES,
    FILES = 8,
    SAVES = 2,
    STEPS = 40,
    SEGMENT_BYTES = 7168,
};

static const char *const names[NAMES] = {"s0", "s1", "s2"};
static const char *const trees[TREES] = {"t0", "t1", "t2", "t3", "t4"};
static const char *const caches[] = {"cache", "elsewhere"};
static const char *const saved_caches[SAVES] = {"saved0", "saved1"};

/* What the volumes must hold. It is saved and put back with them. */
struct truth {
    unsigned allowed[NAMES]; /* a bit for each tree, or ABSENT: several after a writer has failed */
    unsigned seen[NAMES];    /* by the observer */
    unsigned lost[NAMES];    /* a bit for each file */
    bool hidden_rot;         /* that neither the backend nor a check has found */
    bool hurt_catalogue;     /* in one copy */
    bool old_lease;          /* no writer has finished since it was put back */
    bool old_volumes;        /* likewise */
    unsigned history;
};

struct save {
    struct memory_cluster cluster;
    struct truth truth;
};

struct world {
    struct rig rig;
    struct rng rng;
    uint64_t seed;
    uint64_t clock;
    struct truth truth;
    struct save saves[SAVES];
    bool calm; /* no fault is passing */
};

/* How often the cases came up that the checks are about. */
struct tally {
    unsigned puts_after_put_back;
    unsigned healed_files;
    unsigned refusals;
    unsigned wide_puts;
    unsigned killed_wide_puts;
    unsigned lost_rows;
};

static void world_clear(struct world *world)
{
    rig_clear(&world->rig);
    for (size_t i = 0; i < SAVES; i++)
        memory_cluster_clear(&world->saves[i].cluster);
}

static void demand(const struct world *world, bool holds, const char *promise)
{
    if (!holds)
        fail_msg("COLDSTORE_SEED=%d, step %d: %s (last error: %s)", (int)world->seed,
                 (int)(world->clock / 100), promise, world->rig.error.message);
}

static void tell(const struct world *world, const char *what, const char *subject)
{
    if (replaying_one_seed())
        print_message("%3d %s %s\n", (int)(world->clock / 100), what, subject);
}

/* Tree t has t + 2 files, so a snapshot's count tells which it is. Files 2n and 2n + 1 differ in one byte. */
static void make_trees(void)
{
    for (unsigned tree = 0; tree < TREES; tree++)
        for (unsigned i = 0; i < tree + 2; i++) {
            unsigned file = (3 * tree + i) % FILES;
            CS_FREED char *path = cs_sprintf("%s/%u", trees[tree], file);

            if (file >= 6)
                make_noise_with_zero_checksum(path, 7000, file);
            else
                make_noise(path, 6000 + 4000 * (file / 2), file / 2, file % 2);
        }
    cs_sleep_ms(50); /* so that they can count as unchanged */
}

static bool list_snapshots(struct rig *rig, unsigned found[NAMES])
{
    SCOPED_RESULT struct coldstore_snapshot_info **list =
        coldstore_archive_snapshots(rig->archive, public_error(&rig->error));

    for (size_t name = 0; name < NAMES; name++)
        found[name] = ABSENT;
    for (size_t i = 0; list && list[i]; i++)
        found[list[i]->name[1] - '0'] = (unsigned)list[i]->files - 2;
    return list != NULL;
}

static unsigned lost_files_of(struct rig *rig, unsigned name, unsigned tree)
{
    unsigned lost = 0;

    rig_get(rig, names[name]);
    for (const char *at = buffer_text(&rig->problems); (at = strchr(at, ':')); at++)
        lost |= 1U << (at[1] - '0');
    assert_int_equal(assert_files_within("out", trees[tree]) + (size_t)__builtin_popcount(lost), tree + 2);
    return lost;
}

static void end_passing_faults(struct memory_cluster *cluster)
{
    memset(cluster->dead, false, sizeof cluster->dead);
    memset(cluster->asleep, false, sizeof cluster->asleep);
    cluster->read_error_odds = cluster->steps_to_kill = cluster->lost_row_odds = 0;
}

/* Returns the number of files that have come back. */
static unsigned observe(struct world *world, bool files_may_be_lost)
{
    struct truth *truth = &world->truth;
    CS_AUTO(rig) observer = {0};
    unsigned found[NAMES];
    unsigned healed = 0;

    memory_cluster_copy(&world->rig.cluster, &observer.cluster);
    end_passing_faults(&observer.cluster);
    observer.cluster.lease = (struct service_lease){.epoch = 1};
    remove_tree("observer");
    rig_open(&observer, "observer", NULL);
    demand(world, list_snapshots(&observer, found), "the volumes have a catalogue");
    for (unsigned name = 0; name < NAMES; name++) {
        demand(world, truth->allowed[name] >> found[name] & 1, "the volumes have what was acknowledged");

        unsigned lost = found[name] == ABSENT ? 0 : lost_files_of(&observer, name, found[name]);

        if (found[name] == truth->seen[name]) {
            demand(world, files_may_be_lost || !(lost & ~truth->lost[name]), "no command loses a file");
            healed += (unsigned)__builtin_popcount(truth->lost[name] & ~lost);
        }
        truth->seen[name] = found[name];
        truth->lost[name] = lost;
    }
    return healed;
}

/* Commands */

static void begin_command(struct world *world)
{
    struct memory_cluster *cluster = &world->rig.cluster;
    struct rng *rng = &world->rng;
    const char *cache = caches[rng_one_in(rng, 3)];
    bool misled = world->truth.old_lease || world->truth.old_volumes;

    tell(world, "with", cache);
    rig_open(&world->rig, cache, NULL);
    world->rig.error = (struct cs_error){0};
    cluster->clock = world->clock;
    cluster->rng = (struct rng){rng_next(rng)};
    memset(cluster->asleep, !misled && rng_one_in(rng, 3), sizeof cluster->asleep);
    world->calm = rng_below(rng, 5) < 3;
    if (world->calm)
        return;
    cluster->read_error_odds = rng_one_in(rng, 2) ? 1 + rng_below(rng, 8) : 0;
    cluster->lost_row_odds = rng_below(rng, 3);
    cluster->steps_to_kill = rng_one_in(rng, 3) ? 1 + rng_below(rng, 25) : 0;
    for (uint64_t away = rng_below(rng, 3); away > 0; away--)
        cluster->dead[rng_below(rng, cluster->disk_count)] = true;
    if (replaying_one_seed())
        print_message("    read errors 1 in %d, killed at %d, away %d%d%d%d%d\n",
                      (int)cluster->read_error_odds, (int)cluster->steps_to_kill, cluster->dead[0],
                      cluster->dead[1], cluster->dead[2], cluster->dead[3], cluster->dead[4]);
}

static void end_command(struct world *world, bool done, struct tally *tally)
{
    enum cs_code code = world->rig.error.code;

    end_passing_faults(&world->rig.cluster);
    tell(world, "->", done ? "done" : world->rig.error.message);
    demand(world,
           done || !world->calm || code == CS_EXISTS || code == CS_NOT_FOUND ||
               (world->truth.old_volumes && code == CS_DAMAGED),
           "a command works when nothing is wrong");
    tally->refusals += !done && code == CS_DAMAGED;
}

/* A writer that finishes settles what a failed one has left open. */
static void end_writing(struct world *world, bool done, struct tally *tally)
{
    struct truth *truth = &world->truth;
    struct freshness freshness = {.lease = world->rig.cluster.lease};

    end_command(world, done, tally);
    tally->healed_files += observe(world, false);
    freshness_read_note(&freshness);
    for (unsigned name = 0; done && name < NAMES; name++)
        truth->allowed[name] = 1U << truth->seen[name];
    if (done && freshness.noted_last)
        truth->old_lease = truth->old_volumes = false;
}

static void put(struct world *world, struct tally *tally)
{
    struct truth *truth = &world->truth;
    unsigned name = (unsigned)rng_below(&world->rng, NAMES);
    unsigned tree = (unsigned)rng_below(&world->rng, TREES);
    bool free = truth->allowed[name] >> ABSENT & 1;

    tell(world, names[name], trees[tree]);
    world->rig.cluster.wide_rows = world->rig.cluster.lost_rows = 0;
    if (world->rig.cluster.widens_early && rng_one_in(&world->rng, 3)) {
        world->calm = false;
        world->rig.cluster.steps_to_kill = 8 + rng_below(&world->rng, 20); /* about when rows are committed */
    }

    SCOPED_RESULT struct coldstore_archive_report *report = coldstore_archive_put(
        world->rig.archive, names[name], trees[tree], NULL, public_error(&world->rig.error));

    demand(world, report ? free : world->rig.error.code != CS_EXISTS || truth->allowed[name] != 1U << ABSENT,
           "a name is taken only if the volumes have it");
    tally->wide_puts += report && world->rig.cluster.wide_rows > 0;
    tally->killed_wide_puts += world->rig.error.code == CS_STALE && world->rig.cluster.wide_rows > 0;
    tally->lost_rows += world->rig.cluster.lost_rows;
    truth->allowed[name] = (report ? 0 : truth->allowed[name]) | (unsigned)free << tree;
    truth->seen[name] = free ? ABSENT : truth->seen[name];
    end_writing(world, report != NULL, tally);
    demand(world, !report || report->problems > 0 || truth->hidden_rot || truth->lost[name] == 0,
           "a snapshot that is acknowledged can be restored");
    tally->puts_after_put_back += report && truth->history > 0;
}

static void remove_snapshot(struct world *world, struct tally *tally)
{
    unsigned name = (unsigned)rng_below(&world->rng, NAMES);
    bool done =
        coldstore_archive_remove(world->rig.archive, names[name], public_error(&world->rig.error)) == 0;

    tell(world, "rm", names[name]);
    world->truth.allowed[name] = (done ? 0 : world->truth.allowed[name]) | 1U << ABSENT;
    end_writing(world, done, tally);
}

static void collect(struct world *world, struct tally *tally)
{
    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_gc(world->rig.archive, public_error(&world->rig.error));

    tell(world, "gc", "");
    end_writing(world, report != NULL, tally);
}

/* The operator accepts older volumes only once all of them can be read. */
static void check(struct world *world, struct tally *tally)
{
    struct truth *truth = &world->truth;
    bool accepts = truth->old_volumes && world->calm;
    SCOPED_RESULT struct coldstore_archive_report *report =
        (accepts ? coldstore_archive_accept : coldstore_archive_check)(world->rig.archive,
                                                                       public_error(&world->rig.error));
    uint64_t lost = 0;

    tell(world, accepts ? "accept" : "check", "");
    demand(world, report || !accepts, "older volumes can be accepted");
    end_writing(world, report != NULL, tally);
    if (!report || !world->calm)
        return;
    for (unsigned name = 0; name < NAMES; name++)
        lost += (unsigned)__builtin_popcount(truth->lost[name]);
    demand(world, report->lost_files == lost, "a check names the lost files");
    truth->hidden_rot = truth->hurt_catalogue = false;
}

/* Where the Master is misled and no disk answers, a reader has nothing to go by. */
static bool reader_can_know(const struct world *world)
{
    return world->calm || !(world->truth.old_lease || world->truth.old_volumes);
}

static void list(struct world *world, struct tally *tally)
{
    unsigned found[NAMES];
    bool done = list_snapshots(&world->rig, found);

    tell(world, "ls", "");
    end_command(world, done, tally);
    for (unsigned name = 0; done && reader_can_know(world) && name < NAMES; name++)
        demand(world, world->truth.allowed[name] >> found[name] & 1, "a listing is that of the volumes");
}

static void get(struct world *world, struct tally *tally)
{
    const struct truth *truth = &world->truth;
    unsigned name = (unsigned)rng_below(&world->rng, NAMES);

    tell(world, "get", names[name]);
    remove_tree("out");

    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_get(world->rig.archive, names[name], "out", NULL, public_error(&world->rig.error));

    end_command(world, report != NULL, tally);
    if (!reader_can_know(world) || truth->old_volumes)
        return;
    if (report && report->problems == 0) {
        demand(world, truth->allowed[name] >> (report->files - 2) & 1,
               "a restore is of the volumes' snapshot");
        assert_int_equal(assert_files_within("out", trees[report->files - 2]), report->files);
    } else if (world->calm && truth->allowed[name] == 1U << truth->seen[name]) {
        demand(world, report ? truth->lost[name] != 0 : truth->seen[name] == ABSENT,
               "what is whole is restored");
    }
}

/* Faults that last */

static struct memory_volume *some_volume(struct world *world, char kind, size_t least)
{
    const struct memory_cluster *cluster = &world->rig.cluster;
    struct memory_volume *chosen = NULL;
    size_t count = 0;

    for (size_t i = 0; i < cluster->volume_count; i++)
        if (cluster->volumes[i].name[0] == kind && rng_below(&world->rng, ++count) == 0)
            chosen = &cluster->volumes[i];
    return count >= least ? chosen : NULL;
}

static void spoil(struct world *world, struct memory_volume *volume, bool known, uint64_t offset,
                  uint64_t size)
{
    tell(world, known ? "rot in" : "zeros in", volume->name);
    size = cs_min(size, volume->size - offset);
    memset(volume->bytes + offset, 0, size);
    if (known)
        cs_ranges_add(&volume->rot, offset, size);
}

/* All but the first pack may lie where a volume has not been written yet. */
static void rot_packs(struct world *world, struct tally *tally)
{
    bool known = !rng_one_in(&world->rng, 3);
    uint64_t offset = rng_one_in(&world->rng, 3) ? 0 : rng_below(&world->rng, 30000);
    uint64_t size = 1 + rng_below(&world->rng, 30000);
    struct memory_volume *volume;

    (void)tally;
    for (int i = 0; i < 2 && (volume = some_volume(world, 'd', 1)); i++)
        spoil(world, volume, known, offset % volume->size, size);
    world->truth.hidden_rot |= !known;
    observe(world, true);
}

/* One copy rots, or goes back to how it was. Only while a finished writer's note tells which is newer. */
static void hurt_catalogue(struct world *world, struct tally *tally)
{
    struct truth *truth = &world->truth;
    struct freshness freshness = {.lease = world->rig.cluster.lease};
    const struct save *save = &world->saves[rng_below(&world->rng, SAVES)];
    struct memory_volume *volume = some_volume(world, 'c', 2);
    const struct memory_volume *former = volume ? memory_volume_named(&save->cluster, volume->name) : NULL;
    struct head head;

    (void)tally;
    freshness_read_note(&freshness);
    if (!volume || truth->hurt_catalogue || truth->old_lease || truth->old_volumes || !freshness.noted_last ||
        head_decode(volume->bytes, &head, &world->rig.error) < 0 || head.serial != freshness.note.serial ||
        __builtin_popcount(head.members) < 2)
        return;
    truth->hurt_catalogue = true;
    if (former && former->size == volume->size && save->truth.history == truth->history) {
        tell(world, "an old copy of", volume->name);
        memcpy(volume->bytes, former->bytes, volume->size);
    } else {
        spoil(world, volume, rng_one_in(&world->rng, 2), rng_below(&world->rng, HEAD_BYTES + head.end.length),
              500);
    }
    observe(world, false);
}

static void save_into(struct world *world, size_t slot)
{
    struct save *save = &world->saves[slot];

    tell(world, "save as", saved_caches[slot]);
    memory_cluster_clear(&save->cluster);
    memory_cluster_copy(&world->rig.cluster, &save->cluster);
    save->truth = world->truth;
    copy_cache(caches[0], saved_caches[slot]);
}

static void save(struct world *world, struct tally *tally)
{
    (void)tally;
    save_into(world, rng_below(&world->rng, SAVES));
}

static void put_back(struct world *world, struct tally *tally)
{
    size_t slot = rng_below(&world->rng, SAVES);
    const struct save *save = &world->saves[slot];
    struct service_lease lease = world->rig.cluster.lease;
    uint64_t what = rng_below(&world->rng, 6);

    (void)tally;
    if (what == 0 || rng_one_in(&world->rng, 3)) {
        tell(world, "the cache of", saved_caches[slot]);
        copy_cache(saved_caches[slot], caches[rng_one_in(&world->rng, 3)]);
    }
    if (what == 1 && !world->truth.hurt_catalogue) {
        tell(world, "the lease of", saved_caches[slot]);
        world->rig.cluster.lease = save->cluster.lease;
        world->truth.old_lease = true;
        world->truth.old_volumes |= save->truth.history != world->truth.history || save->truth.old_volumes;
    } else if (what > 1) {
        bool volumes_alone = what == 2 && !save->truth.hurt_catalogue;

        tell(world, volumes_alone ? "the volumes of" : "the cluster of", saved_caches[slot]);
        rig_put_back(&world->rig, &save->cluster);
        world->truth = save->truth;
        world->truth.history = (unsigned)world->clock;
        world->truth.old_volumes |= volumes_alone;
        world->rig.cluster.lease = volumes_alone ? lease : save->cluster.lease;
    }
    memory_cluster_new_term(&world->rig.cluster);
}

/* Runs */

static void take_step(struct world *world, struct tally *tally)
{
    static const struct {
        void (*run)(struct world *world, struct tally *tally);
        unsigned share;
        bool command;
    } steps[] = {{put, 8, true},        {remove_snapshot, 5, true},
                 {collect, 3, true},    {check, 3, true},
                 {list, 3, true},       {get, 3, true},
                 {rot_packs, 2, false}, {hurt_catalogue, 2, false},
                 {save, 3, false},      {put_back, 4, false}};
    size_t chosen = 0;

    for (size_t i = 0, shares = 0; i < CS_COUNT(steps); i++) {
        shares += steps[i].share;
        chosen = rng_below(&world->rng, shares) < steps[i].share ? i : chosen;
    }
    world->clock += 100;
    if (steps[chosen].command)
        begin_command(world);
    steps[chosen].run(world, tally);
}

/* Putting the intact files again mends every snapshot. */
static void heal(struct world *world)
{
    struct rig *rig = &world->rig;

    rig->cluster.clock = world->clock += 100;
    coldstore_free(coldstore_archive_accept(rig->archive, NULL));
    for (size_t tree = 0; tree < TREES; tree++) {
        demand(world, rig_put(rig, trees[tree]).problems == 0, "intact files can be put");
        rig_remove(rig, trees[tree]);
    }
    observe(world, false);
    for (size_t name = 0; name < NAMES; name++)
        demand(world, world->truth.lost[name] == 0, "intact files heal");
}

static void run_seed(uint64_t seed, struct tally *tally)
{
    CS_AUTO(world) world = {.rng = {seed << 20}, .seed = seed};

    world.rig.cluster = (struct memory_cluster){.disk_count = 2 + (unsigned)rng_below(&world.rng, 4),
                                                .disk_bytes = 4 * CS_MIB,
                                                .volume_bytes = 48 * CS_KIB};
    if (seed % 8 != 1) { /* the smaller files then fit a segment, and the larger trees outrun a disk */
        world.rig.cluster.segment_bytes = SEGMENT_BYTES;
        world.rig.cluster.widens_early = true;
        world.rig.cluster.row_width = 2 + (unsigned)rng_below(&world.rng, 3);
        world.rig.cluster.row_segments = 1 + (unsigned)rng_below(&world.rng, 6);
    }
    for (size_t i = 0; i < CS_COUNT(caches); i++)
        remove_tree(caches[i]);
    rig_create(&world.rig, seed % 2 ? "parity" : "copies", NULL);
    for (size_t name = 0; name < NAMES; name++) {
        world.truth.allowed[name] = 1U << ABSENT;
        world.truth.seen[name] = ABSENT;
    }
    for (size_t slot = 0; slot < SAVES; slot++)
        save_into(&world, slot);
    for (int step = 0; step < STEPS; step++)
        take_step(&world, tally);
    heal(&world);
}

static void the_volumes_keep_what_was_acknowledged(void **state)
{
    struct seeds seeds = seeds_to_try(40, 5000);
    struct tally tally = {0};

    (void)state;
    make_trees();
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++)
        run_seed(seed, &tally);
    print_message("%u puts after a put-back, %u files healed, %u refusals\n", tally.puts_after_put_back,
                  tally.healed_files, tally.refusals);
    print_message("%u wide puts, %u killed, %u rows sent again\n", tally.wide_puts, tally.killed_wide_puts,
                  tally.lost_rows);
    assert_true(seeds.end - seeds.first < 40 ||
                (tally.wide_puts && tally.killed_wide_puts && tally.lost_rows));
    assert_true(seeds.end - seeds.first < 40 ||
                (tally.puts_after_put_back && tally.healed_files && tally.refusals));
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(the_volumes_keep_what_was_acknowledged)};

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
