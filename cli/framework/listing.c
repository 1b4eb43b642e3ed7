#include "cli/framework/listing.h"

#include <limits.h>
#include <stdio.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"

const struct command_option listing_options[] = {
    {"limit", "N", "list no more than so many", false},
    {"after", "NAME", "begin after this name, or for a group this id", false},
    {0},
};

const json_t *listing_get(struct invocation *call, const char *kind, struct cs_error *error)
{
    const char *after = option_text(call, "after");
    unsigned limit = 0;

    if (option_number(call, "limit", 1, INT_MAX, &limit, error) < 0 ||
        client_check_name(call, "", after, error) < 0)
        return NULL;

    struct page_request wanted = {.limit = limit};

    CS_COPY(wanted.after, after ? after : "");

    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *reply = cluster ? client_get_list(cluster, kind, wanted, error) : NULL;

    if (!reply)
        return NULL;
    if (json_object_get(reply, "next"))
        fprintf(stderr, "There are more %s: go on with --after %s\n", kind, client_text(reply, "next"));
    output_document(call, json_incref(json_object_get(reply, kind)));
    return call->document;
}
