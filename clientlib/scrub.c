/* Orders scrubs, and waits for their end. */
#include <stdlib.h>
#include <string.h>

#include "clientlib/cluster.h"
#include "clientlib/result.h"
#include "clientlib/scoped.h"
#include "clientlib/scrub_job.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"

enum {
    OUTAGE_MS = 60000, /* a scrub may take a day, and is not given up for a Master's restart */
};

struct scrub {
    struct coldstore_cluster *cluster;
    const char *disk; /* or NULL for all */
    struct scrub_job *jobs;
    size_t count;
};

static void scrub_clear(struct scrub *scrub)
{
    free(scrub->jobs);
}

static struct scrubbed_disk **survey(const struct scrub *scrub, struct cs_error *error)
{
    struct route route;

    if (!scrub->disk)
        return scrubbed_disks_of_reply(cluster_get_list(scrub->cluster, "disks", error), error);
    if (route_to(&route, "disk", scrub->disk, "", error) < 0)
        return NULL;

    json_t *disk = cluster_get(scrub->cluster, route.path, error);

    return disk ? scrubbed_disks_of_reply(json_pack("{s:[o]}", "disks", disk), error) : NULL;
}

static struct scrubbed_disk **survey_patiently(const struct scrub *scrub, struct cs_error *error)
{
    for (int64_t deadline = cs_now_ms() + OUTAGE_MS;;) {
        struct scrubbed_disk **disks = survey(scrub, error);

        if (disks || error->code != CS_UNAVAILABLE || cs_now_ms() >= deadline)
            return disks;
    }
}

static int plan(struct scrub *scrub, struct cs_error *error)
{
    SCOPED_RESULT struct scrubbed_disk **disks = survey(scrub, error);

    if (!disks)
        return -1;
    for (size_t i = 0; disks[i]; i++)
        if (scrub->disk || strcmp(disks[i]->disk.state, "expired") != 0)
            *CS_APPEND(scrub->jobs, scrub->count) = scrub_job_start(disks[i]->disk.name, cs_now_ms());
    return 0;
}

static void order(struct coldstore_cluster *cluster, struct scrub_job *job)
{
    json_auto_t *body = json_pack("{s:o}", "request", cs_json_id(&job->request));
    json_auto_t *reply = NULL;
    struct cs_error error;
    struct route route;

    if (route_to(&route, "disk", job->disk, "/scrub", &error) == 0)
        reply = cluster_post(cluster, route.path, body, &error);
    scrub_job_ordered(job, reply ? NULL : &error);
}

/* The jobs are in the order of the Master's list, so each search starts where the last one ended. */
static const struct scrubbed_disk *find(struct scrubbed_disk *const *disks, size_t *from, const char *name)
{
    for (size_t i = *from; disks[i]; i++) {
        if (strcmp(disks[i]->disk.name, name) == 0) {
            *from = i;
            return disks[i];
        }
    }
    return NULL;
}

static bool may_be_spinning_up(const struct scrub *scrub, const struct scrub_job *job,
                               const struct scrubbed_disk *disk, int64_t now_ms)
{
    if (!disk || disk->disk.online || now_ms < job->give_up_ms)
        return false;

    struct spin_outlook outlook = cluster_spin_ups(scrub->cluster);

    return outlook.waking && now_ms < job->give_up_ms + outlook.allowance_ms;
}

/* Returns 1 while any job goes on. */
static int advance(struct scrub *scrub, struct cs_error *error)
{
    SCOPED_RESULT struct scrubbed_disk **disks = survey_patiently(scrub, error);
    int64_t now = cs_now_ms();
    size_t from = 0;
    bool going = false;

    if (!disks)
        return -1;
    for (struct scrub_job *job = scrub->jobs; job < scrub->jobs + scrub->count; job++) {
        const struct scrubbed_disk *disk = job->finished ? NULL : find(disks, &from, job->disk);

        if (!job->finished && !may_be_spinning_up(scrub, job, disk, now) && scrub_job_observe(job, disk, now))
            order(scrub->cluster, job);
        going |= !job->finished;
    }
    return going;
}

static void show_progress(const struct scrub *scrub, coldstore_progress_fn *progress, void *context)
{
    uint64_t done = 0;
    uint64_t total = 0;

    for (size_t i = 0; i < scrub->count; i++) {
        done += scrub->jobs[i].done_bytes;
        total += scrub->jobs[i].total_bytes;
    }
    progress(context, done, total);
}

static struct coldstore_scrub_info **gather(const struct scrub *scrub)
{
    struct coldstore_scrub_info **list = result_new(scrub->count + 1, sizeof(void *));

    for (size_t i = 0; i < scrub->count; i++) {
        list[i] = result_alloc(list, 1, sizeof **list);
        *list[i] = scrub->jobs[i].counts;
        list[i]->disk = result_text(list, scrub->jobs[i].disk);
        list[i]->problem = result_text(list, scrub->jobs[i].problem);
    }
    return list;
}

struct coldstore_scrub_info **coldstore_scrub(struct coldstore_cluster *cluster, const char *disk,
                                              coldstore_progress_fn *progress, void *context,
                                              struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    CS_AUTO(scrub) scrub = {.cluster = cluster, .disk = disk};

    if (plan(&scrub, inner) < 0)
        return NULL;
    for (int64_t start = cs_now_ms();; cs_pause_since(start)) {
        int going = advance(&scrub, inner);

        if (going < 0)
            return NULL;
        if (progress)
            show_progress(&scrub, progress, context);
        if (!going)
            return gather(&scrub);
    }
}
