/* The object store: buckets, objects and uploads on the volumes of one service. See
 * docs/internals/object-store.md.
 *
 * Any thread may call any function, and each blocks. One that changes something returns 0 once the change is
 * durable with its parity, and every later call sees it. No call waits for more than `patience_ms` without
 * progress. A failure returns -1 or NULL, and fills in the error. Arguments are copied. Results are the
 * caller's, to be cleared with their _clear() or free(). A `version_id` of NULL means the latest.
 *
 * Only changes and object_reader_next() touch a disk. */
#pragma once

#include "common/base/ranges.h"
#include "gateway/index/objects.h"
#include "gateway/storage/upkeep/flash_cipher.h"

struct coldstore_cluster;
struct object_store;
struct object_reader;
struct object_writer;
struct store_backend;

/* The store */

enum {
    GATEWAY_ADDRESS_SIZE = 96
};

struct object_store_options {
    const char *flash;   /* a directory of this gateway's own, for the index and restored objects */
    const char *address; /* at which other gateways reach this one. object_store_role() gives it to them */
    /* 0 chooses the default of each of these. */
    unsigned patience_ms;      /* 50 s */
    unsigned restore_batch_ms; /* for which a restore of a sleeping disk waits for others: 5 s */
    unsigned day_ms;           /* the length of a day in lifecycle rules and restores, but not in locks */
    uint64_t restored_bytes;   /* of flash for restored objects: 10 GiB */
    struct flash_key_source flash_key;
};

enum store_role {
    STORE_OWNER,
    STORE_STANDBY, /* another gateway is the owner */
    STORE_UNOWNED, /* there is no owner yet, it is still reading the disks, or the Master does not answer */
};

struct object_store_status {
    enum store_role role;
    char owner[GATEWAY_ADDRESS_SIZE]; /* with STORE_STANDBY */
    char problem[512];                /* why it is not ready or takes no puts; or empty */
    /* The rest is the owner's. */
    bool full;
    uint64_t buckets, objects, bytes; /* as in bucket_info */
    uint64_t volume_bytes;            /* taken from the cluster */
    uint64_t garbage_bytes;           /* of those, what compaction can give back */
    uint64_t waiting_reads, waiting_restores;
    uint64_t commits, written_bytes, read_bytes, compacted_bytes, expired_versions; /* since it took over */
};

/* Returns at once. From then on the store takes the lease whenever nobody holds it. */
struct object_store *object_store_open(struct coldstore_cluster *cluster,
                                       const struct object_store_options *options, struct cs_error *error);
/* The same on any backend. It takes the backend over, also if it fails. */
struct object_store *object_store_open_on(struct store_backend *backend,
                                          const struct object_store_options *options, struct cs_error *error);
/* Has calls that wait, and all later ones, fail. */
void object_store_interrupt(struct object_store *store);
/* Releases the lease. No call may be under way, and no reader or writer open. */
void object_store_close(struct object_store *store);

/* Waits up to `wait_ms` for a role other than STORE_UNOWNED. It is cheap enough for each request. */
enum store_role object_store_role(struct object_store *store, unsigned wait_ms,
                                  char owner[GATEWAY_ADDRESS_SIZE]);
/* A number that is new each time that this gateway opens the store, and 0 while it does not have it open. */
uint64_t object_store_tenure(struct object_store *store);
void object_store_status(struct object_store *store, struct object_store_status *status);

/* Buckets */

/* With REFUSED_BUCKET_EXISTS too, `info` is that of the bucket. `locking` also enables versioning. */
int bucket_create(struct object_store *store, const char *name, const char *owner, bool locking,
                  struct bucket_info *info, struct object_error *error);
/* It must have no versions or delete markers. Its uploads are aborted. */
int bucket_delete(struct object_store *store, uint64_t bucket, struct object_error *error);
int bucket_find(struct object_store *store, const char *name, struct bucket_info *info,
                struct object_error *error);
/* In the order of their names. */
int bucket_list(struct object_store *store, struct bucket_info **buckets, size_t *count,
                struct object_error *error);

int bucket_set_versioning(struct object_store *store, uint64_t bucket, enum versioning versioning,
                          struct object_error *error);
/* Enables Object Lock for good, and sets or removes the default retention. */
int bucket_set_locking(struct object_store *store, uint64_t bucket, struct default_retention retention,
                       struct object_error *error);
int bucket_set_quota(struct object_store *store, uint64_t bucket, uint64_t quota, struct object_error *error);
/* An empty document removes it, and one that is not there is returned as empty. */
int bucket_set_document(struct object_store *store, uint64_t bucket, enum bucket_document kind,
                        struct text document, struct object_error *error);
int bucket_get_document(struct object_store *store, uint64_t bucket, enum bucket_document kind,
                        struct text *document, struct object_error *error);
