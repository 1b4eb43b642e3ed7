#include "endpoint/drive/scsi.h"

#include <string.h>

#include <scsi/sg_lib.h>
#include <scsi/sg_pt.h>

#include "common/memory.h"
#include "endpoint/drive/smart.h"

enum {
    TIMEOUT_SECONDS = 60,

    REQUEST_SENSE = 0x03,
    START_STOP_UNIT = 0x1b,
    ATA_PASS_THROUGH_16 = 0x85,
    ATA_PASS_THROUGH_12 = 0xa1,

    PROTOCOL_NON_DATA = 3 << 1,
    PROTOCOL_PIO_IN = 4 << 1,
    RETURN_REGISTERS = 0x20,     /* CK_COND */
    COUNT_BLOCKS_TO_HOST = 0x0e, /* T_DIR, BYT_BLOK, and T_LENGTH in the count */
    ATA_STATUS_DESCRIPTOR = 0x09,

    ATA_SMART = 0xb0,
    ATA_STANDBY_IMMEDIATE = 0xe0,
    ATA_CHECK_POWER_MODE = 0xe5,
    SMART_READ_DATA = 0xd0,
    SMART_RETURN_STATUS = 0xda,
    ATA_STATUS_FAULTS = 0x21, /* ERR and DF */
};

static bool send_sg_io(const struct scsi_link *link, struct scsi_command *command)
{
    struct sg_pt_base *request = construct_scsi_pt_obj();

    if (!request)
        return false;
    set_scsi_pt_cdb(request, command->cdb, (int)command->cdb_size);
    set_scsi_pt_sense(request, command->sense, sizeof command->sense);
    if (command->data)
        set_scsi_pt_data_in(request, command->data, (int)command->data_size);

    bool sent = do_scsi_pt(request, link->fd, TIMEOUT_SECONDS, 0) == 0;
    int category = get_scsi_pt_result_category(request);

    command->good = category == SCSI_PT_RESULT_GOOD;
    command->sense_size = (size_t)get_scsi_pt_sense_len(request);
    command->received = command->data_size - cs_min((size_t)get_scsi_pt_resid(request), command->data_size);
    destruct_scsi_pt_obj(request);
    return sent && (command->good || category == SCSI_PT_RESULT_SENSE);
}

struct scsi_link scsi_link_to(int fd)
{
    return (struct scsi_link){send_sg_io, fd};
}

static struct sg_scsi_sense_hdr sense_of(const uint8_t *sense, size_t size)
{
    struct sg_scsi_sense_hdr header = {0};

    sg_scsi_normalize_sense(sense, (int)size, &header);
    return header;
}

/* ATA */

struct ata {
    uint8_t command;
    uint8_t features;
    uint8_t count; /* these three come back changed, if `answered` */
    uint8_t lba_mid;
    uint8_t lba_high;
    uint8_t *block; /* of SMART_DATA_BYTES, or NULL */
    bool answered;
};

static struct scsi_command wrap(const struct ata *ata, uint8_t opcode)
{
    bool wide = opcode == ATA_PASS_THROUGH_16;
    struct scsi_command command = {.cdb = {opcode, ata->block ? PROTOCOL_PIO_IN : PROTOCOL_NON_DATA,
                                           ata->block ? COUNT_BLOCKS_TO_HOST : RETURN_REGISTERS},
                                   .cdb_size = wide ? 16 : 12,
                                   .data = ata->block,
                                   .data_size = ata->block ? SMART_DATA_BYTES : 0};

    command.cdb[wide ? 4 : 3] = ata->features;
    command.cdb[wide ? 6 : 4] = ata->count;
    command.cdb[wide ? 10 : 6] = ata->lba_mid;
    command.cdb[wide ? 12 : 7] = ata->lba_high;
    command.cdb[wide ? 14 : 9] = ata->command;
    return command;
}

