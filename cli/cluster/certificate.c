/* coldstore certificate list, renew and revoke. */
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/setup/keys.h"
#include "clientlib/client_file.h"
#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/json/message.h"

enum {
    PATIENCE_MS = 5000, /* for the clock here to pass the time of a revocation */
    POLL_MS = 20,
};

/* The directory that `init` or `up` made. */
struct key_directory {
    char *root;
    bool is_site; /* made by `init` */
    struct cs_key_pair authority;
};

static void key_directory_clear(struct key_directory *directory)
{
    free(directory->root);
}

static int open_directory(const struct invocation *call, struct key_directory *directory,
                          struct cs_error *error)
{
    CS_FREED char *client_file = client_file_locate(call->cluster);

    directory->root = cs_strdup(dirname(client_file));

    CS_FREED char *of_init = cs_sprintf("%s/keys/authority.pem", directory->root);
    CS_FREED char *of_up = cs_sprintf("%s/etc/authority.pem", directory->root);

    directory->is_site = access(of_init, F_OK) == 0;
    if (directory->is_site || access(of_up, F_OK) == 0)
        return keys_load_authority(directory->is_site ? of_init : of_up, &directory->authority, error);
    cs_error_set(error, CS_NOT_FOUND, 0, "the cluster's CA is not in %s", directory->root);
    return cs_hint(error, "give -c the directory that `coldstore init` or `coldstore up` made");
}

static char *stem_of(const struct key_directory *directory, const char *machine)
{
    return cs_sprintf(directory->is_site ? "%s/machines/%s/machine" : "%s/etc/%s", directory->root, machine);
}

static bool runs(const struct key_directory *directory, const char *machine, const char *daemon)
{
    CS_FREED char *file = directory->is_site
                              ? cs_sprintf("%s/machines/%s/%s.json", directory->root, machine, daemon)
                              : cs_sprintf("%s/etc/%s-%s.json", directory->root, daemon, machine);

    return access(file, F_OK) == 0;
}

/* Returns 0 if there is no such machine. */
static unsigned roles_of(const struct key_directory *directory, const char *machine, struct cs_error *error)
{
    unsigned roles = (runs(directory, machine, "master") ? MACHINE_MASTER : 0U) |
                     (runs(directory, machine, "endpoint") ? MACHINE_HOST : 0U);

    if (roles == 0) {
        cs_error_set(error, CS_NOT_FOUND, 0, "%s has no Master or host named %s", directory->root, machine);
        cs_error_advise(error,
                        "check the name; `coldstore init` or `coldstore up` renews a gateway's certificate");
    }
    return roles;
}

static int run_renew(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(key_directory) directory = {0};
    json_t *renewed = json_array();

    output_document(call, json_pack("{s:o}", "certificates", renewed));
    for (size_t i = 0; i < call->argument_count; i++)
        if (client_check_name(call, "machine", call->arguments[i], error) < 0)
            return -1;
    if (open_directory(call, &directory, error) < 0)
        return -1;
    for (size_t i = 0; i < call->argument_count; i++)
        if (roles_of(&directory, call->arguments[i], error) == 0)
            return -1;
    foreach (const char *machine, IN_POINTERS(call->arguments, call->argument_count)) {
        CS_FREED char *stem = stem_of(&directory, machine);
        struct cs_certificate certificate;

        if (keys_renew_certificate(&directory.authority, stem, roles_of(&directory, machine, error),
                                   &certificate, error) < 0)
            return -1;

        json_t *json = cs_certificate_to_json(&certificate);

        json_array_append_new(renewed, json);
        output_line(call, "Machine %s has a new key, and a certificate until %s.", machine,
                    client_time(json, "expires").text);
        if (directory.is_site)
            output_line(call, "  Copy %s.key and .pem to its /etc/coldstore/, for the user coldstore.", stem);
    }
    output_line(call, "Daemons take up new files within a second, and need no restart.");
    return 0;
}

