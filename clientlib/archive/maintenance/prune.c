/* Removes the snapshots that no rule keeps, in one commit. */
#include <time.h>

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/maintenance/retention.h"
#include "clientlib/archive/tree/snapshot_list.h"
#include "clientlib/cluster.h"
#include "clientlib/result.h"
#include "common/base/memory.h"

struct request {
    struct coldstore_prune_options options;
    struct coldstore_prune_verdict **verdicts;
};

static bool is_removable(const struct coldstore_prune_options *options, const char *name)
{
    const char *const *listed = options->removable;

    while (listed && *listed && strcmp(*listed, name) != 0)
        listed++;
    return !listed || *listed;
}

static struct coldstore_prune_verdict **judge(const struct coldstore_prune_options *options,
                                              const struct snapshot_list *list)
{
    const uint32_t counts[RETENTION_RULES] = {options->last,   options->hourly,  options->daily,
                                              options->weekly, options->monthly, options->yearly};
    CS_FREED struct retained *retained = cs_alloc(list->count, sizeof *retained);
    struct coldstore_prune_verdict **verdicts = result_new(list->count + 1, sizeof(void *));

    for (size_t i = 0; i < list->count; i++)
        retained[i].created = list->items[i].snapshot.created;
    retention_decide(counts, retained, list->count);
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i].snapshot;
        const char *rule = retained[i].rule                                ? retained[i].rule
                           : snapshot->locked_until > (uint64_t)time(NULL) ? "locked"
                           : !is_removable(options, snapshot->name)        ? "spared"
                                                                           : "";

        verdicts[i] = result_alloc(verdicts, 1, sizeof **verdicts);
        *verdicts[i] =
            (struct coldstore_prune_verdict){result_text(verdicts, snapshot->name), snapshot->created, rule,
                                             retained[i].number, retained[i].as_oldest};
    }
    return verdicts;
}

static int run_prune(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    struct request *request = argument;
    CS_AUTO(snapshot_list) list = {0};

    if (snapshot_list_read(&list, archive, request->options.tags, error) < 0)
        return -1;
    coldstore_free(request->verdicts);
    request->verdicts = judge(&request->options, &list);
    if (request->options.dry_run)
        return 0;
    for (size_t i = 0; i < list.count; i++)
        if (!*request->verdicts[i]->rule)
            archive_record(
                archive, &(struct record){.kind = RECORD_SNAPSHOT_GONE, .snapshot = list.items[i].snapshot});
    archive->irreversible = cache_status(archive->cache, error) == 0;
    return archive->pending.size > 0 ? catalogue_commit(&transaction->writer, error) : 0;
}

struct coldstore_prune_verdict **coldstore_archive_prune(struct coldstore_archive *archive,
                                                         const struct coldstore_prune_options *options,
                                                         struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    struct request request = {0};
    const struct coldstore_prune_options *keep = &request.options;

    if (options_adopt(&request.options, sizeof request.options, options, inner) < 0)
        return NULL;
    if (!(keep->last | keep->hourly | keep->daily | keep->weekly | keep->monthly | keep->yearly))
        return cs_fail_null(inner, CS_INVALID, "no rule keeps anything, so every snapshot would be removed");
    if (transaction_run(archive, keep->dry_run ? ACCESS_READ : ACCESS_WRITE, run_prune, &request, inner) == 0)
        return request.verdicts;
    coldstore_free(request.verdicts);
    return NULL;
}
