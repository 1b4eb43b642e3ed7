/* An ATmega2560 in simavr, with its pins on the circuit. It has a clock of its own, and one thread uses it.
 */
#pragma once

#include <stddef.h>

#include "hw/sim/circuit.h"

struct processor;

typedef void processor_sender(void *context, uint8_t byte);

/* `firmware` is the path of a .hex file. `send` gets what the firmware writes to its serial port. */
struct processor *processor_new(const char *firmware, struct circuit *circuit, unsigned board,
                                processor_sender *send, void *context, struct cs_error *error);
void processor_free(struct processor *processor);

/* The pins float, and the firmware begins again at the next run. */
void processor_reset(struct processor *processor);

/* Runs for so much of its own time. Sleep costs nothing. */
void processor_run(struct processor *processor, int64_t milliseconds);
bool processor_asleep(const struct processor *processor);

/* Gives the serial port a byte. Returns false if it cannot take one until it has run some more. */
bool processor_receive(struct processor *processor, uint8_t byte);

/* Sends the firmware into an endless loop, as a glitch might. */
void processor_hang(struct processor *processor);

/* Resets of every kind, the watchdog's included. */
unsigned processor_resets(const struct processor *processor);
