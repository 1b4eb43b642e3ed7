#include "master/api/views/unit_views.h"

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/plan/power_supply.h"
#include "master/plan/switching.h"
#include "master/state/status.h"

struct index hosts_with_claims(const struct cluster *cluster, const struct status_scope *scope)
{
    struct index hosts = index_like(&cluster->hosts);

    foreach (const struct disk *disk, IN_INDEX(&scope->disks)) {
        struct host *home =
            *disk->annotations.home ? index_find(&cluster->hosts, disk->annotations.home) : NULL;

        if (home)
            index_include(&hosts, home);
    }
    foreach (const struct volume *volume, IN_INDEX(&scope->volumes)) {
        struct host *nearest = cluster_first_disk(cluster, volume)->host;

        if (nearest != volume->host && nearest->was_lost)
            index_include(&hosts, nearest);
    }
    return hosts;
}

struct disk_counts host_count_disks(const struct host *host)
{
    struct disk_counts counts = {0};

    foreach (const struct disk *disk, IN_INDEX(&host->disks)) {
        counts.present += !disk_is_gone(disk);
        counts.online += disk_is_online(disk);
    }
    return counts;
}

static json_t *view_host(const struct host *host, const struct status_scope *scope, bool has_claims)
{
    const struct host_record *record = &host->record;
    struct disk_counts disks = scope_has(scope, host->district) ? host_count_disks(host) : host->surveyed;

    return json_pack("{s:s, s:s, s:s, s:b, s:b, s:b, s:b, s:s, s:s, s:o, s:o, s:o}", "name", record->name,
                     "rack", record->rack, "unit", record->unit, "up", host->up, "serving",
                     host->up && host->report.serving, "drained", record->drained, "restorable",
                     host->up && (record->drained || has_claims), "address", record->address, "portal",
                     record->portal, "disk_count", cs_json_u64(disks.present), "disks_online",
                     cs_json_u64(disks.online), "volume_count", cs_json_u64(host->volumes.count));
}

json_t *view_hosts(const struct cluster *cluster, const struct status_scope *scope)
{
    CS_AUTO(index) claimants = hosts_with_claims(cluster, scope);
    json_t *hosts = json_array();

    foreach (const struct host *host, IN_INDEX(&cluster->hosts))
        json_array_append_new(hosts,
                              view_host(host, scope, index_find(&claimants, host->record.name) != NULL));
    return hosts;
}

static json_t *view_unit(const struct cluster *cluster, const struct unit *unit, int64_t now_ms)
{
    const struct unit_report *view = unit_view(unit, now_ms);
    json_t *backups = json_array();
    json_t *board_problems = json_array();

    foreach (const struct controller *controller, IN_ARRAY(unit->controllers, CS_COUNT(unit->controllers))) {
        const struct unit_report *report = &controller->report;

        if (!controller_is_alive(controller, now_ms))
            continue;
        if (*report->problem)
            json_array_append_new(board_problems, json_pack("{s:s, s:o, s:b}", "host", report->host, "what",
                                                            cs_json_text(report->problem), "starting",
                                                            report->board_starting));
        else if (report != view)
            json_array_append_new(backups, json_string(report->host));
    }
    return json_pack("{s:s, s:s?, s:o, s:o, s:I}", "name", unit->name, "controller", view ? view->host : NULL,
                     "backups", backups, "board_problems", board_problems, "longest_start_ms",
                     (json_int_t)supply_longest_wait_ms(cluster, unit));
}

json_t *view_units(const struct cluster *cluster, int64_t now_ms)
{
    json_t *units = json_array();

    for (size_t i = 0; i < cluster->units.count; i++)
        json_array_append_new(units, view_unit(cluster, cluster->units.items[i], now_ms));
    return units;
}

json_t *view_fabric(const struct cluster *cluster, const struct unit *unit, const json_t *parts,
                    int64_t now_ms)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    json_t *json = view_unit(cluster, unit, now_ms);
    json_t *named = json_is_array(parts) ? json_deep_copy(parts) : json_array();
    json_t *faults = json_array();

    foreach (json_t *part, IN_JSON(named)) {
        const char *name = json_string_value(json_object_get(part, "name"));
        const struct disk *disk = name ? disk_in_bay(&disks, name) : NULL;
        bool pulled = disk && disk_is_gone(disk) && !disk->annotations.lapsed;

        if (pulled)
            json_object_del(part, "fault");
        else if (disk)
            json_object_set_new(part, "disk", json_string(disk->record.name));
    }
    foreach (const struct part_fault *fault, IN_ARRAY(unit->faults, unit->fault_count))
        if (fault_matters(&disks, fault))
            json_array_append_new(faults, json_pack("{s:s, s:o, s:o}", "part", fault->part, "what",
                                                    cs_json_text(fault->what), "action",
                                                    cs_json_text(fault->action)));
    json_object_set_new(json, "parts", named);
    json_object_set_new(json, "faults", faults);
    return json;
}
