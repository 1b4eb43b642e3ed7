/* coldstore code set. */
#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/group_record.h"

static json_t *send_order(struct invocation *call, struct cs_error *error)
{
    bool dry_run = option_given(call, "dry-run");
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *body = json_pack("{s:s, s:b}", "code", call->arguments[0], "dry_run", dry_run);
    json_t *reply = cluster ? client_post(cluster, "/v1/code", body, error) : NULL;

    if (reply || !cluster || error->code != CS_BUSY || !option_given(call, "force"))
        return reply;
    output_warning("%s", error->message);
    if (!dry_run && output_confirm(call, "weaken the code", error) < 0)
        return NULL;
    json_object_set_new(body, "force", json_true());
    return client_post(cluster, "/v1/code", body, error);
}

static int run_set(struct invocation *call, struct cs_error *error)
{
    unsigned data;
    unsigned parity;

    if (group_code_parse(call->arguments[0], &data, &parity, error) < 0)
        return invocation_misuse(call);

    json_t *reply = send_order(call, error);
    long long groups = client_number(reply, "groups");
    struct cs_size_text size = cs_size_text((uint64_t)client_number(reply, "bytes"));

    if (!reply)
        return -1;
    if (client_number(reply, "survives_hosts") < client_number(reply, "survived_hosts"))
        output_warning("the new groups survive the loss of %u disks, but of %lld hosts, where it was %lld\n"
                       "  code %u+%u needs disks on %u hosts to survive the loss of one",
                       parity, client_number(reply, "survives_hosts"), client_number(reply, "survived_hosts"),
                       data, parity, (unsigned)cs_divide_up(data + parity, parity));
    if (option_given(call, "dry-run"))
        output_line(call, "Code %u+%u would move %s out of %lld group%s. Nothing was changed.", data, parity,
                    size.text, groups, output_plural((uint64_t)groups));
    else if (groups == 0)
        output_line(call, "The code is %u+%u, and no group has another.", data, parity);
    else
        output_line(call,
                    "The code is %u+%u. Volumes go on serving while %s move out of %lld group%s.\n"
                    "`coldstore tasks` shows how far that is, and `coldstore wait` returns when it is done.",
                    data, parity, size.text, groups, output_plural((uint64_t)groups));
    output_document(call, reply);
    return 0;
}

const struct command code_set_command = {
    .words = "code set",
    .arguments = "K+M",
    .summary = "change the code of all groups, in the background",
    .details = "Each piece of a volume keeps its old parity until it has the new one. From then\n"
               "on this code comes before the one in the Masters' files.",
    .options =
        (const struct command_option[]){{"dry-run", NULL, "only show how much would move", false},
                                        {"force", NULL, "even to fewer parities, which asks first", false},
                                        OPTION_YES,
                                        {0}},
    .run = run_set,
};
