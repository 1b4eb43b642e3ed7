#include "common/daemon.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
};

static sigset_t stopping_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    return signals;
}

void cs_daemon_wait(void)
{
    sigset_t signals = stopping_signals();
    int number;

    sigwait(&signals, &number);
}

static void print_usage(const struct cs_daemon *daemon, FILE *stream)
{
    fprintf(stream,
            "usage: %s FILE\n"
            "       %s --help | --version\n"
            "\n"
            "Runs %s in the foreground until SIGTERM.\n"
            "FILE is its JSON configuration: see docs/configuration.md.\n",
            daemon->program, daemon->program, daemon->purpose);
}

int cs_daemon_main(const struct cs_daemon *daemon, int argc, char **argv)
{
    const char *argument = argc == 2 ? argv[1] : "-";
    sigset_t signals = stopping_signals();
    struct cs_error error;

    if (strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0) {
        print_usage(daemon, stdout);
        return EXIT_DONE;
    }
    if (strcmp(argument, "--version") == 0) {
        printf("%s %s\n", daemon->program, CS_VERSION);
        return EXIT_DONE;
    }
    if (argument[0] == '-') {
        print_usage(daemon, stderr);
        return EXIT_USAGE;
    }

    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    if (daemon->run(argument, &error) == 0)
        return EXIT_DONE;
    fprintf(stderr, "%s: %s\n", daemon->program, error.message);
    if (*error.hint)
        fprintf(stderr, "  %s\n", error.hint);
    return EXIT_FAILED;
}
