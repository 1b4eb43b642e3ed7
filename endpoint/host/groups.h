/* This host's part in groups. The first two need the work lock. */
#pragma once

#include "endpoint/host/state.h"

void host_join_groups(struct host *host);
/* The disks, here or elsewhere, that keep the record of a volume for the sake of a group that they share. */
struct id_list host_describers(const struct host *host, const struct volume_record *volume);
enum loss host_repair_from_group(void *context, const struct cs_id *disk, uint64_t segment);
void host_report_groups(struct host *host, struct host_report *report);
