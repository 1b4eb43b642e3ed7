#include "endpoint/host/heap.h"

#include <malloc.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "common/base/clock.h"

enum {
    INTERVAL_MS = 3000,
    BUSY_PERCENT = 3,
    GROWTH_BYTES = 512 << 20,
};

void heap_keep_freed(void)
{
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    mallopt(M_TOP_PAD, 64 << 20); /* or an arena's heap is unmapped whenever it is empty */
    mallopt(M_ARENA_MAX, 2);
}

void heap_trim_if_idle(struct heap_watch *watch)
{
    int64_t now_ms = cs_now_ms();
    struct timespec used;

    if (now_ms - watch->looked_ms < INTERVAL_MS || clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used) < 0)
        return;

    int64_t processor_ms = used.tv_sec * 1000 + used.tv_nsec / 1000000;
    bool is_busy = (processor_ms - watch->processor_ms) * 100 >= (now_ms - watch->looked_ms) * BUSY_PERCENT;

    if (watch->was_busy && !is_busy)
        malloc_trim(0);
    *watch = (struct heap_watch){now_ms, processor_ms, is_busy, watch->faults};
}

/* glibc 2.36 gives an aligned request only a chunk that is larger by the alignment. So it passes over the
 * buffers that a stream has freed, and the heap would grow by several bytes for each that is written. */
void heap_trim_if_grown(struct heap_watch *watch)
{
    struct rusage usage;

    if (getrusage(RUSAGE_SELF, &usage) < 0 ||
        (usage.ru_minflt - watch->faults) * sysconf(_SC_PAGESIZE) < GROWTH_BYTES)
        return;
    malloc_trim(0);
    watch->faults = usage.ru_minflt;
}
