/* coldstore-mount CLIENT_FILE NAME DIRECTORY: the process behind `coldstore archive mount`.
 *
 * It inherits a pipe, into which it writes one struct cs_error when the archive is mounted or cannot be, and
 * a file that holds the password or is empty. A transaction lasts for a burst of requests, so that an idle
 * mount holds back neither the cache's log nor its own view of the archive. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/mount/file_system.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    REPORT_FD = 3,
    PASSWORD_FD = 4,
    PASSWORD_BYTES_MAX = 4096,
    IDLE_MS = 1000,
    TRANSACTION_MS_MAX = 30000,
};

struct server {
    struct coldstore_archive *archive;
    struct file_system system;
    struct fuse_session *session;
    struct fuse_buf request;
};

static void server_clear(struct server *server)
{
    if (server->session) {
        fuse_session_unmount(server->session);
        fuse_session_destroy(server->session);
    }
    free(server->request.mem);
    mounted_snapshots_clear(&server->system.snapshots);
    coldstore_archive_close(server->archive);
}

static void answer(struct server *server, bool is_last_try)
{
    server->system.is_last_try = is_last_try;
    server->system.is_deferred = false;
    fuse_session_process_buf(server->session, &server->request);
}

/* Returns whether a request has come in time. A signal just before the wait is noticed after it. */
static bool answer_next(struct server *server)
{
    if (fuse_session_exited(server->session) ||
        poll(&(struct pollfd){.fd = fuse_session_fd(server->session), .events = POLLIN}, 1, IDLE_MS) <= 0)
        return false;

    int size = fuse_session_receive_buf(server->session, &server->request);

    if (size > 0)
        answer(server, false);
    else if (size != -EINTR && size != -EAGAIN)
        fuse_session_exit(server->session);
    return size > 0;
}

static int refresh(struct transaction *transaction, void *argument, struct cs_error *error)
{
    return mounted_snapshots_refresh(&((struct server *)argument)->system.snapshots, transaction->archive,
                                     error);
}

static int serve_burst(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct server *server = argument;
    int64_t deadline = cs_now_ms() + TRANSACTION_MS_MAX;

    if (refresh(transaction, server, error) < 0)
        return -1;

    CS_AUTO(loader) loader;

    loader_init(&loader, &transaction->packer, &transaction->damage);
    server->archive->irreversible = true;
    server->system.loader = &loader;
    answer(server, true);
    while (!server->system.is_deferred && cache_status(server->archive->cache, error) == 0 &&
           cs_now_ms() < deadline && answer_next(server))
        continue;
    server->system.loader = NULL;
    return 0;
}

static void serve(struct server *server)
{
    struct cs_error error;

    while (!fuse_session_exited(server->session)) {
        if (!server->system.is_deferred) {
            answer_next(server);
        } else if (transaction_run(server->archive, ACCESS_READ, serve_burst, server, &error) < 0) {
            syslog(LOG_ERR, "%s", error.message);
            if (server->system.is_deferred)
                answer(server, true);
        }
    }
}

static int open_archive(struct server *server, const char *client_file, const char *name,
                        struct cs_error *error)
{
    char password[PASSWORD_BYTES_MAX + 1] = "";

    if (pread(PASSWORD_FD, password, PASSWORD_BYTES_MAX, 0) < 0)
        return cs_fail_errno(error, errno, "cannot read the password");
    close(PASSWORD_FD);

    struct coldstore_archive_options options = {.struct_size = sizeof options,
                                                .password = *password ? password : NULL};
    SCOPED_CLUSTER struct coldstore_cluster *cluster = coldstore_open(client_file, public_error(error));

    server->archive = cluster ? coldstore_archive_open(cluster, name, &options, public_error(error)) : NULL;
    explicit_bzero(password, sizeof password);
    return server->archive ? transaction_run(server->archive, ACCESS_READ, refresh, server, error) : -1;
}

/* Only the user who mounts it can enter, and reads all that a get would give, whatever its mode. */
static int mount_archive(struct server *server, const char *directory, struct cs_error *error)
{
    CS_FREED char *options =
        cs_sprintf("ro,nosuid,nodev,subtype=coldstore,fsname=archive.%s", server->archive->name);
    char *words[] = {"coldstore-mount", "-o", options};
    struct fuse_args arguments = FUSE_ARGS_INIT(CS_COUNT(words), words);

    server->session =
        fuse_session_new(&arguments, &file_system_operations, sizeof file_system_operations, &server->system);
    fuse_opt_free_args(&arguments);
    if (server->session && fuse_set_signal_handlers(server->session) == 0 &&
        fuse_session_mount(server->session, directory) == 0 && chdir("/") == 0)
        return 0;
    cs_error_set(error, CS_FAILED, 0, "cannot mount archive %s on %s", server->archive->name, directory);
    return cs_hint(error,
                   "check that the directory is yours, that fuse3 is installed, and that /dev/fuse exists");
}

int main(int argc, char **argv)
{
    CS_AUTO(server) server = {0};
    struct cs_error error = {0};

    if (argc != 4) {
        fputs("coldstore-mount is started by: coldstore archive mount NAME DIR\n", stderr);
        return 2;
    }
    signal(SIGPIPE, SIG_IGN);

    bool failed =
        open_archive(&server, argv[1], argv[2], &error) < 0 || mount_archive(&server, argv[3], &error) < 0;

    if (write(REPORT_FD, failed ? &error : &(struct cs_error){.code = CS_OK}, sizeof error) < 0 || failed)
        return EXIT_FAILURE;
    close(REPORT_FD);
    serve(&server);
    return EXIT_SUCCESS;
}
