/* Preloaded ahead of umockdev, so that a simulated device is opened by its real path. umockdev would want a
 * server for its ioctls, and end the process for the lack of one or at the 51st device. */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

int __open_2(const char *file, int oflag);

static bool is_simulated(const char *file)
{
    return strncmp(file, "/dev/sdz", strlen("/dev/sdz")) == 0 ||
           strncmp(file, "/dev/bus/usb/", strlen("/dev/bus/usb/")) == 0;
}

static int open_node(const char *file, int flags, mode_t mode)
{
    int (*next)(const char *, int, ...) = dlsym(RTLD_NEXT, "open64");
    const char *testbed = getenv("UMOCKDEV_DIR");
    char path[PATH_MAX];

    if (!testbed || !is_simulated(file))
        return next(file, flags, mode);
    if (snprintf(path, sizeof path, "%s%s", testbed, file) >= (int)sizeof path) {
        errno = ENAMETOOLONG;
        return -1;
    }
    return next(path, flags & ~O_CREAT);
}

int open(const char *file, int oflag, ...)
{
    va_list arguments;

    va_start(arguments, oflag);

    mode_t mode = oflag & O_CREAT || (oflag & O_TMPFILE) == O_TMPFILE ? va_arg(arguments, mode_t) : 0;

    va_end(arguments);
    return open_node(file, oflag, mode);
}

int __open_2(const char *file, int oflag)
{
    return open_node(file, oflag, 0);
}

/* umockdev works out a device's kind and number in static buffers, outside its lock. The lock here keeps out
 * only other calls of stat64(), so an answer counts once it has come twice. */
int stat64(const char *file, struct stat64 *buf)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    int (*next)(const char *, struct stat64 *) = dlsym(RTLD_NEXT, "stat64");

    if (!is_simulated(file))
        return next(file, buf);
    pthread_mutex_lock(&lock);

    struct stat64 former = {0};
    int result;

    while ((result = next(file, buf)) == 0 &&
           (buf->st_mode != former.st_mode || buf->st_rdev != former.st_rdev))
        former = *buf;
    pthread_mutex_unlock(&lock);
    return result;
}

extern __typeof__(open) open64 __attribute__((alias("open")));
extern __typeof__(__open_2) __open64_2 __attribute__((alias("__open_2")));
