#include "master/control/volume_io.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/state/status.h"

enum {
    TIMEOUT_MS = 120000, /* beside the time that disks may take to spin up */
    PATIENCE_MS = 3000,
};

static int locate(const struct volume_io *io, char *address, char *keys, struct cs_error *error)
{
    CS_LOCKED(&io->term->lock);
    const struct volume *volume = index_find(&io->term->cluster.volumes_by_id, &io->volume);
    struct append_keys key = {.items[0].volume = io->volume, .count = 1};

    if (!volume || volume->record.deleting)
        return cs_fail(error, CS_NOT_FOUND, "a volume has been deleted meanwhile");
    CS_COPY(key.items[0].secret, volume_record_login(&volume->record, &io->term->config->secret).secret);
    append_keys_encode(&key, keys);
    cs_format(address, CS_ADDRESS_SIZE, "%s", volume->host->record.address);
    return host_check_up(volume->host, error);
}

/* `payload` gets that of the reply to a read. */
static int exchange(struct volume_io *io, const struct append_message *request, uint8_t *message,
                    uint8_t *payload, struct cs_error *error)
{
    char address[CS_ADDRESS_SIZE];
    char keys[APPEND_KEYS_SIZE];
    struct rpc_bytes_call call = {APPEND_PATH, message, APPEND_HEADER_BYTES + request->payload_size,
                                  TIMEOUT_MS + (int)io->term->spin_allowance_ms, keys};
    struct rpc_watch watch = {.patience_ms = PATIENCE_MS, .cancelled = &io->term->over};
    struct append_message reply;
    size_t size = 0;

    if (locate(io, address, keys, error) < 0)
        return -1;
    append_encode(request, message);

    CS_FREED uint8_t *answer = rpc_post_bytes(io->client, address, &call, &watch, &size, error);

    if (!answer || append_decode(answer, size, &reply, error) < 0)
        return -1;
    if (reply.payload_size != (payload ? request->length : 0))
        return cs_fail(error, CS_FAILED, "the reply of %s does not suit the request", address);
    if (payload)
        memcpy(payload, reply.payload, reply.payload_size);
    if (request->op == APPEND_OPEN)
        io->session = reply.session;
    return 0;
}

int volume_io_read(struct volume_io *io, uint8_t *bytes, struct cs_range range, struct cs_error *error)
{
    struct append_message request = {.op = APPEND_READ, .offset = range.offset, .length = range.length};
    uint8_t header[APPEND_HEADER_BYTES];

    return exchange(io, &request, header, bytes, error);
}

int volume_io_write(struct volume_io *io, uint8_t *message, struct cs_range range, struct cs_error *error)
{
    struct append_message request = {
        .op = APPEND_WRITE, .offset = range.offset, .length = range.length, .payload_size = range.length};

    if (!io->session && exchange(io, &(struct append_message){.op = APPEND_OPEN}, message, NULL, error) < 0)
        return -1;
    request.session = io->session;
    return exchange(io, &request, message, NULL, error);
}
