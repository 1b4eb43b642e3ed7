#include "gateway/storage/upkeep/checkpoint.h"

#include "common/base/memory.h"

enum {
    WEIGHT_LEAST = 256 << 20 /* some 4000 commits */
};

struct draft {
    struct upkeep *upkeep;
    struct delivery *delivery;
    struct buffer changes;
    struct buffer directory;
    struct piece last; /* that was written */
    struct object_error error;
};

static void draft_clear(struct draft *draft)
{
    delivery_drop(draft->delivery);
    buffer_clear(&draft->changes);
    buffer_clear(&draft->directory);
}

bool checkpoint_is_due(struct packs *packs)
{
    CS_LOCKED(&packs->lock);

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        if (pack->entry.closed && !pack->volume.sound && pack->tail.sequence > packs->checkpoint.sequence)
            return true;
    return packs->head.weight - packs->checkpoint.weight >= cs_max(WEIGHT_LEAST, 2 * packs->index_bytes);
}

static int note_place(struct transaction *transaction, void *context, struct object_error *error)
{
    struct draft *draft = context;

    (void)transaction;
    (void)error;
    draft->last = draft->delivery->slices.items[draft->delivery->slices.count - 1].piece;
    return 0;
}

/* One at a time, so that no put waits behind many. */
static int write_piece(struct draft *draft, const uint8_t *bytes, size_t size)
{
    CS_AUTO(staged) piece = staged_copy(bytes, size);
    struct change change = {CLAIM_UPKEEP, note_place, draft, draft->delivery, &piece};

    return committer_change(draft->upkeep->committer, &change, upkeep_deadline(draft->upkeep), &draft->error);
}

static int write_changes(struct draft *draft)
{
    struct buffer *changes = &draft->changes;

    for (size_t done = 0, size; done < changes->size; done += size) {
        size = cs_min(changes->size - done, draft->upkeep->packs->segment_bytes);
        if (write_piece(draft, changes->bytes + done, size) < 0)
            return -1;
        directory_add(&draft->directory, &draft->last, done + size == changes->size);
    }
    changes->size = 0;
    return 0;
}

static int write_entries(struct draft *draft, struct log_head *head)
{
    SCOPED_VIEW struct view *view = index_read(draft->upkeep->index);
    CS_AUTO(cursor) cursor = {.view = view};

    *head = log_head_get(view);
    for (cursor_seek(&cursor, &(struct key){.size = 1}, 0); cursor.found; cursor_next(&cursor)) {
        changes_add_entry(&draft->changes, cursor.key, cursor.value);
        if (draft->changes.size >= draft->upkeep->packs->segment_bytes / 2 && write_changes(draft) < 0)
            return -1;
    }
    return view_check(view, &draft->error.cause) < 0 ? -1 : write_changes(draft);
}

static int write_anchor(struct draft *draft, struct anchor *anchor)
{
    uint8_t bytes[ANCHOR_BYTES];

    if (draft->directory.size > draft->upkeep->packs->segment_bytes)
        return cs_fail(&draft->error.cause, CS_FAILED, "the index is too large");
    if (write_piece(draft, draft->directory.bytes, draft->directory.size) < 0)
        return -1;
    anchor->directory = draft->last;
    anchor->directory.checksums[0] = crc32c_of(0, draft->directory.bytes, draft->directory.size);
    anchor_encode(anchor, bytes);
    if (lease_keeper_begin_writes(draft->upkeep->keeper, &draft->error.cause) < 0)
        return -1;

    int result = log_writer_put_page(draft->upkeep->writer, draft->last.pack,
                                     anchor->number % ANCHOR_SLOTS * LOG_PAGE_BYTES, bytes, sizeof bytes,
                                     &draft->error.cause);

    lease_keeper_end_writes(draft->upkeep->keeper, result < 0);
    return result;
}

static int record_mark(struct transaction *transaction, void *context, struct object_error *error)
{
    (void)error;
    checkpoint_mark_put(transaction->view, *(struct checkpoint_mark *)context);
    return 0;
}

static int write_checkpoint(struct draft *draft, struct checkpoint_mark *mark)
{
    struct change change = {.claim = CLAIM_UPKEEP, .decide = record_mark, .context = mark};
    struct log_head head;

    if (write_entries(draft, &head) < 0)
        return -1;
    *mark = (struct checkpoint_mark){mark->number + 1, head.sequence, head.weight};
    if (write_anchor(draft, &(struct anchor){
                                .store = head.store, .number = mark->number, .sequence = head.sequence}) < 0)
        return -1;
    return committer_change(draft->upkeep->committer, &change, upkeep_deadline(draft->upkeep), &draft->error);
}

int checkpoint_write(struct upkeep *upkeep, struct cs_error *error)
{
    CS_AUTO(draft) draft = {.upkeep = upkeep, .delivery = delivery_new(upkeep->packs)};
    struct checkpoint_mark mark = upkeep->packs->checkpoint; /* which only this thread changes */

    if (write_checkpoint(&draft, &mark) < 0) {
        *error = draft.error.cause;
        return cs_wrap(error, "cannot write a checkpoint");
    }

    CS_LOCKED(&upkeep->packs->lock);

    upkeep->packs->checkpoint = mark;
    return 0;
}
