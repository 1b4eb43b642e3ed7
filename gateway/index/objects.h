/* What the object store knows of buckets, objects and uploads, and why it refuses a request. Times are
 * milliseconds since 1970 in UTC, and 0 means none. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

enum {
    BUCKET_NAME_SIZE = 64,
    OWNER_SIZE = 128,
    OBJECT_KEY_MAX = 1024, /* bytes. A key is not empty, and has no NUL */
    ETAG_SIZE = 48,        /* without its quotes */
    VERSION_ID_SIZE = 33,
    UPLOAD_ID_SIZE = 33,
    CHECKSUM_BYTES_MAX = 32,
    PAIRS_BYTES_MAX = 32 << 10,
    DOCUMENT_BYTES_MAX = 1 << 20,
    BUCKETS_MAX = 10000,
    PARTS_MAX = 10000,
    LIFECYCLE_RULES_MAX = 1000,
    LISTING_MAX = 1000,
    DELETIONS_MAX = 1000,
    PART_BYTES_LEAST = 5 << 20, /* of each part but the last */
};

#define NULL_VERSION_ID "null"

enum refusal {
    REFUSED_FAILED,    /* 500: see `cause`. A change may or may not have been made */
    REFUSED_NOT_OWNER, /* this gateway does not own the store. Nothing was done */
    REFUSED_SLOW_DOWN, /* 503: not in time. A change may yet be made */
    REFUSED_DAMAGED,   /* the bytes cannot be read and verified */
    REFUSED_FULL,      /* the cluster has no room */
    REFUSED_QUOTA,     /* the bucket has no room */
    REFUSED_INVALID,   /* an argument is beyond the limits above, or an id is not well formed */
    REFUSED_NO_BUCKET,
    REFUSED_BUCKET_EXISTS,
    REFUSED_TOO_MANY_BUCKETS,
    REFUSED_NOT_EMPTY,
    REFUSED_BUCKET_STATE, /* Object Lock needs versioning, which then cannot be suspended */
    REFUSED_NO_LOCKING,   /* a retention or a legal hold, in a bucket without Object Lock */
    REFUSED_NO_KEY,
    REFUSED_NO_VERSION,
    REFUSED_MARKER, /* the version that was named is a delete marker */
    REFUSED_PRECONDITION,
    REFUSED_LOCKED, /* by a retention or a legal hold */
    REFUSED_APPEND_ONLY,
    REFUSED_NO_UPLOAD,
    REFUSED_NO_PART, /* or it has another ETag */
    REFUSED_PART_ORDER,
    REFUSED_PART_TOO_SMALL,
    REFUSED_OBJECT_STATE, /* a cold object is not restored, or one to be restored is not cold */
    REFUSED_RESTORING,
};

struct object_error {
    enum refusal refusal;
    struct cs_error cause;        /* always has a message */
    char marker[VERSION_ID_SIZE]; /* the delete marker behind REFUSED_NO_KEY or REFUSED_MARKER; or empty */
};

/* Bytes with an owner. As *pairs* they are names and values in turn, each ending in NUL. */
struct text {
    char *bytes; /* may be NULL if there are none. What the store returns has a NUL after `size` */
    size_t size;
};

/* The values of all these enums are stored. */

enum versioning {
    VERSIONING_NEVER,
    VERSIONING_ENABLED,
    VERSIONING_SUSPENDED,
};

enum lock_mode {
    LOCK_NONE,
    LOCK_GOVERNANCE,
    LOCK_COMPLIANCE,
};

enum storage_class {
    CLASS_STANDARD,
    CLASS_REDUCED_REDUNDANCY,
    CLASS_STANDARD_IA,
    CLASS_ONEZONE_IA,
    CLASS_INTELLIGENT_TIERING,
    CLASS_GLACIER_IR,
    CLASS_GLACIER, /* this and the next are *cold*: they have to be restored before they are read */
    CLASS_DEEP_ARCHIVE,
};

enum checksum_algorithm {
    CHECKSUM_NONE,
    CHECKSUM_CRC32,
    CHECKSUM_CRC32C,
    CHECKSUM_CRC64NVME,
    CHECKSUM_SHA1,
    CHECKSUM_SHA256,
};

enum legal_hold {
    HOLD_NEVER_SET,
    HOLD_OFF,
    HOLD_ON,
};

/* Settings that the store keeps for the protocol, and does not look into. */
enum bucket_document {
    DOCUMENT_CORS,
    DOCUMENT_LIFECYCLE,
    DOCUMENT_TAGS,
    DOCUMENT_OWNERSHIP,
    DOCUMENT_PUBLIC_ACCESS,
    DOCUMENT_MIRROR, /* with it, the store keeps a backlog */
    DOCUMENT_KINDS = 16,
};

/* The client's checksum, which the store only keeps. */
struct object_checksum {
    enum checksum_algorithm algorithm;
    bool composite;                     /* it is that of the parts' checksums */
    uint8_t digest[CHECKSUM_BYTES_MAX]; /* filled up with zeros */
};

struct retention {
    enum lock_mode mode;
    int64_t until_ms;
};

struct default_retention {
    enum lock_mode mode;
    uint32_t days; /* one of these two is 0 */
    uint32_t years;
};

