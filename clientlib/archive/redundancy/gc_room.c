#include "clientlib/archive/redundancy/gc_room.h"

#include "clientlib/archive/packs/packer.h"
#include "common/base/memory.h"
#include "common/base/size.h"

/* What the volume with the least room outside it lacks. */
struct shortage {
    uint64_t bytes;
    const struct volume *volume;
    struct copy_set avoided; /* the disk whose room has not counted */
};

struct disk_room {
    const struct volume *volume; /* one of those on it */
    uint64_t bytes;
};

static bool is_on(const struct disk_room *disk, const struct volume *volume)
{
    return strcmp(disk->volume->at.disks[0], volume->at.disks[0]) == 0;
}

static uint64_t room_in(const struct coldstore_archive *archive, struct volume *volume)
{
    if (!volume->at.sound || volume->draining)
        return 0;
    return volume->recorded ? packer_room_in(archive, volume) : volume->at.size;
}

static bool may_have_to_move(const struct volume *volume)
{
    return volume->recorded && volume->at.readable && !volume->draining;
}

/* An archive that has not outgrown its first volumes would double its size, for little that a gc could give.
 */
static bool is_small(const struct coldstore_archive *archive)
{
    uint64_t used = 0;

    foreach (const struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        used += may_have_to_move(volume) ? volume->usage.used : 0;
    return used <= policy_least(&archive->head.policy) * archive->backend->first_volume;
}

/* Where every chunk has two copies, the disk with the other may be the one with the most room. */
static const struct disk_room *richest_other(const struct disk_room *disks, size_t count,
                                             const struct volume *volume)
{
    const struct disk_room *richest = NULL;

    foreach (const struct disk_room *disk, IN_ARRAY(disks, count))
        if (!is_on(disk, volume) && disk->bytes > (richest ? richest->bytes : 0))
            richest = disk;
    return richest;
}

static struct shortage find_shortage(const struct coldstore_archive *archive)
{
    const struct volume_set *volumes = &archive->volumes;
    CS_FREED struct disk_room *disks = cs_alloc(volumes->data.count, sizeof *disks);
    struct shortage worst = {0};
    size_t disk_count = 0;
    uint64_t total = 0;

    if (is_small(archive))
        return worst;
    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count)) {
        size_t at = 0;

        while (at < disk_count && !is_on(&disks[at], volume))
            at++;
        disk_count += at == disk_count;
        disks[at] = (struct disk_room){volume, disks[at].bytes + room_in(archive, volume)};
        total += room_in(archive, volume);
    }
    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count)) {
        const struct disk_room *other =
            archive->head.policy.parity ? NULL : richest_other(disks, disk_count, volume);
        uint64_t room = total - room_in(archive, volume) - (other ? other->bytes : 0);

        if (may_have_to_move(volume) && volume->usage.used > room + worst.bytes)
            worst = (struct shortage){
                volume->usage.used - room, volume, {{other ? other->volume : NULL}, other != NULL}};
    }
    return worst;
}

bool gc_room_suffices(const struct coldstore_archive *archive)
{
    return find_shortage(archive).bytes == 0;
}

/* More than is lacking now, or each put would add a small one as it fills the ends of the volumes. */
static uint64_t generous_size(const struct coldstore_archive *archive, const struct shortage *shortage)
{
    uint64_t wanted = shortage->volume->at.size + shortage->volume->at.size / 8;

    foreach (struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        if (!volume->recorded && copy_set_admits(&shortage->avoided, volume))
            wanted -= cs_min(wanted, room_in(archive, volume));
    return cs_max(wanted, shortage->bytes);
}

int gc_room_keep(struct coldstore_archive *archive, struct cs_error *error)
{
    for (struct shortage shortage; (shortage = find_shortage(archive)).bytes > 0;) {
        if (packer_create_volume(archive, (struct volume){.at.size = generous_size(archive, &shortage)}, 1,
                                 &shortage.avoided, error))
            continue;
        if (error->code != CS_FULL)
            return -1;
        if (strstr(error->message, "its quota"))
            return cs_wrap(error, "archive %s cannot grow beside the room that gc needs", archive->name);
        cs_error_set(error, CS_FULL, 0,
                     "archive %s cannot grow: not enough space, by %s, beside the room that gc needs",
                     archive->name, cs_size_text(shortage.bytes).text);
        return cs_hint(error, "add disks, or remove snapshots and run coldstore archive gc %s",
                       archive->name);
    }
    return 0;
}