/* Sets the rules that the store carries out, and DOCUMENT_LIFECYCLE with them. */
int bucket_set_lifecycle(struct object_store *store, uint64_t bucket, const struct lifecycle_rule *rules,
                         size_t count, struct text document, struct object_error *error);

int bucket_listing(struct object_store *store, uint64_t bucket, const struct listing_request *request,
                   struct listing *listing, struct object_error *error);

/* Reading */

int object_head(struct object_store *store, struct object_name name, struct object_info *info,
                struct object_error *error);

/* Opens a version, which then stays as it is for this reader, even if it is deleted. It reads nothing. */
struct object_reader *object_reader_open(struct object_store *store, struct object_name name,
                                         struct object_info *info, struct object_error *error);
/* Its `part_count` parts, in order, which are the reader's. Call it before object_reader_start(). NULL if the
 * index fails. */
const struct part_info *object_reader_parts(struct object_reader *reader);
/* Lets it read a cold object that is not restored. */
void object_reader_waive_restore(struct object_reader *reader);
/* Chooses the bytes to read, which lie within the object, and waits until the first of them are there: call
 * it once, before the response begins. REFUSED_OBJECT_STATE for a cold object that is not restored. */
int object_reader_start(struct object_reader *reader, struct cs_range range, struct object_error *error);
/* The next bytes, verified, which stay until the next call. `*size` is 0 at the end of the range. */
int object_reader_next(struct object_reader *reader, const uint8_t **bytes, size_t *size,
                       struct object_error *error);
void object_reader_close(struct object_reader *reader);

/* Writing */

struct put_request {
    uint64_t bucket;
    const char *key;
    uint64_t size; /* as announced, for an early refusal and for the choice of disks; 0 if unknown */
    /* For a part: */
    const char *upload_id;
    uint32_t part_number; /* from 1 to PARTS_MAX */
    /* For a whole object: */
    struct object_attributes attributes;
    struct write_conditions conditions;
};

/* Refuses at once what would be refused at the end, so call it before `100 Continue`. */
struct object_writer *object_writer_open(struct object_store *store, const struct put_request *request,
                                         struct object_error *error);
int object_writer_add(struct object_writer *writer, const void *bytes, size_t size,
                      struct object_error *error);
/* Adds a range of an open version without reading or moving it. Refuses as object_reader_start() does. If
 * that has been called, the range lies within the one chosen there. */
int object_writer_share(struct object_writer *writer, struct object_reader *source, struct cs_range range,
                        struct object_error *error);
/* Of a part, `info` gets only the size, the time, the ETag and the checksum. */
int object_writer_commit(struct object_writer *writer, const char *etag,
                         const struct object_checksum *checksum, struct object_info *info,
                         struct object_error *error);
/* Without a commit, nothing has changed. */
void object_writer_close(struct object_writer *writer);

/* Changing a version. `version_id` gets that of the version that was changed. */

int object_set_tags(struct object_store *store, struct object_name name, struct text tags,
                    char version_id[VERSION_ID_SIZE], struct object_error *error);
/* A retention in force can only be lengthened, in its mode. `bypass` lifts that for LOCK_GOVERNANCE. */
int object_set_retention(struct object_store *store, struct object_name name, struct retention retention,
                         bool bypass, struct object_error *error);
int object_set_legal_hold(struct object_store *store, struct object_name name, bool on,
                          struct object_error *error);
/* Returns 1 if it has begun a restore (202), and 0 if the object is there, now for `days` more (200). */
int object_restore(struct object_store *store, struct object_name name, uint32_t days,
                   struct object_error *error);

/* Deleting */

/* Deletes up to DELETIONS_MAX in order, as a rule in one commit. `bypass` is that of object_set_retention().
 */
int objects_delete(struct object_store *store, uint64_t bucket, struct deletion *deletions, size_t count,
                   bool bypass, struct object_error *error);

/* Multipart uploads. Parts are put with an object_writer. */

int upload_create(struct object_store *store, uint64_t bucket, const char *key,
                  const struct object_attributes *attributes, const struct object_checksum *checksum,
                  char upload_id[UPLOAD_ID_SIZE], struct object_error *error);
int upload_find(struct object_store *store, struct upload_name name, struct upload_info *info,
                struct object_error *error);
/* Up to `most` of the parts whose numbers are above `after`, in order. */
int upload_parts(struct object_store *store, struct upload_name name, uint32_t after, size_t most,
                 struct part_info **parts, size_t *count, struct object_error *error);
int upload_abort(struct object_store *store, struct upload_name name, struct object_error *error);

/* Moves no bytes. The parts that are not named are deleted. */
int upload_complete(struct object_store *store, struct upload_name name, const struct completion *completion,
                    struct object_info *info, struct object_error *error);
