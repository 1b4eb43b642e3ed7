#include "endpoint/rescue/serve.h"

#include "common/base/memory.h"
#include "common/rpc/rescue_wire.h"
#include "endpoint/rescue/assembly.h"
#include "endpoint/rescue/inventory.h"

static bool send_inventory(const struct inventory *inventory, const struct standalone_disks *standalone,
                           const struct key_ring *ring, int socket)
{
    json_auto_t *json = inventory_to_json(inventory, standalone, ring);

    json_object_set_new(json, "version", json_integer(RESCUE_WIRE_VERSION));

    CS_FREED char *text = json_dumps(json, JSON_COMPACT);

    return text && rescue_send_answer(socket, text, strlen(text));
}

/* No disk will come, so whatever cannot be read now is damage. */
static int read_range(const struct inventory *inventory, struct assembly *assembly,
                      const struct key_ring *ring, const struct rescue_read *read, uint8_t *bytes,
                      struct cs_error *error)
{
    size_t index = 0;

    while (index < inventory->count && !cs_id_equal(&inventory->volumes[index]->id, &read->volume))
        index++;
    if (index == inventory->count || read->range.length > RESCUE_READ_MAX)
        return cs_fail(error, CS_INVALID, "the read is too long, or of no volume on these disks");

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
        heard = read_range(&inventory, assembly, ring, &read, bytes, &error) == 0
                    ? rescue_send_answer(socket, bytes, read.range.length)
                    : rescue_send_failure(socket, &error);
    }
    if (assembly)
        assembly_free(assembly);
}
