#include "gateway/storage/traffic/row_sets.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/storage/traffic/placement.h"

enum {
    WIDTH_MOST = 12,
    ROWS_LEAST = 64,
};

/* These are called with the lock. */

static struct write_set disks_of_log(const struct packs *packs)
{
    const struct pack *last = packs_find(packs, packs->head.pack);

    return last ? last->volume.disks : (struct write_set){0};
}

static size_t add_new_disks(uint64_t *disks, size_t count, const struct write_set *more)
{
    for (size_t i = 0; i < more->count; i++) {
        size_t at = 0;

        while (at < count && disks[at] != more->disks[i])
            at++;
        if (at == count)
            disks[count++] = more->disks[i];
    }
    return count;
}

static bool is_fit(const struct packs *packs, const struct row_set *set)
{
    uint64_t disks[(APPEND_COLUMNS_MAX + 1) * WRITE_SET_MAX];
    struct write_set log = disks_of_log(packs);
    size_t count = add_new_disks(disks, 0, &log);

    for (size_t i = 0; i < set->width; i++) {
        const struct pack_volume *volume = &packs_find(packs, set->packs[i])->volume;

        if (!volume->sound || !volume->row || volume->row != packs_find(packs, set->packs[0])->volume.row)
            return false;
        count = add_new_disks(disks, count, &volume->disks);
    }
    return set->width > 1 && count <= packs->power.budget &&
           set->next_offset + packs->segment_bytes <= set->end;
}

static void mark(struct packs *packs, const struct row_set *set, bool streaming, bool closes)
{
    for (size_t i = 0; i < set->width; i++) {
        struct pack *pack = packs_find(packs, set->packs[i]);

        pack->streaming = streaming;
        if (closes)
            pack_close(pack);
    }
}

static struct row_set gather(const struct packs *packs, uint64_t first)
{
    struct row_set set = {.end = UINT64_MAX};

    for (uint64_t number = first; number < first + APPEND_COLUMNS_MAX; number++) {
        const struct pack *pack = packs_find(packs, number);

        if (pack && pack->entry.row_set == first && !pack->entry.closed) {
            set.packs[set.width++] = number;
            set.next_offset = cs_max(set.next_offset, pack->entry.rows_end);
            set.end = cs_min(set.end, pack->entry.size);
        }
    }
    return set;
}

/* One that is not fit is closed. */
static bool claim(struct packs *packs, uint64_t first, struct row_set *set)
{
    *set = gather(packs, first);

    bool fit = is_fit(packs, set);

    mark(packs, set, fit, !fit);
    return fit;
}

/* Finding and making */

static bool find_open(struct packs *packs, struct row_set *set)
{
    CS_LOCKED(&packs->lock);

    foreach (const struct pack *pack, IN_POINTERS(packs->all, packs->count))
        if (pack->entry.row_set && !pack->entry.closed && !pack->streaming &&
            claim(packs, pack->entry.row_set, set))
            return true;
    return false;
}

/* The budget has to cover the parity, and the log's data disk. A set leaves room for the log to grow. */
static size_t plan(struct packs *packs, uint64_t *size)
{
    CS_LOCKED(&packs->lock);
    size_t others = disks_of_log(packs).count;

    *size = placement_pack_size(packs, ROWS_LEAST);
    if (others < 2 || packs->power.budget < others || packs_room_is_short(packs))
        return 0;
    return cs_min(cs_min(packs->power.budget - others, WIDTH_MOST), packs->power.free_bytes / 2 / *size);
}

static bool create(struct packs *packs, struct row_set *set)
{
    struct pack_volume volumes[WIDTH_MOST] = {0};
    uint64_t size = 0;
    size_t width = plan(packs, &size);

    if (width < 2)
        return false;

    uint64_t first = packs_take_numbers(packs, width);

    for (size_t i = 0; i < width; i++) {
        pack_name_format(first + i, true, volumes[i].name);
        volumes[i].size = size;
    }

    struct cs_error error;
    int made = packs->backend->ops->create_row_set(packs->backend, volumes, width, &error);

    if (made < 0)
        packs_note_failure(packs, first, width, &error);
    for (int i = 0; i < made; i++)
        packs_add(packs, &volumes[i], first);

    CS_LOCKED(&packs->lock);

    return made > 0 && claim(packs, first, set);
}

struct row_set *row_set_take(struct packs *packs)
{
    struct linker *linker = packs->backend->linker;
    char names[APPEND_COLUMNS_MAX][PACK_NAME_SIZE];
    const char *columns[APPEND_COLUMNS_MAX];
    struct row_set set;

    packs_refresh_power(packs, packs->backend->second_ms);
    packs_refresh_volumes(packs, packs->backend->second_ms);
    if (!find_open(packs, &set) && !create(packs, &set))
        return NULL;
    for (size_t i = 0; i < set.width; i++) {
        pack_name_format(set.packs[i], true, names[i]);
        columns[i] = names[i];
    }
    set.link = linker->open(linker, columns, set.width);
    return cs_duplicate(&set, 1, sizeof set);
}

void row_set_advance(struct packs *packs, struct row_set *set)
{
    CS_LOCKED(&packs->lock);

    set->next_offset += packs->segment_bytes;
    for (size_t i = 0; i < set->width; i++) {
        struct pack *pack = packs_find(packs, set->packs[i]);

        pack->entry.rows_end = set->next_offset;
        pack->changed = true;
    }
}

void row_set_give_back(struct packs *packs, struct row_set *set)
{
    set->link->ops->close(set->link);

    CS_LOCKED(&packs->lock);

    mark(packs, set, false, set->failed || set->next_offset + packs->segment_bytes > set->end);
    free(set);
}
