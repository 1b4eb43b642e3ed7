/* Looking after a hosted disk: scrubs, checkpoints, its map on flash, and what is due before it sleeps. None
 * of it wakes the disk but a burn-in, or a scrub that was ordered. */
#pragma once

#include "endpoint/host/disk/hosted_disk.h"

/* The disk's thread. The context of both is the hosted disk. */
void *maintenance_run(void *context);
/* For the spindle. */
void maintenance_before_stop(void *context);
/* Once the disk is open. */
void maintenance_begin(struct hosted_disk *hosted, struct store *store);

/* It spins, and may be given the settings, but does not have the latest yet. */
bool maintenance_owes_settings(const struct hosted_disk *hosted);
