/* Object stores on a cluster in memory, and objects whose ETags say what their bytes are. Nothing here uses
 * cmocka, so any thread may call it. The stores log only while one seed is replayed. */
#pragma once

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/storage/store.h"
#include "tests/unit/support/memory_store.h"

enum {
    RIG_SEGMENT = 64 << 10,
    RIG_SECOND_MS = 20,
    RIG_PATIENCE_MS = 60000,
};

/* A stretch of the endless bytes of a seed. */
struct content {
    uint64_t seed;
    uint64_t size;
    uint64_t offset;
};

struct etag {
    char text[ETAG_SIZE];
};

struct etag content_etag(struct content content);
struct content content_of_etag(const char *etag);
/* For the caller to free. */
uint8_t *content_bytes(struct content content);

struct rig_gateway {
    struct store_client client;
    struct object_store_options options; /* the caller sets `flash`, which is its address too */
    struct object_store *store;          /* or NULL */
};

void rig_start(struct rig_gateway *gateway, struct memory_store *cluster);
void rig_stop(struct rig_gateway *gateway);
void rig_kill(struct rig_gateway *gateway);
struct object_store_status rig_status(struct object_store *store);
/* Waits until the store has changed nothing in the cluster for some rounds of compaction. Returns false if
 * that does not come. */
bool rig_await_rest(struct memory_store *cluster);

int rig_put(struct object_store *store, struct put_request request, struct content content,
            struct object_error *error);
int rig_delete(struct object_store *store, uint64_t bucket, const char *key, struct object_error *error);
/* Reads a range of what the reader has opened. It ends the process if any byte is wrong. */
int rig_read(struct object_reader *reader, struct content content, struct cs_range range,
             struct object_error *error);
/* Reads all of an object in that way, and says what it is. */
int rig_get(struct object_store *store, struct object_name name, struct content *content,
            struct object_error *error);
