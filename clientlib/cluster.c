#include "clientlib/cluster.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/rpc/paging.h"

enum {
    TIMEOUT_DEFAULT_MS = 20000,
    TIMEOUT_MOST_MS = INT_MAX / 2,
    SIGN_OF_LIFE_MS = 4000,
    GLANCE_MS = 1000,
    OPTIONS_MOST_BYTES = 4096,
};

const char *coldstore_version(void)
{
    return CS_VERSION;
}

const char *coldstore_code_name(enum coldstore_code code)
{
    return cs_code_name((unsigned)code <= CS_UNSUPPORTED ? (enum cs_code)code : CS_FAILED);
}

struct coldstore_cluster *coldstore_open(const char *path, struct coldstore_error *error)
{
    CS_FREED struct client_file *file = cs_alloc(1, sizeof *file);

    return client_file_load(path, file, INNER_ERROR(error)) < 0 ? NULL : cluster_open(file);
}

struct coldstore_cluster *cluster_open(const struct client_file *file)
{
    struct coldstore_cluster *cluster = cs_alloc(1, sizeof *cluster);

    cluster->file = *file;
    cluster->link = master_link_new(&cluster->file.masters, &cluster->file.credentials);
    cluster->timeout_ms = TIMEOUT_DEFAULT_MS;
    return cluster_hold(cluster);
}

struct coldstore_cluster *cluster_hold(struct coldstore_cluster *cluster)
{
    cluster->users++;
    return cluster;
}

void coldstore_close(struct coldstore_cluster *cluster)
{
    if (!cluster || --cluster->users > 0)
        return;
    master_link_free(cluster->link);
    free(cluster);
}

void coldstore_set_timeout(struct coldstore_cluster *cluster, uint32_t milliseconds)
{
    cluster->timeout_ms = milliseconds ? (unsigned)cs_min(milliseconds, TIMEOUT_MOST_MS) : TIMEOUT_DEFAULT_MS;
    cluster->timeout_given = milliseconds > 0;
}

int route_to(struct route *route, const char *kind, const char *name, const char *action,
             struct cs_error *error)
{
    if (cs_name_check(kind, name ? name : "", error) < 0)
        return -1;
    cs_format(route->path, sizeof route->path, "/v1/%ss/%s%s", kind, name, action);
    return 0;
}

/* A standby answers this too, so it tells a takeover, which is worth the wait, from a cluster that is down.
 */
static bool any_master_answers(struct coldstore_cluster *cluster, struct cs_error *error)
{
    return master_link_reach(cluster->link, (int)cs_min(SIGN_OF_LIFE_MS, cluster->timeout_ms), error) == 0;
}

json_t *cluster_get(struct coldstore_cluster *cluster, const char *path, struct cs_error *error)
{
    struct rpc_call call = {"GET", path, NULL, (int)cluster->timeout_ms};

    return any_master_answers(cluster, error) ? master_link_send(cluster->link, &call, error) : NULL;
}

json_t *cluster_post(struct coldstore_cluster *cluster, const char *path, const json_t *body,
                     struct cs_error *error)
{
    /* It starts every disk, and a repeat would be refused once the first attempt has succeeded. */
    bool slowly = strcmp(path, "/v1/rescue/metadata") == 0;
    struct rpc_call call = {"POST", path, body, 2 * (int)cluster->timeout_ms};

    if (!any_master_answers(cluster, error))
        return NULL;
    if (slowly && !cluster->timeout_given)
        call.timeout_ms += (int)cluster_spin_ups(cluster).allowance_ms;

    json_t *reply = slowly || cluster->timeout_given
                        ? master_link_send(cluster->link, &call, error)
                        : master_link_send_patiently(cluster->link, &call, error);

    if (!reply && error->code == CS_UNAVAILABLE && !error->hint[0])
        cs_error_advise(error, "it may take effect all the same: see coldstore status");
    return reply;
}

struct spin_outlook cluster_spin_ups(struct coldstore_cluster *cluster)
{
    return master_link_spin_ups(cluster->link);
}

json_t *cluster_glance(struct coldstore_cluster *cluster, const char *path, struct cs_error *error)
{
    return master_link_send(cluster->link, &(struct rpc_call){"GET", path, NULL, GLANCE_MS}, error);
}

static json_t *get_page(void *cluster, const char *path, struct cs_error *error)
{
    return cluster_get(cluster, path, error);
}

json_t *cluster_get_list(struct coldstore_cluster *cluster, const char *kind, struct cs_error *error)
{
    return pages_collect(get_page, cluster, kind, (struct page_request){0}, error);
}

static json_t *glance_at_page(void *cluster, const char *path, struct cs_error *error)
{
    return cluster_glance(cluster, path, error);
}

json_t *cluster_glance_at_list(struct coldstore_cluster *cluster, const char *kind, struct cs_error *error)
{
    return pages_collect(glance_at_page, cluster, kind, (struct page_request){0}, error);
}

int options_adopt(void *options, size_t size, const void *given, struct cs_error *error)
{
    if (!given)
        return 0;

    size_t given_size = *(const size_t *)given;

    if (given_size < sizeof given_size || given_size > OPTIONS_MOST_BYTES) {
        cs_error_set(error, CS_INVALID, 0, "the options have a struct_size of %zu", given_size);
        return cs_hint(error, "set it to the sizeof of the struct");
    }
    for (size_t at = size; at < given_size; at++)
        if (((const char *)given)[at] != 0)
            return cs_fail(error, CS_UNSUPPORTED, "an option is set that libcoldstore %s does not have",
                           CS_VERSION);
    memcpy(options, given, cs_min(size, given_size));
    return 0;
}
