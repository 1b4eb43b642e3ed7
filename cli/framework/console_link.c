#include "cli/framework/console_link.h"

#include "common/config/secret.h"
#include "common/rpc/caller.h"

/* The code stands in the fragment, which a browser sends nowhere. */
json_t *console_link_make(struct coldstore_cluster *cluster, struct cs_error *error)
{
    struct cs_secret code = cs_secret_generate();
    json_auto_t *body = json_pack("{s:s}", "sha256", token_digest_of(code.text).text);
    json_t *link = client_post(cluster, "/v1/console/links", body, error);

    if (link)
        json_object_set_new(link, "url",
                            json_sprintf("%s#sign-in=%s", client_text(link, "console"), code.text));
    return link;
}
