/* The secret, the administrator's token and the certificates of a cluster that `up` makes. */
#pragma once

#include "cli/up/description.h"
#include "common/config/credentials.h"

#define SECRET_FILE "etc/secret"
#define TOKEN_FILE "etc/token"
#define CA_FILE "etc/ca.pem"

/* The machine on which a daemon would run: its certificate is etc/MACHINE.pem, with etc/MACHINE.key. */
const char *up_machine_of(const struct daemon *daemon);

/* Makes whichever is missing, except a secret that disks and ZooKeeper already depend on, and renews
 * certificates. `admin` gets the administrator's credentials. Returns whether the daemons have to be
 * restarted, or -1. */
int up_provide_keys(const struct description *description, struct cs_credentials *admin,
                    struct cs_error *error);

/* Checks the key file of an encrypted cluster, and makes it for one that has none yet. `wanted` is what
 * --encrypt names, or empty. It goes into the description. */
int up_provide_key_file(struct description *description, const char *wanted, struct cs_error *error);
