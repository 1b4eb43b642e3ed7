#include "endpoint/host/state.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

void id_list_clear(struct id_list *list)
{
    free(list->ids);
    *list = (struct id_list){0};
}

struct hosted_disk *host_find_disk(const struct host *host, const struct cs_id *disk)
{
    for (size_t i = 0; i < host->disk_count; i++)
        if (cs_id_equal(&host->disks[i]->record.id, disk))
            return host->disks[i];
    return NULL;
}

int host_accept_epoch(struct host *host, uint64_t epoch, struct cs_error *error)
{
    CS_LOCKED(&host->lock);

    if (epoch < host->epoch || epoch == 0)
        return cs_fail(error, CS_STALE,
                       "the order is from epoch %" PRIu64 ", and host %s has seen epoch %" PRIu64, epoch,
                       host->config->name, host->epoch);
    host->epoch = epoch;
    return 0;
}

bool host_postpones(struct host *host, struct hosted_disk *hosted, const struct cs_id *id)
{
    struct id_list *list = &host->postponing;

    if (!host->assignment.may_postpone)
        return false;
    hosted->has_work = true; /* first, so that a spin-up that ends just now is not missed */
    if (!hosted->disk->asleep)
        return false;
    disk_wake(hosted->disk, SPIN_FOR_BACKGROUND);
    if (!cs_id_is_among(id, list->ids, list->count))
        *CS_APPEND(list->ids, list->count) = *id;
    host->unfinished = true;
    return true;
}

void host_request_rescan(void *context)
{
    struct host *host = context;

    host->replugged = true;
    wakeup_signal(&host->wakeup);
}
