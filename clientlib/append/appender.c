#include "clientlib/append/appender.h"

#include <stdlib.h>
#include <string.h>

#include "clientlib/background.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    WORKERS = 4,
    ROWS_MAX = 24,
    ROWS_LEAST = 12,    /* that may be held, however wide they are */
    ROWS_TO_SPARE = 6,  /* that can be filled and sent during a commit */
    COMMIT_LEAST = 8,   /* rows, except at the end */
    COMMIT_SPACING = 8, /* times as long as a commit takes lies before one that is early */
    REFUSALS_MAX = 2,   /* after so many commits have failed, a row is written without one */
    CHANNELS_KEPT = 16,
};

#define HELD_BYTES_MAX CS_GIB

/* The volumes of a target, with their link. */
struct channel {
    struct link *link;
    char *names[APPEND_COLUMNS_MAX];
    size_t count;
    bool unsettled;
};

/* What one request writes: the same range of each volume, within a segment. */
struct row {
    enum {
        ROW_FILLING, /* the caller's own, and so are its range and its bytes */
        ROW_READY,
        ROW_SENDING,
        ROW_SENT,
        ROW_COMMITTING,
    } state;
    struct channel *channel;
    struct cs_range range;
    uint8_t *message;
    uint64_t tag;
    unsigned refusals;
    int64_t begun_ms;
};

struct appender {
    struct linker *linker;
    pthread_t workers[WORKERS];
    size_t worker_count; /* with none, the caller works whenever it would wait */

    /* The caller's own. */
    struct channel *channels[CHANNELS_KEPT];
    size_t channel_count;
    struct row *filling; /* or NULL */
    struct append_address next;
    uint64_t end;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct channel *target;     /* or NULL. Only the caller changes it */
    struct row *rows[ROWS_MAX]; /* the oldest first */
    size_t row_count;
    uint8_t *spares[ROWS_MAX]; /* messages for the target's width */
    size_t spare_count;
    size_t spare_columns;
    bool has_answer;      /* a row has been written since it was last aimed without a backlog */
    uint64_t excused;     /* bytes of the backlog that are owed to a spin-up */
    int64_t commit_ms;    /* how long the last commit took */
    int64_t committed_ms; /* when it ended */
    bool closing;
    struct cs_error failure;
};

/* The work. All of this is called with the lock, which it lets go while it uses a link. */

/* A narrow stream is in no hurry, and should take little memory. */
static size_t rows_allowed(const struct appender *appender, size_t columns)
{
    if (columns == 1)
        return COMMIT_LEAST + ROWS_TO_SPARE;
    return cs_max(ROWS_LEAST, cs_min(ROWS_MAX, HELD_BYTES_MAX / (columns * appender->linker->segment_bytes)));
}

/* Of the narrow rows, whichever volume they are for: a stream does not slow down where a volume ends. */
static uint64_t backlog_of(const struct appender *appender, int64_t *since_ms)
{
    uint64_t bytes = 0;

    for (size_t i = appender->row_count; i-- > 0;) {
        const struct row *row = appender->rows[i];

        if (row->channel->count == 1 && (row->state == ROW_READY || row->state == ROW_SENDING)) {
            bytes += row->range.length;
            *since_ms = row->begun_ms;
        }
    }
    return bytes;
}

static void retire(struct appender *appender, struct row *row)
{
    size_t kept = 0;

    for (size_t i = 0; i < appender->row_count; i++)
        if (appender->rows[i] != row)
            appender->rows[kept++] = appender->rows[i];
    appender->row_count = kept;
    if (row->channel->count == appender->spare_columns)
        appender->spares[appender->spare_count++] = row->message;
    else
        free(row->message);
    free(row);
}

static void note_answer(struct appender *appender, int64_t took_ms)
{
    uint64_t backlog = backlog_of(appender, &(int64_t){0});

    if (!appender->has_answer &&
        took_ms > (int64_t)appender->linker->outrun_segments * appender->linker->segment_ms)
        appender->excused = COMMIT_LEAST * appender->linker->segment_bytes;
    appender->excused = cs_min(appender->excused, backlog);
    appender->has_answer = true;
}

static void note_failure(struct appender *appender, const struct cs_error *error)
{
    if (appender->failure.code == CS_OK)
        appender->failure = *error;
}

static void send_row(struct appender *appender, struct row *row)
{
    struct link *link = row->channel->link;
    bool is_whole = row->range.length == appender->linker->segment_bytes && row->refusals < REFUSALS_MAX;
    int64_t start = cs_now_ms();
    struct cs_error error;
    uint64_t tag = 0;

    row->state = ROW_SENDING;
    pthread_mutex_unlock(&appender->lock);

    int result = link->ops->write(link, row->message, row->range, is_whole ? &tag : NULL, &error);

    pthread_mutex_lock(&appender->lock);
    row->state = ROW_SENT;
    row->tag = tag;
    note_answer(appender, cs_now_ms() - start);
    if (result < 0)
        note_failure(appender, &error);
    else if (tag == 0)
        retire(appender, row);
}

