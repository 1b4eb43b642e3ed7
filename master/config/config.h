/* The Master's configuration file. */
#pragma once

#include "common/base/name.h"
#include "common/config/config.h"
#include "common/config/credentials.h"
#include "common/config/key_ring.h"
#include "common/rpc/caller.h"
#include "master/config/hook_config.h"
#include "master/config/policy.h"

struct master_config {
    struct cs_id cluster;
    struct cs_secret secret;
    struct cs_credentials credentials;
    struct token_digest first_admin;
    struct cs_zookeeper_config zookeeper;
    char name[CS_NAME_SIZE];
    char listen[CS_ADDRESS_SIZE];
    char console_listen[CS_ADDRESS_SIZE]; /* on loopback, or empty */
    char url_portal[CS_ADDRESS_SIZE];     /* where initiators are sent to be redirected; may be empty */
    char unit[CS_NAME_SIZE];
    unsigned local_parity;
    char key_file[PATH_MAX]; /* empty unless the cluster is encrypted */
    struct key_ring keys;    /* that it held at the start */
    struct policy policy;
    struct hook_config hook;
    char pid_file[PATH_MAX]; /* may be empty */
};

int master_config_load(const char *path, struct master_config *config, struct cs_error *error);

/* Of "host:port", with a host that is a number. */
bool address_is_loopback(const char *address);
