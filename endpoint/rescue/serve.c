#include "endpoint/rescue/serve.h"

#include "common/base/memory.h"
#include "common/rpc/rescue_wire.h"
#include "endpoint/rescue/assembly.h"
#include "endpoint/rescue/inventory.h"
#include "endpoint/rescue/keys.h"

static bool send_inventory(const struct inventory *inventory, const struct standalone_disks *standalone,
                           const struct key_ring *ring, int socket)
{
    json_auto_t *json = inventory_to_json(inventory, standalone, ring);

    json_object_set_new(json, "version", json_integer(RESCUE_WIRE_VERSION));

    CS_FREED char *text = json_dumps(json, JSON_COMPACT);

    return text && rescue_send_answer(socket, text, strlen(text));
}

static int derive_store_key(const struct standalone_disks *standalone, const struct volume_record *volume,
                            const struct key_ring *ring, uint8_t *bytes, struct cs_error *error)
{
    CS_AUTO(volume_key) key = {0};

    if (rescue_unseal(standalone, volume, ring, &key, error) < 0)
        return -1;
    volume_key_derive(&key, STORE_KEY_PURPOSE, bytes);
    return 0;
}

/* No disk will come, so whatever cannot be read now is damage. */
static int read_range(const struct standalone_disks *standalone, const struct inventory *inventory,
                      struct assembly *assembly, const struct key_ring *ring, const struct rescue_read *read,
                      uint8_t *bytes, struct cs_error *error)
{
    size_t index = 0;

    while (index < inventory->count && !cs_id_equal(&inventory->volumes[index]->id, &read->volume))
        index++;
    if (index == inventory->count || read->range.length > RESCUE_READ_MAX)
        return cs_fail(error, CS_INVALID, "the read is too long, or of no volume on these disks");
    if (read->range.offset == RESCUE_STORE_KEY && read->range.length == WRAPPING_KEY_BYTES)
        return derive_store_key(standalone, inventory->volumes[index], ring, bytes, error);

    struct volume *volume = assembly_volume(assembly, index, ring, error);

    if (!volume)
        return -1;
    if (volume_read(volume, bytes, read->range.length, read->range.offset, error) == 0)
        return 0;
    error->code = CS_DAMAGED;
    return -1;
}

void serve_volumes(const struct standalone_disks *standalone, const struct key_ring *ring, int socket)
{
    CS_AUTO(inventory) inventory = inventory_of(standalone);
    CS_FREED uint8_t *bytes = cs_alloc_aligned(RESCUE_READ_MAX);
    struct assembly *assembly = NULL;
    struct rescue_read read;
    struct cs_error error;

    for (bool heard = send_inventory(&inventory, standalone, ring, socket);
         heard && rescue_receive_read(socket, &read);) {
        if (!assembly)
            assembly = assembly_new(standalone, inventory.volumes, inventory.count);
        heard = read_range(standalone, &inventory, assembly, ring, &read, bytes, &error) == 0
                    ? rescue_send_answer(socket, bytes, read.range.length)
                    : rescue_send_failure(socket, &error);
    }
    if (assembly)
        assembly_free(assembly);
}
