#include "common/reliability/default_code.h"

#include <math.h>

#include "common/base/memory.h"
#include "common/records/group_record.h"
#include "common/reliability/mttdl.h"

enum {
    YEARS = 10,
    SCRUB_HOURS = 30 * 24, /* the Master's default */
};

double loss_odds(unsigned data, unsigned parity, size_t disks)
{
    struct reliability model = reliability_of(data, parity);
    double groups = fmax((double)disks / (data + parity), 1);

    model.scrub = SCRUB_HOURS;
    return -1 / expm1(-groups * YEARS * YEAR_HOURS / mttdl_with_sector_errors(&model));
}

static struct default_code widest(size_t disks, unsigned parity, unsigned data_max)
{
    size_t width = cs_min(disks, GROUP_MEMBERS_MAX);

    return (struct default_code){(unsigned)cs_min(width - cs_min(width, parity), data_max), parity};
}

struct default_code default_code_for(size_t disks, unsigned spares, unsigned data_max)
{
    size_t members = disks - cs_min(disks, spares);
    struct default_code code = widest(members, DEFAULT_PARITY, data_max);

    if (code.data == 0 || loss_odds(code.data, code.parity, disks) >= LOSS_ODDS_WANTED)
        return code;
    return widest(members, DEFAULT_PARITY + 1, data_max);
}
