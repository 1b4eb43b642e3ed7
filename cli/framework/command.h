/* How a command is declared, and how a command line is read against the declarations. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/base/error.h"

enum exit_status {
    STATUS_DONE = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
    STATUS_DAMAGED = 3,
};

struct command_option {
    const char *name;  /* "disk-size", typed as --disk-size */
    const char *value; /* "SIZE", or NULL for a flag */
    const char *help;
    bool repeats;
};

struct invocation;

struct command {
    const char *words;     /* one to three: "volume create" */
    const char *arguments; /* "NAME SIZE", "[DISK]" or "VOLUME DEVICE...", which also sets their number */
    const char *summary;   /* one line */
    const char *details;   /* more for --help, in lines of 80 columns, or NULL */
    const struct command_option *options; /* ends with an empty one; or NULL */
    /* A failure exits with STATUS_DAMAGED for CS_DAMAGED, STATUS_USAGE after invocation_misuse(), and
     * otherwise STATUS_FAILED. */
    int (*run)(struct invocation *call, struct cs_error *error);
};

struct given_option {
    const struct command_option *option;
    const char *value; /* "" for a flag */
};

struct invocation {
    const struct command *command; /* NULL for --version, and for help on several commands */
    const char *group;             /* the first word or two, if they begin any command */
    char *subgroup;                /* holds the two */
    const char *cluster;           /* of -c, or NULL */
    bool json;
    bool quiet; /* output_line() and output_table() print nothing */
    bool help;
    bool version;
    const char **arguments;
    size_t argument_count;
    size_t literal_count; /* of the last arguments, which came after "--" */
    struct given_option *options;
    size_t option_count;

    /* The outcome. With --json a command prints nothing on standard output: see output.h. */
    json_t *document;
    size_t elements;         /* of an array that is printed as it comes */
    enum exit_status status; /* for a command that reports a bad state without failing */
};

/* `commands` ends with NULL, and `words` is argv without the program. `call` borrows from both. Even after
 * a failure it says whether --json was given. */
int invocation_parse(struct invocation *call, const struct command *const *commands, size_t count,
                     const char *const *words, struct cs_error *error);
void invocation_clear(struct invocation *call);

/* Marks the failure that is being reported as wrong usage, and returns -1. */
static inline int invocation_misuse(struct invocation *call)
{
    call->status = STATUS_USAGE;
    return -1;
}

/* cs_fail() with CS_INVALID, marked as wrong usage. */
#define invocation_refuse(call, error, ...) \
    (cs_error_set(error, CS_INVALID, 0, __VA_ARGS__), invocation_misuse(call))

/* `name` must be among the command's options. */
bool option_given(const struct invocation *call, const char *name);
/* NULL if it was not given. */
const char *option_text(const struct invocation *call, const char *name);
/* The values of an option that repeats, from 0, and then NULL. */
const char *option_text_at(const struct invocation *call, const char *name, size_t index);

/* All of them and then NULL, in an array for the caller to free. */
const char **option_texts(const struct invocation *call, const char *name);

/* These leave `value` alone if the option was not given. A bad value is wrong usage. */
int option_number(struct invocation *call, const char *name, unsigned least, unsigned most, unsigned *value,
                  struct cs_error *error);
int option_real(struct invocation *call, const char *name, double least, double most, double *value,
                struct cs_error *error);
int option_size(struct invocation *call, const char *name, uint64_t *value, struct cs_error *error);
/* Takes ISO 8601, and gives seconds since 1970. */
int option_time(struct invocation *call, const char *name, int64_t *seconds, struct cs_error *error);
/* Takes seconds, such as "90" or "0.5", up to a year. */
int option_duration(struct invocation *call, const char *name, int64_t *milliseconds, struct cs_error *error);
