/* The pin map of hw/wiring.md, as masks. The bootloader touches none of these pins. */
#pragma once

/* Outputs, on port A. */
enum {
    PIN_CLOCK = 1 << 0,   /* D22: a rising edge shifts all three chains */
    PIN_DATA = 1 << 1,    /* D23: what is shifted into them */
    PIN_LATCH = 1 << 2,   /* D24: a rising edge copies the output chain to its latches */
    PIN_CAPTURE = 1 << 3, /* D25: while high, the two read-back chains load their inputs */
};

/* Inputs, on port C: the ends of the chains. */
enum {
    PIN_ECHO = 1 << 0,  /* D37: the output chain */
    PIN_OWN = 1 << 1,   /* D36: this board's latches */
    PIN_LINES = 1 << 2, /* D35: the lines after the XOR stage */
};
