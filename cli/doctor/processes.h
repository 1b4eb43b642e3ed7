/* Who runs, and who has what open, from /proc. Only root sees the descriptors of other users' processes. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct process {
    pid_t pid; /* 0 if there is none */
    pid_t parent;
    char name[16]; /* the start of its program's */
};

struct process process_of(pid_t pid);
bool process_is(const struct process *process, const char *program);
bool process_is_among(const struct process *process, const char *const *programs);
struct process process_named(const char *program);
/* One with a descriptor whose link reads `target`: a real path, or "socket:[INODE]". One that is none
 * of the programs `expected`, which end with NULL, comes first. */
struct process process_holding(const char *target, const char *const *expected);

/* The first line of a file under /proc or /sys, or nothing if it cannot be read. */
struct attribute {
    char text[512];
};

struct attribute attribute_of(const char *directory, const char *name);
