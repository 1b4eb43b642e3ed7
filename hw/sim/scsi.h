/* The SCSI commands that a simulated bridge takes, beside reading and writing. The shim turns SG_IO, whose
 * pointers FUSE cannot follow, into an ioctl with this struct. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/ioctl.h>

struct sim_scsi {
    uint8_t cdb[16];
    uint8_t sense[32];
    uint8_t data[512];
    uint32_t sense_size; /* 0 for the status GOOD */
    uint32_t data_size;
};

#define SIM_SCSI _IOWR('z', 1, struct sim_scsi)

struct sim_health {
    bool spinning;
    uint64_t start_stops;
    unsigned reallocated_sectors;
};

enum sim_scsi_need {
    SCSI_NEEDS_NOTHING,
    SCSI_NEEDS_START, /* reading SMART wakes the drive too, as it does behind some real bridges */
    SCSI_NEEDS_STOP,
};

enum sim_scsi_need sim_scsi_need(const struct sim_scsi *command);
/* Once that has been done. */
void sim_scsi_answer(struct sim_scsi *command, const struct sim_health *health);
