/* The thread that carries out lifecycle rules. It goes through the index once a day, and when rules change.
 * What is due waits for the log's disks to spin anyway, but for no more than a day. */
#pragma once

#include "gateway/storage/upkeep/upkeep.h"

struct expirer {
    struct upkeep *upkeep;
    struct periodic thread;
    atomic_bool rules_changed;
};

int expirer_start(struct expirer *expirer, struct upkeep *upkeep, struct cs_error *error);
/* Once the upkeep is stopping. */
void expirer_stop(struct expirer *expirer);
void expirer_note_new_rules(struct expirer *expirer);
