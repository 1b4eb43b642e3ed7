/* An inode number is the snapshot's number plus 1 in its high half, and the node in its low half. */
#include "clientlib/archive/mount/file_system.h"

#include <errno.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "clientlib/archive/mount/file_reader.h"
#include "common/base/memory.h"

#define LATEST "latest"

enum {
    LATEST_INODE = FUSE_ROOT_ID + 1,
    DOTS = 2,             /* the names "." and ".." */
    VALID_SECONDS = 3600, /* within a snapshot, which never changes */
};

/* What an inode number stands for. */
struct place {
    struct mounted_snapshot *mounted; /* NULL for the root and the link in it */
    uint32_t node;
};

static struct place place_of(const struct file_system *system, fuse_ino_t inode)
{
    return (struct place){inode >> 32 ? &system->snapshots.items[(inode >> 32) - 1] : NULL, (uint32_t)inode};
}

static fuse_ino_t inode_of(const struct file_system *system, struct place place)
{
    if (!place.mounted)
        return place.node;
    return (uint64_t)(place.mounted - system->snapshots.items + 1) << 32 |
           (place.node ? place.mounted->index.nodes[place.node].first_link : 0);
}

/* Returns whether it has put the request off until a new transaction has begun. */
static bool defer(fuse_req_t request)
{
    struct file_system *system = fuse_req_userdata(request);

    system->is_deferred = !system->is_last_try;
    if (system->is_deferred)
        fuse_reply_none(request);
    return system->is_deferred;
}

/* `error` is NULL if no transaction is open. */
static void try_again_or_fail(fuse_req_t request, const struct cs_error *error)
{
    if (defer(request))
        return;
    if (error)
        syslog(LOG_ERR, "%s", error->message);
    fuse_reply_err(request, error && error->code == CS_NOT_FOUND ? ENOENT : EIO);
}

/* Returns false if it has dealt with the request. */
static bool load_index(fuse_req_t request, struct mounted_snapshot *mounted)
{
    struct file_system *system = fuse_req_userdata(request);
    struct cs_error error;

    mounted->last_use = ++system->snapshots.uses;
    if (mounted->index.count > 0 ||
        (system->loader &&
         mounted_snapshots_load(&system->snapshots, mounted, system->loader->archive, &error) == 0))
        return true;
    try_again_or_fail(request, system->loader ? &error : NULL);
    return false;
}

static const struct snapshot *newest_of(const struct file_system *system)
{
    return system->snapshots.newest ? &system->snapshots.items[system->snapshots.newest - 1].snapshot : NULL;
}

static void entry_at(const struct file_system *system, struct place place, struct entry *entry)
{
    const struct snapshot *newest = newest_of(system);

    if (place.mounted) {
        mounted_snapshot_entry(place.mounted, place.node, entry);
        return;
    }
    *entry = (struct entry){.mode = place.node == LATEST_INODE ? S_IFLNK | 0777 : S_IFDIR | 0555,
                            .owner = geteuid(),
                            .group = getegid(),
                            .modified.tv_sec = newest ? (time_t)newest->created : 0};
    if (newest)
        entry->target = (struct cs_reader){.at = (const uint8_t *)newest->name, .left = strlen(newest->name)};
}

/* Returns false if it has dealt with the request. */
static bool find_entry(fuse_req_t request, fuse_ino_t inode, struct entry *entry)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct place place = place_of(system, inode);

    if (place.mounted && place.node > 0 && !load_index(request, place.mounted))
        return false;
    entry_at(system, place, entry);
    return true;
}

static struct stat status_of(const struct file_system *system, struct place place, const struct entry *entry)
{
    fuse_ino_t inode = inode_of(system, place);
    uint64_t size = S_ISLNK(entry->mode) ? entry->target.left : entry->size;

    return (struct stat){
        .st_ino = inode,
        .st_mode = entry->mode,
        .st_nlink = place.mounted && place.node ? place.mounted->index.nodes[(uint32_t)inode].link_count : 1,
        .st_uid = entry->owner,
        .st_gid = entry->group,
        .st_rdev = entry->device,
        .st_size = (off_t)size,
        .st_blocks = (blkcnt_t)cs_divide_up(size, 512),
        .st_atim = entry->modified,
        .st_mtim = entry->modified,
        .st_ctim = entry->modified};
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct entry entry;

    (void)file;
    if (!find_entry(request, inode, &entry))
        return;

    struct stat status = status_of(system, place_of(system, inode), &entry);

    fuse_reply_attr(request, &status, inode >> 32 ? VALID_SECONDS : 0);
}

static void reply_with_place(fuse_req_t request, struct place place, double valid_seconds)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct entry entry;

    entry_at(system, place, &entry);
    fuse_reply_entry(request, &(struct fuse_entry_param){.ino = inode_of(system, place),
                                                         .attr = status_of(system, place, &entry),
                                                         .attr_timeout = valid_seconds,
                                                         .entry_timeout = valid_seconds});
}

static bool shows_latest(const struct file_system *system)
{
    return newest_of(system) && !mounted_snapshots_find(&system->snapshots, LATEST);
}

/* Snapshots come and go, so a name counts only while a transaction is open, and its absence only in a new
 * one. */
