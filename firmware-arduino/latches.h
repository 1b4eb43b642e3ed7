/* The shift registers. They run on the unit's supply and hold the only copy of this board's outputs, so the
 * firmware has nothing to lose in a reset. */
#pragma once

#include "firmware-arduino/protocol.h"

struct latches {
    uint8_t width; /* chips in each chain, and bytes in a bitmap */
    uint8_t own[PROTOCOL_BITMAP_MAX];
    uint8_t lines[PROTOCOL_BITMAP_MAX];
};

/* Takes the pins, without an edge on any of them. */
void latches_start(void);

/* Measures the chains and reads both bitmaps. Returns false unless all three chains are whole and as long. */
bool latches_read(struct latches *latches);

/* Latches `own`. Returns false, with nothing latched, if the bits did not go through the chain unchanged. */
bool latches_write(const struct latches *latches);
