#include "master/control/widening.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "master/plan/allocation/row_layout.h"
#include "master/plan/upkeep/disk_lifecycle.h"
#include "master/state/group_status.h"

enum {
    WIDENING_MS = 10000,
};

static bool begin_widening(struct term *term, const char *name, uint64_t size,
                           struct allocation_request request, struct maintenance_step *step)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct cs_error shows_in_the_request;

    request.growing = index_find(&term->cluster.volumes, name);
    if ((request.growing ? request.growing->record.protect : request.protect) == PROTECT_LOCAL ||
        term->cluster.groups.count == 0 || (request.growing && request.growing->record.size >= size))
        return false;

    CS_AUTO(space_model) model = space_model_of(&term->cluster, first_district(&term->cluster, &request));
    uint64_t wanted =
        cs_divide_up(size - (request.growing ? request.growing->record.size : 0), CS_SEGMENT_BYTES);
    uint64_t available = 0;
    uint64_t in_slots = 0;

    for (size_t i = 0; i < model.bin_count; i++) {
        available += bin_room_for(&model.bins[i], PROTECT_SYNC);
        in_slots += model.bins[i].slot_room;
    }
    if (wanted > available)
        return false;

    CS_AUTO(relocation) plan = plan_widening(&model, wanted - cs_min(wanted, in_slots));
    CS_FREED char *reason = cs_sprintf("volume %s needs the room", name);

    return put_widening(&plan, reason, step) && term_put_step(term, step, &shows_in_the_request) == 0;
}

static bool await_widening(struct term *term, const struct new_groups *groups, int64_t deadline_ms)
{
    CS_LOCKED(&term->lock);
    struct cs_error it_goes_on_by_itself;

    for (size_t i = 0; i < groups->count; i++) {
        const struct group *group;

        while ((group = index_find(&term->cluster.groups, &groups->items[i].record.id)) &&
               (group->incoming || !group_is_reported(group)))
            if (term_wait(term, deadline_ms, "a group to be widened", &it_goes_on_by_itself) < 0)
                return false;
    }
    return true;
}

void widen_for(struct term *term, const char *volume, uint64_t size, const struct allocation_request *prefs)
{
    int64_t deadline = cs_now_ms() + WIDENING_MS;

    for (bool more = true; more;) {
        CS_AUTO(maintenance_step) step = {0};

        more =
            begin_widening(term, volume, size, *prefs, &step) && await_widening(term, &step.groups, deadline);
    }
}
