/* Reads a key of another S3 server from a file, in any of the forms in which people have one: the variables
 * that `s3 key create --env` prints, the JSON of `s3 key create --json`, or Amazon's file of profiles. */
#pragma once

#include "common/config/bucket_mirror.h"

/* Sets the two keys, and the region and the authorities if the file names them. No error shows a secret. */
int credentials_read(const char *path, struct bucket_mirror *mirror, struct cs_error *error);
