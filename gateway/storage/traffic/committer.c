/* A commit whose write has failed may still land. So its pack is closed, and the next commit has the same
 * sequence number and a higher attempt, by which a replay prefers it. Until then the lease's note does not
 * say that the log is at rest. */
#include "gateway/storage/traffic/committer.h"

#include <stdlib.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/storage/traffic/placement.h"

enum {
    BATCH_SEGMENTS = 4,
    BATCH_CHANGES_BYTES = 1 << 20,
    LINGER_MOST_US = 30000,
};

struct waiter {
    const struct change *change;
    struct object_error *error;
    int result;
    bool done;
};

/* A piece, or a change. */
struct item {
    struct item *next;
    enum claim claim;
    struct delivery *delivery; /* of a piece */
    size_t index;
    struct staged bytes;
    struct waiter *waiter; /* of a change, until it gives up */
    bool is_held;          /* the committer is using the waiter, which therefore cannot give up */
};

struct item_list {
    struct item *first;
    struct item **end;
};

struct committer {
    struct committer_parts parts;
    pthread_t thread;

    /* The thread's own. */
    struct placement placement;
    uint64_t margin; /* the room that is kept for a batch's changes */
    uint32_t attempt;
    bool at_rest;
    size_t expected; /* changes in the next batch */
    int64_t write_us;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t arrived;
    pthread_cond_t progressed;
    struct item_list queue;
    uint64_t queued_bytes;
    size_t queued_changes;
    size_t awaited_changes; /* the thread wants no signal before there are so many */
    int64_t answered_ms;    /* when a write last ended */
    bool stopping;
    struct committer_figures figures;
};

struct batch {
    struct item_list items;
    struct transaction transaction;
    struct buffer changes;
    struct stored_packs stored;
    uint64_t data_size;
    size_t change_count;
};

int64_t wall_clock_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static uint64_t batch_bytes(const struct committer *committer)
{
    return BATCH_SEGMENTS * committer->parts.packs->segment_bytes;
}

static int64_t second_ms(const struct committer *committer)
{
    return committer->parts.packs->backend->second_ms;
}

/* The queue. All of this is called with the lock. */

static void list_add(struct item_list *list, struct item *item)
{
    item->next = NULL;
    *(list->first ? list->end : &list->first) = item;
    list->end = &item->next;
}

static struct item *enqueue(struct committer *committer, struct item item)
{
    struct item *copy = cs_duplicate(&item, 1, sizeof item);

    list_add(&committer->queue, copy);
    committer->queued_bytes += item.bytes.size;
    committer->queued_changes += !item.delivery;
    if (committer->queued_changes >= committer->awaited_changes ||
        committer->queued_bytes >= batch_bytes(committer))
        pthread_cond_signal(&committer->arrived);
    return copy;
}

static struct item *dequeue(struct committer *committer)
{
    struct item *item = committer->queue.first;

    committer->queue.first = item->next;
    committer->queued_bytes -= item->bytes.size;
    committer->queued_changes -= !item->delivery;
    return item;
}

static void finish_item(struct item *item, const struct object_error *failure)
{
    if (item->delivery)
        delivery_conclude(item->delivery, item->index, failure);
    if (item->waiter && failure) {
        item->waiter->result = -1;
        *item->waiter->error = *failure;
    }
    if (item->waiter)
        item->waiter->done = true;
    staged_clear(&item->bytes);
    free(item);
}

static int refuse_stopped(struct object_error *error)
{
    return refuse(error, REFUSED_SLOW_DOWN, "this gateway has stopped owning the object store");
}

static void enqueue_piece(struct committer *committer, struct delivery *delivery, size_t index,
                          struct staged *bytes, enum claim claim)
{
    struct object_error error;

    if (committer->stopping) {
        (void)refuse_stopped(&error);
        delivery_conclude(delivery, index, &error);
        staged_clear(bytes);
        return;
    }
    enqueue(committer, (struct item){.claim = claim, .delivery = delivery, .index = index, .bytes = *bytes});
    *bytes = (struct staged){0};
}

/* Callers */