struct bucket_info {
    uint64_t id; /* never used again, so a request that was allowed cannot reach a later namesake */
    char name[BUCKET_NAME_SIZE];
    char owner[OWNER_SIZE];
    int64_t created_ms;
    enum versioning versioning;
    bool locking; /* Object Lock is enabled */
    struct default_retention default_retention;
    uint64_t quota;     /* of `bytes`, or 0 */
    uint32_t documents; /* a bit for each that it has */
    uint64_t objects;   /* versions, without delete markers */
    uint64_t bytes;     /* of those, and of the parts of uploads */
};

struct lifecycle_rule {
    char *id;
    bool enabled;
    char *prefix;         /* or NULL */
    struct text tags;     /* pairs, all of which an object must have */
    uint64_t size_least;  /* ObjectSizeGreaterThan + 1; or 0 */
    uint64_t size_below;  /* ObjectSizeLessThan; or 0 */
    uint32_t expire_days; /* each of the rest is 0 if the rule has no such action */
    int64_t expire_at_ms;
    bool expire_markers; /* ExpiredObjectDeleteMarker */
    uint32_t noncurrent_days;
    uint32_t noncurrent_kept; /* NewerNoncurrentVersions */
    uint32_t abort_days;
};

/* What a client says of an object when it puts it, or begins its upload. */
struct object_attributes {
    char owner[OWNER_SIZE];
    struct text headers; /* pairs: Content-Type and its like, and user metadata */
    struct text tags;    /* pairs */
    enum storage_class storage_class;
    struct retention retention; /* with none, a new version gets the bucket's default */
    enum legal_hold legal_hold;
};

struct object_info {
    char version_id[VERSION_ID_SIZE]; /* NULL_VERSION_ID if it was put without versioning */
    bool is_latest;
    uint64_t size;
    int64_t modified_ms;
    char etag[ETAG_SIZE];
    struct object_checksum checksum;
    uint32_t part_count;            /* 0 unless an upload made it */
    char upload_id[UPLOAD_ID_SIZE]; /* of that upload: by this a repeated completion is known */
    struct object_attributes attributes;
    bool restoring;
    int64_t restored_until_ms; /* 0 unless it can be read now */
    int64_t expires_ms;        /* by a lifecycle rule, */
    char expiry_rule[256];     /* which has this id */
};

struct part_info {
    uint32_t number;
    uint64_t size;
    int64_t modified_ms;
    char etag[ETAG_SIZE];
    struct object_checksum checksum;
};

struct upload_info {
    char upload_id[UPLOAD_ID_SIZE];
    int64_t initiated_ms;
    struct object_checksum checksum; /* without a digest */
    struct object_attributes attributes;
};

struct object_name {
    uint64_t bucket;
    const char *key;
    const char *version_id;
};

/* Checked when a write begins, and again atomically with its commit. */
struct write_conditions {
    bool if_absent;       /* If-None-Match: * */
    const char *if_match; /* an ETag without quotes, or "*"; or NULL. REFUSED_NO_KEY if there is no object */
    const char *if_none_match; /* an ETag; or NULL */
    bool append_only; /* refuse to replace or hide a version. The same size and ETag again change nothing */
};

struct deletion {
    const char *key;
    const char *version_id;
    /* Conditions, which hold for what is not there. */
    const char *if_match; /* as in write_conditions */
    const uint64_t *if_size;
    int64_t if_modified_ms; /* compared in whole seconds */
    /* The outcome. What is not there counts as deleted. */
    bool refused;
    enum refusal refusal;
    bool is_marker;                   /* a delete marker was made or removed */
    char outcome_id[VERSION_ID_SIZE]; /* of that marker, or of the version that was named; or empty */
};

struct upload_name {
    uint64_t bucket;
    const char *key;
    const char *upload_id;
};

struct completion {
    const struct part_info *parts; /* at least one. Their numbers and ETags are checked against the store's */
    size_t part_count;
    const char *etag; /* of the whole, which the caller works out from upload_parts() */
    struct object_checksum checksum;
    struct write_conditions conditions;
};

enum listing_kind {
    LIST_OBJECTS,
    LIST_VERSIONS, /* of a key the newest first */
    LIST_UPLOADS,  /* of a key the oldest first */
};

struct listing_request {
    enum listing_kind kind;
    const char *prefix; /* each of these four may be NULL or empty */
    const char *delimiter;
    const char *after_key; /* a common prefix here, or a key within one, skips all of that prefix */
    const char *after_id;  /* the version or upload of `after_key` to go on after. It need not exist */
    size_t most;           /* LISTING_MAX at most */
};

struct listing_entry {
    char *key;
    bool is_prefix; /* a common prefix, which has nothing but `key` */
    bool is_marker;
    bool is_latest;
    char id[VERSION_ID_SIZE]; /* of the version or the upload */
    uint64_t size;
    int64_t modified_ms;
    char etag[ETAG_SIZE];
    char owner[OWNER_SIZE];
    enum storage_class storage_class;
    enum checksum_algorithm checksum_algorithm;
    bool checksum_is_composite;
};

/* Keys and common prefixes together, in the order of their bytes. The next page begins after the last. */
struct listing {
    struct listing_entry *entries;
    size_t count;
    bool truncated;
};

/* For a caller that does not speak S3. Evaluates to -1. REFUSED_NOT_OWNER becomes CS_STALE. */
int object_error_pass_on(const struct object_error *refusal, struct cs_error *error);

void text_clear(struct text *text);
void object_info_clear(struct object_info *info);
void upload_info_clear(struct upload_info *info);
void listing_clear(struct listing *listing);
