/* For parsers that open a file themselves. */
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

struct memory_file {
    int fd;
    char path[32];
};

static inline struct memory_file memory_file_of(const void *bytes, size_t size)
{
    struct memory_file file = {.fd = memfd_create("input", MFD_CLOEXEC)};

    must(write(file.fd, bytes, size) == (ssize_t)size);
    cs_format(file.path, sizeof file.path, "/proc/self/fd/%d", file.fd);
    return file;
}

static inline void memory_file_clear(struct memory_file *file)
{
    close(file->fd);
}
