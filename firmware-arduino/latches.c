#include "firmware-arduino/latches.h"

#include <avr/io.h>
#include <util/delay_basic.h>

#include "firmware-arduino/pins.h"

enum {
    PROBE = 0xa6,
    EDGE_LOOPS = 5,     /* of three cycles: about 1 us */
    SETTLE_LOOPS = 160, /* 30 us, through the XOR stage to the read-back chain */
};

/* A byte from the end of each chain. */
struct ends {
    uint8_t echo;
    uint8_t own;
    uint8_t lines;
};

static void pulse(uint8_t pin)
{
    _delay_loop_1(EDGE_LOOPS);
    PORTA |= pin;
    _delay_loop_1(EDGE_LOOPS);
    PORTA &= (uint8_t)~pin;
    _delay_loop_1(EDGE_LOOPS);
}

/* The highest bit goes first. */
static struct ends shift(uint8_t byte)
{
    struct ends ends = {0, 0, 0};

    for (uint8_t bit = 0x80; bit; bit >>= 1) {
        uint8_t inputs = PINC;

        ends.echo |= inputs & PIN_ECHO ? bit : 0;
        ends.own |= inputs & PIN_OWN ? bit : 0;
        ends.lines |= inputs & PIN_LINES ? bit : 0;
        PORTA = byte & bit ? PIN_DATA : 0;
        pulse(PIN_CLOCK);
    }
    return ends;
}

void latches_start(void)
{
    PORTA = 0;
    DDRA = PIN_CLOCK | PIN_DATA | PIN_LATCH | PIN_CAPTURE;
}

/* The chains hold zeros. The probe has to come out of all three at the same moment. */
static uint8_t measure(void)
{
    shift(PROBE);
    for (int width = 1; width <= PROTOCOL_BITMAP_MAX; width++) {
        struct ends ends = shift(0);

        if (ends.echo | ends.own | ends.lines)
            return ends.echo == PROBE && ends.own == PROBE && ends.lines == PROBE ? (uint8_t)width : 0;
    }
    return 0;
}

static void fill_output_chain(const struct latches *latches)
{
    for (uint8_t chip = 0; chip < latches->width; chip++)
        shift(latches->own[chip]);
}

/* The output chain is left equal to its latches, so that a stray pulse on PIN_LATCH changes nothing. */
bool latches_read(struct latches *latches)
{
    pulse(PIN_CAPTURE);
    for (int chip = 0; chip < PROTOCOL_BITMAP_MAX; chip++) {
        struct ends ends = shift(0);

        latches->own[chip] = ends.own;
        latches->lines[chip] = ends.lines;
    }
    latches->width = measure();
    fill_output_chain(latches);
    return latches->width > 0;
}

bool latches_write(const struct latches *latches)
{
    fill_output_chain(latches);
    for (uint8_t chip = 0; chip < latches->width; chip++)
        if (shift(latches->own[chip]).echo != latches->own[chip])
            return false;
    pulse(PIN_LATCH);
    _delay_loop_1(SETTLE_LOOPS);
    return true;
}
