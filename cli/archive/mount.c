/* coldstore archive mount. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/archive/context.h"
#include "clientlib/client_file.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/base/quote.h"
#include "common/json/message.h"

/* Returns its absolute path, for the caller to free. */
static char *prepare_mount_point(const char *path, struct cs_error *error)
{
    CS_FREED char *inside = cs_sprintf("%s/.", path);
    char *whole = mkdir(path, 0700) < 0 && errno != EEXIST ? NULL : realpath(inside, NULL);

    if (whole && access(inside, F_OK) == 0)
        return whole;

    int number = errno;

    free(whole);
    cs_error_set(error, cs_code_of_errno(number), number, "cannot mount on %s", cs_quote(path).text);
    if (number == ENOTCONN)
        cs_error_advise(error, "an earlier mount has died there: remove it with fusermount3 -u");
    return NULL;
}

/* `report` gets the pipe on which it says how the start has gone. */
static pid_t start_server(const struct invocation *call, const char *password, const char *directory,
                          int *report, struct cs_error *error)
{
    CS_FREED char *program = cs_own_program("coldstore-mount", error);
    CS_FREED char *client_file = client_file_locate(call->cluster);
    CS_CLOSED int secret = memfd_create("password", MFD_CLOEXEC);
    int ends[2];

    if (!program)
        return -1;
    if (secret < 0 || write(secret, password, strlen(password)) < 0 || pipe2(ends, O_CLOEXEC) < 0)
        return cs_fail_errno(error, errno, "cannot start coldstore-mount");

    pid_t pid =
        cs_spawn(&(struct cs_spawn){.argv = (const char *const[]){program, client_file, call->arguments[0],
                                                                  directory, NULL},
                                    .log = "/dev/null",
                                    .descriptors = (const int[]){ends[1], secret},
                                    .descriptor_count = 2,
                                    .own_session = true},
                 error);

    close(ends[1]);
    *report = ends[0];
    return pid;
}

static int run_mount(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(password) password = {0};
    CS_CLOSED int report = -1;

    if (client_check_name(call, "archive", call->arguments[0], error) < 0 ||
        password_read(&password, call, error) < 0)
        return -1;

    CS_FREED char *directory = prepare_mount_point(call->arguments[1], error);
    pid_t pid =
        directory ? start_server(call, password.text ? password.text : "", directory, &report, error) : -1;

    if (pid < 0)
        return -1;
    if (TEMP_FAILURE_RETRY(read(report, error, sizeof *error)) != sizeof *error)
        return cs_fail(error, CS_FAILED, "coldstore-mount ended without a word");
    if (error->code != CS_OK)
        return -1;

    CS_FREED char *word = output_shell_word(directory);

    output_line(call, "mounted archive %s; fusermount3 -u %s ends that", call->arguments[0], word);
    output_document(call, json_pack("{s:s, s:o, s:i}", "name", call->arguments[0], "directory",
                                    cs_json_text(directory), "pid", (int)pid));
    return 0;
}

const struct command archive_mount_command = {
    .words = "archive mount",
    .arguments = "NAME DIR",
    .summary = "show all snapshots as read-only directories in DIR",
    .details = "Browsing wakes no disk, and reading a file wakes those that hold it. The command\n"
               "returns once the archive is mounted, and fusermount3 -u DIR unmounts it.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, OPTION_PASSWORD_FILE, {0}},
    .run = run_mount,
};
