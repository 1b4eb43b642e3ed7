/* What a store reports of itself: failures, damage and the last commit. */
#include <inttypes.h>

#include "common/base/memory.h"
#include "endpoint/store/private.h"

int store_usable(struct store *store, struct cs_error *error)
{
    CS_LOCKED(&store->status_lock);

    if (!store->status.failed)
        return 0;
    *error = store->status.trouble;
    return -1;
}

int store_check_range(const struct store *store, uint64_t size, uint64_t offset, struct cs_error *error)
{
    uint64_t end = store->layout.segments * CS_SEGMENT_BYTES;

    if (offset > end || size > end - offset)
        return cs_fail(error, CS_INVALID, "%" PRIu64 " bytes at %" PRIu64 " lie beyond the end of disk %s",
                       size, offset, store->label.name);
    return 0;
}

void store_notice(const struct store *store, const char *text)
{
    if (store->options.notice)
        store->options.notice(store->options.context, text);
}

int store_abandon(struct store *store, int result, const char *doing, struct cs_error *error)
{
    CS_LOCKED(&store->status_lock);

    cs_fail_errno(error, -result, "cannot %s disk %s", doing, store->label.name);
    error->code = CS_UNAVAILABLE;
    if (!store->status.failed)
        store_notice(store, error->message);
    store->status.failed = true;
    store->status.trouble = *error;
    return -1;
}

int store_device_error(struct store *store, int result, const char *doing, struct cs_error *error)
{
    if (cs_code_of_errno(-result) == CS_UNAVAILABLE)
        return store_abandon(store, result, doing, error);
    cs_fail_errno(error, -result, "cannot %s disk %s", doing, store->label.name);
    return error->code == CS_FULL ? cs_hint(error, "make room in the filesystem that holds its image") : -1;
}

void store_note_trouble(struct store *store, const struct cs_error *trouble)
{
    CS_LOCKED(&store->status_lock);

    if (store->status.failed || store->status.trouble.code == (trouble ? trouble->code : CS_OK))
        return;
    store->status.trouble = trouble ? *trouble : (struct cs_error){.code = CS_OK};
    store_notice(store, trouble ? trouble->message : "it can be written again");
}

void store_note_sequence(struct store *store)
{
    CS_LOCKED(&store->status_lock);

    store->status.sequence = store->journal.sequence;
}

void store_note_damage(struct store *store, uint64_t key, uint32_t pages, uint32_t bad)
{
    CS_LOCKED(&store->status_lock);
    unsigned page;

    if (store->status.damage.count || bad)
        store_notice(store, NULL);
    for (uint32_t left = store->status.damage.count ? pages : bad; pages_next(&left, &page);)
        (bad & page_bit(page) ? cs_ranges_add : cs_ranges_remove)(
            &store->status.damage, key_offset(key) + page * PAGE_BYTES, PAGE_BYTES);
}

void store_note_rot(struct store *store, uint64_t key, uint32_t rotten, uint32_t sound)
{
    CS_LOCKED(&store->status_lock);
    unsigned page;

    for (uint32_t left = store->rot.count ? rotten | sound : rotten; pages_next(&left, &page);)
        (rotten & page_bit(page) ? cs_ranges_add : cs_ranges_remove)(
            &store->rot, key_offset(key) + page * PAGE_BYTES, PAGE_BYTES);
}

void store_forget_rot(struct store *store, uint64_t first_segment, uint64_t segments)
{
    CS_LOCKED(&store->status_lock);

    cs_ranges_remove(&store->rot, first_segment * CS_SEGMENT_BYTES, segments * CS_SEGMENT_BYTES);
}

static bool has_rot(const struct store *store, uint64_t key)
{
    foreach (const struct cs_range *range, IN_ARRAY(store->rot.items, store->rot.count))
        if (range->offset < key_offset(key) + CS_BLOCK_BYTES &&
            key_offset(key) < range->offset + range->length)
            return true;
    return false;
}

void store_note_rewrite(struct store *store, uint64_t key, uint32_t pages)
{
    CS_LOCKED(&store->status_lock);
    unsigned page;

    if (!has_rot(store, key))
        return;
    while (pages_next(&pages, &page))
        cs_ranges_remove(&store->rot, key_offset(key) + page * PAGE_BYTES, PAGE_BYTES);
    store->status.repaired_blocks += !has_rot(store, key);
}

void store_note_readable(struct store *store, uint64_t size, uint64_t offset)
{
    CS_LOCKED(&store->status_lock);

    if (store->status.damage.count == 0)
        return;

    struct cs_ranges before = store->status.damage;

    cs_ranges_remove(&store->status.damage, offset, size);
    cs_ranges_remove(&store->rot, offset, size);
    if (!cs_ranges_equal(&before, &store->status.damage))
        store_notice(store, NULL);
}

int store_map_is_unreadable(struct store *store, uint64_t segment, struct cs_error *error)
{
    cs_fail(error, CS_DAMAGED,
            "disk %s cannot read its map of segment %" PRIu64 ", so nothing there is changed",
            store->label.name, segment);
    cs_hint(error, "check its cable and bridge, and try again; if it stays so, replace the disk");
    store_note_trouble(store, error);
    return -1;
}

void store_forget_damage(struct store *store, uint64_t first_segment, uint64_t segments)
{
    CS_LOCKED(&store->status_lock);

    cs_ranges_remove(&store->status.damage, first_segment * CS_SEGMENT_BYTES, segments * CS_SEGMENT_BYTES);
}

void store_status(struct store *store, struct store_status *status)
{
    CS_LOCKED(&store->status_lock);

    *status = store->status;
    status->repaired_metadata = store->mirror.repaired;
    status->read_errors = store->mirror.read_errors;
}
