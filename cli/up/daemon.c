#include "cli/up/daemon.h"

#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/up/pid_file.h"
#include "cli/up/zookeeper.h"
#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/base/process.h"

enum {
    DYING_MS = 30000,
    GENTLE_STOP_MS = 15000,
    POLL_MS = 10,
    LOG_TAIL_BYTES = 2048,
};

static const char *const kind_names[] = {
    [DAEMON_ZOOKEEPER] = "zookeeper",
    [DAEMON_SIM] = "sim",
    [DAEMON_MASTER] = "master",
    [DAEMON_PORTAL] = "portal",
    [DAEMON_CONTROLLER] = "controller",
    [DAEMON_ENDPOINT] = "endpoint",
    [DAEMON_TGTD] = "tgtd",
    [DAEMON_GATEWAY] = "gateway",
};

bool daemon_is_on_a_host(const struct daemon *daemon)
{
    return daemon->kind >= DAEMON_CONTROLLER && daemon->kind <= DAEMON_TGTD;
}

struct daemon daemon_of(enum daemon_kind kind, unsigned number)
{
    struct daemon daemon = {.kind = kind};
    bool on_host = daemon_is_on_a_host(&daemon);

    if (kind >= DAEMON_MASTER)
        cs_format(daemon.owner, sizeof daemon.owner, "%c%u",
                  on_host                  ? 'h'
                  : kind == DAEMON_GATEWAY ? 'g'
                                           : 'm',
                  number);
    cs_format(daemon.name, sizeof daemon.name, "%s%s%s", kind_names[kind], *daemon.owner ? "-" : "",
              daemon.owner);
    /* Each host and each Master has an address of its own, so that it can be cut off from the rest. */
    cs_format(daemon.ip, sizeof daemon.ip, "127.0.%u.%u", kind == DAEMON_MASTER,
              on_host                 ? number + 1
              : kind == DAEMON_MASTER ? number
                                      : 1);
    return daemon;
}

struct daemon_address daemon_address(const struct daemon *daemon)
{
    struct daemon_address address;

    cs_format(address.text, sizeof address.text, "%s:%u", daemon->ip, daemon->port);
    return address;
}

static char *pid_path(const struct daemon *daemon)
{
    return cs_sprintf("run/%s.pid", daemon->name);
}

/* The lock that a daemon inherits, and so holds from its first instant. Without it, one that an interrupted
 * `up` had only just started would be taken for absent, and started twice. */
static char *inherited_lock_path(const struct daemon *daemon)
{
    return daemon->kind == DAEMON_ZOOKEEPER ? pid_path(daemon) : cs_sprintf("run/%s.lock", daemon->name);
}

static char *log_path(const struct daemon *daemon)
{
    return cs_sprintf("log/%s.log", daemon->name);
}

static char *program_of(enum daemon_kind kind, struct cs_error *error)
{
    CS_FREED char *own = cs_sprintf("coldstore-%s", kind_names[kind]);

    if (kind == DAEMON_ZOOKEEPER)
        return zookeeper_find_java(error);
    return kind == DAEMON_TGTD ? cs_system_program("tgtd", "tgt", error) : cs_own_program(own, error);
}

int daemon_check_programs(bool simulated, bool s3, struct cs_error *error)
{
    for (enum daemon_kind kind = DAEMON_ZOOKEEPER; kind <= (s3 ? DAEMON_GATEWAY : DAEMON_TGTD); kind++) {
        CS_FREED char *program = program_of(kind, error);

        if (!program && (simulated || (kind != DAEMON_SIM && kind != DAEMON_CONTROLLER)))
            return -1;
    }
    return 0;
}

static bool has_live_holder(const char *path)
{
    int64_t deadline = cs_now_ms() + DYING_MS;
    pid_t pid = 0;

    while (cs_pid_file_held(path, &pid)) {
        if (pid == 0 || !process_is_dying(pid) || cs_now_ms() >= deadline)
            return true;
        cs_sleep_ms(POLL_MS);
    }
    return false;
}

bool daemon_has_started(const struct daemon *daemon)
{
    CS_FREED char *pid_file = pid_path(daemon);

    return has_live_holder(pid_file);
}

bool daemon_runs(const struct daemon *daemon)
{
    CS_FREED char *lock = inherited_lock_path(daemon);

    return daemon_has_started(daemon) || has_live_holder(lock);
}

static pid_t spawn_program(const struct daemon *daemon, const char *const *environment, const char *log,
                           int lock, struct cs_error *error)
{
    CS_FREED char *program = program_of(daemon->kind, error);
    CS_FREED char *root = getcwd(NULL, 0); /* so that ps shows which cluster it belongs to */
    CS_FREED char *config = cs_sprintf("%s/etc/%s.json", root ? root : ".", daemon->name);
    const struct cs_spawn spawn = {
        .argv = (const char *const[]){program, config, NULL},
        .environment = environment,
        .log = log,
        .descriptors = &lock,
        .descriptor_count = 1,
        .own_session = true,
    };

    if (!program)
        return -1;
    return daemon->kind == DAEMON_ZOOKEEPER ? zookeeper_spawn(program, spawn, error)
                                            : cs_spawn(&spawn, error);
}