/* Where commits are quick, few rows need be held. The first finds that out. */
static bool may_commit_early(const struct appender *appender, uint64_t bytes)
{
    uint64_t least = appender->linker->early_commit_bytes;

    return least > 0 && bytes >= least &&
           cs_now_ms() - appender->committed_ms >= COMMIT_SPACING * appender->commit_ms;
}

static bool commit_is_due(const struct appender *appender, const struct channel *channel)
{
    size_t counts[ROW_COMMITTING + 1] = {0};

    for (size_t i = 0; i < appender->row_count; i++)
        counts[appender->rows[i]->state] += appender->rows[i]->channel == channel;
    if (counts[ROW_COMMITTING] > 0)
        return false;
    return counts[ROW_SENT] >= cs_max(COMMIT_LEAST, rows_allowed(appender, channel->count) - ROWS_TO_SPARE) ||
           may_commit_early(appender, counts[ROW_SENT] * channel->count * appender->linker->segment_bytes) ||
           (channel != appender->target && counts[ROW_READY] + counts[ROW_SENDING] == 0);
}

static int compare_tickets(const void *left, const void *right)
{
    const struct append_ticket *a = left;
    const struct append_ticket *b = right;

    return (a->offset > b->offset) - (a->offset < b->offset);
}

static void commit_rows(struct appender *appender, const struct channel *channel)
{
    struct append_ticket tickets[ROWS_MAX];
    struct row *rows[ROWS_MAX];
    struct cs_error error;
    size_t count = 0;

    for (size_t i = 0; i < appender->row_count; i++) {
        struct row *row = appender->rows[i];

        if (row->channel == channel && row->state == ROW_SENT) {
            row->state = ROW_COMMITTING;
            tickets[count] = (struct append_ticket){row->range.offset, row->tag};
            rows[count++] = row;
        }
    }
    qsort(tickets, count, sizeof *tickets, compare_tickets);
    pthread_mutex_unlock(&appender->lock);

    int64_t start = cs_now_ms();
    int result = channel->link->ops->commit(channel->link, tickets, count, &error);

    pthread_mutex_lock(&appender->lock);
    appender->committed_ms = cs_now_ms();
    appender->commit_ms = appender->committed_ms - start;
    if (result < 0)
        note_failure(appender, &error);
    for (size_t i = 0; i < count; i++) {
        rows[i]->state = ROW_READY;
        rows[i]->refusals++;
        if (result == 0)
            retire(appender, rows[i]);
    }
}

/* Returns whether there was anything to do. */
static bool work_once(struct appender *appender)
{
    struct row *chosen = NULL;

    for (size_t i = 0; i < appender->row_count && !chosen; i++)
        if (appender->rows[i]->state == ROW_SENT && commit_is_due(appender, appender->rows[i]->channel))
            chosen = appender->rows[i];
    for (size_t i = 0; i < appender->row_count && !chosen; i++)
        if (appender->rows[i]->state == ROW_READY)
            chosen = appender->rows[i];
    if (!chosen || appender->failure.code != CS_OK)
        return false;
    if (chosen->state == ROW_SENT)
        commit_rows(appender, chosen->channel);
    else
        send_row(appender, chosen);
    pthread_cond_broadcast(&appender->changed);
    return true;
}

static void *work(void *argument)
{
    struct appender *appender = argument;
    CS_LOCKED(&appender->lock);

    while (!appender->closing)
        if (!work_once(appender))
            pthread_cond_wait(&appender->changed, &appender->lock);
    return NULL;
}

/* More of them than there are workers would only take memory. */
static bool has_enough_wide_rows_to_send(const struct appender *appender)
{
    size_t count = 0;

    for (size_t i = 0; i < appender->row_count; i++)
        count += appender->rows[i]->channel->count > 1 && appender->rows[i]->state < ROW_SENT;
    return count >= WORKERS;
}

/* Until no more than `most` rows are held. */
static int await_rows(struct appender *appender, size_t most, struct cs_error *error)
{
    while (appender->failure.code == CS_OK &&
           (appender->row_count > most || has_enough_wide_rows_to_send(appender)))
        if (appender->worker_count > 0 || !work_once(appender))
            pthread_cond_wait(&appender->changed, &appender->lock);
    if (appender->failure.code == CS_OK)
        return 0;
    *error = appender->failure;
    return -1;
}

/* Filling */

static size_t rows_beside(const struct appender *appender, size_t columns)
{
    for (size_t i = 0; i < appender->row_count; i++)
        columns = cs_max(columns, appender->rows[i]->channel->count);
    return rows_allowed(appender, columns) - 1;
}

