/* coldstore-master FILE */
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"
#include "common/memory.h"
#include "master/office.h"
#include "master/routes.h"

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
};

static const char usage[] = "usage: coldstore-master FILE\n"
                            "       coldstore-master --help | --version\n"
                            "\n"
                            "Runs a coldstore Master, active or standby, in the foreground until SIGTERM.\n"
                            "FILE is its JSON configuration: see docs/configuration.md.\n";

struct master {
    struct seat seat;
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
    int result = office_run(zk, &master->seat, error);

    if (result < 0 && is_fatal(error->code)) {
        master->fatal = *error;
        cs_error_prefix(&master->fatal, "cannot use %s in ZooKeeper", master->seat.config->zookeeper.root);
        kill(getpid(), SIGTERM);
    }
    return result;
}

/* Before there is any thread, so that all of them inherit the mask. */
static void block_signals(sigset_t *stopping)
{
    sigemptyset(stopping);
    sigaddset(stopping, SIGTERM);
    sigaddset(stopping, SIGINT);
    pthread_sigmask(SIG_BLOCK, stopping, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static int run_until_stopped(const struct master_config *config, struct cs_error *error)
{
    struct master master = {0};
    sigset_t stopping;
    int number;

    block_signals(&stopping);
    seat_init(&master.seat, config);

    struct rpc_server *server =
        rpc_server_start(config->listen, &config->secret, master_routes, &master.seat, error);

    if (!server)
        return -1;
    cs_log("Master %s (coldstore %s) listens on %s", config->name, CS_VERSION, config->listen);

    struct zk_keeper *keeper = zk_keeper_start(&config->zookeeper, &config->secret, run_session, &master);

    sigwait(&stopping, &number);
    zk_keeper_stop(keeper);
    rpc_server_stop(server);
    cs_log("stopped");
    *error = master.fatal;
    return error->code == CS_OK ? 0 : -1;
}

static int run(const char *path, struct cs_error *error)
{
    struct master_config config;

    if (master_config_load(path, &config, error) < 0)
        return -1;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;
    return run_until_stopped(&config, error);
}

int main(int argc, char **argv)
{
    const char *argument = argc == 2 ? argv[1] : "-";
    struct cs_error error;

    if (strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0) {
        fputs(usage, stdout);
        return EXIT_DONE;
    }
    if (strcmp(argument, "--version") == 0) {
        puts("coldstore-master " CS_VERSION);
        return EXIT_DONE;
    }
    if (argument[0] == '-') {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    if (run(argument, &error) == 0)
        return EXIT_DONE;
    fprintf(stderr, "coldstore-master: %s\n", error.message);
    if (*error.hint)
        fprintf(stderr, "  %s\n", error.hint);
    return EXIT_FAILED;
}
