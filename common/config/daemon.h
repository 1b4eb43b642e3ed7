/* The frame of a program that runs from one configuration file until it is told to stop. */
#pragma once

#include "common/config/identity.h"

struct cs_daemon {
    const char *program;
    const char *purpose; /* completes "Runs ..." */
    /* Called before there is any thread, with SIGTERM and SIGINT blocked and SIGPIPE ignored. With
     * `only_check` it returns once it has read its files, and touches nothing. */
    int (*run)(const char *config_path, bool only_check, struct cs_error *error);
};

/* Returns the exit status. */
int cs_daemon_main(const struct cs_daemon *daemon, int argc, char **argv);

/* Returns when SIGTERM or SIGINT has come. Meanwhile it takes up a renewed certificate, and warns daily of
 * one that is near its end. `identity` is NULL for a daemon that calls with a token. */
void cs_daemon_wait(struct cs_identity *identity);
