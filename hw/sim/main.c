/* coldstore-sim FILE */
#include <malloc.h>

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "hw/sim/routes.h"

enum {
    CONNECTIONS_MAX = 256
};

static int serve(struct sim *sim, struct cs_error *error)
{
    const struct sim_config *config = sim->config;
    struct rpc_service service = {.routes = sim_routes,
                                  .first_admin = &config->first_admin,
                                  .context = sim,
                                  .connections = CONNECTIONS_MAX};
    struct rpc_server *server = rpc_server_start(config->listen, &config->credentials, &service, error);

    if (!server)
        return -1;
    cs_log("the simulator of unit %s (coldstore %s) listens on %s", config->fabric.name, CS_VERSION,
           config->listen);
    cs_daemon_wait(config->credentials.identity);
    rpc_server_stop(server);
    return 0;
}

/* A second simulator would take the first one's mount and testbeds for leftovers. */
static int claim(const char *directory, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf("%s/.lock", directory);

    return cs_make_directory(directory, 0700, error) < 0 ? -1 : cs_pid_file_claim(path, error);
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    CS_AUTO(sim_config) config = {0};

    if (sim_config_load(path, &config, error) < 0)
        return -1;
    if (only_check)
        return 0;

    CS_CLOSED int run_lock = claim(config.run, error);
    CS_CLOSED int testbeds_lock = run_lock < 0 ? -1 : claim(config.testbeds, error);

    if (testbeds_lock < 0)
        return -1;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;

    CS_AUTO(cs_identity) identity;

    cs_identity_init(&identity, &config.credentials);

    struct sim sim = {&config, unit_start(&config, error)};
    int result = sim.unit ? serve(&sim, error) : -1;

    unit_stop(sim.unit);
    return result;
}

int main(int argc, char **argv)
{
    /* The drives' caches fill and drain all the time, and must not cost a fault per page. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 512 << 20);
    return cs_daemon_main(&(struct cs_daemon){"coldstore-sim", "a simulated unit of disks", run}, argc, argv);
}
