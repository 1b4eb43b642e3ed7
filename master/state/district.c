#include "master/state/district.h"

#include <stdlib.h>

#include "common/base/linear_hash.h"
#include "common/base/memory.h"

struct district *district_of_name(const struct cluster *cluster, const char *name)
{
    return cluster->districts[lh_shard(name, (unsigned)cluster->district_count)];
}

static void assign_district(const struct cluster *cluster, struct host *host)
{
    struct district *home =
        district_of_name(cluster, *host->record.unit ? host->record.unit : host->record.name);

    if (host->district && host->district != home) {
        host_mark_dirty(host);
        index_remove(&host->district->hosts, host);
    }
    host->district = home;
    index_include(&home->hosts, host);
    host_mark_dirty(host);
}

static void add_district(struct cluster *cluster)
{
    struct district *district = cs_alloc(1, sizeof *district);

    *district =
        (struct district){.number = (unsigned)cluster->district_count, .hosts = index_like(&cluster->hosts)};
    *CS_APPEND(cluster->districts, cluster->district_count) = district;
    if (district->number == 0)
        return;

    CS_AUTO(index) hosts = index_copy(&cluster->districts[lh_parent(district->number)]->hosts);

    for (size_t i = 0; i < hosts.count; i++)
        assign_district(cluster, hosts.items[i]);
}

void districts_update(struct cluster *cluster, struct host *host)
{
    size_t wanted =
        cs_min(cs_divide_up(cluster->disks.count, DISTRICT_DISKS), cluster->hosts.count / DISTRICT_HOSTS);

    if (host)
        assign_district(cluster, host);
    while (cluster->district_count < cs_max(wanted, 1))
        add_district(cluster);
}

void districts_clear(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->district_count; i++) {
        index_clear(&cluster->districts[i]->hosts);
        index_clear(&cluster->districts[i]->survey.neighbours);
        free(cluster->districts[i]);
    }
    free(cluster->districts);
    cluster->districts = NULL;
    cluster->district_count = 0;
}

static void append_all(struct index *index, const struct index *more)
{
    for (size_t i = 0; i < more->count; i++)
        index_append(index, more->items[i]);
}

struct district_contents contents_of(const struct cluster *cluster, const struct district *district)
{
    if (cluster->district_count == 1)
        return (struct district_contents){index_copy(&cluster->disks), index_copy(&cluster->groups),
                                          index_copy(&cluster->volumes_by_id)};

    struct district_contents contents = {index_like(&cluster->disks), index_like(&cluster->groups),
                                         index_like(&cluster->volumes_by_id)};

    foreach (const struct host *host, IN_INDEX(&district->hosts)) {
        append_all(&contents.disks, &host->disks);
        append_all(&contents.groups, &host->groups);
        append_all(&contents.volumes, &host->volumes);
    }
    index_sort(&contents.disks);
    index_sort(&contents.groups);
    index_sort(&contents.volumes);
    return contents;
}

void district_contents_clear(struct district_contents *contents)
{
    index_clear(&contents->disks);
    index_clear(&contents->groups);
    index_clear(&contents->volumes);
}

/* Scopes */

void status_sums_add(struct status_sums *sums, const struct status_sums *more)
{
    sums->disks_online += more->disks_online;
    sums->disks_gone += more->disks_gone;
    sums->spinning += more->spinning;
    sums->milliwatts += more->milliwatts;
    sums->repaired_blocks += more->repaired_blocks;
    sums->volume_bytes += more->volume_bytes;
    sums->local_volumes += more->local_volumes;
    if (more->has_groups && (!sums->has_groups || more->tolerance.disks < sums->tolerance.disks))
        sums->tolerance.disks = more->tolerance.disks;
    if (more->has_groups && (!sums->has_groups || more->tolerance.hosts < sums->tolerance.hosts))
        sums->tolerance.hosts = more->tolerance.hosts;
    sums->has_groups |= more->has_groups;
}

struct status_scope scope_of_cluster(const struct cluster *cluster)
{
    struct status_scope scope = {.hosts = index_copy(&cluster->hosts),
                                 .disks = index_copy(&cluster->disks),
                                 .groups = index_copy(&cluster->groups),
                                 .volumes_by_id = index_copy(&cluster->volumes_by_id),
                                 .volumes = index_copy(&cluster->volumes)};

    for (size_t i = 0; i < cluster->district_count; i++)
        index_append(&scope.districts, cluster->districts[i]);
    return scope;
}

struct status_scope scope_of(const struct cluster *cluster, const struct index *districts)
{
    if (districts->count == cluster->district_count)
        return scope_of_cluster(cluster);

    struct status_scope scope = {.hosts = index_like(&cluster->hosts),
                                 .disks = index_like(&cluster->disks),
                                 .groups = index_like(&cluster->groups),
                                 .volumes_by_id = index_like(&cluster->volumes_by_id),
                                 .volumes = index_like(&cluster->volumes)};

    append_all(&scope.districts, districts);
    foreach (const struct district *district, IN_INDEX(districts))
        append_all(&scope.hosts, &district->hosts);
    index_sort(&scope.hosts);
    foreach (const struct host *host, IN_INDEX(&scope.hosts)) {
        append_all(&scope.disks, &host->disks);
        append_all(&scope.groups, &host->groups);
        append_all(&scope.volumes_by_id, &host->volumes);
    }
    foreach (struct volume *volume, IN_INDEX(&scope.volumes_by_id))
        if (!volume->record.deleting)
            index_append(&scope.volumes, volume);
    index_sort(&scope.disks);
    index_sort(&scope.groups);
    index_sort(&scope.volumes_by_id);
    index_sort(&scope.volumes);
    return scope;
}

static int compare_numbers(const void *district, const void *item)
{
    return (int)((const struct district *)district)->number - (int)(*(struct district *const *)item)->number;
}

bool scope_has(const struct status_scope *scope, const struct district *district)
{
    return scope->districts.count > 0 &&
           bsearch(district, scope->districts.items, scope->districts.count, sizeof(void *), compare_numbers);
}

void status_scope_clear(struct status_scope *scope)
{
    index_clear(&scope->districts);
    index_clear(&scope->hosts);
    index_clear(&scope->disks);
    index_clear(&scope->groups);
    index_clear(&scope->volumes_by_id);
    index_clear(&scope->volumes);
}
