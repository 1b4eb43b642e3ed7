/* A row is kept until it is committed, to be sent again if a host has lost it. Slow disks need larger commits
 * than memory allows, so there the rows that have been sent give up their memory to new ones. If such a row
 * is lost, the puts in it are refused, and their clients try again.
 *
 * A row that is not full when a writer needs it is filled with zeros if that wastes little. Otherwise its
 * pieces go to the log, and its place is left for the next row. */
#include "gateway/storage/traffic/row_writer.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/storage/traffic/row_sets.h"

enum {
    WORKERS = 5,
    SENDS_AT_ONCE = 4,
    ROWS_MAX = APPEND_TICKETS_MAX,
    HELD_SEGMENTS = 20,
    HELD_LEAST = 3, /* rows */
    QUICK_COMMIT_MS = 100,
    QUICK_BATCH = 4, /* rows in a commit that takes no longer */
    SLOW_BATCH = 16,
    STREAM_SEGMENTS = 6, /* so many ahead of a slow disk make a stream */
    SPARE_SET_ROWS = 12, /* with so few left, the next set is made */
    STREAM_SECONDS = 5,
    WAIT_MOST_SECONDS = 5, /* of a writer, for a commit to be worth while */
    CAUTION_SECONDS = 60,
};

struct share {
    struct delivery *delivery;
    size_t index;
    size_t at; /* in the row */
    size_t size;
};

struct row {
    enum row_state {
        ROW_FILLING,
        ROW_READY, /* once its copies have ended */
        ROW_SENDING,
        ROW_SENT,
        ROW_COMMITTING,
        ROW_STATES,
    } state;
    struct row_set *set;
    uint64_t offset;
    uint8_t *message; /* NULL once it has given that up */
    size_t filled;
    size_t copies; /* into it that are under way */
    uint64_t tag;
    unsigned refusals;
    struct share *shares;
    size_t share_count;
};

struct row_writer {
    struct packs *packs;
    struct committer *committer;
    struct lease_keeper *keeper;
    uint64_t segment;
    int64_t second_ms;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t has_work;
    pthread_cond_t progressed;
    pthread_t workers[WORKERS];
    size_t worker_count;
    bool stopping;

    uint64_t ahead; /* the bytes by which the writers are ahead of a slow disk */
    int64_t paced_ms;
    int64_t stream_until_ms;
    size_t streaming; /* deliveries that may get more pieces */
    size_t waiting;

    struct row_set *set; /* or NULL; and so is the next */
    struct row_set *spare_set;
    bool seeking_set;
    int64_t no_set_until_ms;

    struct row *rows[ROWS_MAX]; /* the oldest first */
    size_t row_count;
    struct row *filling; /* the last, or NULL */
    uint8_t *spares[ROWS_MAX];
    size_t spare_count;
    size_t spare_size;
    int64_t active_ms; /* when a piece was last added, or a row became durable */
    int64_t commit_ms; /* that the last commit took */
    int64_t cautious_until_ms;
    uint64_t unpadded_bytes; /* since zeros were last written */
    uint64_t written_bytes;
};

/* Everything but the public functions is called with the lock. */

static size_t row_bytes(const struct row_writer *writer, const struct row_set *set)
{
    return set->width * writer->segment;
}

static size_t held_most(const struct row_set *set)
{
    return cs_max(HELD_LEAST, HELD_SEGMENTS / set->width);
}

static bool may_forget_rows(const struct row_writer *writer)
{
    return writer->commit_ms > QUICK_COMMIT_MS && cs_now_ms() >= writer->cautious_until_ms;
}

/* Rows and their memory */

static void drop_spares(struct row_writer *writer)
{
    while (writer->spare_count > 0)
        bulk_free(writer->spares[--writer->spare_count], writer->spare_size);
}

static void give_up_message(struct row_writer *writer, struct row *row)
{
    size_t size = LINK_HEADROOM + row_bytes(writer, row->set);

    if (row->message && size == writer->spare_size)
        writer->spares[writer->spare_count++] = row->message;
    else
        bulk_free(row->message, size);
    row->message = NULL;
}

static void give_back_if_done(struct row_writer *writer, struct row_set *set)
{
    if (set->rows > 0 || set == writer->set)
        return;
    lease_keeper_end_writes(writer->keeper, set->failed);
    row_set_give_back(writer->packs, set);
}

static void leave_set(struct row_writer *writer)
{
    struct row_set *set = writer->set;

    writer->set = writer->spare_set;
    writer->spare_set = NULL;
    give_back_if_done(writer, set);
}