/* The registers come in a descriptor, or in two fields of sense data in the fixed format. */
static bool unwrap(const struct scsi_command *command, struct ata *ata)
{
    const uint8_t *sense = command->sense;
    struct sg_scsi_sense_hdr header = sense_of(sense, command->sense_size);
    const uint8_t *found = sg_scsi_sense_desc_find(sense, (int)command->sense_size, ATA_STATUS_DESCRIPTOR);
    uint8_t status;

    if (found && found + 14 <= sense + command->sense_size) {
        *ata = (struct ata){.count = found[5], .lba_mid = found[9], .lba_high = found[11], .answered = true};
        status = found[13];
    } else if (header.response_code == 0x70 && header.asc == 0 && header.ascq == 0x1d) {
        *ata = (struct ata){.count = sense[6], .lba_mid = sense[10], .lba_high = sense[11], .answered = true};
        status = sense[4];
    } else {
        return command->good;
    }
    return !(status & ATA_STATUS_FAULTS);
}

static bool send_ata(const struct scsi_link *link, struct ata *ata)
{
    static const uint8_t opcodes[] = {ATA_PASS_THROUGH_16, ATA_PASS_THROUGH_12};

    for (size_t i = 0; i < CS_COUNT(opcodes); i++) {
        struct scsi_command command = wrap(ata, opcodes[i]);

        if (link->send(link, &command) &&
            sense_of(command.sense, command.sense_size).sense_key != SPC_SK_ILLEGAL_REQUEST)
            return command.received == command.data_size && unwrap(&command, ata);
    }
    return false;
}

/* The motor */

static enum scsi_motor motor_by_sense(const struct scsi_link *link)
{
    uint8_t data[18] = {0};
    struct scsi_command command = {
        .cdb = {REQUEST_SENSE, [4] = sizeof data}, .cdb_size = 6, .data = data, .data_size = sizeof data};

    if (!link->send(link, &command) || !command.good)
        return MOTOR_UNKNOWN;

    struct sg_scsi_sense_hdr header = sense_of(data, command.received);
    bool needs_start = header.asc == 0x04 && header.ascq == 0x02;
    bool stands_by = header.asc == 0x5e && (header.ascq == 0x02 || header.ascq == 0x04 ||
                                            header.ascq == 0x09 || header.ascq == 0x0a);

    /* Many a bridge has nothing to report, whatever its drive does. */
    return needs_start || stands_by ? MOTOR_STOPPED : MOTOR_UNKNOWN;
}

enum scsi_motor scsi_motor(const struct scsi_link *link)
{
    struct ata ata = {.command = ATA_CHECK_POWER_MODE};

    if (!send_ata(link, &ata) || !ata.answered)
        return motor_by_sense(link);
    /* Standby_z, standby_y, and stopped behind a cache. */
    return ata.count == 0x00 || ata.count == 0x01 || ata.count == 0x40 ? MOTOR_STOPPED : MOTOR_TURNING;
}

static bool start_stop_unit(const struct scsi_link *link, bool start)
{
    /* The first command after a reset only gets word of that. */
    for (int attempt = 0; attempt < 2; attempt++) {
        struct scsi_command command = {.cdb = {START_STOP_UNIT, [4] = start}, .cdb_size = 6};

        if (!link->send(link, &command))
            return false;
        if (sense_of(command.sense, command.sense_size).sense_key != SPC_SK_UNIT_ATTENTION)
            return command.good;
    }
    return false;
}

bool scsi_start(const struct scsi_link *link)
{
    return start_stop_unit(link, true);
}

/* Some bridges agree to STOP UNIT and do nothing. */
bool scsi_stop(const struct scsi_link *link)
{
    if (start_stop_unit(link, false) && scsi_motor(link) != MOTOR_TURNING)
        return true;
    return send_ata(link, &(struct ata){.command = ATA_STANDBY_IMMEDIATE});
}

/* SMART */

bool scsi_read_smart(const struct scsi_link *link, struct smart_reading *reading)
{
    uint8_t block[SMART_DATA_BYTES] = {0};
    struct ata data = {ATA_SMART, SMART_READ_DATA, 1, 0x4f, 0xc2, block, false};
    struct ata status = {ATA_SMART, SMART_RETURN_STATUS, 0, 0x4f, 0xc2, NULL, false};

    if (!send_ata(link, &data) || !smart_parse(block, reading))
        return false;
    reading->failing = send_ata(link, &status) && status.lba_mid == 0xf4 && status.lba_high == 0x2c;
    return true;
}
