#include "endpoint/export/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/fuse_open.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/records/geometry.h"
#include "endpoint/export/fuse_server.h"

struct file {
    struct cs_id id;
    struct volume *volume;
    uint64_t sealed;
};

struct files {
    struct fuse_server *server;
    atomic_int_fast64_t quiet_until_ms; /* a failing stream logs once a second */

    pthread_mutex_t lock;   /* guards the rest */
    struct cs_table inodes; /* to struct file; a number is never used twice */
    fuse_ino_t last_inode;
};

static struct files *files_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

/* Called with the lock. Returns 0 if there is none. */
static fuse_ino_t inode_of(const struct files *files, const struct cs_id *id)
{
    for (size_t i = 0; i < files->inodes.capacity; i++) {
        const struct file *file = files->inodes.slots[i].value;

        if (file && cs_id_equal(&file->id, id))
            return files->inodes.slots[i].key;
    }
    return 0;
}

struct shared_volume {
    struct volume *volume;
    uint64_t sealed;
};

static void shared_volume_clear(struct shared_volume *shared)
{
    volume_drop(shared->volume);
}

/* Answers the request itself if the file is gone. */
static struct shared_volume volume_for(fuse_req_t request, fuse_ino_t inode)
{
    struct files *files = files_of(request);
    CS_LOCKED(&files->lock);
    const struct file *file = cs_table_get(&files->inodes, inode);

    if (!file)
        fuse_reply_err(request, ENOENT);
    return (struct shared_volume){file ? volume_share(file->volume) : NULL, file ? file->sealed : 0};
}

static struct stat attributes(fuse_ino_t inode, struct volume *volume)
{
    return (struct stat){
        .st_ino = inode,
        .st_mode = volume ? S_IFREG | 0600 : S_IFDIR | 0700,
        .st_nlink = 1,
        .st_uid = geteuid(),
        .st_gid = getegid(),
        .st_size = volume ? (off_t)volume_size(volume) : 0,
        .st_blksize = CS_VOLUME_UNIT, /* tgt reports this as the physical block size */
    };
}

static void reply_failure(fuse_req_t request, const struct cs_error *error)
{
    struct files *files = files_of(request);

    if (cs_now_ms() >= files->quiet_until_ms) {
        files->quiet_until_ms = cs_now_ms() + 1000;
        cs_log("%s", error->message);
    }
    fuse_reply_err(request, error->code == CS_FULL ? ENOSPC : EIO);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->max_write = CS_MIB;
    /* With these the kernel would ask for a file's attributes before reads. */
    connection->want &= ~(unsigned)FUSE_CAP_AUTO_INVAL_DATA;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct files *files = files_of(request);
    struct cs_id id;
    fuse_ino_t inode = 0;

    if (parent == FUSE_ROOT_ID && cs_id_parse(name, &id)) {
        CS_LOCKED(&files->lock);

        inode = inode_of(files, &id);
    }

    CS_AUTO(shared_volume) shared = volume_for(request, inode);

    if (shared.volume)
        fuse_reply_entry(request,
                         &(struct fuse_entry_param){.ino = inode, .attr = attributes(inode, shared.volume)});
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    CS_AUTO(shared_volume)
    shared = inode == FUSE_ROOT_ID ? (struct shared_volume){0} : volume_for(request, inode);
    struct stat status = attributes(inode, shared.volume);

    (void)info;
    if (inode == FUSE_ROOT_ID || shared.volume)
        fuse_reply_attr(request, &status, 0);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    (void)info;
    cs_fuse_reply_open(request, inode);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    CS_AUTO(shared_volume) shared = volume_for(request, inode);
    struct cs_error error;

    (void)info;
    if (!shared.volume)
        return;

    uint64_t end = volume_size(shared.volume);
    uint64_t start = cs_min((uint64_t)offset, end);
    CS_FREED char *bytes = cs_alloc_aligned(size);

    size = cs_min(size, end - start);
    if (volume_read(shared.volume, bytes, size, start, &error) < 0)
        reply_failure(request, &error);
    else
        fuse_reply_buf(request, bytes, size);
}

