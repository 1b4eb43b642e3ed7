/* coldstore-controller FILE */
#include <stdlib.h>

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "controller/control/state.h"

enum {
    CONNECTIONS_MAX = 256 /* libserialport uses select(), so the board must get a descriptor below 1024 */
};

static struct controller *controller_new(const struct controller_config *config)
{
    struct controller *controller = cs_alloc(1, sizeof *controller);

    controller->config = config;
    controller->incarnation = cs_id_random();
    controller->model.fabric = &config->fabric;
    controller->model.enumeration_ms = config->enumeration_ms;
    CS_COPY(controller->problem, "it is being opened");
    controller->board_starting = true;
    pthread_mutex_init(&controller->lock, NULL);
    controller->client = rpc_client_new(&config->credentials);
    pthread_cond_init(&controller->changed, NULL);
    for (int part = 0; part < config->fabric.count; part++)
        if (config->fabric.parts[part].kind == FABRIC_HOST)
            *CS_APPEND(controller->pollers, controller->poller_count) =
                (struct usb_poller){.controller = controller, .host = part};
    return controller;
}

static void stop(struct controller *controller)
{
    CS_LOCKED(&controller->lock);

    controller->stopping = true;
    controller_announce(controller);
}

static void work_until_stopped(struct controller *controller)
{
    size_t count = controller->poller_count + 2;
    CS_FREED pthread_t *threads = cs_alloc(count, sizeof *threads);

    for (size_t i = 0; i < count; i++) {
        void *(*task)(void *) = i == 0 ? heartbeat_run : i == 1 ? board_loop_run : usb_poller_run;

        if (pthread_create(&threads[i], NULL, task,
                           i < 2 ? (void *)controller : &controller->pollers[i - 2]) != 0)
            abort();
    }
    cs_daemon_wait(controller->config->credentials.identity);
    stop(controller);
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    CS_AUTO(controller_config) config = {0};

    if (controller_config_load(path, &config, error) < 0)
        return -1;
    if (only_check)
        return 0;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;

    CS_AUTO(cs_identity) identity;

    cs_identity_init(&identity, &config.credentials);

    CS_FREED struct controller *controller = controller_new(&config);
    struct rpc_service service = {
        .routes = controller_routes, .context = controller, .connections = CONNECTIONS_MAX};
    struct rpc_server *server = rpc_server_start(config.listen, &config.credentials, &service, error);

    if (server) {
        cs_log("the Controller of unit %s on host %s (coldstore %s) listens on %s", config.fabric.name,
               config.name, CS_VERSION, config.listen);
        work_until_stopped(controller);
        rpc_server_stop(server);
    }
    for (size_t i = 0; i < controller->poller_count; i++)
        json_decref(controller->pollers[i].devices);
    free(controller->pollers);
    rpc_client_free(controller->client);
    return server ? 0 : -1;
}

int main(int argc, char **argv)
{
    return cs_daemon_main(
        &(struct cs_daemon){"coldstore-controller", "one of a unit's two coldstore Controllers", run}, argc,
        argv);
}
