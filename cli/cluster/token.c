/* coldstore token create, list, rotate, revoke and whoami. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/config/secret.h"
#include "common/records/archive_volume.h"
#include "common/rpc/caller.h"

enum {
    HOUR = 60 * 60,
    DAY = 24 * HOUR,
    GRACE_MOST = 30 * DAY,
};

#define OPTION_FILE                                                                      \
    {                                                                                    \
        "file", "FILE", "write the token there, with mode 0600, and not print it", false \
    }

#define OPTION_EXPIRES                                                                      \
    {                                                                                       \
        "expires", "WHEN", "a date, or a time from now such as 90d or 12h; or never", false \
    }

/* A token that is known to the Master and to no file would be lost, so the file is written first. */
static char *stage(const char *file, const struct cs_secret *token, struct cs_error *error)
{
    CS_FREED char *line = cs_sprintf("%s\n", token->text);
    CS_FREED char *staged = cs_sprintf("%s.new", file);

    return cs_file_replace(staged, line, strlen(line), 0600, error) < 0 ? NULL : cs_strdup(staged);
}

/* A Master of 0.1 ignores the mode and the expiry, and has made a token with full rights for ever. */
static int check_mode(const struct invocation *call, struct coldstore_cluster *cluster, const json_t *body,
                      const json_t *reply, struct cs_error *error)
{
    bool has_mode = json_object_get(body, "mode");

    if ((!has_mode && client_number(body, "expires") == 0) || json_object_get(reply, "mode"))
        return 0;

    CS_FREED char *path = cs_sprintf("/v1/tokens/%s/revoke", call->arguments[0]);

    json_decref(client_post(cluster, path, body, CS_IGNORED));
    cs_error_set(error, CS_UNSUPPORTED, 0, "the Master is too old for a %s token, so token %s is revoked",
                 has_mode ? client_text(body, "mode") : "temporary", call->arguments[0]);
    return cs_hint(error, "upgrade it first");
}

/* Makes a token, and has the Master take its digest with the rest of `body`. */
static int issue(struct invocation *call, struct coldstore_cluster *cluster, const char *path, json_t *body,
                 struct cs_error *error)
{
    const char *file = option_text(call, "file");
    struct cs_secret token = cs_secret_generate();
    CS_FREED char *staged = file ? stage(file, &token, error) : NULL;

    if (file && !staged)
        return -1;
    json_object_set_new(body, "sha256", json_string(token_digest_of(token.text).text));

    json_t *reply = client_post(cluster, path, body, error);

    if (reply && check_mode(call, cluster, body, reply, error) < 0) {
        json_decref(reply);
        reply = NULL;
    }
    if (!reply && staged)
        unlink(staged);
    if (!reply)
        return -1;
    output_document(call, reply);
    if (!staged) {
        json_object_set_new(reply, "token", json_string(token.text));
        output_line(call, "%s", token.text);
        return 0;
    }
    if (rename(staged, file) < 0) {
        cs_error_set(error, CS_FAILED, errno, "cannot replace %s", file);
        return cs_hint(error, "the new token is in force, and in %s", staged);
    }
    output_line(call, "Token %s is in %s.", call->arguments[0], file);
    return 0;
}

static int read_role(struct invocation *call, json_t *body, struct cs_error *error)
{
    const char *role = option_text(call, "role");
    json_t *services = json_array();
    const char *service;

    json_object_set_new(body, "services", services);
    for (size_t i = 0; (service = option_text_at(call, "service", i)); i++) {
        if (client_check_name(call, "service", service, error) < 0)
            return -1;
        json_array_append_new(services, json_string(service));
    }

    bool for_service = json_array_size(services) > 0;

    role = role ? role : for_service ? "service" : "";
    if (for_service ? strcmp(role, "service") == 0
                    : strcmp(role, "admin") == 0 || strcmp(role, "viewer") == 0)
        return json_object_set_new(body, "role", json_string(role));
    return invocation_refuse(call, error,
                             "a token needs one of --role admin, --role viewer and --service NAME");
}

static int read_mode(struct invocation *call, json_t *body, struct cs_error *error)
{
    bool read_only = option_given(call, "read-only");
    bool append_only = option_given(call, "append-only");

    if (!read_only && !append_only)
        return 0;
    if ((read_only && append_only) || !option_given(call, "service"))
        return invocation_refuse(call, error,
                                 "give one of --read-only and --append-only, together with --service");
    for (size_t i = 0; append_only && option_text_at(call, "service", i); i++)
        if (!archive_of_service(option_text_at(call, "service", i)))
            return invocation_refuse(call, error, "--append-only is for an archive: --service archive.NAME");
    return json_object_set_new(body, "mode",
                               json_string(caller_mode_names[read_only ? MODE_READ_ONLY : MODE_APPEND_ONLY]));
}

static int read_expiry(struct invocation *call, json_t *body, struct cs_error *error)
{
    const char *text = option_text(call, "expires");
    int64_t expires = 0;

    if (!text)
        return 0;
    if (cs_span_parse(text) > 0) {
        expires = time(NULL) + cs_span_parse(text) + 1;
    } else if (strcmp(text, "never") != 0) {
        if (cs_timestamp_parse(text, &expires, error) < 0)
            return invocation_refuse(
                call, error,
                "--expires must be a date such as 2030-12-25, a time from now such as 90d "
                "(or s, m, h, w, y), or never");
        if (expires <= time(NULL))
            return invocation_refuse(call, error, "--expires is in the past");
    }
    return json_object_set_new(body, "expires", json_integer(expires));
}

