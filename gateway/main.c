/* coldstore-gateway FILE: serves the cluster's buckets over S3. */
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "clientlib/cluster.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "common/rpc/connection_pool.h"
#include "common/rpc/listener.h"
#include "gateway/mirror/mirrors.h"
#include "gateway/protocol/server.h"
#include "gateway/reporting.h"

struct gateway {
    int pid_file;
    int listener; /* until the server has it */
    struct coldstore_cluster *cluster;
    struct s3_service service;
    struct s3_server *server;
};

static void gateway_clear(struct gateway *gateway)
{
    struct s3_service *service = &gateway->service;

    service->stopping = true;
    if (service->store)
        object_store_interrupt(service->store);
    s3_server_stop(gateway->server);
    if (service->link)
        gateway_link_stop(service->link);
    mirrors_stop(service->mirrors);
    if (service->store)
        object_store_close(service->store);
    if (service->pool)
        rpc_pool_free(service->pool);
    audit_queue_stop(service->audit);
    access_log_close(service->log);
    coldstore_close(gateway->cluster);
    cs_close_descriptor(&gateway->listener);
    cs_close_descriptor(&gateway->pid_file);
}

/* All that can fail for a fault of this machine comes before the store, which takes the lease. */
static int claim_resources(struct gateway *gateway, const struct gateway_config *config,
                           struct cs_error *error)
{
    if (*config->pid_file && (gateway->pid_file = cs_pid_file_claim(config->pid_file, error)) < 0)
        return -1;
    if ((gateway->listener = listener_open(config->listen, error)) < 0)
        return -1;
    if (*config->access_log &&
        !(gateway->service.log = access_log_open(config->access_log, ACCESS_LOG_BYTES, error)))
        return -1;
    return cs_make_directory(config->flash, 0700, error);
}

/* Nothing is restored before a request has been let in, and by then the link has heard from the Master. */
static bool get_flash_key(void *service, uint8_t key[FLASH_KEY_BYTES])
{
    const struct s3_service *self = service;

    return self->link && gateway_link_flash_key(self->link, key, FLASH_KEY_BYTES);
}

static int start(struct gateway *gateway, const struct gateway_config *config, struct cs_error *error)
{
    struct s3_service *service = &gateway->service;
    struct gateway_hooks hooks = reporting_hooks(service);
    struct object_store_options options = {
        .flash = config->flash,
        .address = config->address.name,
        .patience_ms = config->patience_seconds * SECOND_MS,
        .restore_batch_ms = config->restore_batch_ms,
        .day_ms = config->day_ms,
        .restored_bytes = config->restored_bytes,
        .flash_key = {get_flash_key, service},
    };

    if (claim_resources(gateway, config, error) < 0)
        return -1;
    gateway->cluster = cluster_open(&config->client);
    service->config = config;
    service->pool = rpc_pool_new();
    if (!(service->audit = audit_queue_start(config, error)))
        return -1;
    if (!(service->store = object_store_open(gateway->cluster, &options, error)) ||
        !(service->mirrors = mirrors_start(config, service->store, error)) ||
        !(service->link = gateway_link_start(config, &hooks, error)))
        return -1;
    gateway->server = s3_server_start(gateway->listener, service, error);
    gateway->listener = -1;
    return gateway->server ? 0 : -1;
}

/* Or every segment that is read would be mapped and faulted in anew. The store trims the heap when idle. */
static void keep_freed_memory(void)
{
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 128 << 20);
    mallopt(M_ARENA_MAX, 1);
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);
    CS_AUTO(gateway) gateway = {.pid_file = -1, .listener = -1};

    if (gateway_config_load(path, config, error) < 0)
        return -1;
    if (only_check)
        return 0;
    keep_freed_memory();
    if (start(&gateway, config, error) < 0)
        return -1;
    cs_log("the gateway %s (coldstore %s) serves S3 at %s", config->address.name, CS_VERSION,
           config->address.url);
    cs_daemon_wait(NULL);
    return 0;
}

int main(int argc, char **argv)
{
    return cs_daemon_main(&(struct cs_daemon){"coldstore-gateway", "coldstore's S3 gateway", run}, argc,
                          argv);
}