/* Its shares have been dealt with. */
static void remove_row(struct row_writer *writer, struct row *row)
{
    size_t kept = 0;

    for (size_t i = 0; i < writer->row_count; i++)
        if (writer->rows[i] != row)
            writer->rows[kept++] = writer->rows[i];
    writer->row_count = kept;
    if (writer->filling == row)
        writer->filling = NULL;
    give_up_message(writer, row);
    row->set->rows--;
    give_back_if_done(writer, row->set);
    free(row->shares);
    free(row);
    pthread_cond_broadcast(&writer->progressed);
}

/* With NULL it is durable. */
static void conclude_row(struct row_writer *writer, struct row *row, const struct cs_error *cause)
{
    struct object_error failure = {.refusal = REFUSED_SLOW_DOWN};

    if (cause)
        failure.cause = *cause;
    foreach (const struct share *share, IN_ARRAY(row->shares, row->share_count)) {
        share->delivery->in_rows--;
        delivery_place(share->delivery, share->index, row->set->packs[share->at / writer->segment],
                       row->offset + share->at % writer->segment);
        delivery_conclude(share->delivery, share->index, cause ? &failure : NULL);
    }
    writer->written_bytes += cause ? 0 : row_bytes(writer, row->set);
    writer->active_ms = cs_now_ms();
    remove_row(writer, row);
}

static bool has_room_for_row(struct row_writer *writer)
{
    struct row *oldest_sent = NULL;
    size_t held = 0;

    for (size_t i = writer->row_count; i-- > 0;) {
        held += writer->rows[i]->message != NULL;
        if (writer->rows[i]->message && writer->rows[i]->state >= ROW_SENT)
            oldest_sent = writer->rows[i];
    }
    if (writer->row_count == ROWS_MAX || held < held_most(writer->set))
        return writer->row_count < ROWS_MAX;
    if (oldest_sent && may_forget_rows(writer))
        give_up_message(writer, oldest_sent);
    return oldest_sent && !oldest_sent->message;
}

static void begin_row(struct row_writer *writer)
{
    struct row row = {.set = writer->set, .offset = writer->set->next_offset};
    size_t size = LINK_HEADROOM + row_bytes(writer, row.set);

    if (size != writer->spare_size)
        drop_spares(writer);
    writer->spare_size = size;
    row.message = writer->spare_count > 0 ? writer->spares[--writer->spare_count] : bulk_alloc(size);
    row.set->rows++;
    writer->filling = writer->rows[writer->row_count++] = cs_duplicate(&row, 1, sizeof row);
}

static void end_row(struct row_writer *writer)
{
    struct row *row = writer->filling;
    size_t padding = row_bytes(writer, row->set) - row->filled;

    memset(row->message + LINK_HEADROOM + row->filled, 0, padding);
    writer->unpadded_bytes = padding > 0 ? 0 : writer->unpadded_bytes + row->filled;
    row->state = ROW_READY;
    writer->filling = NULL;
    row_set_advance(writer->packs, row->set);
    if (row->set->failed || row->set->next_offset + writer->segment > row->set->end)
        leave_set(writer);
}

static void send_to_log(struct row_writer *writer)
{
    struct row *row = writer->filling;

    foreach (const struct share *share, IN_ARRAY(row->shares, row->share_count)) {
        struct staged bytes = staged_copy(row->message + LINK_HEADROOM + share->at, share->size);

        share->delivery->in_rows--;
        committer_adopt_piece(writer->committer, share->delivery, share->index, &bytes);
    }
    remove_row(writer, row);
}

/* What is due */

/* Since when the first of its writers has waited; or 0. */
static int64_t awaited_since(const struct row *row)
{
    int64_t since_ms = 0;

    foreach (const struct share *share, IN_ARRAY(row->shares, row->share_count))
        if (share->delivery->waiting_since_ms && (!since_ms || share->delivery->waiting_since_ms < since_ms))
            since_ms = share->delivery->waiting_since_ms;
    return since_ms;
}

static size_t count_waiters(const struct row *row)
{
    size_t count = 0;

    for (size_t i = 0; i < row->share_count; i++) {
        size_t first = 0;

        while (row->shares[first].delivery != row->shares[i].delivery)
            first++;
        count += first == i && row->shares[i].delivery->waiting_since_ms;
    }
    return count;
}

