/* A file's name is its inode number, which is made of the disk and the connection. So nothing is remembered
 * here, and an old descriptor can never reach a new connection. No handler waits: I/O goes to the drives. */
#include "hw/sim/nodes.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/base/file.h"
#include "common/base/fuse_open.h"
#include "common/base/memory.h"
#include "common/base/mount.h"
#include "hw/sim/scsi.h"

/* In an inode number, for the state of the disk rather than its contents. */
#define STATE_BIT (UINT64_C(1) << 48)

struct nodes {
    struct drive *const *drives;
    int count;
    struct fuse_session *session;
    int wake_fd; /* ends the thread */
    pthread_t thread;
};

struct job {
    struct drive_request request;
    fuse_req_t caller;
};

char *nodes_path(const char *directory, int disk, uint64_t connection)
{
    return cs_sprintf("%s/%" PRIu64, directory, connection * FABRIC_PARTS_MAX + (uint64_t)disk);
}

char *nodes_state_path(const char *directory, int disk, uint64_t connection)
{
    return cs_sprintf("%s/%" PRIu64, directory, (connection * FABRIC_PARTS_MAX + (uint64_t)disk) | STATE_BIT);
}

static struct drive *drive_of(fuse_req_t caller, fuse_ino_t inode)
{
    const struct nodes *nodes = fuse_req_userdata(caller);
    int disk = (int)((inode & ~STATE_BIT) % FABRIC_PARTS_MAX);

    return inode >= FABRIC_PARTS_MAX && disk < nodes->count ? nodes->drives[disk] : NULL;
}

/* Returns whether the connection lasts. Like a block device, the file has no size once it does not. The
 * sticky bit is how umockdev marks a block device. */
static bool describe(fuse_req_t caller, fuse_ino_t inode, struct stat *status)
{
    struct drive *drive = drive_of(caller, inode);
    struct drive_status now = drive ? drive_status(drive, false) : (struct drive_status){0};
    bool connected = drive && now.connection == (inode & ~STATE_BIT) / FABRIC_PARTS_MAX;

    *status = (struct stat){.st_ino = inode,
                            .st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | S_ISVTX | 0600,
                            .st_nlink = 1,
                            .st_uid = getuid(),
                            .st_gid = getgid(),
                            .st_size = connected ? (off_t)now.size : 0};
    return connected;
}

static void on_lookup(fuse_req_t caller, fuse_ino_t parent, const char *name)
{
    struct fuse_entry_param entry = {.ino = strtoull(name, NULL, 10)};

    (void)parent;
    if (describe(caller, entry.ino, &entry.attr))
        fuse_reply_entry(caller, &entry);
    else
        fuse_reply_err(caller, ENOENT);
}

static void on_getattr(fuse_req_t caller, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct stat status;

    (void)file;
    describe(caller, inode, &status);
    fuse_reply_attr(caller, &status, 0);
}

static void on_open(fuse_req_t caller, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct drive *drive = drive_of(caller, inode);

    (void)file;
    if (drive && !(inode & STATE_BIT) && drive_status(drive, false).offline)
        fuse_reply_err(caller, ENXIO);
    else
        cs_fuse_reply_open(caller, 0);
}

static void read_state(fuse_req_t caller, fuse_ino_t inode, size_t size, off_t offset)
{
    const char *text = drive_status(drive_of(caller, inode), false).offline ? "offline\n" : "running\n";
    size_t start = cs_min((uint64_t)offset, strlen(text));

    fuse_reply_buf(caller, text + start, cs_min(size, strlen(text) - start));
}

static void write_state(fuse_req_t caller, fuse_ino_t inode, const char *data, size_t size)
{
    size_t length = size - (size > 0 && data[size - 1] == '\n');
    bool runs = length == strlen("running") && memcmp(data, "running", length) == 0;
    bool offline = length == strlen("offline") && memcmp(data, "offline", length) == 0;
    struct stat status;

    if (!describe(caller, inode, &status) || !(runs || offline)) {
        fuse_reply_err(caller, EINVAL);
        return;
    }
    drive_set_offline(drive_of(caller, inode), offline);
    fuse_reply_write(caller, size);
}

static void on_readdir(fuse_req_t caller, fuse_ino_t inode, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    (void)inode, (void)size, (void)offset, (void)file;
    fuse_reply_buf(caller, NULL, 0);
}

static void answer(struct drive_request *request, int result)
{
    CS_FREED struct job *job = (struct job *)request;
    CS_FREED void *data = request->data;

    if (result < 0 || request->operation == DRIVE_FLUSH)
        fuse_reply_err(job->caller, -result);
    else if (request->operation == DRIVE_SCSI)
        fuse_reply_ioctl(job->caller, 0, data, request->size);
    else if (request->operation == DRIVE_READ)
        fuse_reply_buf(job->caller, data, (size_t)result);
    else
        fuse_reply_write(job->caller, (size_t)result);
}