static int run_create(struct invocation *call, struct cs_error *error)
{
    json_auto_t *body = json_object();
    SCOPED_CLUSTER struct coldstore_cluster *cluster = read_role(call, body, error) < 0 ||
                                                               read_mode(call, body, error) < 0 ||
                                                               read_expiry(call, body, error) < 0
                                                           ? NULL
                                                           : client_open_for(call, "token", error);

    if (!cluster)
        return -1;
    json_object_set_new(body, "name", json_string(call->arguments[0]));
    return issue(call, cluster, "/v1/tokens", body, error);
}

const struct command token_create_command = {
    .words = "token create",
    .arguments = "NAME",
    .summary = "make a token for an administrator, a viewer or a service",
    .details = "It is shown only this once: the cluster keeps its digest. A client file names\n"
               "the file that holds it as \"token_file\".",
    .options =
        (const struct command_option[]){
            {"role", "ROLE", "admin, or viewer, who changes nothing and reads no data", false},
            {"service", "NAME", "reach only this service's volumes, disks and lease", true},
            {"read-only", NULL, "it may read the service's volumes, and change nothing", false},
            {"append-only", NULL, "it may read an archive and add snapshots, and harm none", false},
            OPTION_EXPIRES,
            OPTION_FILE,
            {0}},
    .run = run_create,
};

static int run_rotate(struct invocation *call, struct cs_error *error)
{
    unsigned grace = 0;
    json_auto_t *body = json_object();
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        option_number(call, "grace", 0, GRACE_MOST, &grace, error) < 0 || read_expiry(call, body, error) < 0
            ? NULL
            : client_open_for(call, "token", error);
    CS_FREED char *path = cs_sprintf("/v1/tokens/%s/rotate", call->arguments[0]);

    json_object_set_new(body, "grace", json_integer(grace));
    return cluster ? issue(call, cluster, path, body, error) : -1;
}

const struct command token_rotate_command = {
    .words = "token rotate",
    .arguments = "NAME",
    .summary = "replace a token with a new one that has the same rights",
    .details = "A running client reads its token's file again when the old one is refused.\n"
               "Without --expires, the new one expires when the old one would have.",
    .options = (const struct command_option[]){{"grace", "SECONDS",
                                                "how long the old one still works, up to 30 days (0)", false},
                                               OPTION_EXPIRES,
                                               OPTION_FILE,
                                               {0}},
    .run = run_rotate,
};

static int run_revoke(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "token", error);
    json_auto_t *before = cluster ? client_get(cluster, "/v1/tokens", error) : NULL;

    if (!before)
        return -1;
    if (!client_lists(before, "tokens", name)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no token named %s", name);
        return cs_hint(error, "coldstore token list shows them");
    }

    CS_FREED char *path = cs_sprintf("/v1/tokens/%s/revoke", name);
    json_auto_t *body = json_object();
    json_auto_t *reply = client_post(cluster, path, body, error);

    if (!reply)
        return -1;
    output_line(call, "Revoked token %s.", name);
    output_document(call, json_pack("{s:s}", "name", name));
    return 0;
}

const struct command token_revoke_command = {
    .words = "token revoke",
    .arguments = "NAME",
    .summary = "end a token at once",
    .details = "Volumes' URLs that it has fetched stay good until `coldstore volume rotate`.",
    .run = run_revoke,
};

static void add_caller(struct table *table, const json_t *caller)
{
    CS_FREED char *services = client_join_array(json_object_get(caller, "services"));
    const char *mode = json_string_value(json_object_get(caller, "mode"));
    bool is_restricted = mode && strcmp(mode, caller_mode_names[MODE_FULL]) != 0;

    table_add(table, "%s", client_text(caller, "name"));
    table_add(table, "%s", is_restricted ? mode : client_text(caller, "role"));
    table_add(table, "%s", services);
}

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/tokens", error) : NULL;
    json_t *tokens = json_object_get(reply, "tokens");
    CS_AUTO(table) table = table_with_heading("NAME ROLE SERVICES ISSUED EXPIRES");

    if (!reply)
        return -1;
    foreach (const json_t *token, IN_JSON(tokens)) {
        long long expires = client_number(token, "expires");

        add_caller(&table, token);
        table_add(&table, "%s", client_time(token, "issued").text);
        table_add(&table, "%s%s", expires > 0 ? client_time(token, "expires").text : "never",
                  expires > 0 && expires <= time(NULL) ? " (expired)" : "");
    }
    output_table(call, &table);
    output_document(call, json_incref(tokens));
    return 0;
}

const struct command token_list_command = {
    .words = "token list",
    .summary = "list the tokens' names and rights",
    .run = run_list,
};

static int run_whoami(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_t *reply = cluster ? client_get(cluster, "/v1/whoami", error) : NULL;
    CS_AUTO(table) table = table_with_heading("NAME ROLE SERVICES");

    if (!reply)
        return -1;
    add_caller(&table, reply);
    output_table(call, &table);
    output_document(call, reply);
    return 0;
}

const struct command token_whoami_command = {
    .words = "token whoami",
    .summary = "show the name and the rights of this client's token",
    .run = run_whoami,
};
