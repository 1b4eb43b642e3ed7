/* Compiled for the board and for the Controller alike. */
#include "firmware-arduino/protocol.h"

/* The CRC-32 of Ethernet and zlib, without a table. */
static uint32_t checksum(const uint8_t *bytes, uint16_t size)
{
    uint32_t crc = UINT32_MAX;

    for (uint16_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ UINT32_C(0xedb88320) : crc >> 1;
    }
    return ~crc;
}

static uint16_t end_frame(struct frame_reader *reader)
{
    bool whole = !reader->overflowed && !reader->escaped && reader->size >= PROTOCOL_HEADER + FRAME_CHECKSUM;
    uint16_t size = whole ? (uint16_t)(reader->size - FRAME_CHECKSUM) : 0;
    const uint8_t *tail = reader->message + size;
    uint32_t sent = protocol_get_u16(tail) | (uint32_t)protocol_get_u16(tail + 2) << 16;

    reader->size = 0;
    reader->escaped = false;
    reader->overflowed = false;
    return sent == checksum(reader->message, size) ? size : 0;
}

uint16_t frame_read(struct frame_reader *reader, uint8_t byte)
{
    if (byte == FRAME_MARK)
        return end_frame(reader);
    if (reader->size == sizeof reader->message)
        reader->overflowed = true;
    else if (byte != FRAME_ESCAPE)
        reader->message[reader->size++] = reader->escaped ? byte ^ FRAME_FLIP : byte;
    reader->escaped = byte == FRAME_ESCAPE;
    return 0;
}

static uint8_t *put_escaped(uint8_t *at, uint8_t byte)
{
    if (byte == FRAME_MARK || byte == FRAME_ESCAPE) {
        *at++ = FRAME_ESCAPE;
        byte ^= FRAME_FLIP;
    }
    *at = byte;
    return at + 1;
}

uint16_t frame_write(const uint8_t *message, uint16_t size, uint8_t *frame)
{
    uint32_t crc = checksum(message, size);
    uint8_t *at = frame;

    *at++ = FRAME_MARK;
    for (uint16_t i = 0; i < size; i++)
        at = put_escaped(at, message[i]);
    for (int i = 0; i < FRAME_CHECKSUM; i++, crc >>= 8)
        at = put_escaped(at, (uint8_t)crc);
    *at++ = FRAME_MARK;
    return (uint16_t)(at - frame);
}
