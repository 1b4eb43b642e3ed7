/* Refills an empty ZooKeeper from the disks. */
#pragma once

#include "master/term.h"

enum {
    RESCUE_DEVICES_MAX = 1024
};

/* `devices` is an array of further paths for the hosts to look at. Returns the reply. */
json_t *rescue_metadata(struct term *term, json_t *devices, struct cs_error *error);
