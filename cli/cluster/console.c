/* coldstore console. */
#include "cli/framework/console_link.h"
#include "cli/framework/output.h"

static int run_console(struct invocation *call, struct cs_error *error)
{
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_t *link = cluster ? console_link_make(cluster, error) : NULL;

    if (!link)
        return -1;
    output_line(call, "%s", client_text(link, "url"));
    output_document(call, link);
    return 0;
}

const struct command console_command = {
    .words = "console",
    .summary = "print a link that signs in to the web console once",
    .details = "Open it in a browser within 10 minutes. It gives the rights of your token for\n"
               "12 hours. For a cluster made by `up` it is plain HTTP on this machine; for any\n"
               "other the browser must trust the cluster's CA.",
    .run = run_console,
};
