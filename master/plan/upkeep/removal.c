#include "master/plan/upkeep/removal.h"

#include "common/base/memory.h"
#include "master/state/status.h"

static int check_disk(const struct disk *disk, struct cs_error *error)
{
    const struct volume *local = local_volume_on(disk);
    const char *name = disk->record.name;

    if (disk_may_be_forgotten(disk))
        return 0;
    if (disk_is_retiring(disk) || disk->record.erasure == ERASURE_ORDERED) {
        cs_error_set(error, CS_BUSY, 0, "disk %s is still being %s", name,
                     disk_is_retiring(disk) ? "copied off" : "erased");
        return cs_hint(error, "wait for that (coldstore tasks)");
    }
    if (disk->record.state != DISK_EXPIRED) {
        cs_error_set(error, CS_BUSY, 0, "disk %s has not expired", name);
        return disk_is_online(disk)
                   ? cs_hint(error, "retire it first (coldstore disk retire %s)", name)
                   : cs_hint(error, "if it is lost, give it up (coldstore disk fail %s)", name);
    }
    if (local) {
        cs_error_set(error, CS_BUSY, 0, "disk %s holds a part of local volume %s", name, local->record.name);
        return cs_hint(error, "save what can be read of that volume, and delete it");
    }
    cs_error_set(error, CS_BUSY, 0, "what disk %s held has yet to be rebuilt or released", name);
    return cs_hint(error, "wait for that (coldstore wait); coldstore status says what holds it up");
}

int disk_check_forgettable(const struct disk *disk, struct cs_error *error)
{
    return check_disk(disk, error) < 0 ? cs_wrap(error, "cannot forget it") : 0;
}

static int check_host(const struct host *host, struct cs_error *error)
{
    foreach (const struct disk *disk, IN_INDEX(&host->disks))
        if (check_disk(disk, error) < 0)
            return -1;
    if (host->up || host->present) {
        cs_error_set(error, CS_BUSY, 0, "its endpoint is %s",
                     host->up ? "running" : "silent, but still in ZooKeeper");
        return cs_hint(error, "drain it (coldstore host drain %s), and stop the endpoint", host->record.name);
    }
    if (host->volumes.count + host->groups.count == 0)
        return 0;
    cs_error_set(error, CS_BUSY, 0, "no other host has taken over %s%s yet",
                 host->volumes.count ? "volume " : "its groups",
                 host->volumes.count ? ((const struct volume *)host->volumes.items[0])->record.name : "");
    return cs_hint(error, "coldstore status says what holds that up");
}

int host_check_forgettable(const struct host *host, struct cs_error *error)
{
    return check_host(host, error) < 0 ? cs_wrap(error, "cannot forget host %s", host->record.name) : 0;
}
