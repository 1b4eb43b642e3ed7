/* coldstore-keeper PID_FILE TGTD ARGUMENT...: the endpoint runs tgtd through this.
 *
 * If the endpoint dies, its FUSE files fail, tgtd would pass that on as a medium error, and a client's
 * filesystem would go read-only. The keeper holds a copy of the FUSE descriptor, so that I/O only waits, and
 * lets go of it once tgtd has been killed. Initiators then see a dropped connection, and try again.
 *
 * It also kills tgtd if the endpoint hangs, as initiators would otherwise wait for it while their volumes are
 * served elsewhere. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"

enum {
    FUSE_FD = 3,
    LIFELINE_FD = 4, /* a pipe whose other end only the endpoint has, and writes to while it lives */
    SILENCE_MS = 5000,
    PREDECESSOR_WAIT_MS = 20000,
};

/* An earlier tgtd holds the lock until the last of its I/O has ended, so none of it can land later. */
static int lock_pid_file(const char *path, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + PREDECESSOR_WAIT_MS;
    int fd;

    while ((fd = cs_pid_file_lock(path, error)) < 0 && error->code == CS_BUSY && cs_now_ms() < deadline)
        cs_sleep_ms(10);
    return fd;
}

static void become_tgtd(char **argv, pid_t keeper, int pid_file)
{
    close(FUSE_FD);
    close(LIFELINE_FD);
    /* tgtd faces the network, and needs none of the capabilities that the endpoint's unit grants. */
    if (prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL, 0UL, 0UL, 0UL) == 0 &&
        prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == keeper && fcntl(pid_file, F_SETFD, 0) == 0)
        execv(argv[0], argv);
    perror(argv[0]);
    _exit(127);
}

static void watch(pid_t tgtd)
{
    struct pollfd ends[] = {{LIFELINE_FD, POLLIN, 0}, {pidfd_open(tgtd, 0), POLLIN, 0}};
    sigset_t all;

    sigfillset(&all); /* whoever wants the endpoint stopped must not take the keeper first */
    sigprocmask(SIG_BLOCK, &all, NULL);
    for (int timeout = -1; ends[1].fd >= 0; timeout = SILENCE_MS) {
        int ready = poll(ends, 2, timeout);
        char ticks[256];

        if (ready < 0 && errno == EINTR)
            continue;
        if (ready <= 0 || ends[1].revents || read(LIFELINE_FD, ticks, sizeof ticks) <= 0)
            break;
    }

    /* A thread that waits for FUSE dies only when the wait ends, but never again runs tgtd's code. */
    kill(tgtd, SIGKILL);
    close(FUSE_FD);
    waitpid(tgtd, NULL, 0);
}

int main(int argc, char **argv)
{
    struct cs_error error;
    pid_t keeper = getpid();

    if (argc < 3 || fcntl(FUSE_FD, F_GETFD) < 0 || fcntl(LIFELINE_FD, F_GETFD) < 0) {
        fputs("coldstore-keeper is started by coldstore-endpoint, not by hand\n", stderr);
        return 2;
    }

    int pid_file = lock_pid_file(argv[1], &error);

    if (pid_file < 0) {
        cs_log("%s", error.message);
        return 1;
    }

    pid_t tgtd = fork();

    if (tgtd < 0) {
        perror("fork");
        return 1;
    }
    if (tgtd == 0)
        become_tgtd(argv + 2, keeper, pid_file);
    if (cs_pid_file_write(pid_file, tgtd, &error) < 0)
        cs_log("%s: %s", argv[1], error.message);
    close(pid_file);
    watch(tgtd);
    return 0;
}
