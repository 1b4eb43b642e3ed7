/* Searches the lists of files of all snapshots. They share most of their pages, so what a page has given is
 * remembered, and the cost follows what has changed and not the number of snapshots. */
#include <stdlib.h>
#include <sys/stat.h>

#include "clientlib/archive/base/pattern.h"
#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/tree/snapshot_list.h"
#include "clientlib/archive/tree/tree.h"
#include "clientlib/cluster.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

enum {
    REMEMBERED_BYTES_MAX = 128 << 20
};

/* What a page gives when it is read from one position. */
struct outcome {
    struct digest start; /* of that position and the page's id */
    size_t position_size;
    size_t size;
    uint8_t bytes[]; /* the position after it; then for each match its terminated path and its entry, sized */
};

struct search {
    struct coldstore_find_options options;
    struct pattern pattern;
    coldstore_file_fn *on_file;
    void *context;

    struct cs_table outcomes;
    size_t remembered_bytes;
    struct buffer position;
    struct buffer matches;
};

static void search_clear(struct search *search)
{
    pattern_clear(&search->pattern);
    cs_table_empty(&search->outcomes, free);
    buffer_clear(&search->position);
    buffer_clear(&search->matches);
}

static bool is_wanted(const struct search *search, const struct entry *entry, const char *path)
{
    const struct coldstore_find_options *options = &search->options;
    const struct timespec *time = &entry->modified;

    if ((options->larger || options->smaller) && !S_ISREG(entry->mode))
        return false;
    return entry->depth > 0 && (!options->larger || entry->size > *options->larger) &&
           (!options->smaller || entry->size < *options->smaller) &&
           (!options->newer || time->tv_sec > *options->newer - (time->tv_nsec > 0)) &&
           (!options->older || time->tv_sec < *options->older) &&
           pattern_matches(&search->pattern, path, S_ISDIR(entry->mode));
}

static void tell_of_matches(const struct search *search, struct coldstore_archive *archive,
                            const char *snapshot, struct cs_reader matches)
{
    while (matches.left > 0) {
        const char *path = (const char *)take_sized(&matches, SIZE_MAX).at;
        struct file_view view;
        struct entry entry;

        entry_decode(take_sized(&matches, SIZE_MAX), &entry);
        archive->irreversible = true;
        search->on_file(search->context, file_view_of(&view, snapshot, path, &entry));
    }
}

static int read_matches(struct search *search, struct tree_reader *tree, struct cs_error *error)
{
    int more = tree_turn_page(tree, error);

    search->matches.size = 0;
    while (more > 0 && (more = tree_next_on_page(tree, error)) > 0)
        if (is_wanted(search, &tree->entry, (const char *)tree->path.bytes)) {
            buffer_add_sized(&search->matches, tree->path.bytes, tree->path.size + 1);
            buffer_add_sized(&search->matches, tree->bytes.at, tree->bytes.left - tree->entry.runs.left);
        }
    return more;
}

static void remember(struct search *search, const struct tree_reader *tree, const struct digest *start)
{
    struct buffer *bytes = &search->position;

    if (search->remembered_bytes > REMEMBERED_BYTES_MAX || !tree_position(tree, bytes))
        return;

    size_t position_size = bytes->size;

    buffer_add(bytes, search->matches.bytes, search->matches.size);

    struct outcome *outcome = cs_alloc(1, sizeof *outcome + bytes->size);

    *outcome = (struct outcome){*start, position_size, bytes->size};
    memcpy(outcome->bytes, bytes->bytes, bytes->size);
    cs_table_put(&search->outcomes, digest_key(start, 0), outcome);
    search->remembered_bytes += sizeof *outcome + bytes->size;
}

static int search_page(struct search *search, struct tree_reader *tree, const char *snapshot,
                       struct cs_error *error)
{
    bool has_position = tree_position(tree, &search->position);

    buffer_add(&search->position, tree->pages.at, sizeof(struct digest));

    struct digest start = digest_of(search->position.bytes, search->position.size);
    const struct outcome *known =
        has_position ? cs_table_get(&search->outcomes, digest_key(&start, 0)) : NULL;

    if (known && digest_equal(&known->start, &start)) {
        struct cs_reader rest = {.at = known->bytes, .left = known->size};

        tree_skip_page(tree, (struct cs_reader){.at = cs_take(&rest, known->position_size),
                                                .left = known->position_size});
        tell_of_matches(search, tree->archive, snapshot, rest);
        return 0;
    }
    if (read_matches(search, tree, error) < 0)
        return -1;
    if (has_position && !known)
        remember(search, tree, &start);
    tell_of_matches(search, tree->archive, snapshot, buffer_reader(&search->matches));
    return 0;
}

static int search_snapshot(struct search *search, struct coldstore_archive *archive, const char *name,
                           struct cs_error *error)
{
    CS_AUTO(buffer) bytes = {0};
    struct snapshot snapshot;

    if (archive_snapshot(archive, name, &snapshot, &bytes, error) < 0)
        return -1;

    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot.pages};

    while (tree.pages.left > 0)
        if (search_page(search, &tree, name, error) < 0)
            return -1;
    return tree_next(&tree, error); /* which fails if the last entry is cut short */
}

static int run_find(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct search *search = argument;
    CS_AUTO(snapshot_list) list = {0};

    if (snapshot_list_read(&list, transaction->archive, search->options.tags, error) < 0)
        return -1;
    for (size_t i = 0; i < list.count; i++)
        if (search_snapshot(search, transaction->archive, list.items[i].snapshot.name, error) < 0)
            return -1;
    return 0;
}

int coldstore_archive_find(struct coldstore_archive *archive, const char *pattern,
                           const struct coldstore_find_options *options, coldstore_file_fn *on_file,
                           void *context, struct coldstore_error *error)
{
    struct cs_error *inner = INNER_ERROR(error);
    CS_AUTO(search) search = {.on_file = on_file, .context = context};

    if (options_adopt(&search.options, sizeof search.options, options, inner) < 0)
        return -1;

    const char *text = pattern ? pattern : "*";
    const char *fault = pattern_compile(&search.pattern, text,
                                        search.options.any_case ? PATTERN_FINDS_ANY_CASE : PATTERN_FINDS);

    if (fault)
        return cs_fail(inner, CS_INVALID, "the pattern %s can match nothing: %s", cs_quote(text).text, fault);
    return transaction_run(archive, ACCESS_READ, run_find, &search, inner);
}
