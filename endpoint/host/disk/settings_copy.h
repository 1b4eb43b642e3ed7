/* The host's copy of the cluster's settings, which it keeps on its flash and on each disk that spins anyway.
 * See docs/internals/settings.md. Any thread may call these. */
#pragma once

#include <stdatomic.h>

#include "common/config/identity.h"
#include "common/config/settings.h"
#include "common/rpc/caller.h"
#include "endpoint/config.h"
#include "endpoint/store/store.h"

#define SETTINGS_KEY "settings"

struct settings_copy {
    const struct endpoint_config *config;
    _Atomic uint64_t generation; /* counts the changes, so it is 0 while there are no settings */
    _Atomic uint64_t on_flash;   /* the generation that was last saved there */

    pthread_mutex_t lock; /* guards the rest, and is never held across I/O */
    struct settings settings;
    char *text;
    struct token_digest digest;
    bool is_ahead; /* it knows more than the Master, which wants to hear that */
};

/* What one disk has of them. */
struct disk_settings {
    pthread_mutex_t lock;        /* held while they are written */
    _Atomic uint64_t generation; /* that it has, or that could not be written */
    bool failed;                 /* the latter */
    atomic_bool is_newer;        /* it has them in a format that this version must leave alone */
};

/* Reads them from flash. */
void settings_copy_init(struct settings_copy *copy, const struct endpoint_config *config);
void settings_copy_clear(struct settings_copy *copy);
/* Writes them to flash, if they have changed. One thread at a time. */
void settings_copy_save(struct settings_copy *copy);

/* The field "settings" of a heartbeat. `on_disks` says whether every disk that spins has them. */
json_t *settings_copy_describe(struct settings_copy *copy, bool on_disks);
/* Takes that field of the reply, which may be NULL. Returns whether the copy has changed. */
bool settings_copy_hear(struct settings_copy *copy, const json_t *field);

/* When a disk has been opened: merges in what it has. */
void settings_copy_read_disk(struct settings_copy *copy, struct disk_settings *disk, struct store *store);
bool settings_copy_is_due(const struct settings_copy *copy, const struct disk_settings *disk);
/* Does nothing if the disk has them, or, without `retry`, if they could not be written before. */
void settings_copy_write_disk(struct settings_copy *copy, struct disk_settings *disk, struct store *store,
                              bool retry);

/* For a rescue: adds the host's copy, or a disk's whoever wrote it, to `settings`. */
void settings_copy_gather(struct settings_copy *copy, struct settings *settings);
void settings_gather_from_disk(struct store *store, struct settings *settings);
