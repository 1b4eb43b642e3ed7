#include "master/plan/upkeep/disk_lifecycle.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "master/plan/allocation/new_group.h"
#include "master/plan/allocation/placement.h"
#include "master/plan/rebuild.h"
#include "master/plan/spreading.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

enum {
    REALLOCATED_MAX = 100,
    UNREADABLE_MAX = 10,
    REPAIRED_MAX = 10000,
    START_STOPS_MAX = 50000,
    NAMES_SHOWN = 6,
};

/* One disk */

const char *disk_failure_warning(const struct disk *disk)
{
    const struct disk_report *report = disk->report;

    if (!report)
        return NULL;
    if (report->smart.failing)
        return "its own SMART verdict is that it is failing";
    if (report->smart.reallocated_sectors >= REALLOCATED_MAX)
        return "it has reallocated 100 sectors or more";
    if (report->smart.pending_sectors >= UNREADABLE_MAX ||
        report->smart.uncorrectable_sectors >= UNREADABLE_MAX)
        return "it cannot read 10 sectors or more";
    if (report->repaired_blocks >= REPAIRED_MAX)
        return "10,000 of its blocks have had to be repaired";
    if (report->smart.start_stops >= START_STOPS_MAX || report->spin.spin_ups >= START_STOPS_MAX)
        return "it has been started 50,000 times";
    return NULL;
}

static bool burn_in_step(const struct disk *disk, struct maintenance_step *step)
{
    const char *name = disk->record.name;

    if (!disk_is_burning_in(disk) || !disk->report)
        return false;
    if (disk->report->burn_in == BURN_IN_FAILED || disk_failure_warning(disk)) {
        put_disk(step, disk)->state = DISK_EXPIRED;
        return announce(step, "burn-in", "disk %s has failed its burn-in, and may be pulled: %s", name,
                        disk_failure_warning(disk) ? disk_failure_warning(disk)
                                                   : "it did not give back what was written");
    }
    if (disk->report->burn_in != BURN_IN_PASSED)
        return false;
    put_disk(step, disk)->burn_in = 0;
    return announce(step, "burn-in", "disk %s has passed its burn-in, and stays pending until it is needed",
                    name);
}

static bool retirement_step(const struct disk *disk, struct maintenance_step *step)
{
    const char *warning = disk->record.state == DISK_EXPIRED ? NULL : disk_failure_warning(disk);

    if (disk_is_retiring(disk) && disk->space.taken_count == 0) {
        put_disk(step, disk)->state = DISK_EXPIRED;
        return announce(step, "retire", "disk %s holds nothing any more, so it has expired and may be pulled",
                        disk->record.name);
    }
    if (!warning || disk->annotations.retirement == RETIREMENT_ORDERED ||
        disk->annotations.retirement == RETIREMENT_DECLINED)
        return false;
    put_disk(step, disk);
    step->disk_annotations.retirement = RETIREMENT_ORDERED;
    return announce(step, "retire", "disk %s is copied off at once: %s", disk->record.name, warning);
}

static bool absence_step(const struct disk *disk, struct maintenance_step *step)
{
    if (disk->record.state != DISK_EXPIRED && disk_is_overdue(disk) && disk->space.taken_count == 0) {
        put_disk(step, disk)->state = DISK_EXPIRED;
        step->disk_annotations.lapsed = true;
        return announce(step, "expire", "disk %s is away and holds nothing, so it expires",
                        disk->record.name);
    }
    if (!disk->annotations.lapsed || !disk_is_online(disk) || *disk->report->problem)
        return false;
    put_disk(step, disk)->state = disk->record.burn_in > 0 ? DISK_PENDING : DISK_CONTRIBUTING;
    step->disk_annotations.lapsed = false;
    return announce(step, "enlist", "disk %s is back, and is used again as an empty disk", disk->record.name);
}

static bool erasure_step(const struct disk *disk, struct maintenance_step *step)
{
    if (disk->record.erasure != ERASURE_ORDERED || !disk_is_online(disk))
        return false;

    const struct erasure_report *report = &disk->report->erasure;

    if (report->total_bytes == 0 || report->done_bytes < report->total_bytes)
        return false;
    put_disk(step, disk)->erasure = ERASURE_DONE;
    step->disk.unerased_bytes = report->unwritable_bytes;
    if (report->unwritable_bytes == 0)
        return announce(step, "erase", "disk %s has been erased", disk->record.name);
    return announce(step, "erase", "disk %s has been erased, but for %s that cannot be written",
                    disk->record.name, cs_size_text(report->unwritable_bytes).text);
}

