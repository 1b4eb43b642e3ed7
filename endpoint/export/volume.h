/* A volume's bytes, laid end to end over regions. Any thread may call these. */
#pragma once

#include "common/name.h"
#include "endpoint/group/region.h"

struct volume_map {
    uint64_t size; /* the regions may hold more */
    struct region **regions;
    size_t count;
};

struct volume;

/* It starts empty, with one reference. */
struct volume *volume_new(const char *name);
struct volume *volume_share(struct volume *volume);
void volume_drop(struct volume *volume);

/* Takes over the map, and returns when nothing uses the old one, which it frees. */
void volume_remap(struct volume *volume, struct volume_map *map);

uint64_t volume_size(struct volume *volume);

/* Errors name the volume and the bytes. NULL for `data` discards. */
int volume_read(struct volume *volume, void *buffer, uint64_t size, uint64_t offset, struct cs_error *error);
int volume_write(struct volume *volume, const void *data, uint64_t size, uint64_t offset,
                 struct cs_error *error);

/* Advances `*offset` to the next data (or hole), else to the end. What cannot be examined counts as data. */
void volume_seek(struct volume *volume, uint64_t *offset, bool data);

/* Never waits for a disk. */
void volume_unreadable(struct volume *volume, struct cs_ranges *ranges);