static size_t add_to_delivery(struct delivery *delivery, struct staged *bytes)
{
    size_t index = delivery_add(delivery, bytes->size);

    delivery_encode(delivery, index, bytes->bytes, bytes->bytes, bytes->size);
    return index;
}

static int refuse_late(struct object_error *error)
{
    return refuse(error, REFUSED_SLOW_DOWN, "the disks have not taken the write in time");
}

int committer_add_pieces(struct committer *committer, struct delivery *delivery, struct staged *pieces,
                         size_t count, enum claim claim, int64_t deadline_ms, struct object_error *error)
{
    size_t first = add_to_delivery(delivery, pieces);
    bool is_late = false;

    for (size_t i = 1; i < count; i++)
        add_to_delivery(delivery, &pieces[i]);

    CS_LOCKED(&committer->lock);

    while (!is_late && !committer->stopping && committer->queued_bytes >= batch_bytes(committer))
        is_late = !cs_wait_until(&committer->progressed, &committer->lock, deadline_ms);
    if (is_late)
        (void)refuse_late(error);
    for (size_t i = 0; i < count; i++) {
        if (is_late)
            delivery_conclude(delivery, first + i, error);
        else
            enqueue_piece(committer, delivery, first + i, &pieces[i], claim);
        staged_clear(&pieces[i]);
    }
    return is_late ? -1 : delivery_check(delivery, error);
}

void committer_adopt_piece(struct committer *committer, struct delivery *delivery, size_t index,
                           struct staged *bytes)
{
    CS_LOCKED(&committer->lock);

    enqueue_piece(committer, delivery, index, bytes, CLAIM_GROWS);
}

bool committer_is_outrun(struct committer *committer)
{
    CS_LOCKED(&committer->lock);

    return committer->queued_bytes >= batch_bytes(committer) &&
           cs_now_ms() - committer->answered_ms < 3 * second_ms(committer);
}

int committer_change(struct committer *committer, const struct change *change, int64_t deadline_ms,
                     struct object_error *error)
{
    bool has_piece = change->last_piece && change->last_piece->size > 0;
    size_t index = has_piece ? add_to_delivery(change->delivery, change->last_piece) : 0;
    struct waiter waiter = {.change = change, .error = error};
    CS_LOCKED(&committer->lock);

    if (has_piece)
        enqueue_piece(committer, change->delivery, index, change->last_piece, change->claim);
    if (committer->stopping)
        return refuse_stopped(error);

    struct item *item = enqueue(committer, (struct item){.claim = change->claim, .waiter = &waiter});

    while (!waiter.done && (item->is_held || (!committer->stopping && cs_now_ms() < deadline_ms))) {
        if (committer->stopping || cs_now_ms() >= deadline_ms)
            cs_wait_until(&committer->progressed, &committer->lock, cs_now_ms() + 10);
        else
            cs_wait_until(&committer->progressed, &committer->lock, deadline_ms);
    }
    if (waiter.done)
        return waiter.result;
    item->waiter = NULL;
    return committer->stopping ? refuse_stopped(error) : refuse_late(error);
}

struct committer_figures committer_figures(struct committer *committer)
{
    CS_LOCKED(&committer->lock);

    return committer->figures;
}

/* Making a batch */

static bool is_admitted(const struct committer *committer, const struct batch *batch, const struct item *item)
{
    const struct log_room *room = &committer->placement.room;
    const uint64_t kept[] = {[CLAIM_GROWS] = room->needed,
                             [CLAIM_LEAVES_COMPACTION_ROOM] =
                                 committer->placement.is_full ? room->for_compaction : room->floor,
                             [CLAIM_FREES] = room->floor,
                             [CLAIM_UPKEEP] = 0};

    return batch->data_size + item->bytes.size + kept[item->claim] <= room->free;
}

static bool fits_batch(const struct committer *committer, const struct batch *batch, const struct item *item)
{
    return batch->changes.size < BATCH_CHANGES_BYTES &&
           batch->data_size + item->bytes.size <=
               cs_min(batch_bytes(committer), committer->placement.left - committer->margin);
}

