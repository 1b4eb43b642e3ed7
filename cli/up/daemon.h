/* The processes of a cluster whose directory is the working directory. Each is known by the lock on
 * run/NAME.pid, writes log/NAME.log and listens on one loopback port. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "common/base/error.h"

/* In the order in which they start. */
enum daemon_kind {
    DAEMON_ZOOKEEPER,
    DAEMON_SIM,
    DAEMON_MASTER,
    DAEMON_PORTAL,     /* all have one port, which stands in for a floating address */
    DAEMON_CONTROLLER, /* this and the next two are a host's */
    DAEMON_ENDPOINT,
    DAEMON_TGTD,    /* started by its endpoint */
    DAEMON_GATEWAY, /* on no host */
};

struct daemon {
    enum daemon_kind kind;
    char name[32];  /* "endpoint-h1" */
    char owner[16]; /* "h1", "m1" or "g1"; empty for ZooKeeper and the simulator */
    char ip[16];
    unsigned port;    /* 0 until one is chosen */
    pid_t child;      /* if this process started it; else 0 */
    off_t log_offset; /* where the output of that start begins */
};

struct daemon_address {
    char text[24];
};

/* `number` counts from 1 among the daemons of that kind. */
struct daemon daemon_of(enum daemon_kind kind, unsigned number);
struct daemon_address daemon_address(const struct daemon *daemon);
bool daemon_is_on_a_host(const struct daemon *daemon);

/* Fails, naming what to install, unless every program that a cluster needs is there. */
int daemon_check_programs(bool simulated, bool s3, struct cs_error *error);

/* A process that has been killed, and has yet to die, is waited for and does not count. */
bool daemon_runs(const struct daemon *daemon);
/* It runs, and has come as far as to claim its pid file. */
bool daemon_has_started(const struct daemon *daemon);

/* Starts it detached. `environment` is as for cs_spawn(). */
int daemon_start(struct daemon *daemon, const char *const *environment, struct cs_error *error);
void daemon_signal(const struct daemon *daemon, int number);

/* Fails, after showing the end of its log, if a daemon that this process started no longer runs. */
int daemon_check_child(struct daemon *daemon, struct cs_error *error);
void daemon_show_log(const struct daemon *daemon);

/* These stop processes gently at first and then by force, and return 0 if there was none. The second takes
 * every kind from `first` on, gateways before hosts before Masters, and goes by the pid files alone. */
int daemon_stop(const struct daemon *daemon, struct cs_error *error);
int daemon_stop_all(enum daemon_kind first, struct cs_error *error);
