/* What a unit draws at the wall, from the measurements in UStore's Tables III and IV and section VII-C. */
#pragma once

#include "hw/sim/unit.h"

double unit_watts(const struct fabric *fabric, const struct unit_report *report);
