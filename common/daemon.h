/* The frame of a program that runs from one configuration file until it is told to stop. */
#pragma once

#include "common/error.h"

struct cs_daemon {
    const char *program;
    const char *purpose; /* completes "Runs ..." */
    /* Called before there is any thread, with SIGTERM and SIGINT blocked and SIGPIPE ignored. */
    int (*run)(const char *config_path, struct cs_error *error);
};

/* Returns the exit status. */
int cs_daemon_main(const struct cs_daemon *daemon, int argc, char **argv);

/* Returns when SIGTERM or SIGINT has come. */
void cs_daemon_wait(void);
