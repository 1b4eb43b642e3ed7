/* A volume's bytes, laid end to end over regions. Any thread may call these. */
#pragma once

#include <stdatomic.h>

#include "common/records/records.h"
#include "endpoint/volume/row.h"

/* It starts empty, with one reference. */
struct volume *volume_new(const char *name);
struct volume *volume_share(struct volume *volume);
void volume_drop(struct volume *volume);

/* Gives it the key for the next volume_remap() to this record. With NULL it keeps the key that it has, if
 * that is the record's. Returns whether it can be read and written: all I/O fails while it lacks a key that
 * it needs. */
bool volume_unlock(struct volume *volume, const struct volume_record *record, const struct volume_key *key);

/* Lays the volume out as the record says, over regions that it takes over. I/O that has begun ends on the old
 * ones. The other extent of a move is passed to the maker as `&record->move.other`. */
typedef struct region *region_maker(void *context, const struct volume_record *record,
                                    const struct extent *extent);
void volume_remap(struct volume *volume, const struct volume_record *record, region_maker *make,
                  void *context);

uint64_t volume_size(struct volume *volume);

/* Both are 0 in a cluster of image files. */
struct spin_times {
    atomic_uint start_ms;     /* of one disk */
    atomic_uint allowance_ms; /* see spin_allowance_ms() */
};

/* From then on, I/O that cannot reach a disk or a host is held and tried again: for a minute and the
 * allowance, and beyond that while `orphaned`, since the volume may be served elsewhere by now. */
void volume_be_patient(struct volume *volume, const atomic_bool *orphaned, const struct spin_times *times);
/* How long one of its disks may take to start, or 0. */
unsigned volume_start_ms(const struct volume *volume);
/* For how long the oldest I/O has been held, or 0. */
int64_t volume_held_ms(struct volume *volume);
/* I/O is numbered as it comes. What is numbered below `number` is held no longer, and fails. */
uint64_t volume_next_number(struct volume *volume);
void volume_give_up_before(struct volume *volume, uint64_t number);

/* When I/O of a patient volume waits for a disk to spin up, the rest of its stripe is woken too, and for a
 * write the parity. */
struct wake_policy {
    unsigned max_spinning; /* or 0 */
    unsigned parity;       /* how many more disks a write waits for */
};

void volume_set_wake_policy(struct volume *volume, struct wake_policy policy);

/* Writes that overlap are made in the order in which they came, so one that is held for an initiator that has
 * logged in again cannot land on what that has written since.
 *
 * Errors name the volume and the bytes. NULL for `data` discards. */
int volume_read(struct volume *volume, void *buffer, uint64_t size, uint64_t offset, struct cs_error *error);
int volume_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset,
                 struct cs_error *error);

/* For a caller that tries again by itself: these never hold I/O. They keep their place among the writes
 * above.
 */
int volume_read_once(struct volume *volume, void *buffer, uint64_t size, uint64_t offset,
                     struct cs_error *error);
/* Writes the same range of up to CS_STRIPE_MAX different volumes, from `bytes` in turn. With `tag` the range
 * is a segment, and is written as a row if the volumes allow it: unless `*tag` is 0, it has yet to be
 * committed. A row is encrypted where it lies, so `bytes` may change. */
int volumes_write_once(struct volume *const *volumes, size_t count, uint8_t *bytes, struct cs_range range,
                       uint64_t *tag, struct cs_error *error);
/* As row_commit(), for tickets that rise and count segments of the volumes. */
int volumes_commit_rows(struct volume *const *volumes, size_t count, const struct row_ticket *tickets,
                        size_t ticket_count, struct cs_error *error);
/* Returns once parity has all that was written to a deferred volume. */
int volume_settle(struct volume *volume, struct cs_error *error);

/* Advances `*offset` to the next data (or hole), else to the end. What cannot be examined counts as data. */
void volume_seek(struct volume *volume, uint64_t *offset, bool data);

/* Never waits for a disk. */
void volume_unreadable(struct volume *volume, struct cs_ranges *ranges);
