#include "endpoint/host/host.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/records/assignment_change.h"
#include "common/records/geometry.h"
#include "endpoint/host/disk/maintenance.h"
#include "endpoint/host/disks.h"
#include "endpoint/host/groups.h"
#include "endpoint/host/heap.h"
#include "endpoint/host/inventory.h"
#include "endpoint/host/lineage_check.h"
#include "endpoint/host/spin_orders.h"
#include "endpoint/host/volumes.h"

enum {
    WATCH_INTERVAL_MS = 200,
    RETRY_INTERVAL_MS = 2000,
    ORPHANED_MS = 3000,
    HELD_MS = 5000, /* after which an orphan sends initiators back to the Masters' portal */
};

static void carry_out(struct host *host)
{
    host->searched_tree = 0;
    host_update_spin_times(host);
    host_open_disks(host);
    host_compare_disks(host);
    host_serve_volumes(host);
    host->next_attempt_ms = cs_now_ms() + RETRY_INTERVAL_MS;
    wakeup_signal(host->news);
}

static void mend(struct host *host)
{
    CS_LOCKED(&host->work_lock);

    host_save_mark(host);
    if (host->orphaned)
        exports_disconnect_held(host->exports, HELD_MS);

    bool urgent = (host->serving && !exports_serving(host->exports)) || host_clearing_has_ended(host);
    bool replugged = atomic_exchange(&host->replugged, false);

    if (host->assignment.stamp.epoch == 0 || (!urgent && !replugged && cs_now_ms() < host->next_attempt_ms))
        return;

    bool opened = host_open_disks(host);

    if (host_compare_disks(host) || opened || urgent || host->unfinished) {
        host_serve_volumes(host);
        wakeup_signal(host->news);
    }
    host->next_attempt_ms = cs_now_ms() + RETRY_INTERVAL_MS;
}

static void *watch(void *context)
{
    struct host *host = context;
    struct heap_watch heap = {0};

    while (wakeup_wait(&host->wakeup, WATCH_INTERVAL_MS)) {
        settings_copy_save(&host->settings);
        mend(host);
        heap_trim_if_idle(&heap);
        heap_trim_if_grown(&heap);
    }
    return NULL;
}

static const char *unless_empty(const char *text)
{
    return text[0] ? text : NULL;
}

static void on_group_news(void *context)
{
    struct host *host = context;

    wakeup_signal(host->news);
    group_workers_wake(host->workers);
}

struct host *host_start(const struct endpoint_config *config, struct wakeup *news, struct cs_error *error)
{
    struct exports_setup setup = {config->run, config->portal, unless_empty(config->tgtd_pid_file),
                                  unless_empty(config->tgtd_log), &config->secret};
    struct host *host = cs_alloc(1, sizeof *host);

    wakeup_init(&host->wakeup);
    host->exports = exports_start(&setup, error);
    if (host->exports && *config->unit)
        host->bay_map = bay_map_start(config->unit, config->name, host_request_rescan, host, error);
    if (!host->exports || (*config->unit && !host->bay_map)) {
        exports_stop(host->exports);
        free(host);
        return NULL;
    }
    host->config = config;
    host->news = news;
    host->incarnation = cs_id_random();
    host->heard_ms = host->started_ms = cs_now_ms();
    pthread_mutex_init(&host->format_lock, NULL);
    pthread_mutex_init(&host->work_lock, NULL);
    pthread_mutex_init(&host->lock, NULL);
    fair_lock_init(&host->move_turn);
    host_load_mark(host);
    settings_copy_init(&host->settings, config);
    host->workers = group_workers_new();
    host->network = network_new(config, on_group_news, host);
    host->dispatcher = network_dispatcher(host->network);
    host->extent_server = extent_server_new(network_env(host->network));
    host->append_server = append_server_new(&config->secret, APPEND_MEMORY_MAX);
    host_update_spin_times(host);
    group_workers_start(host->workers, host->network);
    if (pthread_create(&host->thread, NULL, watch, host) != 0)
        abort();
    return host;
}

