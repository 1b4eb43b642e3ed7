/* The firmware of a unit's Arduino Mega 2560. */
#include "firmware-arduino/chip.h"
#include "firmware-arduino/commands.h"

int main(void)
{
    static struct frame_reader reader;
    static struct commands commands;
    static uint8_t frame[FRAME_MAX];

    chip_start();
    latches_start();
    for (;;) {
        uint16_t size = frame_read(&reader, chip_receive());

        /* A reply can only be an echo of our own, and answering it would never end. */
        if (size == 0 || reader.message[PROTOCOL_AT_COMMAND] & PROTOCOL_REPLY)
            continue;
        commands_answer(&commands, reader.message, size);
        chip_send(frame, frame_write(commands.reply, commands.reply_size, frame));
    }
}