/* An initiator that appends within a sector writes the sealed start of it again, as it is. */
static bool breaks_seal(const struct shared_volume *shared, const char *bytes, size_t size, uint64_t offset)
{
    char present[CS_VOLUME_UNIT];
    uint64_t overlap = shared->sealed - cs_min(offset, shared->sealed);

    return overlap > 0 && (overlap >= cs_min(size, sizeof present) ||
                           volume_read(shared->volume, present, overlap, offset, CS_IGNORED) < 0 ||
                           memcmp(present, bytes, overlap) != 0);
}

/* The reply is held until the write is durable, so there is nothing for fsync to do. */
static void on_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *info)
{
    CS_AUTO(shared_volume) shared = volume_for(request, inode);
    struct cs_error error;

    (void)info;
    if (!shared.volume)
        return;
    if (breaks_seal(&shared, bytes, size, (uint64_t)offset))
        fuse_reply_err(request, EPERM);
    else if (volume_write(shared.volume, bytes, size, (uint64_t)offset, &error) < 0)
        reply_failure(request, &error);
    else
        fuse_reply_write(request, size);
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    CS_AUTO(shared_volume) shared = volume_for(request, inode);
    struct cs_error error;

    (void)info;
    if (!shared.volume)
        return;
    if (mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        fuse_reply_err(request, EOPNOTSUPP);
    else if ((uint64_t)offset < shared.sealed)
        fuse_reply_err(request, EPERM);
    else if (volume_write(shared.volume, NULL, (uint64_t)length, (uint64_t)offset, &error) < 0)
        reply_failure(request, &error);
    else
        fuse_reply_err(request, 0);
}

/* For GET LBA STATUS. */
static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    CS_AUTO(shared_volume) shared = volume_for(request, inode);
    uint64_t found = (uint64_t)offset;

    (void)info;
    if (!shared.volume)
        return;
    volume_seek(shared.volume, &found, whence == SEEK_DATA);
    if ((whence == SEEK_DATA ? found : (uint64_t)offset) >= volume_size(shared.volume))
        fuse_reply_err(request, ENXIO);
    else
        fuse_reply_lseek(request, (off_t)found);
}

struct files *files_mount(const char *mount_point, struct cs_error *error)
{
    static const struct fuse_lowlevel_ops operations = {
        .init = on_init,
        .lookup = on_lookup,
        .getattr = on_getattr,
        .open = on_open,
        .read = on_read,
        .write = on_write,
        .fallocate = on_fallocate,
        .lseek = on_lseek,
    };
    struct files *files = cs_alloc(1, sizeof *files);

    pthread_mutex_init(&files->lock, NULL);
    files->last_inode = FUSE_ROOT_ID;
    files->server = fuse_server_start(mount_point, &operations, files, error);
    if (!files->server) {
        free(files);
        return NULL;
    }
    return files;
}

static void file_free(void *value)
{
    struct file *file = value;

    if (file)
        volume_drop(file->volume);
    free(file);
}

void files_unmount(struct files *files)
{
    if (!files)
        return;
    fuse_server_stop(files->server);
    cs_table_empty(&files->inodes, file_free);
    free(files);
}

int files_descriptor(const struct files *files)
{
    return fuse_server_descriptor(files->server);
}

void files_add(struct files *files, const struct cs_id *id, struct volume *volume)
{
    CS_LOCKED(&files->lock);

    cs_table_put(&files->inodes, ++files->last_inode,
                 cs_duplicate(&(struct file){*id, volume_share(volume), 0}, 1, sizeof(struct file)));
}

void files_seal(struct files *files, const struct cs_id *id, uint64_t sealed)
{
    CS_LOCKED(&files->lock);
    struct file *file = cs_table_get(&files->inodes, inode_of(files, id));

    file->sealed = cs_max(file->sealed, sealed);
}

void files_remove(struct files *files, const struct cs_id *id)
{
    CS_LOCKED(&files->lock);

    file_free(cs_table_take(&files->inodes, inode_of(files, id)));
}
