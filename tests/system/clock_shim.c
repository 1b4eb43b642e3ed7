/* Preloaded, it sets the wall clock off by the seconds in the file COLDSTORE_CLOCK_OFFSET: an int64_t that
 * the test may change at any time. The machine's own clock and the monotonic clocks stay as they are. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

/* NOLINTBEGIN(cppcoreguidelines-avoid-non-const-global-variables): the C library passes no context */
static const volatile int64_t *offset;
static int (*real_clock_gettime)(clockid_t clock, struct timespec *now);
/* NOLINTEND(cppcoreguidelines-avoid-non-const-global-variables) */

__attribute__((constructor)) static void start(void)
{
    const char *path = getenv("COLDSTORE_CLOCK_OFFSET");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;

    real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
    offset = mmap(NULL, sizeof *offset, PROT_READ, MAP_SHARED, fd, 0);
    if (offset == MAP_FAILED || !real_clock_gettime)
        abort();
    close(fd);
}

int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    if (!offset) /* the constructor of another library asks */
        start();

    int result = real_clock_gettime(clock_id, tp);

    if (result == 0 && (clock_id == CLOCK_REALTIME || clock_id == CLOCK_REALTIME_COARSE))
        tp->tv_sec += *offset;
    return result;
}

int gettimeofday(struct timeval *restrict tv, void *restrict tz)
{
    struct timespec now;
    int result = clock_gettime(CLOCK_REALTIME, &now);

    (void)tz;
    *tv = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return result;
}

time_t time(time_t *timer)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    if (timer)
        *timer = now.tv_sec;
    return now.tv_sec;
}
