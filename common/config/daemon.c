#include "common/config/daemon.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>

#include "common/base/log.h"

enum {
    EXIT_DONE,
    EXIT_FAILED,
    EXIT_USAGE,
};

enum {
    DAY = 24 * 60 * 60
};

static sigset_t stopping_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    return signals;
}

static void warn_of_expiry(struct cs_identity *identity)
{
    long days = ((time_t)cs_identity_certificate(identity).expires - time(NULL)) / DAY;

    if (days < CS_CERTIFICATE_WARNING_DAYS)
        cs_log("the certificate has %ld days left: `coldstore certificate renew`, `init` or `up` renews it",
               days > 0 ? days : 0);
}

void cs_daemon_wait(struct cs_identity *identity)
{
    sigset_t signals = stopping_signals();
    unsigned long seconds = 0;

    do {
        if (identity)
            cs_identity_reload(identity);
        if (identity && seconds++ % DAY == 0)
            warn_of_expiry(identity);
    } while (sigtimedwait(&signals, NULL, &(struct timespec){.tv_sec = identity ? 1 : DAY}) < 0);
}

/* Each connection takes a descriptor, and a Master has one from every host. */
static void allow_many_descriptors(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

static void print_usage(const struct cs_daemon *daemon, FILE *stream)
{
    fprintf(stream,
            "usage: %s [--check] FILE\n"
            "       %s --help | --version\n"
            "\n"
            "Runs %s in the foreground until SIGTERM.\n"
            "FILE is its JSON configuration: see docs/reference/configuration.md.\n"
            "--check only reads it and the keys that it names, and says what is wrong.\n",
            daemon->program, daemon->program, daemon->purpose);
}

int cs_daemon_main(const struct cs_daemon *daemon, int argc, char **argv)
{
    bool only_check = argc == 3 && strcmp(argv[1], "--check") == 0;
    const char *argument = argc == 2 || only_check ? argv[argc - 1] : "-";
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
    allow_many_descriptors();
    if (daemon->run(argument, only_check, &error) == 0)
        return EXIT_DONE;
    fprintf(stderr, "%s: %s\n", daemon->program, error.message);
    if (*error.hint)
        fprintf(stderr, "  %s\n", error.hint);
    return EXIT_FAILED;
}
