/* The mean time to data loss of one group. docs/operating/planning.md gives the models. Pure; all times are
 * in hours.
 */
#pragma once

#include <stdint.h>

#define YEAR_HOURS 8766.0

struct reliability {
    unsigned data;
    unsigned parity;
    unsigned segment_data;
    unsigned segment_parity;
    double mttf;
    double repair;
    double scrub;
    double sector_mttf; /* of one disk, to a latent error */
    double burst;       /* the chance that such an error takes each further block of its segment */
};

/* With the rates of the Pergamum paper, and the default local parity. */
struct reliability reliability_of(unsigned data, unsigned parity);
/* Parity for each byte of data. */
double reliability_overhead(const struct reliability *model);
double mttdl_ideal(const struct reliability *model);
double mttdl_with_sector_errors(const struct reliability *model);

/* About how many events it takes to simulate one loss. */
double events_per_loss(const struct reliability *model);
/* The mean of so many lives, event by event. */
double mttdl_simulated(const struct reliability *model, unsigned lives, uint64_t seed);
