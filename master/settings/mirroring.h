/* Keeps the settings in step with the records that they repeat: tokens, S3 keys and the disks' states. Pure.
 */
#pragma once

#include "common/config/settings.h"
#include "master/state/cluster.h"
#include "master/state/token_table.h"

enum {
    MIRRORED_DISKS_MAX = 2048,
    MIRRORED_PENDING_MAX = 1024, /* no pending disk is added while so many disks are mirrored */
};

void mirror_tokens(struct settings *settings, const struct token_table *tokens, uint64_t now_ms);

/* An S3 key's secret is derived from the cluster's, and is on no disk. A key that was made under another
 * secret can therefore not be used. It stays in the settings, in case that secret is put back. */
void mirror_s3_keys(struct settings *settings, const struct index *keys, const struct cs_secret *secret,
                    uint64_t now_ms);
bool s3_key_setting_is_usable(const json_t *value, const struct cs_secret *secret);

/* Only disks that do not simply contribute get an entry. One that has been forgotten keeps its entry while
 * there is room, so that a rescue which finds it does not use it. */
void mirror_disks(struct settings *settings, const struct cluster *cluster, uint64_t now_ms);
/* Gives the disks of rescued records their states. One that has data in use is never taken for expired or
 * pending, whatever the settings say. */
void restore_disk_states(struct cluster *cluster, const struct settings *settings);