void host_quiesce(struct host *host)
{
    exports_cut(host->exports);
    network_cancel(host->network);
    host_cancel_spindles(host);
}

void host_stop(struct host *host)
{
    if (!host)
        return;
    host_quiesce(host);
    group_workers_stop(host->workers);
    wakeup_stop(&host->wakeup);
    pthread_join(host->thread, NULL);
    exports_stop(host->exports);
    append_server_free(host->append_server);
    host_drop_volumes(host);
    assignment_clear(&host->assignment);
    host_release_disks(host);
    extent_server_free(host->extent_server);
    network_free(host->network);
    free(host->workers);
    bay_map_stop(host->bay_map);
    settings_copy_save(&host->settings);
    settings_copy_clear(&host->settings);
    free(host->disks);
    free(host);
}

void host_note_heartbeat(struct host *host, uint64_t epoch, const struct spin_orders *orders)
{
    exports_tick(host->exports);
    if (epoch > 0)
        host->heard_ms = cs_now_ms();
    host->orphaned = cs_now_ms() - host->heard_ms >= ORPHANED_MS;
    host_hear_spin_orders(host, orders);

    CS_LOCKED(&host->lock);

    host->epoch = cs_max(host->epoch, epoch);
}

static bool disks_have_settings(struct host *host)
{
    CS_LOCKED(&host->lock);

    for (size_t i = 0; i < host->disk_count; i++)
        if (maintenance_owes_settings(host->disks[i]))
            return false;
    return true;
}

json_t *host_describe_settings(struct host *host)
{
    return settings_copy_describe(&host->settings, disks_have_settings(host));
}

void host_hear_settings(struct host *host, const json_t *field)
{
    if (!settings_copy_hear(&host->settings, field))
        return;

    CS_LOCKED(&host->lock);

    wakeup_signal(&host->wakeup);
    for (size_t i = 0; i < host->disk_count; i++)
        wakeup_signal(&host->disks[i]->wakeup);
}

void host_pause_tasks(struct host *host, unsigned kinds)
{
    host->paused = kinds;
    group_workers_pause(host->workers, kinds);
}

int host_assign(struct host *host, struct assignment *assignment, bool hold, struct cs_error *error)
{
    CS_LOCKED(&host->work_lock);
    const struct order_stamp *current = &host->assignment.stamp;

    if (host_accept_epoch(host, assignment->stamp.epoch, error) < 0)
        return -1;
    if (assignment->stamp.epoch == current->epoch && assignment->stamp.serial < current->serial)
        return cs_fail(error, CS_STALE, "host %s already has a later assignment", host->config->name);
    if (assignment->base > 0 && assignment_complete(assignment, &host->assignment, error) < 0)
        return -1;
    if (!hold && host_check_lineage(host, &assignment->lineage, error) < 0)
        return -1;
    assignment_clear(&host->assignment);
    host->assignment = *assignment;
    host->told_to_hold = hold;
    *assignment = (struct assignment){0};
    carry_out(host);
    return 0;
}

static struct disk_record *copy_assigned_disks(struct host *host, size_t *count)
{
    CS_LOCKED(&host->work_lock);

    *count = host->assignment.disk_count;
    return cs_duplicate(host->assignment.disks, *count, sizeof *host->assignment.disks);
}

