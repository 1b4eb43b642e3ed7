/* What a cluster made by `up` consists of: cluster.json in its directory. */
#pragma once

#include "cli/up/daemon.h"
#include "common/records/records.h"

#define DESCRIPTION_FILE "cluster.json"

enum {
    UP_HOSTS_MAX = 64,
    UP_GATEWAYS_MAX = 16,
    UP_DISKS_MAX = 1024,
    UP_DELAY_MAX_MS = 60000,
    UP_SLOWDOWN_MAX = 100,
};

struct device_path {
    char text[CS_DEVICE_PATH_SIZE]; /* absolute */
};

struct simulation {
    bool on;
    unsigned spin_up_ms;
    unsigned enumeration_ms;
    unsigned slowdown; /* 1 for none */
    bool disk_speed;
    bool realistic;
};

struct description {
    struct simulation sim;
    struct cs_id id;
    char home[CS_DEVICE_PATH_SIZE]; /* the directory in which it was made, where its disks are on record */
    bool complete;                  /* its disks have been added, and are never added or made again */
    unsigned hosts;
    unsigned masters;
    unsigned gateways;
    bool s3_tls;
    char key_file[CS_DEVICE_PATH_SIZE]; /* absolute; empty unless it is encrypted */
    unsigned disks;
    unsigned local_parity;
    char code[sizeof "30+2"];    /* of its groups; empty if the Masters choose one for each */
    unsigned max_data;           /* to which its groups may widen; 0 for no further */
    uint64_t disk_size;          /* of each image; 0 with devices */
    struct device_path *devices; /* one for each disk, or NULL with images */
    struct daemon *daemons;      /* in the order in which they start */
    size_t daemon_count;
};

/* With the keys of the simulator's file. */
json_t *simulation_to_json(const struct simulation *sim);

void description_clear(struct description *description);

/* Fills in `daemons`, without ports, from the numbers of hosts, Masters and gateways. */
void description_list_daemons(struct description *description);
/* Adds gateways until there are `count`. */
void description_add_gateways(struct description *description, unsigned count);
/* `number` counts from 1. */
const struct daemon *description_daemon(const struct description *description, enum daemon_kind kind,
                                        unsigned number);

int description_load(const char *path, struct description *description, struct cs_error *error);
int description_save(const struct description *description, struct cs_error *error);
