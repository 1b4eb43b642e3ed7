/* The search for switch positions that both planning and spreading use. */
#pragma once

#include "common/fabric/route.h"

struct fabric_move {
    int disk;
    int host;
};

struct fabric_search {
    const struct fabric *fabric;
    const struct fabric_state *state;
    /* Disks that stay where they are, if they can. */
    struct fabric_set in_use;
    /* NULL to take each move's host as given. Otherwise the disks that each host has, by part, without those
     * to be moved: then the search picks the hosts, disturbs nothing, and may leave a disk without one. */
    const unsigned *loads;
};

enum fabric_outcome {
    FABRIC_FOUND,
    FABRIC_IMPOSSIBLE,
    FABRIC_GAVE_UP, /* nothing was found within the bound on steps */
};

/* Sets `in_use` to the disks that reach a host with no obstacle, asleep or not. */
void fabric_search_init(struct fabric_search *search, const struct fabric *fabric,
                        const struct fabric_state *state);

/* Whether the switches could be turned to give this path, and something would then get through. */
bool fabric_way_open(const struct fabric_search *search, const struct fabric_path *way);

/* The disks in use whose route goes through a switch. */
struct fabric_set fabric_carried(const struct fabric_search *search, int switch_part);

/* Finds a path for each move whose disk is on `island`, and puts it at the same index of `paths`. A disk left
 * without a host gets a path of length 0 to FABRIC_NONE. */
enum fabric_outcome fabric_search_island(const struct fabric_search *search, int island,
                                         const struct fabric_move *moves, size_t count,
                                         struct fabric_path *paths);

/* Whether no earlier move is on the same island as move `index`: for visiting each island once. */
bool fabric_opens_island(const struct fabric *fabric, const struct fabric_move *moves, size_t index);
