/* What an S3 gateway and the Master tell each other. */
#pragma once

#include "common/base/name.h"
#include "common/config/bucket_mirror.h"
#include "common/config/config.h"

#define GATEWAY_SERVICE "s3.1" /* has the volumes with the objects */
/* A holder of its lease whose note begins so has no write under way, and begins none before it has left
 * another note. */
#define GATEWAY_IDLE_NOTE "idle "

enum {
    GATEWAY_URL_SIZE = CS_ADDRESS_SIZE + 8,
    GATEWAY_PIN_SIZE = 64,
    GATEWAY_PROBLEM_SIZE = 512,
    GATEWAY_BUCKETS_AT_ONCE = 1000, /* in one answer */
};

/* The token with which gateways call the Master. It changes with the first administrator's, whose digest is
 * `admin_sha256`, and no record holds it, so it outlasts a loss of ZooKeeper. */
struct cs_secret gateway_token(const struct cs_secret *secret, const char *admin_sha256);

/* Where a gateway answers S3. */
struct gateway_address {
    char name[CS_NAME_SIZE];
    char url[GATEWAY_URL_SIZE];      /* for clients: "https://host:port" */
    char peer_url[GATEWAY_URL_SIZE]; /* for other gateways, which is where it listens */
    char region[CS_NAME_SIZE];
    char pin[GATEWAY_PIN_SIZE]; /* with TLS: "sha256//" and the base64 of its public key's digest */
    bool cluster_ca;            /* its certificate is signed by the cluster's CA */
};

/* A cs_item_parser. */
int gateway_address_from_json(const json_t *json, void *address, struct cs_error *error);
json_t *gateway_address_to_json(const struct gateway_address *address);

enum gateway_role {
    GATEWAY_STANDBY, /* it passes requests to the owner, or waits for one */
    GATEWAY_OWNER,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const gateway_role_names[];

struct gateway_report {
    enum gateway_role role;
    char problem[GATEWAY_PROBLEM_SIZE]; /* why it cannot open or write the objects' volumes, or empty */

    /* These are known to the owner. */
    uint64_t buckets;
    uint64_t objects;
    uint64_t bytes;
    uint64_t volume_bytes;  /* that it has taken from the cluster */
    uint64_t garbage_bytes; /* of those, what compaction can give back */
    uint64_t waiting_reads;
    uint64_t waiting_restores;

    /* These count from its start. */
    uint64_t requests;
    uint64_t client_errors; /* answers of 400 to 499 */
    uint64_t server_errors; /* answers from 500 on other than SlowDown, and bodies that had to be cut off */
    uint64_t slow_downs;
    uint64_t received_bytes;
    uint64_t sent_bytes;

    /* The link fills in these. */
    uint64_t pid;
    uint64_t certificate_expiry; /* seconds since 1970, or 0 without TLS */
};

/* A cs_item_parser. */
int gateway_report_from_json(const json_t *json, void *report, struct cs_error *error);
json_t *gateway_report_to_json(const struct gateway_report *report);

struct bucket_report {
    char name[CS_NAME_SIZE];
    char owner[CS_NAME_SIZE];
    uint64_t created; /* seconds since 1970 */
    uint64_t objects;
    uint64_t bytes;
    uint64_t quota;         /* 0 for none */
    const char *versioning; /* a constant: "off", "enabled" or "suspended" */
    bool object_lock;
};

json_t *bucket_report_to_json(const struct bucket_report *bucket);

enum mirrors_order {
    MIRRORS_NONE,
    MIRRORS_LIST,
    MIRRORS_ADD,
    MIRRORS_REMOVE,
};

/* What the Master wants of the owner. The answer lists buckets, or their mirrors, in the order of their
 * names. */
struct bucket_order {
    struct cs_id id;
    char bucket[CS_NAME_SIZE]; /* this one alone, or if it is empty, */
    char after[CS_NAME_SIZE];  /* GATEWAY_BUCKETS_AT_ONCE of those after this name */
    bool sets_quota;
    uint64_t quota;
    enum mirrors_order mirrors;
    struct bucket_mirror mirror; /* with MIRRORS_ADD */
};

/* A cs_item_parser. */
int bucket_order_from_json(const json_t *json, void *order, struct cs_error *error);
json_t *bucket_order_to_json(const struct bucket_order *order);
