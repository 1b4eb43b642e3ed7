#include "endpoint/host/lineage_check.h"

#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/group/member/assignment_check.h"
#include "endpoint/host/disk/flash_marks.h"

/* The host's mark */

void host_load_mark(struct host *host)
{
    host->remembers = flash_read_mark(host->config, &host->mark);
    host->flash_mark = host->mark;
}

int host_check_lineage(struct host *host, const struct lineage *lineage, struct cs_error *error)
{
    CS_LOCKED(&host->lock);

    if (cs_id_is_zero(&lineage->term) || lineage_judge(lineage, &host->mark) != MARK_LATER)
        return 0;
    return cs_fail(error, CS_FAILED, "host %s knows of later changes than the Master's records have",
                   host->config->name);
}

/* With `lock`. */
static void advance(struct host *host, const struct lineage_mark *mark)
{
    if (mark->change > host->mark.change)
        host->mark = *mark;
    for (size_t i = 0; i < host->disk_count; i++)
        marks_hear(&host->disks[i]->disk->marks, &host->mark);
}

void host_hear_mark(struct host *host, const struct lineage_mark *mark)
{
    CS_LOCKED(&host->lock);

    if (!host->on_hold && mark->change > host->mark.change && cs_id_equal(&mark->term, &host->term)) {
        advance(host, mark);
        wakeup_signal(&host->wakeup);
    }
}

static struct lineage_mark advance_to(struct host *host, const struct lineage_mark *mark)
{
    CS_LOCKED(&host->lock);

    advance(host, mark);
    return host->mark;
}

void host_save_mark(struct host *host)
{
    if (host->told_to_hold || cs_id_is_zero(&host->assignment.lineage.term))
        return;

    struct lineage_mark head = lineage_head(&host->assignment.lineage);
    struct lineage_mark mark = advance_to(host, &head);

    if (host->remembers && mark.change == host->flash_mark.change)
        return;

    struct cs_error error;
    bool fails = flash_write_mark(host->config, &mark, &error) < 0;

    if (fails && !host->flash_mark_fails)
        cs_log("cannot note on flash how far the records have got: %s", error.message);
    host->flash_mark_fails = fails;
    host->flash_mark = mark;
    host->remembers = true;
}

/* Disks */

/* One that has a mark is covered from then on by the host's, against which each assignment is checked. */
static bool needs_comparing(const struct host *host, struct hosted_disk *hosted)
{
    const struct lineage *lineage = &host->assignment.lineage;
    struct lineage_mark mark = marks_lineage(&hosted->disk->marks);

    return hosted->disk->withheld || host->told_to_hold ||
           (lineage_judge(lineage, &mark) != MARK_KNOWN &&
            (!cs_id_equal(&hosted->lineage.compared_in, &lineage->term) ||
             hosted->lineage.compared_origin != lineage->origin));
}

/* Returns whether it may be used. */
static bool compare(struct host *host, struct hosted_disk *hosted, const struct disk_record *record,
                    struct store *store)
{
    const struct assignment *assignment = &host->assignment;
    struct cs_error error;

    marks_recall_written(&hosted->disk->marks, record->written);

    struct discrepancies found = check_disk_against_assignment(store, &hosted->claims, record, assignment);
    bool usable = found.count == 0 && !host->told_to_hold;

    if (usable && admit_disk(store, &hosted->claims, assignment, &error) < 0) {
        hosted_disk_set_problem(hosted, error.message);
        usable = false;
    }
    hosted->lineage.compared_in = assignment->lineage.term;
    hosted->lineage.compared_origin = assignment->lineage.origin;
    disk_lineage_set_discrepancies(hosted, found);
    return usable;
}

static bool tend(struct host *host, struct hosted_disk *hosted, const struct disk_record *record)
{
    struct cs_error offline;
    CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, EVEN_IF_WITHHELD, &offline);

    if (!hold.store || !needs_comparing(host, hosted))
        return false;

    bool usable = compare(host, hosted, record, hold.store);
    bool was_withheld = atomic_exchange(&hosted->disk->withheld, !usable);
    struct lineage_mark mark = marks_lineage(&hosted->disk->marks);

    if (usable && lineage_judge(&host->assignment.lineage, &mark) == MARK_FOREIGN)
        disk_lineage_stamp(hosted);
    else if (usable)
        advance_to(host, &mark);
    if (usable && was_withheld)
        wakeup_signal(&hosted->wakeup);
    return was_withheld == usable;
}

bool host_compare_disks(struct host *host)
{
    bool changed = false;

    host_save_mark(host);
    foreach (const struct disk_record *record, IN_ARRAY(host->assignment.disks, host->assignment.disk_count))
        changed |= tend(host, host_find_disk(host, &record->id), record);
    return changed;
}