/* Writers that are still sending, or that will be answered without it, are likely to fill it. */
static bool partial_row_is_due(const struct row_writer *writer)
{
    const struct row *row = writer->filling;
    int64_t quiet_ms = cs_now_ms() - writer->active_ms;

    if (!row || row->copies > 0)
        return false;
    if (row->set->failed || quiet_ms >= 2 * writer->second_ms)
        return true;

    int64_t since_ms = awaited_since(row);

    return since_ms && ((writer->streaming == 0 && count_waiters(row) == writer->waiting) ||
                        (writer->row_count == 1 && quiet_ms >= writer->commit_ms + writer->second_ms / 20) ||
                        cs_now_ms() - since_ms >= WAIT_MOST_SECONDS * writer->second_ms);
}

static void flush_partial_row(struct row_writer *writer)
{
    const struct row *row = writer->filling;
    size_t padding = row_bytes(writer, row->set) - row->filled;

    if (!row->set->failed && padding < row->filled &&
        padding <= cs_max(row_bytes(writer, row->set) / 4, writer->unpadded_bytes / 8))
        end_row(writer);
    else
        send_to_log(writer);
}

static bool commit_is_due(const struct row_writer *writer, const struct row_set *set)
{
    size_t batch = may_forget_rows(writer) ? SLOW_BATCH : cs_min(QUICK_BATCH, held_most(set) - 1);
    size_t counts[ROW_STATES] = {0};
    int64_t since_ms = 0;

    foreach (const struct row *row, IN_POINTERS(writer->rows, writer->row_count)) {
        counts[row->state] += row->set == set;
        if (row->set == set && row->state == ROW_SENT && !since_ms)
            since_ms = awaited_since(row);
    }
    if (counts[ROW_COMMITTING] > 0)
        return false;
    if (counts[ROW_SENT] >= batch ||
        (since_ms && cs_now_ms() - since_ms >= WAIT_MOST_SECONDS * writer->second_ms))
        return true;
    return counts[ROW_READY] + counts[ROW_SENDING] == 0 &&
           (since_ms || set != writer->set || cs_now_ms() - writer->active_ms >= writer->second_ms);
}

static bool wants_set(const struct row_writer *writer)
{
    const struct row_set *set = writer->set;
    int64_t now_ms = cs_now_ms();

    if (writer->seeking_set || writer->spare_set || now_ms < writer->no_set_until_ms ||
        now_ms >= writer->stream_until_ms)
        return false;
    return !set || (writer->streaming > 0 &&
                    set->end - set->next_offset <= cs_min(SPARE_SET_ROWS * writer->segment, set->end / 2));
}

/* The work, which lets go of the lock while it uses a link or the Master */

static void note_failure(struct row_writer *writer, struct row_set *set)
{
    set->failed = true;
    if (set == writer->set && !writer->filling)
        leave_set(writer);
}

static void send_row(struct row_writer *writer, struct row *row)
{
    struct link *link = row->set->link;
    struct cs_error error;
    uint64_t tag = 0;

    row->state = ROW_SENDING;
    pthread_mutex_unlock(&writer->lock);

    /* After two commits have failed, it is written without one. */
    int result = link->ops->write(link, row->message, (struct cs_range){row->offset, writer->segment},
                                  row->refusals < 2 ? &tag : NULL, &error);

    pthread_mutex_lock(&writer->lock);
    row->state = ROW_SENT;
    row->tag = tag;
    if (result < 0)
        note_failure(writer, row->set);
    if (result < 0 || tag == 0)
        conclude_row(writer, row, result < 0 ? &error : NULL);
    pthread_cond_broadcast(&writer->progressed);
}

static void commit_rows(struct row_writer *writer, struct row_set *set)
{
    struct append_ticket tickets[ROWS_MAX];
    struct row *rows[ROWS_MAX];
    int64_t start_ms = cs_now_ms();
    struct cs_error error;
    size_t count = 0;

    foreach (struct row *row, IN_POINTERS(writer->rows, writer->row_count)) {
        if (row->set == set && row->state == ROW_SENT) {
            row->state = ROW_COMMITTING;
            tickets[count] = (struct append_ticket){row->offset, row->tag};
            rows[count++] = row;
        }
    }
    pthread_mutex_unlock(&writer->lock);

    int result = set->link->ops->commit(set->link, tickets, count, &error);

    pthread_mutex_lock(&writer->lock);
    writer->commit_ms = (int64_t)cs_min((uint64_t)(cs_now_ms() - start_ms), (uint64_t)writer->second_ms);
    if (result < 0)
        note_failure(writer, set);
    if (result > 0) {
        writer->cautious_until_ms = cs_now_ms() + CAUTION_SECONDS * writer->second_ms;
        cs_error_set(&error, CS_UNAVAILABLE, 0, "a host has lost part of the object before it was committed");
    }
    foreach (struct row *row, IN_POINTERS(rows, count)) {
        row->state = ROW_READY;
        row->refusals++;
        if (result <= 0 || !row->message)
            conclude_row(writer, row, result == 0 ? NULL : &error);
    }
}

