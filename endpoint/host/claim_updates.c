#include "endpoint/host/claim_updates.h"

#include "common/base/concurrent.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/host/groups.h"

enum {
    DESCRIBED_TOGETHER_MAX = 64
};

/* The disks are written side by side. */
struct claim_job {
    const struct host *host;
    struct hosted_disk *hosted;
    const struct volume_record *record; /* or NULL, to prune */
    bool describe;
    bool failed;
    struct cs_error error;
};

static void run_claim_job(void *jobs, size_t index)
{
    struct claim_job *job = (struct claim_job *)jobs + index;
    const struct assignment *assignment = &job->host->assignment;
    struct hosted_disk *hosted = job->hosted;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, &job->error);

    if (hold.store && job->record)
        job->failed = claims_update(&hosted->claims, hold.store, job->record, job->describe, &job->error) < 0;
    else if (hold.store)
        job->failed = claims_prune(&hosted->claims, hold.store, assignment->volumes, assignment->volume_count,
                                   &job->error) < 0;
}

static int run_claim_jobs(struct host *host, struct claim_job *jobs, size_t count, struct cs_error *error)
{
    int result = 0;

    cs_concurrently(count, count, run_claim_job, jobs);
    for (size_t i = 0; i < count; i++) {
        if (jobs[i].failed) {
            *error = jobs[i].error;
            result = -1;
        }
    }
    host->unfinished |= result < 0;
    return result;
}

/* An extent that is to be served now cannot do without its claim. Its disk has just cleared it, and so is
 * seldom asleep. */
static bool confirms_extent(const struct hosted_disk *hosted, const struct volume_record *record)
{
    for (size_t i = 0; i < record->extent_count + move_is_mirrored(&record->move); i++) {
        const struct extent *extent = volume_record_place(record, i);

        if (!record->deleting && !extent->fresh && cs_id_equal(&extent->disk, &hosted->record.id) &&
            !claims_serve(&hosted->claims, &record->id, extent))
            return true;
    }
    return false;
}

int host_update_claims(struct host *host, const struct volume_record *record, struct cs_error *error)
{
    CS_AUTO(id_list) describers = host_describers(host, record);
    CS_FREED struct claim_job *jobs = NULL;
    size_t count = 0;
    bool postponed = false;

    foreach (struct hosted_disk *hosted, IN_POINTERS(host->disks, host->disk_count)) {
        CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, CS_IGNORED);
        bool describe = cs_id_is_among(&hosted->record.id, describers.ids, describers.count);

        if (!hold.store)
            continue;

        bool is_due = claims_need_update(&hosted->claims, hold.store, record, describe);

        if (!is_due && !marks_have_doubt(&hosted->disk->marks, &record->id))
            continue;
        if (is_due && !confirms_extent(hosted, record) && host_postpones(host, hosted, &record->id))
            postponed = true;
        else
            *CS_APPEND(jobs, count) = (struct claim_job){host, hosted, record, describe, .failed = false};
    }
    return run_claim_jobs(host, jobs, count, error) < 0 ? -1 : postponed;
}

void host_prune_claims(struct host *host)
{
    const struct assignment *assignment = &host->assignment;
    CS_FREED struct claim_job *jobs = NULL;
    size_t count = 0;

    foreach (struct hosted_disk *hosted, IN_POINTERS(host->disks, host->disk_count)) {
        CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, CS_IGNORED);

        if (hold.store &&
            claims_need_pruning(&hosted->claims, hold.store, assignment->volumes, assignment->volume_count) &&
            !host_postpones(host, hosted, &hosted->record.id))
            *CS_APPEND(jobs, count) = (struct claim_job){.host = host, .hosted = hosted};
    }
    run_claim_jobs(host, jobs, count, CS_IGNORED);
}

static void run_purge_job(void *jobs, size_t index)
{
    struct claim_job *job = (struct claim_job *)jobs + index;
    CS_AUTO(disk_hold) hold = disk_hold(job->hosted->disk, ANY_OPENING, &job->error);

    job->failed = hold.store && claims_purge(&job->hosted->claims, hold.store, &job->error) < 0;
}

void host_purge_former_keys(struct host *host)
{
    CS_FREED struct claim_job *jobs = NULL;
    size_t count = 0;

    foreach (struct hosted_disk *hosted, IN_POINTERS(host->disks, host->disk_count))
        if (hosted->claims.purge_is_due && !host_postpones(host, hosted, &hosted->record.id))
            *CS_APPEND(jobs, count) = (struct claim_job){.host = host, .hosted = hosted};
    cs_concurrently(count, count, run_purge_job, jobs);
    foreach (const struct claim_job *job, IN_ARRAY(jobs, count)) {
        if (job->failed)
            cs_log("disk %s still has former keys: %s", job->hosted->record.name, job->error.message);
        host->unfinished |= job->failed;
    }
}

bool host_disk_knows_moves(const struct host *host, struct hosted_disk *hosted)
{
    foreach (const struct volume_record *record,
             IN_ARRAY(host->assignment.volumes, host->assignment.volume_count)) {
        if (record->move.stage == MOVE_NONE)
            continue;

        CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, CS_IGNORED);
        CS_AUTO(id_list) describers = host_describers(host, record);

        if (!hold.store ||
            claims_need_update(&hosted->claims, hold.store, record,
                               cs_id_is_among(&hosted->record.id, describers.ids, describers.count)))
            return false;
    }
    return true;
}

/* Several volumes at once */

struct description_job {
    struct hosted_disk *hosted;
    const struct volume_record *records[DESCRIBED_TOGETHER_MAX];
    size_t count;
};

static void run_description_job(void *jobs, size_t index)
{
    struct description_job *job = (struct description_job *)jobs + index;
    CS_AUTO(disk_hold) hold = disk_hold(job->hosted->disk, ANY_OPENING, CS_IGNORED);

    if (hold.store)
        claims_describe(&job->hosted->claims, hold.store, job->records, job->count, CS_IGNORED);
}

/* Returns whether any disk lacks the volume's record. */
static bool plan_descriptions(struct host *host, const struct volume_record *record,
                              struct description_job *jobs)
{
    CS_AUTO(id_list) describers = host_describers(host, record);
    bool any = false;

    foreach (struct description_job *job, IN_ARRAY(jobs, host->disk_count)) {
        struct hosted_disk *hosted = job->hosted;

        if (!cs_id_is_among(&hosted->record.id, describers.ids, describers.count))
            continue;

        CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, CS_IGNORED);

        if (hold.store && job->count < DESCRIBED_TOGETHER_MAX &&
            claims_need_description(&hosted->claims, hold.store, record) &&
            !host_postpones(host, hosted, &record->id)) {
            job->records[job->count++] = record;
            any = true;
        }
    }
    return any;
}

void host_describe_together(struct host *host)
{
    size_t count = host_orders(host).volume_count;
    CS_FREED struct description_job *jobs = cs_alloc(host->disk_count, sizeof *jobs);
    size_t job_count = 0;
    size_t volumes = 0;

    for (size_t i = 0; i < host->disk_count; i++)
        jobs[i].hosted = host->disks[i];
    for (size_t i = 0; i < count; i++)
        volumes += plan_descriptions(host, &host->assignment.volumes[i], jobs);
    for (size_t i = 0; i < host->disk_count; i++)
        if (jobs[i].count > 0)
            jobs[job_count++] = jobs[i];
    if (volumes > 1)
        cs_concurrently(job_count, job_count, run_description_job, jobs);
}
