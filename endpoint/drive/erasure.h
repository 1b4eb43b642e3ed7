/* Overwrites a whole disk with zeros, in steps that outlast a restart. The labels go last, since the disk is
 * found by them until then. Any thread may call these. */
#pragma once

#include <pthread.h>

#include "common/records/host_report.h"
#include "endpoint/drive/file_device.h"
#include "endpoint/store/format/label.h"

struct erasure {
    pthread_mutex_t lock;  /* held through each step; guards these */
    struct device *device; /* NULL unless it is under way */
    struct label label;
    int image;      /* a descriptor of an image file, to find its holes; or -1 */
    uint64_t first; /* it begins here, with the second copy of the catalog, and wraps around */
    uint64_t size;
    uint64_t saved_bytes; /* as the disk itself has it */

    pthread_mutex_t report_lock; /* is never held for long */
    struct erasure_report report;
};

void erasure_init(struct erasure *erasure);

/* Goes on from where the disk says that it was left. `device` leads to `file`, and both must last until
 * erasure_stop(). */
int erasure_start(struct erasure *erasure, struct device *device, const struct file_device *file,
                  struct cs_error *error);
void erasure_stop(struct erasure *erasure);

/* Returns whether there is more to do at once. A failure shows in the report, and is tried again. */
bool erasure_step(struct erasure *erasure);
/* Overwrites the labels, if all else is done. */
int erasure_finish(struct erasure *erasure, struct cs_error *error);

struct erasure_report erasure_report(struct erasure *erasure);