const struct command certificate_renew_command = {
    .words = "certificate renew",
    .arguments = "MACHINE...",
    .summary = "give Masters or hosts new keys and certificates",
    .details = "It writes them in the directory that `init` or `up` made, which -c must name.\n"
               "The former ones stay valid until `certificate revoke MACHINE --superseded`.",
    .options = (const struct command_option[]){OPTION_NEVER_ASKS, {0}},
    .run = run_renew,
};

static int read_latest(const struct invocation *call, json_t *body, struct cs_error *error)
{
    CS_AUTO(key_directory) directory = {0};

    if (open_directory(call, &directory, error) < 0 || roles_of(&directory, call->arguments[0], error) == 0)
        return -1;

    CS_FREED char *stem = stem_of(&directory, call->arguments[0]);
    CS_FREED char *path = cs_sprintf("%s.pem", stem);
    CS_FREED char *text = cs_file_read(path, CS_PEM_SIZE - 1, NULL, error);
    uint64_t issued = text ? cs_certificate_of_pem(text).issued : 0;

    if (issued == 0)
        return text ? cs_fail(error, CS_INVALID, "%s holds no certificate", path) : -1;
    return json_object_set_new(body, "before", cs_json_u64(issued));
}

static int run_revoke(struct invocation *call, struct cs_error *error)
{
    const char *machine = call->arguments[0];
    bool superseded = option_given(call, "superseded");
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "machine", error);
    CS_FREED char *action = cs_sprintf("shut machine %s out of the cluster", machine);
    CS_FREED char *path = cs_sprintf("/v1/certificates/%s/revoke", machine);
    json_auto_t *body = json_pack("{s:b}", "force", superseded || option_given(call, "force"));

    if (!cluster || (superseded ? read_latest(call, body, error) : output_confirm(call, action, error)) < 0)
        return -1;

    json_t *reply = client_post(cluster, path, body, error);

    if (!reply)
        return -1;
    /* So that a certificate which is made next is not revoked with these. */
    for (int64_t end = cs_now_ms() + PATIENCE_MS;
         time(NULL) < client_number(reply, "before") && cs_now_ms() < end;)
        cs_sleep_ms(POLL_MS);
    output_line(call, "Revoked every certificate of machine %s from before %s.", machine,
                client_time(reply, "before").text);
    output_document(call, reply);
    return 0;
}

const struct command certificate_revoke_command = {
    .words = "certificate revoke",
    .arguments = "MACHINE",
    .summary = "have every daemon refuse a machine's certificates",
    .details = "The cluster then treats the machine as down, until `certificate renew` gives it\n"
               "another. To replace a key with no such pause, renew first and use --superseded.",
    .options =
        (const struct command_option[]){
            {"superseded", NULL, "spare its latest certificate, once the machine uses that", false},
            {"force", NULL, "even if the Master knows no machine of that name", false},
            OPTION_YES,
            {0}},
    .run = run_revoke,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_t *reply = cluster ? client_get(cluster, "/v1/certificates", error) : NULL;
    CS_AUTO(table) table = table_with_heading("MACHINE ROLES ISSUED EXPIRES");

    if (!reply)
        return -1;
    foreach (const json_t *certificate, IN_JSON(json_object_get(reply, "certificates"))) {
        const json_t *roles = json_object_get(certificate, "roles");
        CS_FREED char *joined = client_join_array(roles);

        table_add(&table, "%s", client_text(certificate, "machine"));
        table_add(&table, "%s", json_array_size(roles) > 0 ? joined : "any");
        table_add(&table, "%s", client_time(certificate, "issued").text);
        table_add(&table, "%s",
                  json_is_true(json_object_get(certificate, "revoked"))
                      ? "revoked"
                      : client_time(certificate, "expires").text);
    }
    output_table(call, &table);
    foreach (const json_t *revocation, IN_JSON(json_object_get(reply, "revocations")))
        output_line(call, "Certificates of %s from before %s are revoked.",
                    client_text(revocation, "machine"), client_time(revocation, "before").text);
    output_document(call, reply);
    return 0;
}

const struct command certificate_list_command = {
    .words = "certificate list",
    .summary = "list the certificates that the active Master and the hosts use",
    .run = run_list,
};