static int check_erasable(const struct cluster *cluster, const struct disk *disk, struct cs_error *error)
{
    const char *name = disk->record.name;
    const struct volume *local = first_live_volume(&disk->volumes);

    if (disk->record.state != DISK_EXPIRED) {
        cs_error_set(error, CS_BUSY, 0, disk_is_retiring(disk) ? "it is still retiring" : "it is in service");
        return disk_is_retiring(disk) ? cs_hint(error, "wait for that (coldstore wait)")
                                      : cs_hint(error, "retire it first (coldstore disk retire %s)", name);
    }
    if (local) {
        cs_error_set(error, CS_BUSY, 0, "it has the only copy of volume %s", local->record.name);
        return cs_hint(error, "copy what you need of that, and delete it");
    }
    if (disk->space.taken_count > 0) {
        cs_error_set(error, CS_BUSY, 0, "what it holds has not all been rebuilt elsewhere, or released");
        return cs_hint(error, "wait for that (coldstore wait)");
    }
    if (!disk_is_online(disk)) {
        cs_error_set(error, CS_FAILED, 0, "it is not online");
        return cs_hint(error, "connect it again; a disk that no longer works has to be destroyed");
    }
    return cluster_check_upgraded(cluster, "that needs", error);
}

int disk_check_erasable(const struct cluster *cluster, const struct disk *disk, struct cs_error *error)
{
    return check_erasable(cluster, disk, error) < 0
               ? cs_wrap(error, "cannot erase disk %s", disk->record.name)
               : 0;
}

bool disk_lifecycle_step(const struct disk *disk, struct maintenance_step *step)
{
    if (disk->record.state == DISK_PENDING && disk->space.taken_count > 0) {
        put_disk(step, disk)->state = DISK_CONTRIBUTING;
        return announce(step, "enlist", "disk %s contributes, as its room is needed", disk->record.name);
    }
    return burn_in_step(disk, step) || retirement_step(disk, step) || absence_step(disk, step) ||
           erasure_step(disk, step);
}

/* Places */

struct names {
    char text[200];
};

static struct names names_of(const struct index *disks)
{
    struct names names = {""};

    for (size_t i = 0; i < cs_min(disks->count, NAMES_SHOWN + 1); i++) {
        size_t used = strlen(names.text);

        cs_format(names.text + used, sizeof names.text - used, "%s%s", i ? ", " : "",
                  i < NAMES_SHOWN ? ((const struct disk *)disks->items[i])->record.name : "...");
    }
    return names;
}