static void drop_spares(struct appender *appender)
{
    while (appender->spare_count > 0)
        free(appender->spares[--appender->spare_count]);
}

static int begin_row(struct appender *appender, struct cs_error *error)
{
    CS_LOCKED(&appender->lock);
    struct channel *channel = appender->target;

    if (await_rows(appender, rows_beside(appender, channel->count), error) < 0)
        return -1;
    if (appender->spare_columns != channel->count)
        drop_spares(appender);
    appender->spare_columns = channel->count;

    struct row row = {.channel = channel, .range.offset = appender->next.offset, .begun_ms = cs_now_ms()};

    row.message = appender->spare_count > 0
                      ? appender->spares[--appender->spare_count]
                      : cs_alloc_large(LINK_HEADROOM + channel->count * appender->linker->segment_bytes);
    appender->filling = appender->rows[appender->row_count++] = cs_duplicate(&row, 1, sizeof row);
    channel->unsettled = true;
    return 0;
}

/* Where the next byte goes in the row that is being filled. */
static size_t filled_bytes(const struct appender *appender)
{
    return appender->next.column * appender->linker->segment_bytes + appender->next.offset -
           appender->filling->range.offset;
}

static void end_row(struct appender *appender)
{
    struct row *row = appender->filling;
    uint64_t segment = appender->linker->segment_bytes;
    size_t filled = filled_bytes(appender);

    row->range.length = row->channel->count > 1 ? segment : filled;
    memset(row->message + LINK_HEADROOM + filled, 0, row->channel->count * row->range.length - filled);
    appender->next = (struct append_address){0, row->range.offset + row->range.length};
    appender->filling = NULL;

    CS_LOCKED(&appender->lock);

    row->state = ROW_READY;
    pthread_cond_broadcast(&appender->changed);
}

/* The bytes of the present segment that are taken. It is all of them while a row set's full one is still
 * open. */
static uint64_t taken_of_segment(const struct appender *appender)
{
    if (appender->target->count > 1 && appender->filling)
        return appender->next.offset - appender->filling->range.offset;
    return appender->next.offset % appender->linker->segment_bytes;
}

bool appender_has_room(const struct appender *appender, size_t size)
{
    uint64_t segment = appender->linker->segment_bytes;

    if (!appender->target || (appender->target->count > 1 && size > segment))
        return false;
    if (appender->target->count == 1 || !appender->filling)
        return appender->next.offset + size <= appender->end;
    return taken_of_segment(appender) + size <= segment ||
           appender->next.column + 1 < appender->target->count ||
           appender->filling->range.offset + segment < appender->end;
}

static void skip_to_next_column(struct appender *appender)
{
    struct row *row = appender->filling;

    if (appender->next.column + 1 == row->channel->count) {
        end_row(appender);
        return;
    }
    memset(row->message + LINK_HEADROOM + filled_bytes(appender), 0,
           appender->linker->segment_bytes - taken_of_segment(appender));
    appender->next = (struct append_address){appender->next.column + 1, row->range.offset};
}

int appender_add(struct appender *appender, const void *bytes, size_t size, struct append_address *address,
                 struct cs_error *error)
{
    uint64_t segment = appender->linker->segment_bytes;
    bool is_wide = appender->target->count > 1;

    if (is_wide && taken_of_segment(appender) + size > segment)
        skip_to_next_column(appender);
    *address = appender->next;
    for (size_t done = 0, part; done < size; done += part) {
        if (!appender->filling && begin_row(appender, error) < 0)
            return -1;
        part = cs_min(size - done, segment - taken_of_segment(appender));
        memcpy(appender->filling->message + LINK_HEADROOM + filled_bytes(appender),
               (const char *)bytes + done, part);
        appender->next.offset += part;
        if (!is_wide && appender->next.offset % segment == 0)
            end_row(appender);
    }
    return 0;
}

/* Until a disk has answered it may be spinning up, so only the stream's own speed tells. */
bool appender_is_outrun(struct appender *appender)
{
    CS_LOCKED(&appender->lock);
    const struct linker *linker = appender->linker;
    int64_t since_ms = 0;
    uint64_t backlog = backlog_of(appender, &since_ms);

    if (backlog < appender->excused + linker->outrun_segments * linker->segment_bytes)
        return false;
    return appender->has_answer ||
           (uint64_t)(cs_now_ms() - since_ms) <= backlog / linker->segment_bytes * linker->segment_ms;
}

void appender_send(struct appender *appender)
{
    if (appender->filling)
        end_row(appender);

    CS_LOCKED(&appender->lock);

    appender->target = NULL;
    pthread_cond_broadcast(&appender->changed);
}

/* Channels */

