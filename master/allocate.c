#include "master/allocate.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "common/geometry.h"
#include "common/memory.h"
#include "common/size.h"
#include "master/status.h"

/* Each outweighs all of those below it together. */
enum merit {
    MERIT_IN_USE = 1,
    MERIT_NEAR_RACK = 2,
    MERIT_NEAR_HOST = 4,
    MERIT_SERVICE = 8,
};

/* The demand, with its names looked up. */
struct wishes {
    const struct cluster *cluster;
    const struct demand *demand;
    const struct host *host; /* or NULL */
    const char *rack;        /* or empty */
    struct index kindred;    /* the disks that the service uses */
};

struct candidate {
    const struct disk *disk;
    unsigned merit;
};

/* Disks of one host. */
struct choice {
    struct candidate *items;
    size_t count;
};

static void wishes_clear(struct wishes *wishes)
{
    index_clear(&wishes->kindred);
}

static void choice_clear(struct choice *choice)
{
    free(choice->items);
    *choice = (struct choice){0};
}

void allocation_clear(struct allocation *allocation)
{
    free(allocation->extents);
    *allocation = (struct allocation){0};
}

static const struct host *find_near_host(const struct cluster *cluster, const char *name)
{
    const struct host *host = index_find(&cluster->hosts, name);
    CS_FREED char *without_domain = cs_sprintf("%.*s", (int)strcspn(name, "."), name);

    return host ? host : index_find(&cluster->hosts, without_domain);
}

static void note_disks_of(struct wishes *wishes, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume->extent_count; i++)
        if (!index_find(&wishes->kindred, &volume->extents[i].disk))
            index_add(&wishes->kindred, cluster_disk_of(wishes->cluster, &volume->extents[i]));
}

static struct wishes wishes_of(const struct cluster *cluster, const struct demand *demand)
{
    struct wishes wishes = {.cluster = cluster,
                            .demand = demand,
                            .rack = "",
                            .kindred = index_by_id(offsetof(struct disk, record.id))};

    wishes.host = demand->near_host ? find_near_host(cluster, demand->near_host) : NULL;
    if (demand->near_rack && *demand->near_rack)
        wishes.rack = demand->near_rack;
    else if (wishes.host)
        wishes.rack = wishes.host->record.rack;
    for (size_t i = 0; demand->service && *demand->service && i < cluster->volumes.count; i++) {
        const struct volume *volume = cluster->volumes.items[i];

        if (strcmp(volume->record.service, demand->service) == 0)
            note_disks_of(&wishes, &volume->record);
    }
    return wishes;
}

static unsigned merit_of(const struct wishes *wishes, const struct disk *disk)
{
    unsigned merit = 0;

    if (index_find(&wishes->kindred, &disk->record.id))
        merit += MERIT_SERVICE;
    if (disk->host == wishes->host)
        merit += MERIT_NEAR_HOST;
    if (*wishes->rack && strcmp(disk->host->record.rack, wishes->rack) == 0)
        merit += MERIT_NEAR_RACK;
    if (disk->space.taken_count > 0)
        merit += MERIT_IN_USE;
    return merit;
}

static bool is_better(const struct candidate *a, const struct candidate *b)
{
    if (a->merit != b->merit)
        return a->merit > b->merit;
    return strverscmp(a->disk->record.name, b->disk->record.name) < 0;
}

static uint64_t usable_segments(const struct disk *disk)
{
    bool usable = disk->record.state == DISK_CONTRIBUTING && disk_is_online(disk) && !*disk->report->problem;

    return usable ? disk->space.free_segments : 0;
}

static uint64_t usable_segments_of_host(const struct host *host)
{
    uint64_t segments = 0;

    for (size_t i = 0; i < host->disks.count; i++)
        segments += usable_segments(host->disks.items[i]);
    return segments;
}

static bool holds(const struct disk *disk, const struct volume *volume)
{
    for (size_t i = 0; volume && i < volume->record.extent_count; i++)
        if (cs_id_equal(&volume->record.extents[i].disk, &disk->record.id))
            return true;
    return false;
}

