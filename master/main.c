/* coldstore-master FILE: serves the API, and runs the main loop in each ZooKeeper session. */
#include <signal.h>
#include <unistd.h>

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "master/api/audit.h"
#include "master/api/authentication.h"
#include "master/api/routes.h"
#include "master/console/listener.h"
#include "master/console/monitor.h"
#include "master/console/routes.h"
#include "master/main_loop.h"

enum {
    CONNECTIONS_MAX = 16384 /* each endpoint and each Controller keeps one */
};

struct master {
    struct leadership lead;
    struct cs_error fatal; /* set by the ZooKeeper thread, and read once that has ended */
};

/* Another session would meet the same secret, root or record. */
static bool is_fatal(enum cs_code code)
{
    return code == CS_DENIED || code == CS_INVALID || code == CS_UNSUPPORTED || code == CS_DAMAGED;
}

static int run_session(struct zk *zk, void *context, struct cs_error *error)
{
    struct master *master = context;
    int result = main_loop_run(zk, &master->lead, error);

    leadership_stand_by(&master->lead, NULL, 0);
    if (result < 0 && is_fatal(error->code)) {
        master->fatal = *error;
        cs_error_prefix(&master->fatal, "cannot use %s in ZooKeeper", master->lead.config->zookeeper.root);
        kill(getpid(), SIGTERM);
    }
    return result;
}

static int run_until_stopped(const struct master_config *config, struct login_throttle *throttle,
                             struct cs_error *error)
{
    struct master master = {0};
    CS_AUTO(monitor) monitor = {.lock = PTHREAD_MUTEX_INITIALIZER};

    leadership_init(&master.lead, config);
    master.lead.monitor = &monitor;

    struct rpc_service service = {.routes = master_routes,
                                  .texts = console_routes,
                                  .first_admin = &config->first_admin,
                                  .identify = identify_token,
                                  .throttle = throttle,
                                  .context = &master.lead,
                                  .connections = CONNECTIONS_MAX,
                                  .dispatch = audit_dispatch,
                                  .page_origins = console_origins};
    char plain_address[CS_ADDRESS_SIZE];
    struct rpc_server *server = rpc_server_start(config->listen, &config->credentials, &service, error);

    if (!server)
        return -1;

    struct rpc_server *plain_server = console_listen(config, &service, plain_address);

    master.lead.own = origins_of(config, plain_address);
    cs_log("Master %s (coldstore %s) listens on %s", config->name, CS_VERSION, config->listen);

    struct zk_connector *connector =
        zk_connector_start(&config->zookeeper, &config->secret, run_session, &master);

    cs_daemon_wait(config->credentials.identity);
    zk_connector_stop(connector);
    rpc_server_stop(plain_server);
    rpc_server_stop(server);
    cs_log("stopped");
    *error = master.fatal;
    return error->code == CS_OK ? 0 : -1;
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    struct master_config config;

    if (master_config_load(path, &config, error) < 0)
        return -1;
    if (only_check)
        return 0;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;

    CS_AUTO(cs_identity) identity;

    cs_identity_init(&identity, &config.credentials);

    struct login_throttle *throttle = login_throttle_new();
    int result = run_until_stopped(&config, throttle, error);

    login_throttle_free(throttle);
    return result;
}

int main(int argc, char **argv)
{
    return cs_daemon_main(
        &(struct cs_daemon){"coldstore-master", "a coldstore Master, active or standby,", run}, argc, argv);
}
