/* Finding out what a device holds, before anything is written to it. */
#pragma once

#include "endpoint/drive/file_device.h"

struct finding {
    char text[96]; /* such as "a filesystem (ext4)"; empty if there is nothing */
};

/* A filesystem, partition table or other format that libblkid knows. */
struct finding probe_known_format(const char *path);

/* Whether a sample of it, both ends included, is all zeros. */
bool probe_is_blank(struct file_device *file);

/* The loop device that an image file is behind, if any. */
struct finding probe_loop_device(const struct file_device *file);

/* Erases what makes other programs recognise a device: every signature, and 4 MiB at each end. */
int probe_wipe(struct file_device *file, const char *path, struct cs_error *error);
