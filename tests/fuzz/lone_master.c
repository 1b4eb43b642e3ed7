#include "tests/fuzz/lone_master.h"

#include <curl/curl.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/config/identity.h"
#include "master/api/views/survey.h"
#include "master/control/heartbeats.h"
#include "master/control/key_loop.h"
#include "master/notify/delivery.h"
#include "master/notify/incidents.h"
#include "master/notify/message.h"
#include "master/notify/notifier.h"
#include "master/settings/replication.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/master_sample.h"

enum {
    HOSTS = 3,
    DISK_SEGMENTS = 1000,
};

struct world {
    struct lone_master *running;
    _Atomic int64_t now_ms;
};

/* The functions that are stood in for have no argument to carry it. */
static struct world *world(void)
{
    static struct world world;

    return &world;
}

__typeof__(cs_now_ms) __wrap_cs_now_ms;
__typeof__(cs_sleep_ms) __wrap_cs_sleep_ms;
__typeof__(cs_wait_until) __wrap_cs_wait_until;
__typeof__(cs_log) __wrap_cs_log;
__typeof__(term_start_threads) __wrap_term_start_threads;
__typeof__(rpc_send) __wrap_rpc_send;
__typeof__(rpc_send_watched) __wrap_rpc_send_watched;
__typeof__(rpc_post_bytes) __wrap_rpc_post_bytes;
__typeof__(deliver_message) __wrap_deliver_message;
__typeof__(key_ring_load) __wrap_key_ring_load;
CURL *__wrap_curl_easy_init(void);

int64_t __wrap_cs_now_ms(void)
{
    return world()->now_ms;
}

void __wrap_cs_sleep_ms(int64_t milliseconds)
{
    world()->now_ms += milliseconds;
}

bool __wrap_cs_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t deadline_ms)
{
    (void)condition, (void)mutex;
    world()->now_ms = deadline_ms > world()->now_ms ? deadline_ms : world()->now_ms;
    return false;
}

