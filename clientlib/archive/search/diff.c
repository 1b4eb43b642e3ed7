/* Compares two snapshots by merging their lists of files. Equal contents have equal chunks, so none is read.
 */
#include <sys/stat.h>

#include "clientlib/archive/base/path_set.h"
#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/tree/tree.h"
#include "common/base/memory.h"

struct request {
    const char *names[2];
    coldstore_change_fn *on_change;
    void *context;
};

struct side {
    struct buffer record;
    struct snapshot snapshot;
    struct tree_reader tree;
    int more; /* as from tree_next() */
};

static void side_clear(struct side *side)
{
    buffer_clear(&side->record);
    tree_reader_clear(&side->tree);
}

static void advance(struct side *side, struct cs_error *error)
{
    do
        side->more = tree_next(&side->tree, error);
    while (side->more > 0 && side->tree.entry.depth == 0);
}

static int side_open(struct side *side, struct coldstore_archive *archive, const char *name,
                     struct cs_error *error)
{
    if (archive_snapshot(archive, name, &side->snapshot, &side->record, error) < 0)
        return -1;
    side->tree = (struct tree_reader){.archive = archive, .pages = side->snapshot.pages};
    advance(side, error);
    return side->more;
}

static bool differ(struct cs_reader a, struct cs_reader b)
{
    return a.left != b.left || (a.left > 0 && memcmp(a.at, b.at, a.left) != 0);
}

static unsigned differences_of(const struct entry *a, const struct entry *b)
{
    bool contents = a->size != b->size || a->device != b->device || differ(a->target, b->target) ||
                    differ(a->runs, b->runs);
    bool time = a->modified.tv_sec != b->modified.tv_sec || a->modified.tv_nsec != b->modified.tv_nsec;

    if ((a->mode ^ b->mode) & S_IFMT)
        return COLDSTORE_DIFFERS_IN_TYPE;
    return (contents ? COLDSTORE_DIFFERS_IN_CONTENTS : 0) |
           (a->mode != b->mode ? COLDSTORE_DIFFERS_IN_MODE : 0) |
           (a->owner != b->owner || a->group != b->group ? COLDSTORE_DIFFERS_IN_OWNER : 0) |
           (differ(a->xattrs, b->xattrs) ? COLDSTORE_DIFFERS_IN_ATTRIBUTES : 0) |
           (time ? COLDSTORE_DIFFERS_IN_TIME : 0);
}

static const struct coldstore_file_info *view_of(struct file_view *view, const struct side *side)
{
    return side ? file_view_of(view, side->snapshot.name, (const char *)side->tree.path.bytes,
                               &side->tree.entry)
                : NULL;
}

/* One of the sides may be NULL. */
static void compare(const struct request *request, struct coldstore_archive *archive,
                    const struct side *before, const struct side *after)
{
    unsigned differences = before && after ? differences_of(&before->tree.entry, &after->tree.entry) : 0;
    struct file_view views[2];

    if (before && after && !differences)
        return;
    archive->irreversible = true;
    request->on_change(request->context, view_of(&views[0], before), view_of(&views[1], after), differences);
}

static int run_diff(struct transaction *transaction, void *argument, struct cs_error *error)
{
    const struct request *request = argument;
    CS_AUTO(side) before = {0};
    CS_AUTO(side) after = {0};

    if (side_open(&before, transaction->archive, request->names[0], error) < 0 ||
        side_open(&after, transaction->archive, request->names[1], error) < 0)
        return -1;
    while (before.more || after.more) {
        int order = !before.more ? 1
                    : !after.more
                        ? -1
                        : path_compare((char *)before.tree.path.bytes, (char *)after.tree.path.bytes);

        compare(request, transaction->archive, order <= 0 ? &before : NULL, order >= 0 ? &after : NULL);
        if (order <= 0)
            advance(&before, error);
        if (order >= 0)
            advance(&after, error);
        if (before.more < 0 || after.more < 0)
            return -1;
    }
    return 0;
}

int coldstore_archive_diff(struct coldstore_archive *archive, const char *before, const char *after,
                           coldstore_change_fn *on_change, void *context, struct coldstore_error *error)
{
    return transaction_run(archive, ACCESS_READ, run_diff,
                           &(struct request){{before, after}, on_change, context}, INNER_ERROR(error));
}
