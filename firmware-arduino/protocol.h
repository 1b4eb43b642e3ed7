/* What a Controller and a board say to each other, at 250000 baud, 8N1. The Controller asks, the board
 * answers.
 *
 * A frame is a message and its CRC-32 between two FRAME_MARK bytes. Inside it, FRAME_MARK and FRAME_ESCAPE
 * are sent as FRAME_ESCAPE and then the byte XOR FRAME_FLIP. A damaged frame gets no answer.
 *
 *     request:  version  sequence(2)  command                  arguments
 *     reply:    version  sequence(2)  command | PROTOCOL_REPLY  status  results
 *
 * Every version keeps the framing, this header and PROTOCOL_BAD_VERSION. Integers are little-endian. A bitmap
 * has one bit for each line of the unit: line n is bit n % 8 of byte n / 8.
 *
 * Every command may be repeated. A PROTOCOL_SET that repeats the last request's sequence number is not
 * carried out again: it gets the same reply. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PROTOCOL_BAUD 250000

enum {
    PROTOCOL_VERSION = 1,
    PROTOCOL_REPLY = 0x80,
    PROTOCOL_HEADER = 4,
    PROTOCOL_BITMAP_MAX = 128,
    PROTOCOL_MESSAGE_MAX = PROTOCOL_HEADER + 2 + 3 * PROTOCOL_BITMAP_MAX,
    /* A PROTOCOL_SET must have the next sequence number after a PROTOCOL_READ, and come within this time of
     * it. So an order that was held up, in a buffer or in a frozen process, does nothing. */
    PROTOCOL_FRESH_MS = 500,
};

/* Offsets in a message. */
enum {
    PROTOCOL_AT_VERSION = 0,
    PROTOCOL_AT_SEQUENCE = 1,
    PROTOCOL_AT_COMMAND = 3,
    PROTOCOL_AT_STATUS = 4,
    PROTOCOL_AT_RESULTS = 5,
};

enum protocol_command {
    /* Results: the firmware's version as text. */
    PROTOCOL_IDENTIFY = 1,
    /* Results: a bitmap of the lines, read back after the XOR stage. */
    PROTOCOL_READ = 2,
    /* Arguments: gap_ms(2), and the bitmaps `mask`, `levels` and `relays`. The lines in `mask` go to their
     * levels together, except relays that are to close: of those only the lowest does, and only if none has
     * closed for gap_ms. The board does nothing later by itself, so ask until the lines are as wanted.
     * Results: the bitmap of the lines, and one of those that did not follow. The latches of those are put
     * back, so that they do not jump when they come free. */
    PROTOCOL_SET = 3,
};

/* Only PROTOCOL_DONE comes with results. */
enum protocol_status {
    PROTOCOL_DONE = 0,
    PROTOCOL_BAD_VERSION = 1,
    PROTOCOL_BAD_REQUEST = 2,
    PROTOCOL_STALE = 3,
    PROTOCOL_BAD_WIRING = 4, /* the shift registers do not answer, or disagree */
};

enum {
    FRAME_MARK = 0x7e,
    FRAME_ESCAPE = 0x7d,
    FRAME_FLIP = 0x20,
    FRAME_CHECKSUM = 4,
    FRAME_MAX = 2 * (PROTOCOL_MESSAGE_MAX + FRAME_CHECKSUM) + 2,
};

/* A zeroed reader is ready. */
struct frame_reader {
    uint8_t message[PROTOCOL_MESSAGE_MAX + FRAME_CHECKSUM];
    uint16_t size;
    bool escaped;
    bool overflowed;
};

/* Takes the next byte from the line. If that ends a sound frame with at least a header, it returns the size
 * of `message`, which holds until the next call. Otherwise it returns 0. */
uint16_t frame_read(struct frame_reader *reader, uint8_t byte);

/* `frame` has room for FRAME_MAX. Returns the frame's size. */
uint16_t frame_write(const uint8_t *message, uint16_t size, uint8_t *frame);

static inline uint16_t protocol_get_u16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | (uint16_t)bytes[1] << 8);
}

static inline void protocol_put_u16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}