/* Returns the next item for the batch; or NULL. Room was made for the first, so only that can be refused. */
static struct item *take_item(struct committer *committer, struct batch *batch)
{
    CS_LOCKED(&committer->lock);
    struct item *item = committer->queue.first;
    struct object_error refusal;

    if (!item || !fits_batch(committer, batch, item))
        return NULL;
    if ((item->delivery || item->waiter) && is_admitted(committer, batch, item)) {
        item->is_held = true;
        list_add(&batch->items, dequeue(committer));
        return item;
    }
    if (committer->placement.is_full)
        (void)refuse(&refusal, REFUSED_FULL, "the cluster is full");
    else
        (void)refuse(&refusal, REFUSED_SLOW_DOWN, "the Master has not made a pack");
    if (!batch->items.first)
        finish_item(dequeue(committer), &refusal);
    return NULL;
}

static void decide(struct batch *batch, struct waiter *waiter)
{
    const struct change *change = waiter->change;

    batch->change_count++;
    waiter->result = change->delivery && delivery_check(change->delivery, waiter->error) < 0
                         ? -1
                         : change->decide(&batch->transaction, change->context, waiter->error);
}

static void fill_batch(struct committer *committer, struct batch *batch)
{
    const struct placement *placement = &committer->placement;

    batch->transaction = (struct transaction){.view = index_write(committer->parts.index, &batch->changes),
                                              .now_ms = wall_clock_ms(),
                                              .day_ms = committer->parts.day_ms};
    for (struct item *item; (item = take_item(committer, batch));) {
        if (!item->delivery) {
            decide(batch, item->waiter);
            continue;
        }
        delivery_place(item->delivery, item->index, placement->pack,
                       placement->offset + COMMIT_HEADER_BYTES + batch->data_size);
        batch->data_size += item->bytes.size;
    }
    transaction_flush(&batch->transaction);
}

/* With `returns` the items go back to the front of the queue. */
static void let_go_of_waiters(struct committer *committer, struct batch *batch, bool returns)
{
    CS_LOCKED(&committer->lock);

    for (struct item *item = batch->items.first; item; item = item->next)
        item->is_held = false;
    if (returns && batch->items.first) {
        *batch->items.end = committer->queue.first;
        if (!committer->queue.first)
            committer->queue.end = batch->items.end;
        committer->queue.first = batch->items.first;
        committer->queued_bytes += batch->data_size;
        committer->queued_changes += batch->change_count;
        batch->items.first = NULL;
    }
    if (returns || batch->data_size > committer->parts.packs->segment_bytes / 2)
        pthread_cond_broadcast(&committer->progressed);
}

static void finish_batch(struct committer *committer, struct batch *batch, const struct cs_error *cause)
{
    struct object_error failure = {.refusal = REFUSED_SLOW_DOWN};

    transaction_clear(&batch->transaction);
    buffer_clear(&batch->changes);
    if (cause)
        failure.cause = *cause;

    CS_LOCKED(&committer->lock);

    for (struct item *item = batch->items.first, *next; item; item = next) {
        next = item->next;
        if (item->claim == CLAIM_GROWS)
            committer->figures.last_put_ms = cs_now_ms();
        finish_item(item, cause ? &failure : NULL);
    }
    committer->expected = batch->change_count + committer->queued_changes;
    pthread_cond_broadcast(&committer->progressed);
}

/* Writing it */

static void note_problem(struct committer *committer, const struct cs_error *problem, bool in_doubt,
                         bool breaks)
{
    CS_LOCKED(&committer->lock);

    if (strcmp(problem->message, committer->figures.problem.message) != 0)
        cs_log("the object store cannot commit: %s", problem->message);
    committer->figures.problem = *problem;
    committer->figures.in_doubt |= in_doubt;
    committer->figures.broken |= breaks;
    committer->stopping |= breaks;
}

static void note_written(struct committer *committer, uint64_t size)
{
    CS_LOCKED(&committer->lock);

    committer->figures.commits++;
    committer->figures.written_bytes += size;
    committer->figures.problem = (struct cs_error){0};
    committer->answered_ms = cs_now_ms();
}

