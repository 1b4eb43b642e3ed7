/* Writes the directory that becomes a machine's /etc/coldstore, as the packages' units expect it. */
#pragma once

#include "cli/setup/ensemble.h"
#include "common/config/authority.h"
#include "common/config/key_ring.h"

#define MACHINE_KEY_FILE "cluster.key"

struct cluster_keys {
    struct cs_id cluster;
    struct cs_key_pair authority;
    struct cs_secret secret;
    struct cs_secret token; /* the first administrator's */
    struct key_ring ring;   /* empty unless the cluster is encrypted */
};

/* Writes MACHINES/NAME/ for each machine, and removes from it what the machine no longer needs. Each daemon
 * that is installed here checks its file first; `unchecked` is set if one is not. */
int machine_files_write(struct site *site, const struct cluster_keys *keys,
                        const struct ensemble_change *zookeeper, const char *machines, bool *unchecked,
                        struct cs_error *error);

/* A client's file, for beside ca.pem. `machine` may be NULL. */
json_t *machine_client_file(const struct site *site, const struct site_machine *machine,
                            const char *token_file);
