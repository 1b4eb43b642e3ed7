#include "common/reliability/mttdl.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/records/geometry.h"

struct reliability reliability_of(unsigned data, unsigned parity)
{
    return (struct reliability){data,           parity,        CS_SEGMENT_BLOCKS, CS_LOCAL_PARITY_DEFAULT,
                                .mttf = 100000, .repair = 100, .scrub = 8640,     .sector_mttf = 13245,
                                .burst = 0.1};
}

double reliability_overhead(const struct reliability *model)
{
    return (1 + (double)model->parity / model->data) *
               (1 + (double)model->segment_parity / model->segment_data) -
           1;
}

/* On one disk, of errors that are beyond its local parity. */
static double harm_rate(const struct reliability *model)
{
    return pow(model->burst, model->segment_parity) / model->sector_mttf;
}

/* A Markov chain. A state is the number of disks that have failed, and of others that have such errors. */
struct chain {
    unsigned width;
    unsigned states; /* and one more, with this number, for the loss of data */
    double *rates;   /* from each state to each */
    double *hours;   /* spent for each unit of rate that leaves a state */
};

static void chain_clear(struct chain *chain)
{
    free(chain->rates);
    free(chain->hours);
}

static double *rate(const struct chain *chain, unsigned from, unsigned to)
{
    return &chain->rates[(size_t)from * (chain->states + 1) + to];
}

static unsigned state_of(const struct reliability *model, const struct chain *chain, unsigned failed,
                         unsigned harmed)
{
    return failed + (harmed > 0) > model->parity ? chain->states : failed * (chain->width + 1) + harmed;
}

static struct chain chain_of(const struct reliability *model, double harm)
{
    struct chain chain = {.width = model->data + model->parity};

    chain.states = model->parity * (chain.width + 1) + 1;
    chain.rates = cs_alloc((size_t)chain.states * (chain.states + 1), sizeof *chain.rates);
    chain.hours = cs_alloc(chain.states, sizeof *chain.hours);
    for (unsigned from = 0; from < chain.states; from++) {
        unsigned failed = from / (chain.width + 1);
        unsigned harmed = from % (chain.width + 1);
        unsigned sound = chain.width - (unsigned)cs_min(failed + harmed, chain.width);

        chain.hours[from] = 1;
        *rate(&chain, from, state_of(model, &chain, failed + 1, harmed)) += sound / model->mttf;
        if (sound > 0)
            *rate(&chain, from, state_of(model, &chain, failed, harmed + 1)) += sound * harm;
        if (failed > 0)
            *rate(&chain, from, state_of(model, &chain, failed - 1, harmed)) += failed / model->repair;
        if (harmed > 0) {
            *rate(&chain, from, state_of(model, &chain, failed + 1, harmed - 1)) += harmed / model->mttf;
            *rate(&chain, from, state_of(model, &chain, failed, harmed - 1)) += harmed / model->scrub;
        }
    }
    return chain;
}

/* Leaves out the last of the states that are left, by sending those who enter it on to where it leads. There
 * is no subtraction, as the rates lie too far apart for one. */
static void eliminate(const struct chain *chain, unsigned last)
{
    double leaving = *rate(chain, last, chain->states);

    for (unsigned to = 0; to < last; to++)
        leaving += *rate(chain, last, to);
    for (unsigned from = 0; from < last; from++) {
        double share = *rate(chain, from, last) / leaving;

        for (unsigned to = 0; to < last; to++)
            *rate(chain, from, to) += share * *rate(chain, last, to);
        *rate(chain, from, chain->states) += share * *rate(chain, last, chain->states);
        chain->hours[from] += share * chain->hours[last];
    }
}

static double mttdl(const struct reliability *model, double harm)
{
    CS_AUTO(chain) chain = chain_of(model, harm);

    for (unsigned last = chain.states - 1; last > 0; last--)
        eliminate(&chain, last);
    return chain.hours[0] / *rate(&chain, 0, chain.states);
}

double mttdl_ideal(const struct reliability *model)
{
    return mttdl(model, 0);
}

double mttdl_with_sector_errors(const struct reliability *model)
{
    return mttdl(model, harm_rate(model));
}

double events_per_loss(const struct reliability *model)
{
    return 2 * mttdl_with_sector_errors(model) * (model->data + model->parity) *
           (1 / model->mttf + harm_rate(model));
}

static double live(const struct reliability *model, double harm, struct rng *rng)
{
    unsigned failed = 0;
    unsigned harmed = 0; /* of the others */
    double hours = 0;

    while (failed + (harmed > 0) <= model->parity) {
        unsigned sound = model->data + model->parity - failed - harmed;
        enum {
            FAILS,
            HARMED_FAILS,
            REPAIRED,
            HARMED,
            SCRUBBED,
            EVENTS
        } event = FAILS;
        const double rates[EVENTS] = {sound / model->mttf, harmed / model->mttf, failed / model->repair,
                                      sound * harm, harmed / model->scrub};
        double total = rates[0] + rates[1] + rates[2] + rates[3] + rates[4];
        double choice = rng_fraction(rng) * total;

        hours -= log(rng_fraction(rng)) / total;
        for (; event < SCRUBBED && choice >= rates[event]; event++)
            choice -= rates[event];
        if (rates[event] == 0)
            continue;
        failed += (unsigned)((event == FAILS || event == HARMED_FAILS) - (event == REPAIRED));
        harmed += (unsigned)((event == HARMED) - (event == HARMED_FAILS || event == SCRUBBED));
    }
    return hours;
}

double mttdl_simulated(const struct reliability *model, unsigned lives, uint64_t seed)
{
    struct rng rng = {seed};
    double hours = 0;

    for (unsigned life = 0; life < lives; life++)
        hours += live(model, harm_rate(model), &rng);
    return hours / lives;
}
