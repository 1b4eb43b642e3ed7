#include "master/state/spin_status.h"

#include <string.h>

#include "common/base/memory.h"

enum spin_state disk_power(const struct disk *disk)
{
    if (!disk->host->up || !disk->report || disk->unpowered || disk->report->absent)
        return SPIN_OFF;
    if (disk->report->spin.state == SPIN_SPINNING)
        return SPIN_SPINNING;
    return disk->report->online ? SPIN_STANDBY : SPIN_OFF;
}

static bool share_a_budget(const struct disk *a, const struct disk *b)
{
    return a->host == b->host ||
           (*a->host->record.unit && strcmp(a->host->record.unit, b->host->record.unit) == 0);
}

int power_check_set(const struct policy *policy, const struct index *disks, enum protection protect,
                    struct cs_error *error)
{
    unsigned budget = policy->spin.max_spinning;
    unsigned needed = protect == PROTECT_DEFERRED ? 2 : 1;

    for (size_t i = 0; i < disks->count; i++) {
        unsigned together = 0;

        for (size_t j = 0; j < disks->count; j++)
            together += share_a_budget(disks->items[i], disks->items[j]);
        needed = (unsigned)cs_max(needed, together);
    }
    if (budget == 0 || needed <= budget)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "its %s writes need %u disks spinning at once, and max_spinning is %u",
                 protection_names[protect], needed, budget);
    return cs_hint(error, "raise --max-spinning, or choose less: --protect deferred needs 2 disks, local 1, "
                          "and a stripe all of its own");
}