static uint64_t room_of(const struct candidate *candidate)
{
    return candidate->disk->space.free_segments;
}

static int compare_room(const void *a, const void *b)
{
    return (room_of(a) < room_of(b)) - (room_of(a) > room_of(b));
}

/* The host's disks that the volume could spread to, the roomiest first. */
static struct choice candidates_of(const struct wishes *wishes, const struct host *host)
{
    struct choice all = {.items = cs_alloc(host->disks.count, sizeof *all.items)};

    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk *disk = host->disks.items[i];

        if (usable_segments(disk) > 0 && !holds(disk, wishes->demand->growing))
            all.items[all.count++] = (struct candidate){disk, merit_of(wishes, disk)};
    }
    qsort(all.items, all.count, sizeof *all.items, compare_room);
    return all;
}

/* The best candidate that is part of some smallest set with room for `segments`. The roomiest few are such
 * a set, and any disk that covers what the last of them has to cover can stand in for it. */
static size_t best_of_fewest(const struct choice *all, uint64_t segments)
{
    size_t best = 0;

    for (size_t i = 0; i < all->count && room_of(&all->items[i]) < segments; i++)
        segments -= room_of(&all->items[i]);
    for (size_t i = 1; i < all->count && room_of(&all->items[i]) >= segments; i++)
        if (is_better(&all->items[i], &all->items[best]))
            best = i;
    return best;
}

/* The disks to fill, in order. The host must have the room. */
static struct choice choose_disks(const struct wishes *wishes, const struct host *host, uint64_t segments)
{
    CS_AUTO(choice) all = candidates_of(wishes, host);
    struct choice chosen = {0};

    while (segments > 0) {
        assert(all.count > 0);

        struct candidate *best = &all.items[best_of_fewest(&all, segments)];

        segments -= cs_min(segments, room_of(best));
        *CS_APPEND(chosen.items, chosen.count) = *best;
        memmove(best, best + 1, (size_t)(&all.items[--all.count] - best) * sizeof *best);
    }
    return chosen;
}

static const struct host *choose_host(const struct wishes *wishes)
{
    const struct cluster *cluster = wishes->cluster;
    const struct volume *growing = wishes->demand->growing;
    uint64_t segments = wishes->demand->segments;
    struct candidate best = {0};
    size_t fewest = SIZE_MAX;

    assert(segments > 0);
    if (growing)
        return usable_segments_of_host(growing->host) >= segments ? growing->host : NULL;
    for (size_t i = 0; i < cluster->hosts.count; i++) {
        if (usable_segments_of_host(cluster->hosts.items[i]) < segments)
            continue;

        CS_AUTO(choice) chosen = choose_disks(wishes, cluster->hosts.items[i], segments);

        if (!best.disk || chosen.count < fewest ||
            (chosen.count == fewest && is_better(chosen.items, &best))) {
            best = chosen.items[0];
            fewest = chosen.count;
        }
    }
    return best.disk ? best.disk->host : NULL;
}

/* Takes up to `segments` of the disk, beginning at `start` if that is free. Returns how many are still
 * wanted. */
static uint64_t fill(const struct disk *disk, uint64_t start, uint64_t segments,
                     struct allocation *allocation)
{
    CS_AUTO(space) space = space_copy(&disk->space);
    struct run run = {start, cs_min(segments, space_free_at(&space, start))};

    while (segments > 0 && space.free_segments > 0) {
        if (run.segments == 0)
            run = space_find(&space, segments);
        space_take(&space, run);
        *CS_APPEND(allocation->extents, allocation->extent_count) = (struct extent){
            .disk = disk->record.id, .start = run.start, .segments = run.segments, .fresh = true};
        segments -= run.segments;
        run.segments = 0;
    }
    return segments;
}

static uint64_t fill_own_disks(const struct cluster *cluster, const struct volume *volume, uint64_t segments,
                               struct allocation *allocation)
{
    const struct extent *last = &volume->record.extents[volume->record.extent_count - 1];
    const struct disk *last_disk = cluster_disk_of(cluster, last);

