#include "firmware-arduino/commands.h"

#include <string.h>

#include "firmware-arduino/chip.h"

static void add_result(struct commands *commands, const void *bytes, uint16_t size)
{
    memcpy(commands->reply + commands->reply_size, bytes, size);
    commands->reply_size += size;
}

static enum protocol_status read_lines(struct commands *commands)
{
    if (!latches_read(&commands->latches))
        return PROTOCOL_BAD_WIRING;
    add_result(commands, commands->latches.lines, commands->latches.width);
    return PROTOCOL_DONE;
}

/* Fills in `flips` with the lines to change now. Returns whether a relay closes among them. */
static bool choose_flips(const struct commands *commands, const uint8_t *arguments, uint8_t *flips)
{
    const struct latches *latches = &commands->latches;
    const uint8_t *mask = arguments + 2;
    const uint8_t *levels = mask + latches->width;
    const uint8_t *relays = levels + latches->width;
    bool may_close =
        chip_now_ms() - commands->closed_ms >= (uint32_t)protocol_get_u16(arguments) + CHIP_TICK_MS;
    bool closes = false;

    for (uint8_t i = 0; i < latches->width; i++) {
        uint8_t wrong = (latches->lines[i] ^ levels[i]) & mask[i];
        uint8_t closing = wrong & levels[i] & relays[i];

        flips[i] = wrong & (uint8_t)~closing;
        if (closing && may_close && !closes) {
            flips[i] |= closing & (uint8_t)-closing;
            closes = true;
        }
    }
    return closes;
}

/* Turning over one input of an XOR turns over its output, whatever the other board holds. */
static bool flip(struct latches *latches, const uint8_t *flips)
{
    uint8_t width = latches->width;
    uint8_t any = 0;

    for (uint8_t i = 0; i < width; i++) {
        latches->own[i] ^= flips[i];
        any |= flips[i];
    }
    return !any || (latches_write(latches) && latches_read(latches) && latches->width == width);
}

static enum protocol_status set_lines(struct commands *commands, const uint8_t *arguments, uint16_t size)
{
    struct latches *latches = &commands->latches;
    uint8_t flips[PROTOCOL_BITMAP_MAX] = {0};

    if (!latches_read(latches))
        return PROTOCOL_BAD_WIRING;
    if (size != 2U + 3U * latches->width)
        return PROTOCOL_BAD_REQUEST;

    const uint8_t *levels = arguments + 2 + latches->width;
    bool closes = choose_flips(commands, arguments, flips);
    bool sound = flip(latches, flips);

    if (closes)
        commands->closed_ms = chip_now_ms();
    if (!sound)
        return PROTOCOL_BAD_WIRING;
    for (uint8_t i = 0; i < latches->width; i++)
        flips[i] &= latches->lines[i] ^ levels[i];
    if (!flip(latches, flips))
        return PROTOCOL_BAD_WIRING;
    add_result(commands, latches->lines, latches->width);
    add_result(commands, flips, latches->width);
    return PROTOCOL_DONE;
}

static bool last_reply_was(const struct commands *commands, enum protocol_command command, uint16_t sequence)
{
    return commands->reply[PROTOCOL_AT_COMMAND] == (command | PROTOCOL_REPLY) &&
           protocol_get_u16(commands->reply + PROTOCOL_AT_SEQUENCE) == sequence;
}

static enum protocol_status carry_out(struct commands *commands, const uint8_t *request, uint16_t size,
                                      bool fresh)
{
    uint8_t command = request[PROTOCOL_AT_COMMAND];

    if (request[PROTOCOL_AT_VERSION] != PROTOCOL_VERSION)
        return PROTOCOL_BAD_VERSION;
    if (command == PROTOCOL_SET)
        return fresh ? set_lines(commands, request + PROTOCOL_HEADER, size - PROTOCOL_HEADER)
                     : PROTOCOL_STALE;
    if (command == PROTOCOL_READ && size == PROTOCOL_HEADER)
        return read_lines(commands);
    if (command != PROTOCOL_IDENTIFY || size != PROTOCOL_HEADER)
        return PROTOCOL_BAD_REQUEST;
    add_result(commands, CS_VERSION, sizeof CS_VERSION - 1);
    return PROTOCOL_DONE;
}

void commands_answer(struct commands *commands, const uint8_t *request, uint16_t size)
{
    uint16_t sequence = protocol_get_u16(request + PROTOCOL_AT_SEQUENCE);
    bool fresh = last_reply_was(commands, PROTOCOL_READ, sequence - 1) &&
                 chip_now_ms() - commands->answered_ms < PROTOCOL_FRESH_MS;

    if (request[PROTOCOL_AT_COMMAND] == PROTOCOL_SET && last_reply_was(commands, PROTOCOL_SET, sequence))
        return;
    commands->reply_size = PROTOCOL_AT_RESULTS;
    commands->reply[PROTOCOL_AT_VERSION] = PROTOCOL_VERSION;
    protocol_put_u16(commands->reply + PROTOCOL_AT_SEQUENCE, sequence);
    commands->reply[PROTOCOL_AT_COMMAND] = request[PROTOCOL_AT_COMMAND] | PROTOCOL_REPLY;
    commands->reply[PROTOCOL_AT_STATUS] = carry_out(commands, request, size, fresh);
    commands->answered_ms = chip_now_ms();
}
