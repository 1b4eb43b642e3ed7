#include "clientlib/scrub_job.h"

#include "common/base/memory.h"

struct scrub_job scrub_job_start(const char *disk, int64_t now_ms)
{
    struct scrub_job job = {.request = cs_id_random(), .give_up_ms = now_ms + SCRUB_ABSENCE_AT_FIRST_MS};

    CS_COPY(job.disk, disk);
    return job;
}

static void finish(struct scrub_job *job, const char *problem)
{
    CS_COPY(job->problem, problem);
    job->done_bytes = job->total_bytes;
    job->finished = true;
}

static uint64_t rise(uint64_t before, uint64_t after)
{
    return after > before ? after - before : 0;
}

static void take_counts(struct scrub_job *job, const struct scrubbed_disk *disk)
{
    struct coldstore_scrub_info *counts = &job->counts;

    job->done_bytes = cs_min(disk->done_bytes, job->total_bytes);
    counts->checked_bytes = disk->scrub.checked_bytes;
    counts->lost_blocks = disk->scrub.lost_blocks;
    counts->repaired_blocks = disk->scrub.repaired_blocks;
    counts->repaired_metadata = disk->scrub.repaired_metadata;
    if (job->orders <= 1)
        return;

    /* What an interrupted pass repaired shows only in the disk's own counts. */
    counts->repaired_blocks =
        cs_max(counts->repaired_blocks, rise(job->blocks_before, disk->disk.repaired_blocks));
    counts->repaired_metadata =
        cs_max(counts->repaired_metadata, rise(job->metadata_before, disk->disk.repaired_metadata));
}

static void note_online(struct scrub_job *job, const struct coldstore_disk_info *disk, int64_t now_ms)
{
    if (!job->seen_online) {
        job->blocks_before = disk->repaired_blocks;
        job->metadata_before = disk->repaired_metadata;
        job->total_bytes = disk->capacity_bytes;
    }
    job->seen_online = true;
    job->give_up_ms = now_ms + SCRUB_ABSENCE_MS;
}

bool scrub_job_observe(struct scrub_job *job, const struct scrubbed_disk *disk, int64_t now_ms)
{
    if (!disk) {
        finish(job, "it has left the cluster");
        return false;
    }
    if (!disk->disk.online) {
        CS_FREED char *problem =
            cs_sprintf("it is offline%s%s", disk->disk.problem[0] ? ": " : "", disk->disk.problem);

        if (now_ms >= job->give_up_ms)
            finish(job, problem);
        return false;
    }
    note_online(job, &disk->disk, now_ms);
    if (cs_id_equal(&disk->id, &job->request)) {
        take_counts(job, disk);
        if (!disk->running)
            finish(job, disk->scrub.problem);
        return false;
    }
    if (job->orders == SCRUB_ORDERS_MAX)
        finish(job, "its endpoint keeps restarting, or its device keeps leaving");
    return !job->finished && !disk->running;
}

void scrub_job_ordered(struct scrub_job *job, const struct cs_error *refusal)
{
    if (!refusal || refusal->code == CS_UNAVAILABLE)
        job->orders++;
    else if (refusal->code != CS_BUSY)
        finish(job, refusal->message);
}
