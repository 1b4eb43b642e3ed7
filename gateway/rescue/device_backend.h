/* The backend of the object store on disks that no cluster runs. It can only list and read. */
#pragma once

#include "gateway/storage/log/backend.h"

/* `devices` ends with NULL, and `key_file` may be NULL. Fails with CS_NOT_FOUND if they hold no pack. */
struct store_backend *device_store_backend(const char *const *devices, const char *key_file,
                                           struct cs_error *error);
