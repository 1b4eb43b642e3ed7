/* Reads volumes from their disks, with no cluster running. The disks are only read. The storage engine runs
 * in a child, `coldstore-rescue serve`, which decodes from parity what a missing or damaged disk had. */
#pragma once

#include <jansson.h>
#include <pthread.h>
#include <sys/types.h>

#include "clientlib/append/link.h"
#include "common/base/name.h"
#include "common/config/key_wrap.h"

struct device_volume {
    struct cs_id id;
    char name[CS_NAME_SIZE];
    char service[CS_NAME_SIZE];
    uint64_t size;
    uint64_t created; /* seconds since 1970 */
    uint64_t sealed;  /* the disks know these two only of an archive's logs */
    uint64_t locked_until;
    struct cs_ranges missing; /* for which the set has too few disks */
};

struct device_set {
    json_t *inventory;    /* "disks" and "volumes", as `rescue list` prints them */
    struct cs_id cluster; /* zero if the disks are of several */
    struct device_volume
        *volumes; /* by name. Of namesakes, which a disk that was away can have, the newest */
    size_t volume_count;
    bool has_key_file;

    pthread_mutex_t lock; /* is held from a request to its answer */
    int socket;
    pid_t server;
};

/* `paths` ends with NULL. A device that cannot be used is left out with a warning on standard error, unless
 * none can be, or it is in use. `key_file` is that of an encrypted cluster, or NULL. */
struct device_set *device_set_open(const char *const *paths, const char *key_file, struct cs_error *error);
/* The devices are free once it returns. NULL is allowed. */
void device_set_close(struct device_set *set);

/* Names mean something only within one cluster, so it fails for the disks of several. */
int device_set_check_cluster(const struct device_set *set, struct cs_error *error);
/* Fails with CS_DENIED if a volume of the service is encrypted, and the key file does not open it. */
int device_set_check_keys(const struct device_set *set, const char *service, struct cs_error *error);
/* Fails with CS_NOT_FOUND. */
const struct device_volume *device_set_find(const struct device_set *set, const char *name,
                                            struct cs_error *error);
/* Any thread may call it. Fails with CS_DAMAGED if some of the bytes cannot be had. */
int device_set_read(struct device_set *set, const struct device_volume *volume, void *bytes, size_t size,
                    uint64_t offset, struct cs_error *error);
/* What an S3 gateway is given for an encrypted volume. */
int device_set_find_store_key(struct device_set *set, const struct device_volume *volume,
                              uint8_t key[WRAPPING_KEY_BYTES], struct cs_error *error);

/* Makes links that can only read. */
struct device_linker {
    struct linker linker;
    struct device_set *set;
    const char *prefix; /* of the volumes' names */
};

/* What it points to must outlive it. */
void device_linker_init(struct device_linker *linker, struct device_set *set, const char *prefix);
