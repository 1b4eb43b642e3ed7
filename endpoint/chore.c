#include "endpoint/chore.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/memory.h"
#include "endpoint/group/group_region.h"

struct chore {
    uint64_t revision;
    struct region **regions;
    size_t count;
    struct bell *bell;
    pthread_t thread;
    atomic_bool ended;
    int result; /* these two are the thread's until then */
    struct cs_error error;
};

static void *work(void *context)
{
    struct chore *chore = context;

    for (size_t i = 0; i < chore->count; i++) {
        struct region *region = chore->regions[i];

        if (chore->result == 0)
            chore->result = region->ops->write(region, NULL, region->size, 0, &chore->error);
        region->ops->free(region);
    }
    chore->ended = true;
    bell_ring(chore->bell);
    return NULL;
}

struct chore *chore_start(const struct volume_record *volume, struct switchboard *switchboard,
                          struct bell *bell)
{
    struct chore *chore = cs_alloc(1, sizeof *chore);

    chore->revision = volume->revision;
    chore->bell = bell;
    for (size_t i = 0; i < volume->extent_count; i++) {
        const struct extent *extent = &volume->extents[i];

        if (!extent_is_in_group(extent) || !(extent->fresh || volume->deleting))
            continue;

        struct route *route = switchboard_route(switchboard, &extent->group);

        if (route)
            *CS_APPEND(chore->regions, chore->count) = group_region_new(route, extent, FLAG_CLEARING);
        else if (!volume->deleting) /* else the group is being deleted too */
            chore->result =
                cs_fail(&chore->error, CS_FAILED, "this host has not been told of the volume's group");
        route_drop(route);
    }
    if (chore->count == 0 && chore->result == 0) {
        free(chore);
        return NULL;
    }
    if (pthread_create(&chore->thread, NULL, work, chore) != 0)
        abort();
    return chore;
}

bool chore_has_ended(const struct chore *chore)
{
    return chore->ended;
}

uint64_t chore_revision(const struct chore *chore)
{
    return chore->revision;
}

int chore_result(const struct chore *chore, struct cs_error *error)
{
    if (chore->result < 0)
        *error = chore->error;
    return chore->result;
}

void chore_free(struct chore *chore)
{
    if (!chore)
        return;
    pthread_join(chore->thread, NULL);
    free(chore->regions);
    free(chore);
}