static void submit(fuse_req_t caller, fuse_ino_t inode, enum drive_operation operation, const void *data,
                   size_t size, off_t offset)
{
    struct job *job = cs_alloc(1, sizeof *job);

    job->caller = caller;
    job->request = (struct drive_request){.operation = operation,
                                          .connection = inode / FABRIC_PARTS_MAX,
                                          .offset = (uint64_t)offset,
                                          .size = size,
                                          .data = cs_alloc_aligned(size),
                                          .done = answer};
    if (data)
        memcpy(job->request.data, data, size);
    drive_submit(drive_of(caller, inode), &job->request);
}

static void on_read(fuse_req_t caller, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    (void)file;
    if (inode & STATE_BIT)
        read_state(caller, inode, size, offset);
    else
        submit(caller, inode, DRIVE_READ, NULL, size, offset);
}

static void on_write(fuse_req_t caller, fuse_ino_t inode, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file)
{
    if (inode & STATE_BIT)
        write_state(caller, inode, data, size);
    else
        submit(caller, inode, file->flags & O_DSYNC ? DRIVE_WRITE_THROUGH : DRIVE_WRITE, data, size, offset);
}

static void on_fsync(fuse_req_t caller, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
    (void)data_only, (void)file;
    submit(caller, inode, DRIVE_FLUSH, NULL, 0, 0);
}

static void on_ioctl(fuse_req_t caller, fuse_ino_t inode, unsigned command, void *argument,
                     struct fuse_file_info *file, unsigned flags, const void *data, size_t size,
                     size_t reply_size)
{
    (void)argument, (void)file, (void)flags;
    if (command == SIM_SCSI && size == sizeof(struct sim_scsi) && reply_size == size &&
        drive_of(caller, inode))
        submit(caller, inode, DRIVE_SCSI, data, size, 0);
    else
        fuse_reply_err(caller, ENOTTY);
}

/* Otherwise the kernel would cut large direct I/O into pieces that may arrive out of order, like seeks. */
static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->want &= ~(unsigned)FUSE_CAP_ASYNC_DIO;
}

static void *run(void *context)
{
    struct nodes *nodes = context;
    struct pollfd watches[] = {{nodes->wake_fd, POLLIN, 0}, {fuse_session_fd(nodes->session), POLLIN, 0}};
    struct fuse_buf buffer = {0};

    fcntl(watches[1].fd, F_SETFL, O_NONBLOCK);
    while (!watches[0].revents) {
        int size = fuse_session_receive_buf(nodes->session, &buffer);

        if (size > 0)
            fuse_session_process_buf(nodes->session, &buffer);
        else if (size != -EAGAIN && size != -EINTR)
            break;
        poll(watches, CS_COUNT(watches), -1);
    }
    free(buffer.mem);
    return NULL;
}

static int mount_nodes(struct nodes *nodes, const char *directory, struct cs_error *error)
{
    static const struct fuse_lowlevel_ops operations = {.init = on_init,
                                                        .lookup = on_lookup,
                                                        .getattr = on_getattr,
                                                        .readdir = on_readdir,
                                                        .open = on_open,
                                                        .read = on_read,
                                                        .write = on_write,
                                                        .fsync = on_fsync,
                                                        .ioctl = on_ioctl};
    char *argv[] = {"coldstore-sim", "-o", "fsname=coldstore-sim,subtype=coldstore-sim", NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(CS_COUNT(argv) - 1, argv);

    nodes->session = fuse_session_new(&arguments, &operations, sizeof operations, nodes);
    fuse_opt_free_args(&arguments);
    cs_unmount_stale(directory);
    if (cs_make_directory(directory, 0700, error) < 0)
        return -1;
    if (!nodes->session || fuse_session_mount(nodes->session, directory) < 0) {
        cs_fail(error, CS_FAILED, "cannot mount the disks at %s", directory);
        return cs_hint(error, "install fuse3, and let this user read and write /dev/fuse");
    }
    if (nodes->wake_fd < 0 || pthread_create(&nodes->thread, NULL, run, nodes) != 0)
        return cs_fail(error, CS_FAILED, "cannot start serving %s", directory);
    return 0;
}

struct nodes *nodes_start(const char *directory, struct drive *const *drives, int count,
                          struct cs_error *error)
{
    struct nodes *nodes = cs_alloc(1, sizeof *nodes);

    *nodes = (struct nodes){.drives = drives, .count = count, .wake_fd = eventfd(0, EFD_CLOEXEC)};
    if (mount_nodes(nodes, directory, error) < 0) {
        nodes_free(nodes);
        return NULL;
    }
    return nodes;
}

void nodes_halt(struct nodes *nodes)
{
    if (!nodes)
        return;
    eventfd_write(nodes->wake_fd, 1);
    pthread_join(nodes->thread, NULL);
}

void nodes_free(struct nodes *nodes)
{
    if (!nodes)
        return;
    if (nodes->session) {
        fuse_session_unmount(nodes->session);
        fuse_session_destroy(nodes->session);
    }
    cs_close_descriptor(&nodes->wake_fd);
    free(nodes);
}
