#include "clientlib/archive/put/producer.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/quote.h"

enum {
    GRACE_MS = 2000, /* to end by itself when it is asked to */
    LOOK_EVERY_MS = 10,
};

int producer_start(struct producer *producer, const char *const *words, struct cs_error *error)
{
    posix_spawn_file_actions_t actions;
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0)
        return cs_fail_errno(error, errno, "cannot make a pipe");
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);

    int failure = posix_spawnp(&producer->pid, words[0], &actions, NULL, (char *const *)words, environ);

    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    producer->program = words[0];
    if (!failure)
        return ends[0];
    producer->pid = 0;
    close(ends[0]);
    return cs_fail_errno(error, failure, "cannot run %s", cs_quote(words[0]).text);
}

int producer_finish(struct producer *producer, struct cs_error *error)
{
    int status = 0;

    if (!producer->pid)
        return 0;

    int number = TEMP_FAILURE_RETRY(waitpid(producer->pid, &status, 0)) < 0 ? errno : 0;
    struct cs_quoted program = cs_quote(producer->program);

    producer->pid = 0;
    if (number)
        cs_error_set(error, CS_FAILED, number, "cannot learn how %s has ended", program.text);
    else if (WIFSIGNALED(status))
        cs_error_set(error, CS_FAILED, 0, "%s was ended by signal %d", program.text, WTERMSIG(status));
    else if (WEXITSTATUS(status) != 0)
        cs_error_set(error, CS_FAILED, 0, "%s has failed with exit status %d", program.text,
                     WEXITSTATUS(status));
    else
        return 0;
    return cs_wrap(error, "no snapshot is stored");
}

void producer_clear(struct producer *producer)
{
    int64_t deadline = cs_now_ms() + GRACE_MS;

    if (!producer->pid)
        return;
    kill(producer->pid, SIGTERM);
    while (waitpid(producer->pid, NULL, WNOHANG) == 0) {
        if (cs_now_ms() >= deadline)
            kill(producer->pid, SIGKILL);
        cs_sleep_ms(LOOK_EVERY_MS);
    }
}
