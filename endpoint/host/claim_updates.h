/* Bringing the records on the host's disks in line with its assignment. These need the work lock.
 *
 * What a sleeping disk has to store is postponed, and the disk is woken. So the rest of the assignment, and
 * the next one, wait for no spin-up. */
#pragma once

#include "endpoint/host/state.h"

/* A row set's volumes come at once, and cost each disk one commit for all. What fails here is tried again,
 * and reported, by host_update_claims(). */
void host_describe_together(struct host *host);
/* Returns 1 if a part is postponed. */
int host_update_claims(struct host *host, const struct volume_record *record, struct cs_error *error);
/* Drops the claims of volumes that are gone. */
void host_prune_claims(struct host *host);
/* Overwrites the sealed keys that those changes have removed, once for all the volumes of an assignment. */
void host_purge_former_keys(struct host *host);
/* Whether the disk has stored all that it should of the volumes that are being moved. */
bool host_disk_knows_moves(const struct host *host, struct hosted_disk *hosted);