/* The line is made, for the sanitizers to see, and dropped. */
void __wrap_cs_log(const char *format, ...)
{
    char line[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
}

int __wrap_term_start_threads(struct term *term, size_t count, void *(*task)(void *), void *context,
                              struct cs_error *error)
{
    (void)term, (void)count, (void)task, (void)context, (void)error;
    return 0;
}

json_t *__wrap_rpc_send(struct rpc_client *client, const char *address, const struct rpc_call *call,
                        struct cs_error *error)
{
    (void)client, (void)call;
    return json_is_object(world()->running->host_reply)
               ? json_deep_copy(world()->running->host_reply)
               : cs_fail_null(error, CS_UNAVAILABLE, "%s does not answer", address);
}

json_t *__wrap_rpc_send_watched(struct rpc_client *client, const char *address, const struct rpc_call *call,
                                struct rpc_watch *watch, struct cs_error *error)
{
    watch->answered = json_is_object(world()->running->host_reply);
    return __wrap_rpc_send(client, address, call, error);
}

uint8_t *__wrap_rpc_post_bytes(struct rpc_client *client, const char *address,
                               const struct rpc_bytes_call *call, struct rpc_watch *watch, size_t *reply_size,
                               struct cs_error *error)
{
    (void)client, (void)call, (void)watch;
    *reply_size = 0;
    return cs_fail_null(error, CS_UNAVAILABLE, "%s does not answer", address);
}

int __wrap_deliver_message(const struct channel *channel, const json_t *message, const atomic_bool *cancelled,
                           struct cs_error *error)
{
    (void)channel, (void)cancelled, (void)error;
    must(json_is_object(message));
    return 0;
}

int __wrap_key_ring_load(const char *path, struct key_ring *ring, struct cs_error *error)
{
    (void)path, (void)error;
    *ring = (struct key_ring){{{{"0123456789abcdef"}, {1}}}, 1};
    return 0;
}

/* Inputs name addresses, so a way out that is not stood in for must not be taken. */
CURL *__wrap_curl_easy_init(void)
{
    abort();
}

static struct master_config *config(void)
{
    static struct cs_identity identity;
    static struct master_config config = {
        .name = "m1",
        .unit = "u1",
        .key_file = "keys",
        .secret = {"0123456789abcdef"},
        .policy = {.data = 2, .parity = 1, .max_data = 2, .rebuild_delay = 600, .host_timeout_ms = 1500}};

    if (!config.credentials.identity) {
        must(cs_id_parse(LONE_ID, &config.cluster));
        cs_identity_init(&identity, &config.credentials);
    }
    return &config;
}

static struct host_report report_of(const struct cluster *cluster, const struct host *host)
{
    struct host_report report = sample_report(cluster, host);

    report.cluster = config()->cluster;
    report.disk_format = CS_DISK_FORMAT_NEWEST;
    CS_COPY(report.name, host->record.name);
    CS_COPY(report.unit, host->record.unit);
    CS_COPY(report.address, host->record.address);
    CS_COPY(report.portal, host->record.portal);
    return report;
}

static void hear_hosts(struct cluster *cluster)
{
    foreach (struct host *host, IN_INDEX(&cluster->hosts)) {
        struct host_report report = report_of(cluster, host);

        host_take_report(cluster, host, &report, world()->now_ms);
    }
    cluster->unconfirmed = false;
}

int lone_master_start(struct lone_master *master, struct zk *zk, struct cs_error *error)
{
    *master = (struct lone_master){.monitor.lock = PTHREAD_MUTEX_INITIALIZER};
    world()->running = master;
    world()->now_ms = 1000000;
    leadership_init(&master->lead, config());
    master->lead.monitor = &master->monitor;
    master->term = term_begin(config(), zk, SAMPLE_EPOCH, 0, error);
    if (!master->term)
        return -1;
    master->term->lease_ms = INT64_MAX;
    keys_begin(master->term);
    must(settings_start(master->term, error) == 0 &&
         monitor_start(&master->monitor, master->term, error) == 0);
    hear_hosts(&master->term->cluster);
    leadership_take(&master->lead, master->term);
    return 0;
}

static void look_for_incidents(struct term *term)
{
    const json_t *open = term_document(term, INCIDENTS_DOCUMENT, "open");
    CS_AUTO(incidents) incidents = {.open = json_is_object(open) ? json_deep_copy(open) : NULL};
    CS_AUTO(health) health;

    health_assess(&term->cluster, world()->now_ms, &health);

    json_t *news = incidents_observe(&incidents, &term->cluster, &health, world()->now_ms);

    if (news)
        json_decref(message_compose(news, term->config, health_names[health.level], 1, 1));
}

void lone_master_keep_documents(struct lone_master *master, const struct settings *settings)
{
    struct term *term = master->term;

    monitor_store_history(&master->monitor);

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    settings_update(term, settings, CS_IGNORED);
    look_for_incidents(term);
}

json_t *lone_master_heartbeat(struct lone_master *master)
{
    const struct cluster *cluster = &master->term->cluster;
    CS_AUTO(host_report) report = report_of(cluster, index_find(&cluster->hosts, "h1"));

    return host_report_to_json(&report);
}

void lone_master_clear(struct lone_master *master)
{
    if (master->term) {
        leadership_leave(&master->lead);
        term_free(master->term);
    }
    monitor_clear(&master->monitor);
    *master = (struct lone_master){0};
    world()->running = NULL;
}

static void put_records(struct term *term)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct extent extent = {.disk = {{1}}, .segments = 1};
    struct volume_record volume = {
        config()->cluster, "v", "s", "h1", .size = CS_MIB, .revision = 2, .target_id = 1, .extents = &extent,
        .extent_count = 1};
    struct cs_error error;

    for (unsigned number = 1; number <= HOSTS; number++) {
        struct host_record host = {.unit = "u1",
                                   .address = "127.0.0.1:1",
                                   .portal = "127.0.0.1:2",
                                   .disk_format = CS_DISK_FORMAT_NEWEST};
        struct disk_record disk = {.id = {{(uint8_t)number}},
                                   .path = "/d",
                                   .state = DISK_CONTRIBUTING,
                                   .size = (uint64_t)DISK_SEGMENTS * CS_SEGMENT_BYTES,
                                   .segments = DISK_SEGMENTS};

        cs_format(host.name, sizeof host.name, "h%u", number);
        cs_format(disk.name, sizeof disk.name, "d%u", number);
        CS_COPY(disk.host, host.name);
        if (number == 2) {
            CS_COPY(disk.unit, host.unit);
            CS_COPY(disk.bay, "b1");
        }
        must(term_put_host(term, &host, &error) == 0);
        hear_hosts(&term->cluster);
        must(term_put_disk(term, &disk, &(struct disk_annotations){0}, &error) == 0);
    }
    hear_hosts(&term->cluster);
    must(term_put_volume(term, &volume, &error) == 0);
}

struct zk lone_master_records(void)
{
    static struct zk zk;

    if (!zk.znodes) {
        struct lone_master master;

        zk.znodes = json_object();
        must(metadata_prepare(&zk, &config()->cluster, CS_IGNORED) == 0);
        must(lone_master_start(&master, &zk, CS_IGNORED) == 0);
        put_records(master.term);
        lone_master_clear(&master);
    }
    return (struct zk){json_copy(zk.znodes)};
}
