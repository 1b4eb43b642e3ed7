/* The options of `coldstore up`. */
#pragma once

#include "cli/framework/command.h"
#include "cli/up/description.h"

extern const struct command_option up_options[];

/* Describes the cluster that the options ask for, with the defaults. */
int options_read(struct invocation *call, struct description *wanted, struct cs_error *error);

/* The absolute path of --encrypt, if that is given. */
int options_read_key_file(struct invocation *call, char key_file[CS_DEVICE_PATH_SIZE],
                          struct cs_error *error);

/* The keys of a Master's file that the options set. Any `up` may change these. */
json_t *options_read_tuning(struct invocation *call, struct cs_error *error);

/* Fails if no such cluster can be made. */
int options_check_new(struct invocation *call, const struct description *wanted, struct cs_error *error);

/* Fails if an option that was given contradicts the cluster that exists. */
int options_compare(const struct invocation *call, const struct description *wanted,
                    const struct description *existing, struct cs_error *error);