static struct log_head current_head(struct packs *packs)
{
    CS_LOCKED(&packs->lock);

    return packs->head;
}

static void close_pack(struct packs *packs, uint64_t number)
{
    CS_LOCKED(&packs->lock);

    pack_close(packs_find(packs, number));
}

static int append(struct committer *committer, struct batch *batch, const struct commit_header *header,
                  struct cs_error *error)
{
    CS_AUTO(commit_image) image = {0};

    committer->at_rest = false;
    if (lease_keeper_announce_writing(committer->parts.keeper, error) < 0) {
        note_problem(committer, error, false, error->code == CS_STALE);
        return -1;
    }
    commit_image_begin(&image, header, committer->parts.packs->segment_bytes);
    for (struct item *item = batch->items.first; item; item = item->next) {
        commit_image_add_data(&image, item->bytes.bytes, item->bytes.size);
        staged_clear(&item->bytes);
    }
    commit_image_end(&image, &batch->changes);

    int64_t start_us = cs_now_us();

    if (log_writer_append(committer->parts.writer, &image, error) < 0) {
        committer->attempt++;
        close_pack(committer->parts.packs, header->pack);
        /* With no commit yet, the next attempt could not be told from that of another store. */
        note_problem(committer, error, true, error->code == CS_STALE || header->sequence == 1);
        return -1;
    }
    committer->write_us = cs_now_us() - start_us;
    committer->attempt = 0;
    note_written(committer, commit_size(header));
    return 0;
}

static int commit_batch(struct committer *committer, struct batch *batch, struct cs_error *error)
{
    struct packs *packs = committer->parts.packs;
    struct view *view = batch->transaction.view;
    struct log_head head = current_head(packs);

    packs_store(packs, &batch->transaction, &batch->stored);

    struct commit_header header = {.store = head.store,
                                   .sequence = head.sequence + 1,
                                   .previous = head.nonce,
                                   .attempt = committer->attempt,
                                   .pack = committer->placement.pack,
                                   .offset = committer->placement.offset,
                                   .data_size = (uint32_t)batch->data_size,
                                   .changes_size = (uint32_t)cs_min(batch->changes.size, COMMIT_PART_MAX)};
    bool fits = commit_size(&header) <= committer->placement.left;
    int result = view_check(view, error);

    if (result < 0)
        note_problem(committer, error, false, true);
    else if (batch->changes.size > COMMIT_PART_MAX)
        result = cs_fail(error, CS_FAILED, "the change is too large for one commit");
    cs_random(&header.nonce, sizeof header.nonce);
    let_go_of_waiters(committer, batch, result == 0 && !fits);
    if (result == 0 && !fits)
        committer->margin = 2 * (batch->changes.size + LOG_PAGE_BYTES);
    else if (result == 0)
        result = append(committer, batch, &header, error);
    if (result == 0 && fits) {
        committer->margin = 0;
        log_advance(view, &head, &header);
        /* The commit stands, but readers would not see it. So its callers are told that it is in doubt. */
        if ((result = view_commit(view, error)) < 0)
            note_problem(committer, error, true, true);
    }
    packs_conclude(packs, &batch->transaction, &batch->stored, result == 0 && fits ? &header : NULL, &head);
    return result;
}

static void refuse_first(struct committer *committer, const struct cs_error *cause)
{
    CS_LOCKED(&committer->lock);
    struct object_error failure = {.refusal = cause->code == CS_FULL ? REFUSED_FULL : REFUSED_SLOW_DOWN,
                                   .cause = *cause};

    finish_item(dequeue(committer), &failure);
    pthread_cond_broadcast(&committer->progressed);
}

