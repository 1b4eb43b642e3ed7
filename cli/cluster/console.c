/* coldstore console. */
#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/config/secret.h"
#include "common/rpc/caller.h"

/* The code stands in the fragment, which a browser sends nowhere. */
static int run_console(struct invocation *call, struct cs_error *error)
{
    struct cs_secret code = cs_secret_generate();
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);
    json_auto_t *body = json_pack("{s:s}", "sha256", token_digest_of(code.text).text);
    json_t *link = cluster ? client_post(cluster, "/v1/console/links", body, error) : NULL;

    if (!link)
        return -1;
    json_object_set_new(link, "url", json_sprintf("%s#sign-in=%s", client_text(link, "console"), code.text));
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
