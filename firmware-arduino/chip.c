#include "firmware-arduino/chip.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "firmware-arduino/protocol.h"

#define TIMER_PRESCALE 64

/* An interrupt handler has no argument, so what it shares has to be global. */
static volatile struct {
    uint32_t now_ms;
    uint8_t received[UINT8_MAX + 1];
    uint8_t head;
    uint8_t tail;
} shared; /* NOLINT(cppcoreguidelines-avoid-non-const-global-variables) */

ISR(TIMER1_COMPA_vect)
{
    shared.now_ms += CHIP_TICK_MS;
}

/* A byte that finds no room is dropped, and its frame fails its checksum. */
ISR(USART0_RX_vect)
{
    uint8_t byte = UDR0;
    uint8_t next = shared.head + 1;

    if (next != shared.tail) {
        shared.received[shared.head] = byte;
        shared.head = next;
    }
}

static void feed_watchdog(void)
{
    __asm__ volatile("wdr");
}

/* After a watchdog reset the watchdog stays on with its shortest period, 16 ms, so this comes first. */
static void start_watchdog(void)
{
    feed_watchdog();
    MCUSR = 0;
    WDTCSR = _BV(WDCE) | _BV(WDE);
    WDTCSR = _BV(WDE) | _BV(WDP2) | _BV(WDP1);
}

void chip_start(void)
{
    start_watchdog();

    UCSR0A = 0; /* the bootloader leaves double speed on */
    UBRR0 = F_CPU / 16 / PROTOCOL_BAUD - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    TCCR1B = _BV(WGM12) | _BV(CS11) | _BV(CS10);
    OCR1A = F_CPU / TIMER_PRESCALE / 1000 * CHIP_TICK_MS - 1;
    TCNT1 = 0;
    TIMSK1 = _BV(OCIE1A);

    SMCR = SLEEP_MODE_IDLE | _BV(SE);
    sei();
}

uint32_t chip_now_ms(void)
{
    cli();

    uint32_t now = shared.now_ms;

    sei();
    return now;
}

uint8_t chip_receive(void)
{
    for (;;) {
        feed_watchdog();
        cli();
        if (shared.head != shared.tail)
            break;
        /* The instruction after sei() runs before any interrupt, so no byte slips in unnoticed. */
        sei();
        sleep_cpu();
    }
    sei();

    uint8_t byte = shared.received[shared.tail];

    shared.tail++;
    return byte;
}

void chip_send(const uint8_t *bytes, uint16_t size)
{
    for (uint16_t i = 0; i < size; i++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = bytes[i];
    }
}