static void seek_set(struct row_writer *writer)
{
    writer->seeking_set = true;
    pthread_mutex_unlock(&writer->lock);

    bool may_write = lease_keeper_begin_writes(writer->keeper, CS_IGNORED) == 0;
    struct row_set *set = may_write ? row_set_take(writer->packs) : NULL;

    if (may_write && !set)
        lease_keeper_end_writes(writer->keeper, false);
    pthread_mutex_lock(&writer->lock);
    writer->seeking_set = false;
    *(writer->set ? &writer->spare_set : &writer->set) = set;
    if (!set)
        writer->no_set_until_ms = cs_now_ms() + CAUTION_SECONDS * writer->second_ms;
    pthread_cond_broadcast(&writer->progressed);
}

static void end_stream(struct row_writer *writer)
{
    while (writer->set)
        leave_set(writer);
    drop_spares(writer);
}

/* Returns whether there was anything to do. */
static bool work_once(struct row_writer *writer)
{
    struct row *ready = NULL;
    size_t sending = 0;

    if (partial_row_is_due(writer))
        flush_partial_row(writer);
    if (writer->set && writer->set->failed && !writer->filling)
        leave_set(writer);
    foreach (struct row *row, IN_POINTERS(writer->rows, writer->row_count)) {
        if (row->state == ROW_SENT && commit_is_due(writer, row->set)) {
            commit_rows(writer, row->set);
            return true;
        }
        sending += row->state == ROW_SENDING;
        if (!ready && row->state == ROW_READY && row->copies == 0)
            ready = row;
    }
    if (ready && sending < SENDS_AT_ONCE)
        send_row(writer, ready);
    else if (wants_set(writer))
        seek_set(writer);
    else
        return false;
    return true;
}

static void *work(void *argument)
{
    struct row_writer *writer = argument;
    CS_LOCKED(&writer->lock);

    while (!writer->stopping) {
        if (work_once(writer)) {
            pthread_cond_broadcast(&writer->has_work);
        } else if (writer->row_count > 0 || cs_now_ms() < writer->stream_until_ms) {
            cs_wait_until(&writer->has_work, &writer->lock,
                          cs_now_ms() + 1 + writer->second_ms / (writer->row_count > 0 ? 40 : 1));
        } else {
            end_stream(writer);
            pthread_cond_wait(&writer->has_work, &writer->lock);
        }
    }
    return NULL;
}

/* Writers */

static void prolong_stream(struct row_writer *writer)
{
    writer->stream_until_ms = cs_now_ms() + STREAM_SECONDS * writer->second_ms;
}

static bool is_stream(struct row_writer *writer, uint64_t size, uint64_t expected)
{
    uint64_t elapsed_ms = cs_min((uint64_t)(cs_now_ms() - writer->paced_ms), UINT32_MAX);
    uint64_t taken = elapsed_ms * writer->segment / writer->packs->backend->linker->segment_ms;
    uint64_t least = STREAM_SEGMENTS * writer->segment;

    writer->paced_ms = cs_now_ms();
    writer->ahead = cs_min(writer->ahead - cs_min(writer->ahead, taken) + size, 2 * least);
    if (writer->ahead + expected >= least || committer_is_outrun(writer->committer))
        prolong_stream(writer);
    if (writer->paced_ms >= writer->stream_until_ms || writer->stopping)
        return false;
    while (writer->worker_count < WORKERS &&
           background_start(&writer->workers[writer->worker_count], work, writer, CS_IGNORED) == 0)
        writer->worker_count++;
    return writer->worker_count > 0;
}

static int await_progress(struct row_writer *writer, int64_t deadline_ms, struct object_error *error)
{
    if (writer->stopping)
        return refuse(error, REFUSED_SLOW_DOWN, "this gateway has stopped owning the object store");
    if (cs_now_ms() >= deadline_ms)
        return refuse(error, REFUSED_SLOW_DOWN, "the disks have not taken the write in time");
    cs_wait_until(&writer->progressed, &writer->lock, deadline_ms);
    return 0;
}

/* Returns whether there is a row to fill. */
static int await_row(struct row_writer *writer, int64_t deadline_ms, struct object_error *error)
{
    while (!writer->filling || writer->stopping) {
        if (!writer->set && !writer->seeking_set && cs_now_ms() < writer->no_set_until_ms)
            return 0;
        if (!writer->stopping && writer->set && has_room_for_row(writer)) {
            begin_row(writer);
            break;
        }
        prolong_stream(writer);
        pthread_cond_signal(&writer->has_work);
        if (await_progress(writer, deadline_ms, error) < 0)
            return -1;
    }
    return 1;
}

