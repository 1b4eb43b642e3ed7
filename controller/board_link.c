#include "controller/board_link.h"

#include <assert.h>
#include <string.h>

#include "common/clock.h"
#include "common/memory.h"

/* A board that has been reset sits in its bootloader until it has heard nothing for 0.8 s, so steady retries
 * would hold it there. Every third wait is a longer silence; just after opening, the first one is. */
enum {
    REPLY_MS = 100,
    SILENCE_MS = 1100,
    SILENCE_EVERY = 3,
    ATTEMPTS = 9,
};

void board_link_clear(struct board_link *link)
{
    serial_close(link->serial);
    link->serial = NULL;
}

static int open_link(struct board_link *link, struct cs_error *error)
{
    link->serial = serial_open(link->path, PROTOCOL_BAUD, error);
    link->reader = (struct frame_reader){0};
    /* So that a late reply to the port's previous user is unlikely to pass for ours. */
    link->sequence += (uint16_t)cs_now_ms();
    return link->serial ? 0 : -1;
}

static bool answers(const uint8_t *message, size_t size, const uint8_t *request)
{
    return size >= PROTOCOL_AT_RESULTS &&
           message[PROTOCOL_AT_COMMAND] == (request[PROTOCOL_AT_COMMAND] | PROTOCOL_REPLY) &&
           protocol_get_u16(message + PROTOCOL_AT_SEQUENCE) ==
               protocol_get_u16(request + PROTOCOL_AT_SEQUENCE);
}

/* Returns 1 with the reply, or 0 if it did not come in time. */
static int await_reply(struct board_link *link, const uint8_t *request, int wait_ms,
                       struct board_reply *reply, struct cs_error *error)
{
    const uint8_t *message = link->reader.message;
    int64_t deadline = cs_now_ms() + wait_ms;

    for (int64_t left = wait_ms; left > 0; left = deadline - cs_now_ms()) {
        uint8_t bytes[256];
        int count = serial_read(link->serial, bytes, sizeof bytes, (int)left, error);

        if (count < 0)
            return -1;
        for (int i = 0; i < count; i++) {
            size_t size = frame_read(&link->reader, bytes[i]);

            if (!answers(message, size, request))
                continue;
            reply->status = message[PROTOCOL_AT_VERSION] == PROTOCOL_VERSION ? message[PROTOCOL_AT_STATUS]
                                                                             : PROTOCOL_BAD_VERSION;
            reply->size = size - PROTOCOL_AT_RESULTS;
            memcpy(reply->results, message + PROTOCOL_AT_RESULTS, reply->size);
            return 1;
        }
    }
    return 0;
}

static int repeat(struct board_link *link, const uint8_t *request, size_t size, bool just_opened,
                  struct board_reply *reply, struct cs_error *error)
{
    uint8_t frame[FRAME_MAX];
    size_t frame_size = frame_write(request, (uint16_t)size, frame);

    for (int attempt = just_opened ? SILENCE_EVERY : 1; attempt <= ATTEMPTS; attempt++) {
        if (serial_write(link->serial, frame, frame_size, error) < 0)
            return -1;

        int answered =
            await_reply(link, request, attempt % SILENCE_EVERY ? REPLY_MS : SILENCE_MS, reply, error);

        if (answered != 0)
            return answered < 0 ? -1 : 0;
    }
    cs_fail(error, CS_UNAVAILABLE, "it does not answer");
    return cs_hint(error, "check that it is a Mega 2560 with coldstore's firmware");
}

int board_link_ask(struct board_link *link, enum protocol_command command, const uint8_t *arguments,
                   size_t size, struct board_reply *reply, struct cs_error *error)
{
    uint8_t request[PROTOCOL_MESSAGE_MAX] = {
        [PROTOCOL_AT_VERSION] = PROTOCOL_VERSION, [PROTOCOL_AT_COMMAND] = (uint8_t)command};
    bool closed = !link->serial;

    assert(PROTOCOL_HEADER + size <= sizeof request);
    if (closed && open_link(link, error) < 0)
        return -1;
    protocol_put_u16(request + PROTOCOL_AT_SEQUENCE, ++link->sequence);
    if (size > 0)
        memcpy(request + PROTOCOL_HEADER, arguments, size);
    if (repeat(link, request, PROTOCOL_HEADER + size, closed, reply, error) == 0)
        return 0;
    board_link_clear(link);
    return -1;
}
