#include "clientlib/archive/get/attributes.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "clientlib/archive/format/acl.h"
#include "clientlib/archive/tree/directory_walker.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

static int change_owner(const struct attribute_target *target, uid_t owner, gid_t group)
{
    return target->fd >= 0 ? fchown(target->fd, owner, group)
                           : fchownat(target->directory, target->name, owner, group, AT_SYMLINK_NOFOLLOW);
}

static int change_mode(const struct attribute_target *target, mode_t mode)
{
    return target->fd >= 0 ? fchmod(target->fd, mode)
                           : fchmodat(target->directory, target->name, mode, AT_SYMLINK_NOFOLLOW);
}

static void remove_xattr(const struct attribute_target *target, const char *name)
{
    int result = target->fd >= 0 ? fremovexattr(target->fd, name)
                                 : lremovexattr(path_at(target->directory, target->name).text, name);

    if (result < 0 && errno != ENODATA && errno != ENOTSUP)
        target->on_failure(target->context, "restored with an attribute that it did not have", errno);
}

static bool set_xattr(const struct attribute_target *target, const char *name, struct cs_reader value)
{
    if ((target->fd >= 0
             ? fsetxattr(target->fd, name, value.at, value.left, 0)
             : lsetxattr(path_at(target->directory, target->name).text, name, value.at, value.left, 0)) == 0)
        return true;

    int number = errno;
    CS_FREED char *what = cs_sprintf("restored without its attribute %s", cs_quote(name).text);

    target->on_failure(target->context, what, number == ENOSPC ? E2BIG : number);
    return false;
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACCESS_ACL) == 0 || strcmp(name, DEFAULT_ACL) == 0;
}

/* Those of the other namespaces belong to the system that it is restored on, as SELinux's labels do. */
static void remove_others(const struct attribute_target *target)
{
    CS_AUTO(buffer) found = {0};
    char name[XATTR_NAME_MAX + 1];

    read_xattrs(target->fd, target->fd >= 0 ? NULL : path_at(target->directory, target->name).text, &found);
    for (struct cs_reader xattrs = buffer_reader(&found); take_xattr(&xattrs, name, &(struct cs_reader){0});)
        if (is_acl(name) || strncmp(name, "user.", strlen("user.")) == 0)
            remove_xattr(target, name);
}

/* Returns the bits of the mode that have to go, since the owner or the group is another. */
static mode_t set_owner(const struct attribute_target *target, const struct entry *entry)
{
    if (change_owner(target, entry->owner, entry->group) == 0)
        return 0;
    if (geteuid() == 0)
        target->on_failure(target->context, "restored without its owner", errno);

    bool has_group = change_owner(target, (uid_t)-1, entry->group) == 0;

    if (!has_group) /* nor shall it have that of a set-group-id directory */
        change_owner(target, (uid_t)-1, getegid());
    return S_ISDIR(entry->mode) ? 0 : (entry->owner == geteuid() ? 0 : S_ISUID) | (has_group ? 0 : S_ISGID);
}

/* An ACL sets the mode too, which may then forbid writing the others, so ACLs come last. Returns the bits of
 * the mode that have to go, since without its ACL the mask would become the group's rights. */
static mode_t set_xattrs(const struct attribute_target *target, const struct entry *entry)
{
    char name[XATTR_NAME_MAX + 1];
    mode_t withheld = 0;

    if (entry->xattrs.left > 0 && S_ISREG(entry->mode)) /* the umask may have taken the right to write */
        change_mode(target, 0600);
    for (int acls = 0; acls < 2; acls++)
        for (struct cs_reader xattrs = entry->xattrs, value; take_xattr(&xattrs, name, &value);)
            if (is_acl(name) == acls && !set_xattr(target, name, value) && strcmp(name, ACCESS_ACL) == 0)
                withheld = S_IRWXG & ~(acl_rights_of_group(value) << 3);
    return withheld;
}

/* A change of owner clears capabilities and set-id bits, so it comes first. */
void attributes_apply(const struct attribute_target *target, const struct entry *entry)
{
    const struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, entry->modified};
    mode_t withheld = set_owner(target, entry);

    if (target->has_others)
        remove_others(target);
    withheld |= set_xattrs(target, entry);
    if (!S_ISLNK(entry->mode) && change_mode(target, entry->mode & 07777 & ~withheld) < 0)
        target->on_failure(target->context, "restored without its mode", errno);
    if ((target->fd >= 0 ? futimens(target->fd, times)
                         : utimensat(target->directory, target->name, times, AT_SYMLINK_NOFOLLOW)) < 0)
        target->on_failure(target->context, "restored without its time", errno);
}

bool attributes_are_inherited(int directory)
{
    return fgetxattr(directory, DEFAULT_ACL, NULL, 0) > 0;
}

void attributes_make_private(int directory, bool has_acls)
{
    if (has_acls) {
        fremovexattr(directory, DEFAULT_ACL);
        fremovexattr(directory, ACCESS_ACL);
    }
    fchmod(directory, 0700);
}