/* Up to the end of a column. It lets go of the lock while it copies. */
static size_t add_piece(struct row_writer *writer, struct delivery *delivery, const uint8_t *bytes,
                        size_t size)
{
    struct row *row = writer->filling;
    struct share share = {.delivery = delivery, .at = row->filled};

    share.size = cs_min(size, writer->segment - row->filled % writer->segment);
    share.index = delivery_add(delivery, share.size);
    *CS_APPEND(row->shares, row->share_count) = share;
    delivery->in_rows++;
    writer->streaming += !delivery->streams;
    delivery->streams = true;
    row->filled += share.size;
    row->copies++;
    if (row->filled == row_bytes(writer, row->set))
        end_row(writer);
    pthread_mutex_unlock(&writer->lock);
    delivery_encode(delivery, share.index, bytes, row->message + LINK_HEADROOM + share.at, share.size);
    pthread_mutex_lock(&writer->lock);
    writer->active_ms = cs_now_ms();
    if (--row->copies == 0) {
        pthread_cond_signal(&writer->has_work);
        if (writer->stopping)
            pthread_cond_broadcast(&writer->progressed);
    }
    return share.size;
}

int row_writer_add(struct row_writer *writer, struct delivery *delivery, const struct staged *bytes,
                   uint64_t expected, int64_t deadline_ms, size_t *taken, struct object_error *error)
{
    CS_LOCKED(&writer->lock);
    int result = is_stream(writer, bytes->size, expected);

    *taken = 0;
    while (result > 0 && *taken < bytes->size && (result = await_row(writer, deadline_ms, error)) > 0)
        *taken += add_piece(writer, delivery, bytes->bytes + *taken, bytes->size - *taken);
    return result < 0 ? -1 : delivery_check(delivery, error);
}

static void note_end(struct row_writer *writer, struct delivery *delivery)
{
    if (delivery->streams)
        pthread_cond_signal(&writer->has_work);
    writer->streaming -= delivery->streams;
    delivery->streams = false;
}

int row_writer_finish(struct row_writer *writer, struct delivery *delivery, int64_t deadline_ms,
                      struct object_error *error)
{
    CS_LOCKED(&writer->lock);
    int result = 0;

    note_end(writer, delivery);
    delivery->waiting_since_ms = cs_now_ms();
    writer->waiting++;
    while (delivery->in_rows > 0 && result == 0)
        result = await_progress(writer, deadline_ms, error);
    writer->waiting--;
    delivery->waiting_since_ms = 0;
    return result;
}

void row_writer_abandon(struct row_writer *writer, struct delivery *delivery)
{
    CS_LOCKED(&writer->lock);

    note_end(writer, delivery);
}

uint64_t row_writer_written_bytes(struct row_writer *writer)
{
    CS_LOCKED(&writer->lock);

    return writer->written_bytes;
}

/* Its life */

struct row_writer *row_writer_new(struct packs *packs, struct committer *committer,
                                  struct lease_keeper *keeper)
{
    struct row_writer *writer = cs_alloc(1, sizeof *writer);

    writer->packs = packs;
    writer->committer = committer;
    writer->keeper = keeper;
    writer->segment = packs->segment_bytes;
    writer->second_ms = packs->backend->second_ms;
    pthread_mutex_init(&writer->lock, NULL);
    pthread_cond_init(&writer->has_work, NULL);
    pthread_cond_init(&writer->progressed, NULL);
    return writer;
}

void row_writer_interrupt(struct row_writer *writer)
{
    CS_LOCKED(&writer->lock);

    writer->stopping = true;
    pthread_cond_broadcast(&writer->has_work);
    pthread_cond_broadcast(&writer->progressed);
}

void row_writer_stop(struct row_writer *writer)
{
    struct cs_error stopped;

    row_writer_interrupt(writer);
    for (size_t i = 0; i < writer->worker_count; i++)
        pthread_join(writer->workers[i], NULL);
    cs_error_set(&stopped, CS_UNAVAILABLE, 0, "this gateway has stopped owning the object store");

    CS_LOCKED(&writer->lock);

    while (writer->row_count > 0) {
        if (writer->rows[0]->copies > 0)
            pthread_cond_wait(&writer->progressed, &writer->lock);
        else
            conclude_row(writer, writer->rows[0], &stopped);
    }
    end_stream(writer);
}

void row_writer_free(struct row_writer *writer)
{
    free(writer);
}
