/* Writes entries into a directory. Every name is one component, and is used relative to an open directory
 * without following links, so nothing outside is touched whatever the entries say or the directory holds.
 *
 * A file gets its name only when it is whole and has its attributes. A run that follows an unfinished one
 * compares the files that it finds with their contents, and keeps those that are right. */
#pragma once

#include "clientlib/archive/get/sink.h"

struct restorer_options {
    const char *destination;
    bool overwrite;
    bool whole;            /* an overwrite then gives the destination the attributes of the top directory */
    struct digest request; /* is the same for the same snapshot and paths */
};

struct sink *restorer_open(struct sink base, const struct restorer_options *options, struct cs_error *error);
