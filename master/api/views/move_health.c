/* The problems of volumes that are being moved, and of a change of the code. */
#include "common/base/memory.h"
#include "master/api/views/assessment.h"
#include "master/plan/upkeep/code_change.h"
#include "master/plan/upkeep/move_selection.h"
#include "master/plan/upkeep/move_stages.h"

static bool has_to_leave(const struct cluster *cluster, const struct volume_record *record)
{
    for (size_t i = 0; i < record->extent_count; i++)
        if (extent_has_to_leave(cluster, &record->extents[i]))
            return true;
    return false;
}

void assess_move(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    const struct volume_record *record = &volume->record;
    const struct volume_move *move = &record->move;

    if (move->stage != MOVE_NONE) {
        health->moving = true;
        health->settled &= move->stage == MOVE_COPYING && task_set_has(cluster->suspended, TASK_MOVE);
    }
    if (move->stage == MOVE_RELEASING && extent_margin(cluster, &move->other) < 0)
        health_note(health, GRADE_WARNING, "move", record->name,
                    cs_sprintf("volume %s cannot move on until it has released its space on disk %s",
                               record->name, cluster_disk_of(cluster, &move->other)->record.name),
                    "bring back the disks that are missing, or give them up (coldstore disk fail)");
    else if (*volume->setback.problem && !record->deleting && has_to_leave(cluster, record))
        health_note(
            health, GRADE_WARNING, "move", record->name,
            cs_sprintf("the last move of volume %s has failed: %s", record->name, volume->setback.problem),
            "it is tried again by itself; what cannot be read stays behind until it is written again");
}

static int find_obstacle(const struct cluster *cluster, const struct status_scope *scope,
                         struct cs_error *error)
{
    foreach (const struct district *district, IN_INDEX(&scope->districts))
        if (recoding_check_room(cluster, district, error) < 0)
            return -1;
    return moves_check_hosts(cluster, error);
}

void assess_recoding(const struct cluster *cluster, const struct status_scope *scope, struct health *health)
{
    const struct policy *policy = &cluster->policy;
    size_t groups = recoding_of(&scope->groups, policy).groups;
    struct cs_error obstacle;

    if (groups == 0)
        return;

    CS_FREED char *what = cs_sprintf("%zu %s yet to be replaced with code %u+%u", groups,
                                     groups == 1 ? "group has" : "groups have", policy->data, policy->parity);

    health->settled = false;
    if (find_obstacle(cluster, scope, &obstacle) < 0) {
        health_note(health, GRADE_WARNING, "code", "", cs_sprintf("%s, and %s", what, obstacle.message), "%s",
                    obstacle.hint);
        return;
    }
    health->moving = true;
    health_note(health, GRADE_NOTICE, "code", "", cs_strdup(what), "%s",
                task_set_has(cluster->suspended, TASK_MOVE)
                    ? "moves are paused or outside their hours (coldstore task schedule)"
                    : "wait for it (coldstore wait); coldstore tasks shows how long");
}
