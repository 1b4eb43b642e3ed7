/* Volumes on a simulated group, beside a model of what they should hold. Each data slot has two volumes of
 * one segment: a sync one, and a deferred one. */
#pragma once

#include "tests/unit/support/sim.h"

enum {
    STEPS = 24,
    SLOTS_MAX = 4,
    WINDOW_PAGES = 6,
    VERSIONS_MAX = 6 * STEPS,
};

/* The part of each volume that is used. It straddles two blocks. */
#define WINDOW_BYTES (WINDOW_PAGES * PAGE_BYTES)
#define WINDOW_START (CS_BLOCK_BYTES - WINDOW_BYTES / 2)

struct volume {
    unsigned slot;
    bool deferred;
    uint32_t surrogates;
    uint8_t bytes[WINDOW_BYTES]; /* as acknowledged */
    bool was_cleared;
    uint64_t versions[VERSIONS_MAX]; /* checksums of all that it has ever held */
    size_t version_count;
    const uint8_t *pending; /* what a row or a deletion that is under way gives it */
};

struct run {
    struct sim *sim;
    uint64_t seed;
    struct volume volumes[2 * SLOTS_MAX];
    size_t volume_count;
    const struct volume *being_written;
    uint8_t next[WINDOW_BYTES]; /* what that will hold */
    uint32_t harmed;            /* members whose disks have lost something, ever */
    unsigned pauses;
    unsigned crash_after; /* I/Os */
    unsigned fork_odds;
    bool every_subset;
    struct memory_disk *old_copy;
    struct cs_id copied;
    uint64_t
        outdated[GROUP_MEMBERS_MAX]; /* the admission that a member had when an old copy took its place */
    bool crafts;                     /* clients choose changes that have signature zero */
    struct memory_disk *old_flash;
    unsigned steer_after; /* writes */
    uint64_t forks;
    struct overlap *overlap;
    uint64_t overlaps; /* writes that came while another was between its phases */
    uint64_t rows;     /* that were written whole */
    uint64_t parked;   /* writes that were acknowledged from a surrogate */
    char fault[700];
};

/* Keeps the run's first fault. */
void blame(struct run *run, const char *format, ...) CS_PRINTF(2, 3);
void tell(const struct run *run, const char *what, uint64_t number);
unsigned pick(struct run *run, uint64_t bound);
unsigned width(const struct run *run);

struct volume *any_volume(struct run *run);
void remember(struct volume *volume, const uint8_t *bytes);
int read_pages(struct sim *sim, const struct volume *volume, unsigned first, unsigned count, uint8_t *bytes,
               struct cs_error *error);
/* Writes to part of the window, or to any. If that fails, `next` has what the volume may hold now. */
int try_write_at(struct run *run, struct volume *volume, uint64_t start, uint64_t size,
                 struct cs_error *error);
int try_write(struct run *run, struct volume *volume, struct cs_error *error);

/* These blame whatever goes wrong. */
void write_volume(struct run *run, struct volume *volume);
void write_with_crashes_at_its_steps(struct run *run);
/* For `on_io`: now and then checks what would be left without power, and without M disks. */
void fork_at_this_step(struct sim *sim, unsigned member);
void check_volume(struct run *run, struct volume *volume);
void check_all(struct run *run);
/* Byte for byte, on the disks of a group that is whole. */
void check_parity(struct run *run);

uint32_t faulty_members(const struct run *run);
bool can_spare(const struct run *run, unsigned member);
