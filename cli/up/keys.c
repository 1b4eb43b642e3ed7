#include "cli/up/keys.h"

#include <string.h>
#include <unistd.h>

#include "cli/setup/cluster_key.h"
#include "cli/setup/generated_file.h"
#include "cli/setup/keys.h"
#include "common/base/file.h"
#include "common/base/memory.h"

#define AUTHORITY_FILE "etc/authority.pem"

const char *up_machine_of(const struct daemon *daemon)
{
    return *daemon->owner ? daemon->owner : daemon->name;
}

static bool is_missing(const char *path)
{
    return access(path, F_OK) < 0;
}

static int provide_secret(const struct description *description, struct cs_error *error)
{
    struct cs_secret secret;

    if (!description->complete && is_missing(SECRET_FILE) && keys_make_secret(SECRET_FILE, error) < 0)
        return -1;
    if (cs_secret_load(SECRET_FILE, &secret, error) == 0)
        return 0;
    if (error->code == CS_NOT_FOUND)
        cs_error_advise(
            error, "put a copy of the secret back, or copy the volumes out with `coldstore rescue extract`");
    return -1;
}

/* The other daemons take up a new certificate while they run. */
static int provide_gateway_certificate(const struct daemon *gateway, const struct cs_key_pair *authority,
                                       const struct certificate_order *order, struct cs_error *error)
{
    int renewed = keys_provide_certificate(authority, order, error);

    return renewed > 0 ? daemon_stop(gateway, error) : renewed;
}

static unsigned roles_of(const struct daemon *daemon)
{
    if (daemon->kind == DAEMON_MASTER)
        return MACHINE_MASTER;
    return daemon->kind == DAEMON_ENDPOINT ? MACHINE_HOST : 0;
}

static int provide_certificates(const struct description *description, const struct cs_key_pair *authority,
                                struct cs_error *error)
{
    int changed = 0;

    for (size_t i = 0; i < description->daemon_count && changed >= 0; i++) {
        const struct daemon *daemon = &description->daemons[i];
        CS_FREED char *stem = cs_sprintf("etc/%s", up_machine_of(daemon));
        struct certificate_order order = {
            stem, up_machine_of(daemon),
            (const char *[]){daemon->ip, daemon->kind == DAEMON_GATEWAY ? "localhost" : NULL, NULL},
            KEYS_DAYS_DEFAULT, roles_of(daemon)};

        if (daemon->kind == DAEMON_SIM || daemon->kind == DAEMON_MASTER || daemon->kind == DAEMON_ENDPOINT)
            changed |= keys_provide_certificate(authority, &order, error);
        else if (daemon->kind == DAEMON_GATEWAY && description->s3_tls)
            changed = provide_gateway_certificate(daemon, authority, &order, error) < 0 ? -1 : changed;
    }
    return changed;
}

static int provide_gateway_token(const struct cs_secret *admin, struct cs_error *error)
{
    struct cs_secret secret;

    return cs_secret_load(SECRET_FILE, &secret, error) < 0
               ? -1
               : keys_write_gateway_token("etc/" GATEWAY_TOKEN_FILE, &secret, admin, error);
}

int up_provide_keys(const struct description *description, struct cs_credentials *admin,
                    struct cs_error *error)
{
    bool new_token = is_missing(TOKEN_FILE);
    CS_FREED char *trusted = cs_file_read(CA_FILE, CS_PEM_SIZE, NULL, CS_IGNORED);
    struct cs_key_pair authority;

    memset(admin, 0, sizeof *admin);
    if (provide_secret(description, error) < 0 || (new_token && keys_make_secret(TOKEN_FILE, error) < 0) ||
        cs_secret_load(TOKEN_FILE, &admin->token, error) < 0 ||
        (is_missing(AUTHORITY_FILE) && keys_make_authority(AUTHORITY_FILE, &description->id, error) < 0) ||
        keys_load_authority(AUTHORITY_FILE, &authority, error) < 0 ||
        generated_file_write(CA_FILE, authority.certificate, error) < 0)
        return -1;
    CS_COPY(admin->authorities, authority.certificate);

    if (description->gateways > 0 && provide_gateway_token(&admin->token, error) < 0)
        return -1;

    int renewed = provide_certificates(description, &authority, error);

    return renewed < 0 ? -1
                       : new_token || (renewed && (!trusted || strcmp(trusted, authority.certificate) != 0));
}

/* If the former file is gone, it is left to the Master to say whether the new one will do. */
int up_provide_key_file(struct description *description, const char *wanted, struct cs_error *error)
{
    const char *former = description->key_file;
    CS_AUTO(key_ring) known = {0};
    CS_AUTO(key_ring) ring = {0};

    if (!*former && !*wanted)
        return 0;
    if (*former)
        key_ring_load(former, &known, CS_IGNORED);
    if ((*former ? cluster_key_recall(*wanted ? wanted : former, &known, &ring, error)
                 : cluster_key_adopt(wanted, &ring, error)) < 0)
        return -1;
    if (*wanted)
        CS_COPY(description->key_file, wanted);
    return 0;
}
