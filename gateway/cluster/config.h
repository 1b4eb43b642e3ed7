/* The gateway's configuration file: see docs/reference/configuration.md. */
#pragma once

#include "clientlib/client_file.h"
#include "common/records/gateway_report.h"

enum {
    GATEWAY_PEM_SIZE = 32 * 1024, /* a site's certificate comes with its chain */
    GATEWAY_DOMAINS_MAX = 8,
    GATEWAY_DOMAIN_SIZE = 254,
};

struct gateway_config {
    struct client_file client; /* for cluster_open() */
    struct gateway_address address;
    char listen[CS_ADDRESS_SIZE];
    char flash[PATH_MAX];      /* the index's directory */
    char access_log[PATH_MAX]; /* or empty */
    char pid_file[PATH_MAX];   /* or empty */

    /* A request for the host BUCKET.DOMAIN is for that bucket. They are in lower case. */
    char domains[GATEWAY_DOMAINS_MAX][GATEWAY_DOMAIN_SIZE];
    size_t domain_count;

    unsigned connections;
    unsigned idle_seconds;     /* for which a client may keep the gateway waiting */
    unsigned patience_seconds; /* for which the gateway keeps a client waiting */
    /* As in struct object_store_options. */
    unsigned restore_batch_ms;
    unsigned day_ms;
    uint64_t restored_bytes;

    /* PEM text. Both are empty for plain HTTP. */
    char tls_certificate[GATEWAY_PEM_SIZE];
    char tls_key[GATEWAY_PEM_SIZE];
    time_t tls_expiry;
};

int gateway_config_load(const char *path, struct gateway_config *config, struct cs_error *error);