int daemon_start(struct daemon *daemon, const char *const *environment, struct cs_error *error)
{
    CS_FREED char *log = log_path(daemon);
    CS_FREED char *lock_path = inherited_lock_path(daemon);
    CS_CLOSED int lock = cs_pid_file_lock(lock_path, error);
    struct stat status;

    daemon->log_offset = stat(log, &status) == 0 ? status.st_size : 0;

    pid_t pid = lock < 0 ? -1 : spawn_program(daemon, environment, log, lock, error);

    if (pid < 0 || cs_pid_file_write(lock, pid, error) < 0)
        return cs_wrap(error, "%s", daemon->name);
    daemon->child = pid;
    return 0;
}

void daemon_signal(const struct daemon *daemon, int number)
{
    CS_FREED char *path = pid_path(daemon);
    pid_t pid = pid_file_holder(path);

    if (pid)
        kill(pid, number);
}

void daemon_show_log(const struct daemon *daemon)
{
    CS_FREED char *path = log_path(daemon);
    CS_CLOSED int fd = open(path, O_RDONLY | O_CLOEXEC);
    off_t last = lseek(fd, 0, SEEK_END) - LOG_TAIL_BYTES;
    bool cut = last > daemon->log_offset;
    char tail[LOG_TAIL_BYTES + 1] = "";
    char *rest = tail;

    if (pread(fd, tail, LOG_TAIL_BYTES, cut ? last : daemon->log_offset) <= 0)
        return;
    if (cut)
        strsep(&rest, "\n");
    fprintf(stderr, "The end of %s:\n", path);
    while (rest && *rest)
        fprintf(stderr, "  %s\n", strsep(&rest, "\n"));
}

int daemon_check_child(struct daemon *daemon, struct cs_error *error)
{
    int status = 0;

    if (!daemon->child || waitpid(daemon->child, &status, WNOHANG) == 0)
        return 0;
    daemon->child = 0;
    daemon_show_log(daemon);
    cs_error_set(error, CS_FAILED, 0, "%s ended while starting, with %s %d", daemon->name,
                 WIFSIGNALED(status) ? "signal" : "exit status",
                 WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
    return cs_hint(error, "mend what its log complains of, and run `coldstore up` again");
}

/* A pid file, and the process that was last signalled for holding it. */
struct target {
    const char *path;
    pid_t pid;
};

static bool has_stopped(const struct target *target)
{
    pid_t ignored;

    return !cs_pid_file_held(target->path, &ignored) && (!target->pid || process_is_gone(target->pid));
}

/* Signals each holder once, also one that inherited the lock. Returns a target that outlasted the wait. */
static const struct target *signal_and_wait(struct target *targets, size_t count, int number, int wait_ms)
{
    int64_t deadline = cs_now_ms() + wait_ms;

    for (bool first = true;; first = false) {
        const struct target *left = NULL;

        for (struct target *target = targets; target < targets + count; target++) {
            pid_t pid = pid_file_holder(target->path);

            if (pid && (first || pid != target->pid)) {
                kill(pid, number);
                kill(pid, SIGCONT);
                target->pid = pid;
            }
            if (!has_stopped(target))
                left = target;
        }
        if (!left || cs_now_ms() >= deadline)
            return left;
        cs_sleep_ms(POLL_MS);
    }
}

static int stop_holders(enum daemon_kind kind, char **paths, size_t count, struct cs_error *error)
{
    CS_FREED struct target *targets = cs_alloc(count, sizeof *targets);
    size_t running = 0;

    for (size_t i = 0; i < count; i++)
        if (!has_stopped(&(struct target){.path = paths[i]}))
            targets[running++].path = paths[i];

    /* tgtd ignores SIGTERM, and has nothing to save. */
    const struct target *left =
        signal_and_wait(targets, running, kind == DAEMON_TGTD ? SIGKILL : SIGTERM, GENTLE_STOP_MS);

    if (left)
        left = signal_and_wait(targets, running, SIGKILL, DYING_MS);
    if (!left)
        return (int)running;
    cs_error_set(error, CS_BUSY, 0, "cannot stop the process that holds %s", left->path);
    return cs_hint(error, "run this as the user who started it; if you did, look for a hung disk in dmesg");
}

int daemon_stop(const struct daemon *daemon, struct cs_error *error)
{
    CS_FREED char *path = pid_path(daemon);

    return stop_holders(daemon->kind, &path, 1, error);
}

static int stop_kind(enum daemon_kind kind, struct cs_error *error)
{
    CS_FREED char *pattern = cs_sprintf("run/%s*.{lock,pid}", kind_names[kind]);
    glob_t found = {0};
    int outcome = glob(pattern, GLOB_BRACE, NULL, &found);
    int stopped = outcome == 0 ? stop_holders(kind, found.gl_pathv, found.gl_pathc, error) : 0;

    globfree(&found);
    return stopped;
}

int daemon_stop_all(enum daemon_kind first, struct cs_error *error)
{
    /* The endpoints go together, so the Master takes none of them for lost. */
    const enum daemon_kind order[] = {DAEMON_GATEWAY, DAEMON_ENDPOINT, DAEMON_TGTD, DAEMON_CONTROLLER,
                                      DAEMON_PORTAL,  DAEMON_MASTER,   DAEMON_SIM,  DAEMON_ZOOKEEPER};
    int total = 0;

    for (size_t i = 0; i < CS_COUNT(order) && order[i] >= first; i++) {
        int stopped = stop_kind(order[i], error);

        if (stopped < 0)
            return -1;
        total += stopped;
    }
    return total;
}
