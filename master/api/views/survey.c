#include "master/api/views/survey.h"

#include "common/base/memory.h"
#include "master/api/views/task_views.h"
#include "master/api/views/unit_views.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power.h"

enum {
    SURVEY_AGE_MS = 60000 /* for what comes with time alone */
};

static void note_neighbour(struct district_survey *survey, struct district *district)
{
    for (size_t i = 0; i < survey->neighbours.count; i++)
        if (survey->neighbours.items[i] == district)
            return;
    index_append(&survey->neighbours, district);
}

static void note_group(struct district_survey *survey, const struct group *group)
{
    note_neighbour(survey, group->host->district);
    for (unsigned member = 0; member < group_width(&group->record); member++)
        note_neighbour(survey, group->disks[member]->host->district);
}

static void note_neighbours(const struct cluster *cluster, const struct status_scope *scope,
                            struct district_survey *survey)
{
    index_clear(&survey->neighbours);
    note_neighbour(survey, scope->districts.items[0]);
    foreach (const struct group *group, IN_INDEX(&scope->groups))
        note_group(survey, group);
    foreach (const struct disk *disk, IN_INDEX(&scope->disks))
        foreach (const struct group *group, IN_INDEX(&disk->groups))
            note_neighbour(survey, group->host->district);
    foreach (const struct volume *volume, IN_INDEX(&scope->volumes_by_id))
        foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count)) {
            if (extent_is_in_group(extent))
                note_group(survey, cluster_group_of(cluster, extent));
            else
                note_neighbour(survey, cluster_disk_of(cluster, extent)->host->district);
        }
}

static uint64_t changes_around(const struct district_survey *survey)
{
    uint64_t changes = 0;

    foreach (const struct district *district, IN_INDEX(&survey->neighbours))
        changes += district->changes;
    return changes;
}

static bool has_nothing_to_say(const struct health *health)
{
    const struct rebuild_progress *rebuild = &health->rebuild;

    return health->level == HEALTH_OK && health->settled && !health->moving && health->problems.count == 0 &&
           !*health->advice && health->unprotected_bytes == 0 &&
           rebuild->recovering + rebuild->waiting_for_room + rebuild->waiting_for_delay + rebuild->held == 0;
}

static void survey_district(const struct cluster *cluster, struct district *district, int64_t now_ms)
{
    struct district_survey *survey = &district->survey;
    CS_AUTO(status_scope) scope = scope_of(cluster, &(struct index){(void *[]){district}, 1, 0, NULL});
    CS_AUTO(index) claimants = hosts_with_claims(cluster, &scope);
    CS_AUTO(health) health;
    json_auto_t *tasks = view_tasks(cluster, &scope, 1);

    health_assess_parts(cluster, &scope, now_ms, &health);

    struct power_sums power = power_sums_of(&scope.disks);

    survey->quiet = has_nothing_to_say(&health) && json_array_size(tasks) == 0 && claimants.count == 0 &&
                    power.waiting == 0;
    survey->sums = health.sums;
    survey->sums.spinning = power.spinning;
    survey->sums.milliwatts = power.milliwatts;
    foreach (struct host *host, IN_INDEX(&scope.hosts))
        host->surveyed = host_count_disks(host);
    note_neighbours(cluster, &scope, survey);
    survey->changes = changes_around(survey);
    survey->taken_ms = now_ms;
}

static bool is_current(const struct district_survey *survey, int64_t now_ms)
{
    return survey->neighbours.count > 0 && survey->changes == changes_around(survey) &&
           now_ms - survey->taken_ms < SURVEY_AGE_MS;
}

struct status_scope survey_scope(const struct cluster *cluster, int64_t now_ms)
{
    CS_AUTO(index) visited = {0};
    struct status_sums rest = {0};

    if (cluster->district_count == 1 || records_are_outdated(cluster) || cluster->unconfirmed)
        return scope_of_cluster(cluster);
    foreach (struct district *district, IN_POINTERS(cluster->districts, cluster->district_count)) {
        if (!is_current(&district->survey, now_ms))
            survey_district(cluster, district, now_ms);
        if (district->survey.quiet)
            status_sums_add(&rest, &district->survey.sums);
        else
            index_append(&visited, district);
    }

    struct status_scope scope = scope_of(cluster, &visited);

    scope.rest = rest;
    return scope;
}

void health_assess(const struct cluster *cluster, int64_t now_ms, struct health *health)
{
    CS_AUTO(status_scope) scope = survey_scope(cluster, now_ms);

    health_assess_within(cluster, &scope, now_ms, health);
}
