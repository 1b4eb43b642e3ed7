/* For a daemon whose large buffers come and go all the time. Handing each back to the kernel would cost a
 * fault for each page, so it keeps them while it works. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Call it first. */
void heap_keep_freed(void);

/* It starts zeroed. */
struct heap_watch {
    int64_t looked_ms;
    int64_t processor_ms;
    bool was_busy;
    long faults; /* of pages, when growth was last given back */
};

/* Gives free memory back once the process has become idle. Call it every second or so. */
void heap_trim_if_idle(struct heap_watch *watch);
/* Gives back what is free whenever 512 MiB of new pages have been touched, busy or not. */
void heap_trim_if_grown(struct heap_watch *watch);