/* The device may have to spin up, so assignments go on meanwhile. One that the host opens is locked. */
int host_format(struct host *host, uint64_t epoch, struct format_order *order, struct cs_error *error)
{
    CS_LOCKED(&host->format_lock);

    if (host_accept_epoch(host, epoch, error) < 0)
        return -1;

    CS_FREED struct disk_record *members = copy_assigned_disks(host, &order->member_count);
    CS_AUTO(bay_devices) bays = bay_map_devices(host->bay_map);

    if (*order->bay)
        CS_COPY(order->path, device_in_bay(&bays, order->bay));
    else
        CS_COPY(order->bay, bay_of_device(&bays, order->path));
    if (!*order->path)
        return cs_fail(error, CS_UNAVAILABLE, "host %s sees no disk in bay %s", host->config->name,
                       order->bay);
    order->label.cluster = host->config->cluster;
    order->flash = host->config->flash;
    order->spin_up_ms = bay_map_spin_up_ms(host->bay_map);
    order->members = members;
    return format_disk(order, error);
}

int host_scrub(struct host *host, uint64_t epoch, const struct cs_id *disk, const struct cs_id *request,
               struct cs_error *error)
{
    if (host_accept_epoch(host, epoch, error) < 0)
        return -1;

    CS_LOCKED(&host->lock);
    struct hosted_disk *hosted = host_find_disk(host, disk);

    if (!hosted || host->stamp.epoch == 0)
        return cs_fail(error, CS_UNAVAILABLE, "host %s has not taken up that disk yet", host->config->name);
    return hosted_disk_scrub(hosted, request, error);
}

json_t *host_inventory(struct host *host, uint64_t epoch, const json_t *devices, struct cs_error *error)
{
    CS_LOCKED(&host->work_lock);

    if (host_accept_epoch(host, epoch, error) < 0)
        return NULL;

    CS_AUTO(bay_devices) bays = bay_map_devices(host->bay_map);
    json_auto_t *paths = devices ? json_deep_copy(devices) : json_array();

    for (size_t i = 0; i < bays.count; i++)
        json_array_append_new(paths, json_string(bays.items[i].node));
    return inventory_take(host->config, &host->settings, paths, bay_map_starts_at_once(host->bay_map));
}

void host_report(struct host *host, bool in_heartbeat, struct host_report *report)
{
    const struct endpoint_config *config = host->config;
    CS_AUTO(bay_devices) bays = bay_map_devices(host->bay_map);
    CS_LOCKED(&host->lock);

    *report = (struct host_report){
        .cluster = config->cluster,
        .incarnation = host->incarnation,
        .number = ++host->report_number,
        .stamp = host->stamp,
        .term = host->term,
        .on_hold = host->on_hold,
        .keeps_lineage = true,
        .remembers = host->remembers,
        .mark = host->mark,
        .serving = host->serving,
        .disks = cs_alloc(host->disk_count, sizeof *report->disks),
        .disk_count = host->disk_count,
        .volumes = cs_alloc(host->volume_count, sizeof *report->volumes),
        .volume_count = host->volume_count,
        .spin_allowance_ms = host->own_allowance_ms,
        .disk_format = CS_DISK_FORMAT_NEWEST,
        .takes_changes = true,
        .postponed = cs_duplicate(host->postponed.ids, host->postponed.count, sizeof *report->postponed),
        .postponed_count = host->postponed.count,
    };
    CS_COPY(report->name, config->name);
    CS_COPY(report->rack, config->rack);
    CS_COPY(report->unit, bay_map_unit(host->bay_map));
    CS_COPY(report->address, config->listen);
    CS_COPY(report->portal, config->portal);
    host_report_groups(host, report);
    for (size_t i = 0; i < host->disk_count; i++) {
        hosted_disk_report(host->disks[i], &bays, in_heartbeat, &report->disks[i]);
        disk_lineage_report(host->disks[i], &report->disks[i], &report->discrepancies);
        report->disks[i].behind = !host->disks[i]->knows_moves;
    }
    for (size_t i = 0; i < host->volume_count; i++) {
        report->volumes[i] = host->volumes[i].report;
        volume_unreadable(host->volumes[i].volume, &report->volumes[i].unreadable);
        if (host->volumes[i].mover)
            report->volumes[i].move = mover_report(host->volumes[i].mover);
    }
}
