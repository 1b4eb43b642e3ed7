/* One of this host's disks: its device and flash file while it is online, and a thread that looks after it.
 * One thread at a time may call these, but any may ask for a report or a scrub, or call the spindle. */
#pragma once

#include "common/base/wakeup.h"
#include "common/records/host_report.h"
#include "endpoint/config.h"
#include "endpoint/drive/erasure.h"
#include "endpoint/drive/file_device.h"
#include "endpoint/drive/power/spindle.h"
#include "endpoint/group/member/claims.h"
#include "endpoint/group/member/disk.h"
#include "endpoint/host/disk/bay_map.h"
#include "endpoint/host/disk/lineage.h"
#include "endpoint/host/disk/offline_disk.h"
#include "endpoint/host/disk/settings_copy.h"

/* What becomes of blocks that a disk cannot repair by itself. */
enum loss {
    LOSS_STANDS,
    LOSS_MAY_BE_MENDED, /* from a group: look again */
    LOSS_IS_HARMLESS,   /* they are no volume's */
};

struct hosted_disk_setting {
    const struct endpoint_config *config;
    struct wakeup *news; /* signalled when the report changes */
    enum loss (*on_loss)(void *context, const struct cs_id *disk, uint64_t segment);
    void *context;
    int64_t started_ms;                /* of the endpoint */
    struct bay_map *bay_map;           /* or NULL */
    void (*on_spin_up)(void *context); /* of a disk that is not open, or has work; it must not wait */
    const atomic_uint *paused;         /* kinds of task */
    struct settings_copy *settings;
};

struct hosted_disk {
    struct disk_record record;
    struct disk *disk;
    struct claims claims; /* while it is online */
    struct disk_lineage lineage;
    bool knows_moves; /* it has their records, as of the host's stamp; guarded by the host's lock */
    struct disk_settings settings;
    atomic_uint format_max;

    bool waits;   /* for a spin grant, to be opened */
    bool is_scsi; /* as it was last opened, so the kernel may set it offline */
    struct offline_disk offline;
    int64_t left_ms;    /* when it was last online, or was assigned */
    int64_t refused_ms; /* since when the device in its bay has not opened as this disk; else 0 */

    struct hosted_disk_setting setting;
    pthread_mutex_t burn_lock; /* held through each step of the burn-in; guards these */
    unsigned burn_seconds;     /* for which it is to go on, or 0 */
    int64_t burn_step_ms;      /* when the last step ended, or 0 after a pause */
    _Atomic int64_t burned_ms;
    _Atomic uint64_t burned_segments;
    _Atomic enum burn_in_outcome burn_in;

    struct erasure erasure; /* which has the device in place of a store, if the record says so */

    struct wakeup wakeup;
    pthread_t thread;
    struct quirks *quirks;
    struct spindle *spindle;
    struct file_device *flash;
    struct file_device *cache_file;
    struct read_cache *cache;
    _Atomic uint64_t warm_segments; /* whose map is known to be on flash */
    _Atomic uint64_t suspect;       /* 1 more than a segment that its group should repair, or 0 */
    atomic_bool online;
    atomic_bool closing;  /* its store may be gone, and with it the word that it has failed */
    atomic_bool has_work; /* the host is to hear when it next spins */
    atomic_bool absent;   /* nothing was at its path when it was last looked for */
    atomic_uint pins;     /* who wait for the spindle */

    pthread_mutex_t lock; /* guards the rest */
    char path[CS_DEVICE_PATH_SIZE];
    char found_in[CS_NAME_SIZE]; /* the unit's bay, if any */
    char problem[CS_PROBLEM_SIZE];
    struct scrub_report scrub;
};

struct hosted_disk *hosted_disk_new(const struct disk_record *record,
                                    const struct hosted_disk_setting *setting);
void hosted_disk_free(struct hosted_disk *hosted);

/* Takes the newest record of the same disk. */
void hosted_disk_update(struct hosted_disk *hosted, const struct disk_record *record);
/* Takes the newest version of the disk format that every host reads. */
void hosted_disk_allow_format(struct hosted_disk *hosted, unsigned format_max);
/* Brings it online if the device at `path` is this disk. Only between spindle_begin_opening() and its end. */
int hosted_disk_open(struct hosted_disk *hosted, const char *path, const char *found_in,
                     struct cs_error *error);
void hosted_disk_close(struct hosted_disk *hosted);
/* Says why it is not online. */
void hosted_disk_set_problem(struct hosted_disk *hosted, const char *problem);

/* It is online, but has to be closed and opened again. */
bool hosted_disk_has_failed(struct hosted_disk *hosted);

/* Starts a scrub, unless this request has already started one. */
int hosted_disk_scrub(struct hosted_disk *hosted, const struct cs_id *request, struct cs_error *error);
void hosted_disk_report(struct hosted_disk *hosted, const struct bay_devices *bays, bool in_heartbeat,
                        struct disk_report *report);