static void run_batch(struct committer *committer, struct placement_request request)
{
    struct packs *packs = committer->parts.packs;
    struct batch batch = {0};
    struct cs_error error;

    committer->margin =
        cs_max(committer->margin, cs_max(packs->segment_bytes / 64, (uint64_t)2 * LOG_PAGE_BYTES));
    request.least += committer->margin;
    if (placement_choose(packs, &committer->placement, &request, &error) < 0) {
        /* A new lease makes the packs usable again that were closed for a failed write. */
        note_problem(committer, &error, false, committer->attempt > 0 || error.code == CS_STALE);
        committer->margin = 0;
        refuse_first(committer, &error);
        return;
    }
    fill_batch(committer, &batch);

    bool is_empty =
        batch.data_size == 0 && batch.changes.size == 0 && view_check(batch.transaction.view, &error) == 0;

    finish_batch(committer, &batch, is_empty || commit_batch(committer, &batch, &error) == 0 ? NULL : &error);
}

/* The thread. These are called with the lock. */

/* Those who were answered last are likely to come back at once. Without them, two halves of the clients
 * would take turns, and each commit would do half the work. */
static void linger(struct committer *committer)
{
    int64_t most_us = (int64_t)cs_min((uint64_t)committer->write_us, LINGER_MOST_US);
    int64_t deadline_ms = committer->answered_ms + (most_us + 500) / 1000;

    committer->awaited_changes = committer->expected;
    while (committer->queued_changes < committer->expected && committer->expected > 1 &&
           committer->queued_bytes < committer->parts.packs->segment_bytes && !committer->stopping &&
           cs_wait_until(&committer->arrived, &committer->lock, deadline_ms))
        continue;
    committer->awaited_changes = SIZE_MAX;
}

static void come_to_rest(struct committer *committer)
{
    struct log_head head = current_head(committer->parts.packs);

    if (committer->attempt == 0 && !committer->figures.broken)
        lease_keeper_announce_rest(committer->parts.keeper, &head, committer->figures.in_doubt);
    committer->at_rest = true;
}

static void await_items(struct committer *committer)
{
    committer->awaited_changes = 0;
    while (!committer->queue.first && !committer->stopping) {
        if (committer->at_rest) {
            pthread_cond_wait(&committer->arrived, &committer->lock);
        } else if (!cs_wait_until(&committer->arrived, &committer->lock,
                                  committer->answered_ms + second_ms(committer)) &&
                   !committer->queue.first) {
            come_to_rest(committer);
            pthread_mutex_unlock(&committer->lock);
            log_writer_rest(committer->parts.writer);
            pthread_mutex_lock(&committer->lock);
        }
    }
}

static void *run(void *argument)
{
    struct committer *committer = argument;
    CS_LOCKED(&committer->lock);
    struct object_error stopped;

    for (await_items(committer); !committer->stopping; await_items(committer)) {
        linger(committer);

        struct placement_request request = {.least = committer->queue.first->bytes.size,
                                            .wanted = cs_min(committer->queued_bytes, batch_bytes(committer)),
                                            .after_pause = committer->at_rest || committer->attempt > 0,
                                            .fills_reserve = committer->queue.first->claim == CLAIM_UPKEEP};

        pthread_mutex_unlock(&committer->lock);
        run_batch(committer, request);
        pthread_mutex_lock(&committer->lock);
    }
    if (!committer->at_rest)
        come_to_rest(committer);
    (void)refuse_stopped(&stopped);
    while (committer->queue.first)
        finish_item(dequeue(committer), &stopped);
    pthread_cond_broadcast(&committer->progressed);
    return NULL;
}

struct committer *committer_start(const struct committer_parts *parts, struct cs_error *error)
{
    struct committer *committer = cs_alloc(1, sizeof *committer);

    committer->parts = *parts;
    pthread_mutex_init(&committer->lock, NULL);
    pthread_cond_init(&committer->arrived, NULL);
    pthread_cond_init(&committer->progressed, NULL);
    come_to_rest(committer);
    if (background_start(&committer->thread, run, committer, error) == 0)
        return committer;
    free(committer);
    return NULL;
}

void committer_interrupt(struct committer *committer)
{
    CS_LOCKED(&committer->lock);

    committer->stopping = true;
    pthread_cond_signal(&committer->arrived);
    pthread_cond_broadcast(&committer->progressed);
}

void committer_stop(struct committer *committer)
{
    committer_interrupt(committer);
    pthread_join(committer->thread, NULL);
}

void committer_free(struct committer *committer)
{
    free(committer);
}
