#include "hw/sim/scsi.h"

#include <string.h>

enum {
    START_STOP_UNIT = 0x1b,
    ATA_PASS_THROUGH = 0x85,
    ATA_SMART = 0xb0,
    ATA_STANDBY_IMMEDIATE = 0xe0,
    ATA_CHECK_POWER_MODE = 0xe5,
    SMART_READ_DATA = 0xd0,
};

static uint8_t ata_command(const struct sim_scsi *command)
{
    return command->cdb[0] == ATA_PASS_THROUGH ? command->cdb[14] : 0;
}

enum sim_scsi_need sim_scsi_need(const struct sim_scsi *command)
{
    if (command->cdb[0] == START_STOP_UNIT)
        return command->cdb[4] & 1 ? SCSI_NEEDS_START : SCSI_NEEDS_STOP;
    if (ata_command(command) == ATA_SMART)
        return SCSI_NEEDS_START;
    return ata_command(command) == ATA_STANDBY_IMMEDIATE ? SCSI_NEEDS_STOP : SCSI_NEEDS_NOTHING;
}

static void give_smart(struct sim_scsi *command, const struct sim_health *health)
{
    const uint64_t attributes[][2] = {
        {4, health->start_stops}, {5, health->reallocated_sectors}, {194, 30}, {197, 0}, {198, 0}};
    uint8_t *entry = command->data + 2;

    memset(command->data, 0, sizeof command->data);
    for (size_t i = 0; i < sizeof attributes / sizeof *attributes; i++, entry += 12) {
        entry[0] = (uint8_t)attributes[i][0];
        entry[3] = entry[4] = 100;
        for (unsigned byte = 0; byte < 6; byte++)
            entry[5 + byte] = (uint8_t)(attributes[i][1] >> 8 * byte);
    }
    for (size_t i = 0; i < sizeof command->data - 1; i++)
        command->data[sizeof command->data - 1] -= command->data[i];
    command->data_size = sizeof command->data;
}

static void give_sense(struct sim_scsi *command, const uint8_t *sense, uint32_t size)
{
    memcpy(command->sense, sense, size);
    command->sense_size = size;
}

void sim_scsi_answer(struct sim_scsi *command, const struct sim_health *health)
{
    static const uint8_t unknown_command[] = {0x72, 0x05, 0x20, 0, 0, 0, 0, 0};
    uint8_t ata = ata_command(command);
    uint8_t registers[22] = {
        0x72,       0x01, 0, 0x1d, [7] = 14, 0x09, 12, [17] = command->cdb[10], [19] = command->cdb[12],
        [21] = 0x50};

    command->sense_size = command->data_size = 0;
    registers[13] = ata == ATA_CHECK_POWER_MODE && health->spinning ? 0xff : 0;
    if (ata == ATA_SMART && command->cdb[4] == SMART_READ_DATA)
        give_smart(command, health);
    else if (ata == ATA_SMART || ata == ATA_CHECK_POWER_MODE || ata == ATA_STANDBY_IMMEDIATE)
        give_sense(command, registers, sizeof registers);
    else if (command->cdb[0] != START_STOP_UNIT)
        give_sense(command, unknown_command, sizeof unknown_command);
}
