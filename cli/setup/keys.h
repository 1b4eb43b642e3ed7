/* The files with a cluster's keys, for `init` and `up`. Each is private, and replaced in one step. */
#pragma once

#include "common/config/authority.h"

#define GATEWAY_TOKEN_FILE "gateway.token"

enum {
    KEYS_DAYS_DEFAULT = 3650,
};

int keys_write_secret(const char *path, const struct cs_secret *secret, struct cs_error *error);
/* Writes a new random secret, or token. */
int keys_make_secret(const char *path, struct cs_error *error);

/* Writes the token of the S3 gateways, which follows from the cluster's secret and the first administrator's
 * token. */
int keys_write_gateway_token(const char *path, const struct cs_secret *secret, const struct cs_secret *admin,
                             struct cs_error *error);

/* An authority's key and certificate share one file. */
int keys_make_authority(const char *path, const struct cs_id *cluster, struct cs_error *error);
int keys_load_authority(const char *path, struct cs_key_pair *authority, struct cs_error *error);

struct certificate_order {
    const char *stem; /* the files are STEM.pem and STEM.key */
    const char *name;
    const char *const *addresses; /* ends with NULL */
    unsigned days;
    unsigned roles; /* of the machine; with none, it only serves */
};

/* Keeps a certificate that is this authority's, has these addresses and roles (or none, as one of version
 * 0.1) and a fifth of `days` left, and otherwise makes a new one with a new key. Returns whether it made one,
 * or -1. */
int keys_provide_certificate(const struct cs_key_pair *authority, const struct certificate_order *order,
                             struct cs_error *error);
/* Replaces a certificate and its key with new ones, for the same addresses and as many days. */
int keys_renew_certificate(const struct cs_key_pair *authority, const char *stem, unsigned roles,
                           struct cs_certificate *renewed, struct cs_error *error);
