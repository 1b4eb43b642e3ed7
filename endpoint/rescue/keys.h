/* The keys of the encrypted volumes on standalone disks. */
#pragma once

#include "endpoint/rescue/standalone_disks.h"

/* For a volume that is encrypted. A disk that missed a change of the cluster's key has it sealed by an older
 * one, so every disk's record is tried. `ring` is empty if no key file was given. */
int rescue_unseal(const struct standalone_disks *standalone, const struct volume_record *volume,
                  const struct key_ring *ring, struct volume_key *key, struct cs_error *error);
