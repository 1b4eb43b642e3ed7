/* The S3 gateways, and the keys that they let in. Pure. */
#pragma once

#include "common/records/gateway_report.h"
#include "common/records/s3_key.h"
#include "master/state/index.h"

enum {
    GATEWAYS_MAX = 64,
    GATEWAY_SILENCE_MS = 5000, /* after which one is down */
};

struct gateway {
    struct gateway_address address; /* its record */
    struct gateway_report report;
    bool reported;      /* to this Master */
    int64_t heard_ms;   /* when, or else when its record was loaded */
    int64_t claimed_ms; /* when it last said that it had taken the lease */
    uint64_t serial;    /* of the news that it has */
};

struct gateway_table {
    struct index gateways;    /* by name; it owns them */
    struct index keys;        /* likewise */
    uint64_t serial;          /* counts the news for gateways: changes of the keys and of the owner */
    char owner[CS_NAME_SIZE]; /* as they were last told */
};

struct gateway_table gateway_table_empty(void);
void gateway_table_clear(struct gateway_table *table);

/* These add or replace a copy of a record, or with NULL remove it. */
void gateway_table_put(struct gateway_table *table, const char *name, const struct gateway_address *address,
                       int64_t now_ms);
void gateway_table_put_key(struct gateway_table *table, const char *name, const struct s3_key *key);

/* A new Master takes each to be up until it has been silent for too long. */
bool gateway_is_up(const struct gateway *gateway, int64_t now_ms);
void gateway_take_report(struct gateway *gateway, const struct gateway_report *report, int64_t now_ms);

/* The one that is up and was the last to take the lease, or NULL. One that was
 * frozen says that it is the owner until it finds out. */
const struct gateway *gateway_table_owner(const struct gateway_table *table, int64_t now_ms);
/* Makes news of a change of the owner. */
void gateway_table_review(struct gateway_table *table, int64_t now_ms);
/* Whether every gateway that is up has the news up to `serial`. */
bool gateway_table_has_spread(const struct gateway_table *table, uint64_t serial, int64_t now_ms);
/* The one that clients are told of: the first that is up, or else the first; or NULL. */
const struct gateway *gateway_table_first(const struct gateway_table *table, int64_t now_ms);

/* Whether this service's volumes hold objects, and are for the gateways alone. */
bool gateway_table_guards(const struct gateway_table *table, const char *service);

/* As status and GET /v1/gateways list them. */
json_t *view_gateways(const struct gateway_table *table, int64_t now_ms);
