#include "endpoint/rescue/keys.h"

#include "common/base/memory.h"

int rescue_unseal(const struct standalone_disks *standalone, const struct volume_record *volume,
                  const struct key_ring *ring, struct volume_key *key, struct cs_error *error)
{
    if (ring->count == 0) {
        cs_error_set(error, CS_DENIED, 0, "volume %s is encrypted, under key %s", volume->name,
                     volume->key.sealer.text);
        return cs_hint(error, "give the cluster's key file, or your copy of it, with --key-file");
    }
    if (volume_key_unseal(&volume->key, &volume->id, ring, key, error) == 0)
        return 0;
    foreach (const struct standalone_disk *disk, IN_POINTERS(standalone->disks, standalone->count)) {
        const struct volume_record *other = claims_find(&disk->claims, &volume->id);

        if (other && other->created == volume->created &&
            volume_key_unseal(&other->key, &volume->id, ring, key, CS_IGNORED) == 0)
            return 0;
    }
    cs_error_prefix(error, "cannot open volume %s", volume->name);
    return cs_hint(error, "use this cluster's key file, in a copy from after the last change of its key");
}