    if (usable_segments(last_disk) > 0)
        segments = fill(last_disk, last->start + last->segments, segments, allocation);
    for (size_t i = 0; i < volume->host->disks.count; i++) {
        const struct disk *disk = volume->host->disks.items[i];

        if (disk != last_disk && usable_segments(disk) > 0 && holds(disk, volume))
            segments = fill(disk, UINT64_MAX, segments, allocation);
    }
    return segments;
}

/* Free segments, for a refusal. */
struct survey {
    uint64_t usable;
    uint64_t usable_on_one_host;
    uint64_t out_of_service;
    const struct host *awaited; /* one that is starting; or any that is down, if none is up */
};

static struct survey survey_cluster(const struct cluster *cluster)
{
    struct survey survey = {0};
    bool any_up = false;

    for (size_t i = 0; i < cluster->hosts.count; i++) {
        const struct host *host = cluster->hosts.items[i];
        uint64_t usable = usable_segments_of_host(host);

        survey.usable += usable;
        survey.usable_on_one_host = cs_max(survey.usable_on_one_host, usable);
        any_up |= host->up;
        if (host_is_starting(host))
            survey.awaited = host;
    }
    if (!any_up && cluster->hosts.count > 0)
        survey.awaited = cluster->hosts.items[0];
    for (size_t i = 0; i < cluster->disks.count; i++) {
        const struct disk *disk = cluster->disks.items[i];

        if (disk->record.state == DISK_CONTRIBUTING)
            survey.out_of_service += disk->space.free_segments - usable_segments(disk);
    }
    return survey;
}

static struct cs_size_text size_of(uint64_t segments)
{
    return cs_size_text(segments * CS_SEGMENT_BYTES);
}

static int refuse(const struct cluster *cluster, const struct demand *demand, struct cs_error *error)
{
    struct survey survey = survey_cluster(cluster);
    uint64_t most =
        demand->growing ? usable_segments_of_host(demand->growing->host) : survey.usable_on_one_host;

    if (survey.awaited && survey.usable + survey.out_of_service >= demand->segments) {
        if (host_check_up(survey.awaited, error) < 0)
            return -1;
        return cs_fail(error, CS_UNAVAILABLE, "host %s is still starting", survey.awaited->record.name);
    }
    if (survey.usable >= demand->segments)
        cs_error_set(
            error, CS_FULL, 0,
            "not enough space: a volume lies on one host, and of the %s that is free only %s is on %s host",
            size_of(survey.usable).text, size_of(most).text, demand->growing ? "its" : "any one");
    else
        cs_error_set(error, CS_FULL, 0, "not enough space: only %s is free", size_of(survey.usable).text);
    if (survey.out_of_service > 0)
        return cs_hint(error, "another %s is on disks that are out of service: see coldstore status",
                       size_of(survey.out_of_service).text);
    return cs_hint(error, "ask for less, delete a volume, or add a disk (coldstore disk add PATH)");
}

int allocate(const struct cluster *cluster, const struct demand *demand, struct allocation *allocation,
             struct cs_error *error)
{
    CS_AUTO(wishes) wishes = wishes_of(cluster, demand);
    const struct volume *growing = demand->growing;
    uint64_t segments = demand->segments;

    *allocation = (struct allocation){.host = choose_host(&wishes)};
    if (!allocation->host)
        return refuse(cluster, demand, error);
    if (growing)
        segments = fill_own_disks(cluster, growing, segments, allocation);

    CS_AUTO(choice) chosen = choose_disks(&wishes, allocation->host, segments);

    for (size_t i = 0; i < chosen.count; i++)
        segments = fill(chosen.items[i].disk, UINT64_MAX, segments, allocation);
    if (allocation->extent_count + (growing ? growing->record.extent_count : 0) > CS_EXTENTS_MAX) {
        allocation_clear(allocation);
        cs_error_set(error, CS_FULL, 0, "the volume would lie in more than %d pieces", CS_EXTENTS_MAX);
        return cs_hint(error, "add a disk, and create a volume of the full size there");
    }
    return 0;
}
