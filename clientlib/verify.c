/* Has the groups verified one by one, so that no request takes longer as the cluster grows. */
#include <string.h>

#include "clientlib/cluster.h"
#include "clientlib/replies.h"
#include "clientlib/result.h"
#include "clientlib/scoped.h"

/* One that is being formed or deleted holds nothing. */
static bool is_in_use(const struct coldstore_group_info *group)
{
    return strcmp(group->state, "forming") != 0 && strcmp(group->state, "deleting") != 0;
}

/* Returns an item for `list`, or NULL. */
static struct coldstore_verify_info *verify_group(struct coldstore_cluster *cluster, const char *id,
                                                  struct coldstore_verify_info **list, struct cs_error *error)
{
    json_auto_t *body = json_pack("{s:s}", "group", id);
    SCOPED_RESULT struct coldstore_verify_info *found =
        verification_of_reply(cluster_post(cluster, "/v1/verify", body, error), error);

    if (!found)
        return NULL;

    struct coldstore_verify_info *item = result_alloc(list, 1, sizeof *item);

    *item = *found;
    item->group = result_text(list, id);
    item->problem = result_text(list, found->problem);
    return item;
}

struct coldstore_verify_info **coldstore_verify(struct coldstore_cluster *cluster,
                                                coldstore_progress_fn *progress, void *context,
                                                struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    SCOPED_RESULT struct coldstore_group_info **groups = coldstore_group_list(cluster, error);
    size_t total = 0;

    if (!groups)
        return NULL;
    while (groups[total])
        total++;

    struct coldstore_verify_info **list = result_new(total + 1, sizeof(void *));

    for (size_t i = 0, count = 0; i < total; i++) {
        if (progress)
            progress(context, i, total);
        if (!is_in_use(groups[i]))
            continue;
        list[count] = verify_group(cluster, groups[i]->id, list, inner);
        if (list[count]) {
            count++;
        } else if (inner->code != CS_NOT_FOUND) {
            coldstore_free(list);
            return NULL;
        }
    }
    return list;
}
