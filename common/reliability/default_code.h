/* Chooses the code of a cluster for which none is configured. docs/operating/planning.md gives the rule.
 * Pure. */
#pragma once

#include <stddef.h>

enum {
    DEFAULT_PARITY = 2, /* of a small cluster */
    DEFAULT_DATA_MAX = 13,
    LOSS_ODDS_WANTED = 200,
};

struct default_code {
    unsigned data; /* 0 if there are too few disks */
    unsigned parity;
};

/* The widest that leaves `spares` disks over and has at most `data_max` data members. It has a third parity
 * if two would give worse odds than are wanted. */
struct default_code default_code_for(size_t disks, unsigned spares, unsigned data_max);
/* So many disks in groups of this code lose data within ten years with a chance of 1 in the result. */
double loss_odds(unsigned data, unsigned parity, size_t disks);
