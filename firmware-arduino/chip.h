/* The ATmega2560's own devices: watchdog, clock and serial port. */
#pragma once

#include <stdint.h>

enum {
    CHIP_TICK_MS = 10
};

void chip_start(void);

/* Time since the start, in steps of CHIP_TICK_MS. It wraps, so only differences mean anything. */
uint32_t chip_now_ms(void);

/* Sleeps until a byte has come. Only this feeds the watchdog, which resets the chip after a second. */
uint8_t chip_receive(void);

void chip_send(const uint8_t *bytes, uint16_t size);
