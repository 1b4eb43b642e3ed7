/* Carries out the requests of protocol.h. */
#pragma once

#include "firmware-arduino/latches.h"

/* Zeroed at the start, which counts as the last time that a relay closed. */
struct commands {
    struct latches latches;
    uint32_t answered_ms;
    uint32_t closed_ms;
    uint16_t reply_size;
    uint8_t reply[PROTOCOL_AT_RESULTS + 2 * PROTOCOL_BITMAP_MAX];
};

/* Leaves the answer in `reply`. */
void commands_answer(struct commands *commands, const uint8_t *request, uint16_t size);
