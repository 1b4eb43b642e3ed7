/* Looking after a bay's disk: scrubs, checkpoints, its map on flash, and what is due before it sleeps. None
 * of it wakes the disk but a scrub that was ordered. */
#pragma once

#include "endpoint/bay.h"

/* The bay's thread. */
void *bay_look_after(void *bay);
/* For the spindle. */
void bay_say_farewell(void *bay);
/* Once the disk is open. */
void bay_recall_life(struct bay *bay, struct store *store);