static void channel_free(struct channel *channel)
{
    channel->link->ops->close(channel->link);
    for (size_t i = 0; i < channel->count; i++)
        free(channel->names[i]);
    free(channel);
}

static bool channel_leads_to(const struct channel *channel, const struct append_target *target)
{
    for (size_t i = 0; i < channel->count && channel->count == target->count; i++)
        if (strcmp(channel->names[i], target->names[i]) != 0)
            return false;
    return channel->count == target->count;
}

static struct channel *take_channel(struct appender *appender, const struct append_target *target)
{
    for (size_t i = 0; i < appender->channel_count; i++)
        if (channel_leads_to(appender->channels[i], target))
            return appender->channels[i];

    struct channel *channel = cs_alloc(1, sizeof *channel);

    channel->link = appender->linker->open(appender->linker, target->names, target->count);
    for (; channel->count < target->count; channel->count++)
        channel->names[channel->count] = cs_strdup(target->names[channel->count]);
    return appender->channels[appender->channel_count++] = channel;
}

static int await_all_rows(struct appender *appender, struct cs_error *error)
{
    CS_LOCKED(&appender->lock);

    return await_rows(appender, 0, error);
}

int appender_commit(struct appender *appender, struct cs_error *error)
{
    appender_send(appender);
    if (await_all_rows(appender, error) < 0)
        return -1;
    for (size_t i = 0; i < appender->channel_count; i++) {
        struct channel *channel = appender->channels[i];

        if (channel->unsettled && channel->link->ops->settle(channel->link, error) < 0)
            return -1;
        channel->unsettled = false;
    }
    return 0;
}

static void drop_channels(struct appender *appender)
{
    while (appender->channel_count > 0)
        channel_free(appender->channels[--appender->channel_count]);
}

int appender_aim(struct appender *appender, const struct append_target *target, struct cs_error *error)
{
    appender_send(appender);
    if (appender->channel_count == CHANNELS_KEPT) {
        if (appender_commit(appender, error) < 0)
            return -1;
        drop_channels(appender);
    }

    struct channel *channel = take_channel(appender, target);
    CS_LOCKED(&appender->lock);

    appender->target = channel;
    appender->next = (struct append_address){0, target->offset};
    appender->end = target->end;
    appender->has_answer &= backlog_of(appender, &(int64_t){0}) > 0;
    return 0;
}

/* Reading back */

/* Returns the row's bytes for this volume, and their range; or NULL. */
static const uint8_t *part_of_row(const struct appender *appender, const struct row *row, const char *name,
                                  struct cs_range *range)
{
    uint64_t segment = appender->linker->segment_bytes;
    size_t column = 0;

    while (column < row->channel->count && strcmp(row->channel->names[column], name) != 0)
        column++;
    if (column == row->channel->count || (row == appender->filling && column > appender->next.column))
        return NULL;
    *range = row->range;
    if (row == appender->filling)
        range->length = column < appender->next.column ? segment : appender->next.offset - range->offset;
    return row->message + LINK_HEADROOM + column * segment;
}

size_t appender_peek(struct appender *appender, const char *name, struct cs_range range, void *bytes,
                     bool *held)
{
    CS_LOCKED(&appender->lock);

    *held = false;
    for (size_t i = 0; i < appender->row_count && !*held; i++) {
        struct cs_range has = {0};
        const uint8_t *part = part_of_row(appender, appender->rows[i], name, &has);

        if (part && has.offset > range.offset) {
            range.length = cs_min(range.length, has.offset - range.offset);
        } else if (part && range.offset < has.offset + has.length) {
            range.length = cs_min(range.length, has.offset + has.length - range.offset);
            memcpy(bytes, part + (range.offset - has.offset), range.length);
            *held = true;
        }
    }
    return range.length;
}

/* Its life */

struct appender *appender_open(struct linker *linker)
{
    struct appender *appender = cs_alloc(1, sizeof *appender);
    struct cs_error fewer_will_do;

    appender->linker = linker;
    pthread_mutex_init(&appender->lock, NULL);
    pthread_cond_init(&appender->changed, NULL);
    while (linker->concurrent && appender->worker_count < WORKERS &&
           background_start(&appender->workers[appender->worker_count], work, appender, &fewer_will_do) == 0)
        appender->worker_count++;
    return appender;
}

static void ask_to_end(struct appender *appender)
{
    CS_LOCKED(&appender->lock);

    appender->closing = true;
    pthread_cond_broadcast(&appender->changed);
}

void appender_close(struct appender *appender)
{
    if (!appender)
        return;
    ask_to_end(appender);
    for (size_t i = 0; i < appender->worker_count; i++)
        pthread_join(appender->workers[i], NULL);
    while (appender->row_count > 0)
        retire(appender, appender->rows[0]);
    drop_spares(appender);
    drop_channels(appender);
    free(appender);
}
