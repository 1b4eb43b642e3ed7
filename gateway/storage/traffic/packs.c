#include "gateway/storage/traffic/packs.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    SHORT_SHARE = 10, /* room is short when less than this part of the cluster is free */
    REFUSAL_SECONDS = 2,
};

static int compare_numbers(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;

    return (a > b) - (a < b);
}

/* The table */

static size_t place_of(const struct packs *packs, uint64_t number)
{
    size_t low = 0;

    for (size_t high = packs->count; low < high;) {
        size_t middle = low + (high - low) / 2;

        if (packs->all[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct pack *packs_find(const struct packs *packs, uint64_t number)
{
    size_t at = place_of(packs, number);

    return at < packs->count && packs->all[at]->number == number ? packs->all[at] : NULL;
}

static struct pack *insert(struct packs *packs, uint64_t number)
{
    size_t at = place_of(packs, number);

    packs->all = cs_resize(packs->all, packs->count + 1, sizeof(struct pack *));
    memmove(packs->all + at + 1, packs->all + at, (packs->count++ - at) * sizeof(struct pack *));
    packs->all[at] = cs_duplicate(&(struct pack){.number = number, .tail.offset = FIRST_COMMIT_AT}, 1,
                                  sizeof(struct pack));
    packs->last_number = cs_max(packs->last_number, number);
    return packs->all[at];
}

void packs_forget(struct packs *packs, struct pack *pack)
{
    size_t at = place_of(packs, pack->number);

    memmove(packs->all + at, packs->all + at + 1, (--packs->count - at) * sizeof(struct pack *));
    free(pack);
}

static struct pack *insert_volume(struct packs *packs, const struct pack_volume *volume, uint64_t row_set)
{
    struct pack *pack = insert(packs, pack_name_parse(volume->name, &(bool){0}));

    pack->entry = (struct pack_entry){.volume = volume->id, .row_set = row_set, .size = volume->size};
    pack->volume = *volume;
    pack->changed = true;
    return pack;
}

void packs_add(struct packs *packs, const struct pack_volume *volume, uint64_t row_set)
{
    CS_LOCKED(&packs->lock);

    insert_volume(packs, volume, row_set)->streaming = row_set != 0;
    packs->power.free_bytes -= cs_min(packs->power.free_bytes, volume->size);
}

uint64_t packs_take_numbers(struct packs *packs, size_t count)
{
    CS_LOCKED(&packs->lock);

    packs->last_number += count;
    return packs->last_number - count + 1;
}

void packs_note_failure(struct packs *packs, uint64_t first, size_t count, const struct cs_error *failure)
{
    CS_LOCKED(&packs->lock);

    for (size_t i = 0; i < count && failure->code != CS_FULL; i++) {
        if (packs->unanswered_count == UNANSWERED_MAX)
            memmove(packs->unanswered, packs->unanswered + 1, --packs->unanswered_count * sizeof first);
        packs->unanswered[packs->unanswered_count++] = first + i;
    }
}

void pack_close(struct pack *pack)
{
    pack->changed |= !pack->entry.closed;
    pack->entry.closed = true;
}

bool pack_is_open_log(const struct pack *pack)
{
    return !pack->entry.closed && !pack->entry.row_set;
}

bool packs_locate(struct packs *packs, uint64_t number, struct pack_volume *volume, bool *asleep)
{
    CS_LOCKED(&packs->lock);
    const struct pack *pack = packs_find(packs, number);

    if (!pack)
        return false;
    *volume = pack->volume;
    *asleep = packs_disk_is_asleep(packs, volume->disks.disks[0]);
    return true;
}

/* What the Master says */

static bool take_unanswered(struct packs *packs, uint64_t number)
{
    for (size_t i = 0; i < packs->unanswered_count; i++) {
        if (packs->unanswered[i] == number) {
            memmove(packs->unanswered + i, packs->unanswered + i + 1,
                    (--packs->unanswered_count - i) * sizeof number);
            return true;
        }
    }
    return false;
}

static void note_volumes(struct packs *packs, const struct volume_survey *survey)
{
    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count)) {
        bool in_row_set;
        uint64_t number = pack_name_parse(volume->name, &in_row_set);
        struct pack *pack = packs_find(packs, number);

        if (pack && cs_id_equal(&pack->entry.volume, &volume->id))
            pack->volume = *volume;
        else if (!pack && take_unanswered(packs, number))
            insert_volume(packs, volume, in_row_set ? number : 0)->entry.closed = true;
    }
    packs->write_sets = cs_resize(packs->write_sets, survey->write_set_count + 1, sizeof *packs->write_sets);
    packs->write_set_count = survey->write_set_count;
    for (size_t i = 0; i < survey->write_set_count; i++)
        packs->write_sets[i] = survey->write_sets[i];
}

static bool is_due(struct packs *packs, const int64_t *last_ms, int64_t age_ms)
{
    CS_LOCKED(&packs->lock);

    return *last_ms == 0 || cs_now_ms() - *last_ms >= age_ms;
}

void packs_refresh_volumes(struct packs *packs, int64_t age_ms)
{
    CS_AUTO(volume_survey) survey = {0};

    if (!is_due(packs, &packs->listed_ms, age_ms) ||
        packs->backend->ops->list(packs->backend, &survey, CS_IGNORED) < 0)
        return;

    CS_LOCKED(&packs->lock);

    note_volumes(packs, &survey);
    packs->listed_ms = cs_now_ms();
}

void packs_refresh_power(struct packs *packs, int64_t age_ms)
{
    struct power_survey survey = {0};
    int64_t start = cs_now_ms();

    if (!is_due(packs, &packs->looked_ms, age_ms) ||
        packs->backend->ops->look_at_power(packs->backend, &survey, CS_IGNORED) < 0)
        return;
    if (survey.asleep_count > 0)
        qsort(survey.asleep, survey.asleep_count, sizeof *survey.asleep, compare_numbers);

    CS_LOCKED(&packs->lock);

    if (start < packs->looked_ms) {
        free(survey.asleep);
        return;
    }
    if (survey.free_bytes > packs->power.free_bytes && packs->refused_ms < start) {
        packs->full = false;
        packs->refused_ms = 0;
    }
    free(packs->power.asleep);
    packs->power = survey;
    packs->looked_ms = start;
}

bool packs_disk_is_asleep(const struct packs *packs, uint64_t disk)
{
    return packs->power.asleep_count > 0 &&
           bsearch(&disk, packs->power.asleep, packs->power.asleep_count, sizeof disk, compare_numbers);
}

size_t packs_count_asleep(const struct packs *packs, const struct write_set *disks)
{
    size_t count = 0;

    for (size_t i = 0; i < disks->count; i++)
        count += packs_disk_is_asleep(packs, disks->disks[i]);
    return count;
}

size_t packs_budget(struct packs *packs)
{
    CS_LOCKED(&packs->lock);

    return packs->power.budget;
}

bool packs_find_awake_log(struct packs *packs, uint64_t *disk)
{
    CS_LOCKED(&packs->lock);

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        if (pack_is_open_log(pack) && packs_count_asleep(packs, &pack->volume.disks) == 0) {
            *disk = pack->volume.disks.disks[0];
            return true;
        }
    }
    return false;
}

bool packs_log_is_awake(struct packs *packs)
{
    return packs_find_awake_log(packs, &(uint64_t){0});
}

bool packs_were_just_refused(const struct packs *packs)
{
    return packs->refused_ms &&
           cs_now_ms() - packs->refused_ms < (int64_t)REFUSAL_SECONDS * packs->backend->second_ms;
}

bool packs_room_is_short(const struct packs *packs)
{
    return packs->full || (!packs->power.room_is_away &&
                           packs->power.free_bytes < packs->power.capacity_bytes / SHORT_SHARE);
}

/* Users */

void packs_begin_lookup(struct packs *packs, struct lookup *lookup)
{
    CS_LOCKED(&packs->lock);

    *lookup = (struct lookup){packs->head.sequence, packs->lookups, &packs->lookups};
    if (lookup->next)
        lookup->next->link = &lookup->next;
    packs->lookups = lookup;
}

void packs_end_lookup(struct packs *packs, struct lookup *lookup)
{
    CS_LOCKED(&packs->lock);

    if (!lookup->link)
        return;
    *lookup->link = lookup->next;
    if (lookup->next)
        lookup->next->link = lookup->link;
    lookup->link = NULL;
}

void packs_pin(struct packs *packs, const struct slice *slices, size_t count, int change)
{
    CS_LOCKED(&packs->lock);

    foreach (const struct slice *slice, IN_ARRAY(slices, count)) {
        struct pack *pack = packs_find(packs, slice->piece.pack);

        if (pack)
            pack->pins += (size_t)change;
    }
}

bool pack_is_unused(const struct packs *packs, const struct pack *pack)
{
    for (const struct lookup *lookup = packs->lookups; lookup; lookup = lookup->next)
        if (lookup->sequence < pack->emptied_at)
            return false;
    return pack->entry.closed && pack->entry.live == 0 && pack->pins == 0 && !pack->streaming;
}

/* Commits */

void packs_store(struct packs *packs, struct transaction *transaction, struct stored_packs *stored)
{
    CS_LOCKED(&packs->lock);

    foreach (struct pack *pack, IN_POINTERS(packs->all, packs->count)) {
        int64_t change = transaction_live_change(transaction, pack->number);

        if (pack->retired || (!pack->changed && !cs_table_get(&transaction->live_changes, pack->number)))
            continue;

        struct pack_entry entry = pack->entry;

        entry.live += (uint64_t)change;
        pack_entry_put(transaction->view, pack->number, &entry);
        pack->changed = false;
        *CS_APPEND(stored->numbers, stored->count) = pack->number;
    }
    stored->last_number = packs->last_number;
    if (packs->last_number != packs->last_stored_number)
        last_pack_put(transaction->view, packs->last_number);
}

void packs_conclude(struct packs *packs, const struct transaction *transaction, struct stored_packs *stored,
                    const struct commit_header *header, const struct log_head *head)
{
    CS_LOCKED(&packs->lock);

    for (size_t i = 0; i < stored->count; i++) {
        struct pack *pack = packs_find(packs, stored->numbers[i]);

        pack->changed |= !header;
        if (header && cs_table_get(&transaction->live_changes, pack->number)) {
            pack->entry.live += (uint64_t)transaction_live_change(transaction, pack->number);
            pack->emptied_at = header->sequence;
        }
    }
    if (header) {
        packs_find(packs, header->pack)->tail =
            (struct log_tail){header->offset + commit_size(header), header->sequence};
        packs->head = *head;
        packs->last_stored_number = stored->last_number;
    }
    free(stored->numbers);
    *stored = (struct stored_packs){0};
}

/* Its life */

static void load_entries(struct packs *packs, struct view *view)
{
    CS_AUTO(cursor) cursor = {.view = view};
    struct key key;

    key_start(&key, SPACE_PACK, 0);
    for (cursor_seek(&cursor, &key, 1); cursor.found; cursor_next(&cursor)) {
        struct pack *pack = insert(packs, key_last_number(cursor.key));

        pack_entry_decode(view, cursor.value, &pack->entry);
        pack->tail = log_tail_get(view, pack->number);
        pack->volume = (struct pack_volume){.id = pack->entry.volume, .size = pack->entry.size};
        pack_name_format(pack->number, pack->entry.row_set, pack->volume.name);
    }
}

/* Nothing refers to a volume without an entry: its owner stopped just after making it, or just before
 * deleting it. */
static void adopt_strays(struct packs *packs, const struct volume_survey *survey)
{
    foreach (const struct pack_volume *volume, IN_ARRAY(survey->volumes, survey->count)) {
        bool in_row_set;
        uint64_t number = pack_name_parse(volume->name, &in_row_set);

        if (number != 0 && !packs_find(packs, number))
            insert_volume(packs, volume, in_row_set ? number : 0)->entry.closed =
                in_row_set || number <= packs->last_stored_number;
    }
}

int packs_open(struct packs *packs, struct store_backend *backend, struct index *index,
               const struct volume_survey *survey, struct cs_error *error)
{
    SCOPED_VIEW struct view *view = index_read(index);

    *packs = (struct packs){.backend = backend,
                            .segment_bytes = backend->linker->segment_bytes,
                            .head = log_head_get(view),
                            .checkpoint = checkpoint_mark_get(view),
                            .index_bytes = view_size(view),
                            .last_stored_number = last_pack_get(view),
                            .listed_ms = cs_now_ms(),
                            .power.budget = SIZE_MAX};
    pthread_mutex_init(&packs->lock, NULL);
    packs->last_number = packs->last_stored_number;
    if (packs->head.sequence == 0)
        packs->head.store = cs_id_random();
    load_entries(packs, view);
    adopt_strays(packs, survey);
    note_volumes(packs, survey);
    packs_refresh_power(packs, 0);
    return view_check(view, error);
}

void packs_clear(struct packs *packs)
{
    for (size_t i = 0; i < packs->count; i++)
        free(packs->all[i]);
    free(packs->all);
    free(packs->write_sets);
    free(packs->power.asleep);
    *packs = (struct packs){0};
}
