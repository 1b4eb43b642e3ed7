/* Polls the Master, and tells of what has changed. */
#include <stdlib.h>
#include <string.h>

#include "clientlib/background.h"
#include "clientlib/cluster.h"
#include "clientlib/replies.h"
#include "common/base/memory.h"

enum {
    POLL_MS = 1000
};

struct coldstore_watch {
    struct coldstore_cluster *cluster;
    struct listener listener;
    struct periodic polling;

    /* The thread's own: what it has told so far. */
    struct coldstore_status *status;
    struct coldstore_volume_info **volumes; /* in the order of strcmp() */
    size_t volume_count;
    bool masterless;
};

static void look_at_status(struct coldstore_watch *watch)
{
    struct cs_error error;
    struct coldstore_status *now =
        status_of_reply(cluster_glance(watch->cluster, "/v1/status", &error), &error);
    const struct coldstore_status *before = watch->status;

    if (!now) {
        if (!watch->masterless)
            listener_tell(&watch->listener, COLDSTORE_EVENT_MASTER, "", "", "%s", error.message);
        watch->masterless = true;
        return;
    }
    if (!before || watch->masterless || before->epoch != now->epoch)
        listener_tell(&watch->listener, COLDSTORE_EVENT_MASTER, "", now->master, "the active Master is %s",
                      now->master);
    if (!before || strcmp(before->health, now->health) != 0)
        listener_tell(&watch->listener, COLDSTORE_EVENT_HEALTH, "", now->health, "health is %s%s%s",
                      now->health, now->problems[0] ? ": " : "",
                      now->problems[0] ? now->problems[0]->what : "");
    coldstore_free(watch->status);
    watch->status = now;
    watch->masterless = false;
}

static int compare_volumes(const void *left, const void *right)
{
    const struct coldstore_volume_info *const *a = left;
    const struct coldstore_volume_info *const *b = right;
    int order = strcmp((*a)->name, (*b)->name);

    return order ? order : strcmp((*a)->id, (*b)->id);
}

static const struct coldstore_volume_info *find_volume(struct coldstore_volume_info *const *volumes,
                                                       size_t count, const struct coldstore_volume_info *like)
{
    struct coldstore_volume_info **found =
        count ? bsearch(&like, volumes, count, sizeof(void *), compare_volumes) : NULL;

    return found ? *found : NULL;
}

static void tell_of_volume(const struct coldstore_watch *watch, const char *name, const char *state)
{
    listener_tell(&watch->listener, COLDSTORE_EVENT_VOLUME, name, state, "volume %s is %s", name, state);
}

static void look_at_volumes(struct coldstore_watch *watch)
{
    struct cs_error error;
    struct coldstore_volume_info **now =
        volumes_of_reply(cluster_glance_at_list(watch->cluster, "volumes", &error), &error);
    size_t count = 0;

    if (!now)
        return;
    while (now[count])
        count++;
    qsort(now, count, sizeof(void *), compare_volumes);
    for (size_t i = 0; i < watch->volume_count; i++)
        if (!find_volume(now, count, watch->volumes[i]))
            tell_of_volume(watch, watch->volumes[i]->name, "deleted");
    for (size_t i = 0; i < count; i++) {
        const struct coldstore_volume_info *before = find_volume(watch->volumes, watch->volume_count, now[i]);

        if (!before || strcmp(before->state, now[i]->state) != 0)
            tell_of_volume(watch, now[i]->name, now[i]->state);
    }
    coldstore_free(watch->volumes);
    watch->volumes = now;
    watch->volume_count = count;
}

/* Returns false once the watch is being closed. */
static void *run(void *argument)
{
    struct coldstore_watch *watch = argument;

    do {
        look_at_status(watch);
        if (!watch->masterless)
            look_at_volumes(watch);
    } while (periodic_rest(&watch->polling, POLL_MS));
    return NULL;
}

static void release(struct coldstore_watch *watch)
{
    coldstore_free(watch->status);
    coldstore_free(watch->volumes);
    coldstore_close(watch->cluster);
    free(watch);
}

struct coldstore_watch *coldstore_watch_open(struct coldstore_cluster *cluster, coldstore_event_fn *on_event,
                                             void *context, struct coldstore_error *error)
{
    struct coldstore_watch *watch = cs_alloc(1, sizeof *watch);

    *watch = (struct coldstore_watch){.cluster = cluster_hold(cluster), .listener = {on_event, context}};
    if (periodic_start(&watch->polling, run, watch, INNER_ERROR(error)) == 0)
        return watch;
    release(watch);
    return NULL;
}

void coldstore_watch_close(struct coldstore_watch *watch)
{
    if (!watch)
        return;
    periodic_stop(&watch->polling);
    release(watch);
}
