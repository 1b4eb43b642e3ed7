/* The lasting names that udev gives a block device. They tell its model, its serial number and its port. */
#pragma once

#include <jansson.h>

/* An array of the links in `directory`/by-id and `directory`/by-path that lead to the same file as `path`, in
 * order. It opens no device. */
json_t *device_links(const char *directory, const char *path);
