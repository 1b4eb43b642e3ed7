/* coldstore-endpoint FILE */

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "common/records/geometry.h"
#include "common/zookeeper/presence.h"
#include "endpoint/host/heap.h"
#include "endpoint/host/heartbeat.h"
#include "endpoint/host/routes.h"

enum {
    CONNECTIONS_MAX = 2048
};

static int serve(const struct endpoint_config *config, struct host *host, struct wakeup *news,
                 struct cs_error *error)
{
    struct rpc_service service = {.routes = endpoint_routes,
                                  .bytes = &endpoint_io_route,
                                  .keyed = &endpoint_append_route,
                                  .context = host,
                                  .connections = CONNECTIONS_MAX};
    struct rpc_server *server = rpc_server_start(config->listen, &config->credentials, &service, error);

    if (!server)
        return -1;
    cs_log("endpoint %s (coldstore %s) listens on %s", config->name, CS_VERSION, config->listen);

    struct presence *presence = presence_start(&config->zookeeper, &config->secret, config->name);
    struct heartbeat *heartbeat = heartbeat_start(config, host, news);

    cs_daemon_wait(config->credentials.identity);
    host_quiesce(host);
    heartbeat_stop(heartbeat);
    rpc_server_stop(server);
    presence_stop(presence);
    return 0;
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    CS_AUTO(endpoint_config) config = {0};
    struct wakeup news;

    if (endpoint_config_load(path, &config, error) < 0)
        return -1;
    if (only_check)
        return 0;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;

    CS_AUTO(cs_identity) identity;

    cs_identity_init(&identity, &config.credentials);
    wakeup_init(&news);

    struct host *host = host_start(&config, &news, error);
    int result = host ? serve(&config, host, &news, error) : -1;

    host_stop(host);
    return result;
}

int main(int argc, char **argv)
{
    heap_keep_freed();
    return cs_daemon_main(&(struct cs_daemon){"coldstore-endpoint", "a host's coldstore endpoint", run}, argc,
                          argv);
}