static void look_up_snapshot(fuse_req_t request, const char *name)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct mounted_snapshot *mounted = mounted_snapshots_find(&system->snapshots, name);
    bool is_latest = strcmp(name, LATEST) == 0 && shows_latest(system);

    if ((!system->loader || (!mounted && !is_latest)) && defer(request))
        return;
    if (mounted || is_latest)
        reply_with_place(request, (struct place){mounted, mounted ? 0 : LATEST_INODE}, 1);
    else
        fuse_reply_err(request, ENOENT);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct place place = place_of(fuse_req_userdata(request), directory);

    if (!place.mounted) {
        look_up_snapshot(request, name);
        return;
    }
    if (!load_index(request, place.mounted))
        return;
    place.node = snapshot_index_find(&place.mounted->index, place.node, name);
    if (place.node)
        reply_with_place(request, place, VALID_SECONDS);
    else
        fuse_reply_err(request, ENOENT);
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct file_view view;
    struct entry entry;

    if (!(inode == LATEST_INODE && !system->loader && defer(request)) && find_entry(request, inode, &entry))
        fuse_reply_readlink(request, file_view_of(&view, "", "", &entry)->target);
}

/* Gives the name at this position, which is empty for a gap. Returns false at the end. */
static bool child_at(const struct file_system *system, struct place directory, size_t position,
                     struct place *child, struct entry *entry)
{
    const struct snapshot_index *index = directory.mounted ? &directory.mounted->index : NULL;
    const char *name = NULL;

    if (position < DOTS) {
        name = position ? ".." : ".";
        *child = !position ? directory
                 : index && directory.node
                     ? (struct place){directory.mounted, index->nodes[directory.node].parent}
                     : (struct place){NULL, FUSE_ROOT_ID};
    } else if (index && position - DOTS < index->nodes[directory.node].child_count) {
        *child = (struct place){directory.mounted,
                                index->children[index->nodes[directory.node].first_child + position - DOTS]};
    } else if (!index && position == DOTS) {
        name = shows_latest(system) ? LATEST : "";
        *child = (struct place){NULL, LATEST_INODE};
    } else if (!index && position - DOTS <= system->snapshots.count) {
        *child = (struct place){&system->snapshots.items[position - DOTS - 1], 0};
        assert(child->mounted);
        name = child->mounted->is_gone ? "" : child->mounted->snapshot.name;
    } else {
        return false;
    }
    entry_at(system, *child, entry);
    if (name)
        CS_COPY(entry->name, name);
    return true;
}

static void on_readdir(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    const struct file_system *system = fuse_req_userdata(request);
    struct place directory = place_of(system, inode);

    (void)file;
    if (directory.mounted ? !load_index(request, directory.mounted) : offset == 0 && defer(request))
        return;

    CS_FREED char *bytes = cs_alloc(size, 1);
    struct place child;
    struct entry entry;
    size_t used = 0;

    for (; child_at(system, directory, (size_t)offset, &child, &entry); offset++) {
        struct stat status = status_of(system, child, &entry);
        size_t needed = *entry.name ? fuse_add_direntry(request, bytes + used, size - used, entry.name,
                                                        &status, offset + 1)
                                    : 0;

        if (needed > size - used)
            break;
        used += needed;
    }
    fuse_reply_buf(request, bytes, used);
}

static void reply_with_xattr(fuse_req_t request, const void *bytes, size_t size, size_t room)
{
    if (room == 0)
        fuse_reply_xattr(request, size);
    else if (size > room)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, bytes, size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *wanted, size_t room)
{
    char name[XATTR_NAME_MAX + 1];
    struct entry entry;

    if (!find_entry(request, inode, &entry))
        return;
    for (struct cs_reader value; take_xattr(&entry.xattrs, name, &value);)
        if (strcmp(name, wanted) == 0) {
            reply_with_xattr(request, value.at, value.left, room);
            return;
        }
    fuse_reply_err(request, ENODATA);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t room)
{
    CS_AUTO(buffer) names = {0};
    char name[XATTR_NAME_MAX + 1];
    struct entry entry;

    if (!find_entry(request, inode, &entry))
        return;
    while (take_xattr(&entry.xattrs, name, &(struct cs_reader){0}))
        buffer_add(&names, name, strlen(name) + 1);
    reply_with_xattr(request, names.bytes, names.size, room);
}

static struct file_reader *reader_of(const struct fuse_file_info *file)
{
    struct file_reader *reader;

    memcpy(&reader, &file->fh, sizeof(void *));
    return reader;
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct entry entry;

    if (!find_entry(request, inode, &entry))
        return;

    struct file_reader *reader = file_reader_open(&entry);

    memcpy(&file->fh, &reader, sizeof(void *));
    file->keep_cache = true;
    if (fuse_reply_open(request, file) < 0)
        file_reader_close(reader);
}

/* A gc may have moved the file since the transaction began. */
static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    const struct file_system *system = fuse_req_userdata(request);
    CS_AUTO(buffer) bytes = {0};
    struct cs_error error;

    (void)inode;
    if (system->loader &&
        file_reader_read(reader_of(file), system->loader, (uint64_t)offset, size, &bytes, &error) == 0)
        fuse_reply_buf(request, (const char *)bytes.bytes, bytes.size);
    else
        try_again_or_fail(request, system->loader ? &error : NULL);
}

static void on_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    file_reader_close(reader_of(file));
    fuse_reply_err(request, 0);
}

const struct fuse_lowlevel_ops file_system_operations = {
    .lookup = on_lookup,
    .getattr = on_getattr,
    .readlink = on_readlink,
    .readdir = on_readdir,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .open = on_open,
    .read = on_read,
    .release = on_release,
};
