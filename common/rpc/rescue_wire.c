#include "common/rpc/rescue_wire.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"

enum {
    READ_BYTES = sizeof(struct cs_id) + 16,
    ANSWER_HEADER_BYTES = 8, /* the code and the size */
    MESSAGE_BYTES = sizeof((struct cs_error *)0)->message,
    HINT_BYTES = sizeof((struct cs_error *)0)->hint,
};

static bool send_all(int socket, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = send(socket, bytes + done, size - done, MSG_NOSIGNAL);

        if (count < 0 && errno != EINTR)
            return false;
        done += count > 0 ? (size_t)count : 0;
    }
    return true;
}

static bool receive_all(int socket, uint8_t *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = recv(socket, bytes + done, size - done, MSG_WAITALL);

        if (count == 0 || (count < 0 && errno != EINTR))
            return false;
        done += count > 0 ? (size_t)count : 0;
    }
    return true;
}

static int fail_for_server(struct cs_error *error)
{
    return cs_fail(error, CS_UNAVAILABLE, "coldstore-rescue, which reads the disks, has stopped answering");
}

int rescue_send_read(int socket, const struct rescue_read *read, struct cs_error *error)
{
    uint8_t bytes[READ_BYTES];
    struct cs_writer writer = {bytes, sizeof bytes};

    cs_put_bytes(&writer, &read->volume, sizeof read->volume);
    cs_put_u64(&writer, read->range.offset);
    cs_put_u64(&writer, read->range.length);
    return send_all(socket, bytes, sizeof bytes) ? 0 : fail_for_server(error);
}

bool rescue_receive_read(int socket, struct rescue_read *read)
{
    uint8_t bytes[READ_BYTES];
    struct cs_reader reader = {.at = bytes, .left = sizeof bytes};

    if (!receive_all(socket, bytes, sizeof bytes))
        return false;
    cs_get_bytes(&reader, &read->volume, sizeof read->volume);
    read->range.offset = cs_get_u64(&reader);
    read->range.length = cs_get_u64(&reader);
    return true;
}

static bool send_with_code(int socket, enum cs_code code, const void *bytes, size_t size)
{
    uint8_t header[ANSWER_HEADER_BYTES];
    struct cs_writer writer = {header, sizeof header};

    cs_put_u32(&writer, code);
    cs_put_u32(&writer, (uint32_t)size);
    return send_all(socket, header, sizeof header) && send_all(socket, bytes, size);
}

bool rescue_send_answer(int socket, const void *bytes, size_t size)
{
    return send_with_code(socket, CS_OK, bytes, size);
}

bool rescue_send_failure(int socket, const struct cs_error *failure)
{
    char texts[MESSAGE_BYTES + HINT_BYTES] = "";

    cs_format(texts, MESSAGE_BYTES, "%s", failure->message);
    cs_format(texts + MESSAGE_BYTES, HINT_BYTES, "%s", failure->hint);
    return send_with_code(socket, failure->code, texts, sizeof texts);
}

uint8_t *rescue_receive_answer(int socket, size_t *size, struct cs_error *error)
{
    uint8_t header[ANSWER_HEADER_BYTES] = {0};
    struct cs_reader reader = {
        .at = header, .left = sizeof header, .failed = !receive_all(socket, header, sizeof header)};
    enum cs_code code = (enum cs_code)cs_get_count(&reader, CS_UNSUPPORTED);

    *size = cs_get_count(&reader, RESCUE_ANSWER_MAX);

    uint8_t *bytes = cs_resize(NULL, *size + 1, 1);

    if (reader.failed || (code != CS_OK && *size != MESSAGE_BYTES + HINT_BYTES) ||
        !receive_all(socket, bytes, *size)) {
        fail_for_server(error);
    } else if (code != CS_OK) {
        cs_error_set(error, code, 0, "%.*s", MESSAGE_BYTES - 1, (const char *)bytes);
        cs_error_advise(error, "%.*s", HINT_BYTES - 1, (const char *)bytes + MESSAGE_BYTES);
    } else {
        return bytes;
    }
    free(bytes);
    return NULL;
}