/* Returns how many there are. */
static size_t put_groups(struct maintenance_step *step, struct relocation *relocation)
{
    if (relocation->groups.count == 0)
        return 0;
    step->kind = MAINTENANCE_PUT_GROUPS;
    step->groups = relocation->groups;
    relocation->groups = (struct new_groups){0};
    return step->groups.count;
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static bool cut_burn_in_short(const struct space_model *model, struct maintenance_step *step)
{
    for (size_t i = 0; i < model->bin_count; i++) {
        const struct disk *disk = model->bins[i].disk;

        if (!model->bins[i].foreign && disk_is_burning_in(disk) && disk_is_online(disk)) {
            put_disk(step, disk)->burn_in = 0;
            return announce(step, "burn-in",
                            "the burn-in of disk %s is cut short, as data that is at risk has no other room",
                            disk->record.name);
        }
    }
    return false;
}

static bool rebuild(const struct space_model *model, struct maintenance_step *step)
{
    CS_AUTO(relocation) plan = plan_rebuilds(model);
    size_t count = put_groups(step, &plan);

    if (count == 0)
        return plan.unplaced > 0 && cut_burn_in_short(model, step);
    return announce(step, "rebuild", "rebuilding %zu member%s on %s, in place of the failed on %s", count,
                    plural(count), names_of(&plan.targets).text, names_of(&plan.sources).text);
}

static bool local_volumes_lack_room(const struct space_model *model, const struct disk *disk)
{
    if (!local_volume_on(disk))
        return false;

    CS_AUTO(space_model) scratch = space_model_of(model->cluster, model->district);
    CS_AUTO(local_moves) moves = {0};
    struct cs_error error;

    return plan_local_moves(&scratch, disk, &moves, &error) < 0 && error.code == CS_FULL;
}

static bool evacuate(const struct space_model *model, const struct disk *disk, struct maintenance_step *step)
{
    if (!disk_is_retiring(disk) ||
        (disk->annotations.retirement == RETIREMENT_PROPOSED && disk_power(disk) != SPIN_SPINNING))
        return false;

    CS_AUTO(relocation) plan = plan_evacuation(model, disk, WHAT_CAN_BEGIN);
    size_t count = put_groups(step, &plan);

    if (count == 0)
        return disk_failure_warning(disk) && (plan.unplaced > 0 || local_volumes_lack_room(model, disk)) &&
               cut_burn_in_short(model, step);
    return announce(step, "retire", "moving %zu member%s to %s, as disk %s is retiring%s", count,
                    plural(count), names_of(&plan.targets).text, disk->record.name,
                    disk->annotations.retirement == RETIREMENT_PROPOSED ? " and spins anyway" : "");
}

bool put_widening(struct relocation *relocation, const char *reason, struct maintenance_step *step)
{
    size_t count = put_groups(step, relocation);

    return count > 0 && announce(step, "widen", "widening %zu group%s onto %s, as %s", count, plural(count),
                                 names_of(&relocation->targets).text, reason);
}

/* Of the contributing disks, in segments of volumes, as if the rest went into groups of today's code. */
struct space_summary {
    double capacity;
    double free;
    double yield; /* of a segment on a disk */
    const struct disk *best_pending;
    double pending;
};

static struct space_summary summarise_space(const struct space_model *model)
{
    struct code code = cluster_code(model->cluster);
    struct space_summary space = {.yield = code.data ? (double)code.data / (code.data + code.parity) : 1};

    foreach (const struct bin *bin, IN_ARRAY(model->bins, model->bin_count)) {
        if (bin->foreign || !disk_is_enlisted(bin->disk))
            continue;
        if (bin->disk->record.state == DISK_CONTRIBUTING) {
            space.capacity += space.yield * (double)bin->space.segments;
            space.free += space.yield * (double)bin->space.free_segments + (double)bin->slot_room;
        } else if (bin->usable && bin->room > bin->space.segments / 2) {
            space.pending += space.yield * (double)bin->space.free_segments;
            if (!space.best_pending || disk_watts_per_tb(bin->disk) < disk_watts_per_tb(space.best_pending))
                space.best_pending = bin->disk;
        }
    }
    return space;
}

static bool scale_out(const struct space_model *model, const struct space_summary *space,
                      struct maintenance_step *step)
{
    unsigned mark = model->cluster->policy.low_water;
    double lacking = space->capacity * mark / 100 - space->free;

    if (lacking <= 0)
        return false;

    CS_FREED char *reason = cs_sprintf("less than %u%% of the space is free", mark);
    CS_AUTO(relocation) plan = plan_widening(model, (uint64_t)lacking + 1);

    if (put_widening(&plan, reason, step))
        return true;
    if (!space->best_pending)
        return false;
    put_disk(step, space->best_pending)->state = DISK_CONTRIBUTING;
    return announce(step, "enlist", "disk %s contributes, as %s", space->best_pending->record.name, reason);
}

static int compare_costs(const void *a, const void *b)
{
    double first = disk_watts_per_tb(*(const struct disk *const *)a);
    double second = disk_watts_per_tb(*(const struct disk *const *)b);

    return (first > second) - (first < second);
}

/* What the middle byte costs. Many small disks do not hide that a few large ones hold most of the room. */
static double median_cost(const struct space_model *model)
{
    CS_FREED const void **disks = cs_alloc(model->bin_count, sizeof *disks);
    double above = 0;
    size_t count = 0;

    for (size_t i = 0; i < model->bin_count; i++) {
        if (model->bins[i].usable) {
            disks[count++] = model->bins[i].disk;
            above += (double)model->bins[i].disk->record.size / 2;
        }
    }
    qsort(disks, count, sizeof *disks, compare_costs);
    for (size_t i = 0; i < count; i++) {
        above -= (double)((const struct disk *)disks[i])->record.size;
        if (above <= 0)
            return disk_watts_per_tb(disks[i]);
    }
    return 0;
}

/* The costliest per byte, and of equals the one with the least to move. NULL while one retires. */
static const struct disk *find_costliest(const struct space_model *model)
{
    const struct disk *costliest = NULL;

    for (size_t i = 0; i < model->bin_count; i++) {
        const struct disk *disk = model->bins[i].disk;

        if (disk_is_retiring(disk))
            return NULL;
        if (!model->bins[i].usable)
            continue;
        if (disk->record.state == DISK_CONTRIBUTING && disk->annotations.retirement == RETIREMENT_NONE &&
            !first_live_volume(&disk->volumes) &&
            (!costliest || disk_watts_per_tb(disk) > disk_watts_per_tb(costliest) ||
             (disk_watts_per_tb(disk) == disk_watts_per_tb(costliest) &&
              disk->space.free_segments > costliest->space.free_segments)))
            costliest = disk;
    }
    return costliest;
}

static bool propose_retirement(const struct space_model *model, const struct space_summary *space,
                               struct maintenance_step *step)
{
    const struct policy *policy = &model->cluster->policy;
    struct code code = cluster_code(model->cluster);
    const struct disk *disk = policy->retire_ratio ? find_costliest(model) : NULL;
    double median = disk ? median_cost(model) : 0;

    if (!disk || disk_watts_per_tb(disk) < policy->retire_ratio * median ||
        model->cluster->enlisted <= code.data + code.parity + 1)
        return false;
    if (space->free + space->pending - space->yield * (double)disk->space.segments <
        space->capacity * policy->low_water / 100)
        return false;

    CS_AUTO(relocation) plan = plan_evacuation(model, disk, ALL_IN_FREE_ROOM);

    if (plan.unplaced > 0)
        return false;
    put_disk(step, disk);
    step->disk_annotations.retirement = RETIREMENT_PROPOSED;
    return announce(
        step, "retire",
        "disk %s is to be copied off when it next spins: it takes %.3g W per TB, and its peers %.3g",
        disk->record.name, disk_watts_per_tb(disk), median);
}

bool relocation_step(const struct space_model *model, struct maintenance_step *step)
{
    if (rebuild(model, step))
        return true;
    for (size_t i = 0; i < model->bin_count; i++)
        if (evacuate(model, model->bins[i].disk, step))
            return true;

    struct space_summary space = summarise_space(model);

    return spreading_step(model, step) || scale_out(model, &space, step) ||
           propose_retirement(model, &space, step);
}

void retirement_plan_clear(struct retirement_plan *plan)
{
    relocation_clear(&plan->members);
    local_moves_clear(&plan->volumes);
}

static int check_movable(const struct cluster *cluster, const struct disk *disk, struct retirement_plan *plan,
                         struct cs_error *error)
{
    CS_AUTO(space_model) model = space_model_of(cluster, disk->host->district);

    plan->members = plan_evacuation(&model, disk, ALL_OF_IT);
    if ((disk->groups.count > 0 || local_volume_on(disk)) && !disk_is_online(disk)) {
        cs_error_set(error, CS_BUSY, 0, "it is not online, so nothing can be copied from it");
        return cs_hint(error, "bring it back, or have it rebuilt (coldstore disk fail %s)",
                       disk->record.name);
    }
    if (plan->members.unplaced > 0) {
        cs_error_set(error, CS_FULL, 0, "no other disk has room for %zu of its %zu members",
                     plan->members.unplaced, disk->groups.count);
        return cs_hint(error, "add a disk (coldstore disk add PATH), and let it finish its burn-in");
    }
    foreach (const struct new_group *group, IN_ARRAY(plan->members.groups.items, plan->members.groups.count))
        bin_take(model_bin(&model, index_find(&cluster->disks_by_id, &group->record.incoming.disk)),
                 (struct run){group->record.incoming.start, group_span(&group->record)});
    return plan_local_moves(&model, disk, &plan->volumes, error);
}

int disk_plan_retirement(const struct cluster *cluster, const struct disk *disk, struct retirement_plan *plan,
                         struct cs_error *error)
{
    return check_movable(cluster, disk, plan, error) < 0
               ? cs_wrap(error, "cannot retire disk %s", disk->record.name)
               : 0;
}
