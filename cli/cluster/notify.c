/* coldstore notify add, test, list and rm. */
#include <string.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/json/message.h"

enum {
    CREDENTIALS_MAX = 4096
};

static json_t *read_credentials(const char *path, struct cs_error *error)
{
    size_t size = 0;
    CS_FREED char *text = cs_file_read(path, CREDENTIALS_MAX, &size, error);

    if (!text)
        return NULL;

    char *line = text + (strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    bool is_text = strlen(text) == size;

    line[strcspn(line, "\r\n")] = '\0';

    json_t *credentials = is_text ? json_string(line) : NULL;

    return credentials ? credentials
                       : cs_fail_null(error, CS_INVALID, "%s is UTF-16 or binary, and not UTF-8 text", path);
}

static json_t *describe_channel(struct invocation *call, struct cs_error *error)
{
    static const char *const options[] = {"webhook", "mail", "smtp", "from"};
    const char *file = option_text(call, "credentials");
    json_t *credentials = file ? read_credentials(file, error) : NULL;

    if (file && !credentials)
        return NULL;

    json_t *body = json_pack("{s:s, s:o*}", "name", call->arguments[0], "credentials", credentials);

    for (size_t i = 0; i < CS_COUNT(options); i++)
        if (option_given(call, options[i]))
            json_object_set_new(body, options[i], cs_json_text(option_text(call, options[i])));
    return body;
}

static char *destination_of(const json_t *channel)
{
    if (*client_text(channel, "mail"))
        return cs_sprintf("%s, by way of %s", client_text(channel, "mail"), client_text(channel, "smtp"));
    return cs_strdup(client_text(channel, "webhook"));
}

static int run_add(struct invocation *call, struct cs_error *error)
{
    if (option_given(call, "webhook") == option_given(call, "mail"))
        return invocation_refuse(call, error, "notify add needs either --webhook URL or --mail ADDRESS");

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "channel", error);
    json_auto_t *body = cluster ? describe_channel(call, error) : NULL;
    json_t *channel = body ? client_post(cluster, "/v1/channels", body, error) : NULL;

    if (!channel)
        return body && error->code == CS_INVALID ? invocation_misuse(call) : -1;

    CS_FREED char *destination = destination_of(channel);

    output_line(call, "Problems and their ends will go to %s. Try it: coldstore notify test %s", destination,
                call->arguments[0]);
    output_document(call, channel);
    return 0;
}

const struct command notify_add_command = {
    .words = "notify add",
    .arguments = "NAME",
    .summary = "have problems and their ends sent to a webhook or by mail",
    .details = "The active Master sends each once, when it has lasted for alert_delay (10 s).",
    .options =
        (const struct command_option[]){
            {"webhook", "URL", "post JSON there", false},
            {"mail", "ADDRESS", "send mail there", false},
            {"smtp", "URL", "the mail server (default smtp://localhost:25)", false},
            {"from", "ADDRESS", "the sender (default coldstore@ the recipient's domain)", false},
            {"credentials", "FILE", "holds USER:PASSWORD for the server", false},
            OPTION_NEVER_ASKS,
            {0},
        },
    .run = run_add,
};

static int run_test(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "channel", error);
    CS_FREED char *path = cs_sprintf("/v1/channels/%s/test", call->arguments[0]);
    json_t *channel = cluster ? client_post(cluster, path, NULL, error) : NULL;

    if (!channel)
        return -1;

    CS_FREED char *destination = destination_of(channel);

    output_line(call, "A test message was sent to %s.", destination);
    output_document(call, channel);
    return 0;
}

static const struct command_option never_asks[] = {OPTION_NEVER_ASKS, {0}};

const struct command notify_test_command = {
    .words = "notify test",
    .arguments = "NAME",
    .summary = "have the Master send a test message, and say whether it was taken",
    .options = never_asks,
    .run = run_test,
};

static int run_list(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get(cluster, "/v1/channels", error) : NULL;
    json_t *channels = json_object_get(reply, "channels");
    CS_AUTO(table) table = table_with_heading("NAME WAITING TO");

    if (!reply)
        return -1;
    foreach (const json_t *channel, IN_JSON(channels)) {
        CS_FREED char *destination = destination_of(channel);

        table_add(&table, "%s", client_text(channel, "name"));
        table_add(&table, "%lld", client_number(channel, "waiting"));
        table_add(&table, "%s", destination);
    }
    output_table(call, &table);
    output_document(call, json_incref(channels));
    return 0;
}

const struct command notify_list_command = {
    .words = "notify list",
    .summary = "list where notifications go, and how many wait to be sent",
    .run = run_list,
};

static int run_rm(struct invocation *call, struct cs_error *error)
{
    const char *name = call->arguments[0];
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open_for(call, "channel", error);
    json_auto_t *listing = cluster ? client_get(cluster, "/v1/channels", error) : NULL;
    CS_FREED char *path = cs_sprintf("/v1/channels/%s/delete", name);

    if (listing && !client_lists(listing, "channels", name)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no channel named %s", name);
        return cs_hint(error, "coldstore notify list shows them");
    }

    json_auto_t *reply = listing ? client_post(cluster, path, NULL, error) : NULL;

    if (!reply)
        return -1;
    output_line(call, "Nothing more is sent to %s.", name);
    output_document(call, json_pack("{s:s}", "name", name));
    return 0;
}

const struct command notify_rm_command = {
    .words = "notify rm",
    .arguments = "NAME",
    .summary = "stop sending notifications there",
    .options = never_asks,
    .run = run_rm,
};
