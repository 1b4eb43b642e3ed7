/* coldstore plan: reliability, power and cost, with no cluster. */
#include <math.h>
#include <stdlib.h>

#include "cli/framework/output.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"
#include "common/fabric/watts.h"
#include "common/records/geometry.h"
#include "common/records/group_record.h"
#include "common/reliability/mttdl.h"

#define EVENTS_MAX 4e7

enum {
    LIVES_LEAST = 100,
    LIVES_MOST = 5000,
    UNIT_DISKS = 64,
    UNIT_HOSTS = 4,
    DISKS_MAX = 100000000,
};

static int misuse(struct invocation *call, const char *option, struct cs_error *error)
{
    cs_error_prefix(error, "--%s", option);
    return invocation_misuse(call);
}

static int read_segment(struct invocation *call, struct reliability *model, struct cs_error *error)
{
    const char *text = option_text(call, "segment");
    char *end;

    if (!text)
        return 0;

    unsigned long data = strtoul(text, &end, 10);
    bool has_parity = end[0] == '+' && end[1] >= '0' && end[1] <= '9';
    unsigned long parity = has_parity ? strtoul(end + 1, &end, 10) : 0;

    if (!has_parity || *end || data < 1 || data > 250 || parity > 16) {
        cs_error_set(error, CS_INVALID, 0,
                     "%s is not 1 to 250 data blocks and up to 16 of parity, such as 62+2",
                     cs_quote(text).text);
        return misuse(call, "segment", error);
    }
    model->segment_data = (unsigned)data;
    model->segment_parity = (unsigned)parity;
    return 0;
}

static int read_model(struct invocation *call, struct reliability *model, struct cs_error *error)
{
    *model = reliability_of(0, 0);
    if (!option_given(call, "code"))
        return invocation_refuse(call, error, "--code is needed, such as --code 13+3");
    if (group_code_parse(option_text(call, "code"), &model->data, &model->parity, error) < 0)
        return misuse(call, "code", error);
    return read_segment(call, model, error) < 0 ||
                   option_real(call, "mttf", 0.01, 1e12, &model->mttf, error) < 0 ||
                   option_real(call, "repair", 0.01, 1e12, &model->repair, error) < 0 ||
                   option_real(call, "scrub", 0.01, 1e12, &model->scrub, error) < 0 ||
                   option_real(call, "sector-mttf", 0.01, 1e12, &model->sector_mttf, error) < 0 ||
                   option_real(call, "burst", 0, 1, &model->burst, error) < 0
               ? -1
               : 0;
}

static void add_mttdl(struct table *table, const char *label, double hours)
{
    table_pair(table, label, "%.2e hours (%.3g years)", hours, hours / YEAR_HOURS);
}

static int run_reliability(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(table) table = {.columns = 2};
    struct reliability model;

    if (read_model(call, &model, error) < 0)
        return -1;

    unsigned lives = (unsigned)fmin(EVENTS_MAX / (events_per_loss(&model) + 1), LIVES_MOST);
    double simulated = lives >= LIVES_LEAST ? mttdl_simulated(&model, lives, 1) : 0;

    table_pair(&table, "overhead", "%.2f bytes of parity for each of data", reliability_overhead(&model));
    add_mttdl(&table, "ideal MTTDL", mttdl_ideal(&model));
    add_mttdl(&table, "with sector errors", mttdl_with_sector_errors(&model));
    if (simulated > 0)
        table_pair(&table, "simulated", "%.2e hours, the mean of %u lives", simulated, lives);
    else
        table_pair(&table, "simulated", "no: a loss is too rare");
    output_table(call, &table);
    output_document(call, json_pack("{s:f, s:f, s:f, s:o}", "overhead", reliability_overhead(&model),
                                    "mttdl_hours_ideal", mttdl_ideal(&model), "mttdl_hours",
                                    mttdl_with_sector_errors(&model), "mttdl_hours_simulated",
                                    simulated > 0 ? json_real(simulated) : json_null()));
    return 0;
}

const struct command plan_reliability_command = {
    .words = "plan reliability",
    .summary = "work out a group's mean time to data loss",
    .options =
        (const struct command_option[]){
            {"code", "K+M", "data and parity disks of the group", false},
            {"segment", "N+P", "data and parity blocks within a disk (default 62+2)", false},
            {"mttf", "HOURS", "a disk's mean time to failure (default 100000)", false},
            {"repair", "HOURS", "the mean time to replace and rebuild one (default 100)", false},
            {"scrub", "HOURS", "the mean time from one scrub to the next (default 8640)", false},
            {"sector-mttf", "HOURS", "a disk's mean time to a latent error (default 13245)", false},
            {"burst", "CHANCE", "that an error takes each further block (default 0.1)", false},
            {0},
        },
    .run = run_reliability,
};

/* Power */

/* A lone disk that spins keeps two hubs to itself. With `hubs_on` no hub loses power, as in UStore. */
static double unit_watts(double disks, double spinning, bool hubs_on)
{
    double hubs = fmin(spinning * 2 * HUB_OF_ONE_MW, disks * HUB_SHARE_MW);
    double idle_hubs = hubs_on ? (disks - spinning) * 0.75 * HUB_EMPTY_MW : 0;
    double units = ceil(disks / UNIT_DISKS);

    return watts_of(
        (unsigned long long)(spinning * DISK_ACTIVE_MW + fmin(hubs + idle_hubs, disks * HUB_SHARE_MW) +
                             disks * SWITCH_SHARE_MW + units * (FANS_MW + UNIT_HOSTS * ADAPTOR_MW)));
}

static int run_power(struct invocation *call, struct cs_error *error)
{
    unsigned disks = 16;

    if (option_number(call, "disks", 1, DISKS_MAX, &disks, error) < 0)
        return -1;

    unsigned spinning = (unsigned)cs_divide_up(disks, 20);

    if (option_number(call, "spinning", 0, disks, &spinning, error) < 0)
        return -1;

    double watts = unit_watts(disks, spinning, false);

    output_line(call,
                "%.1f W for %u disks, of which %u are at work and the rest off (%.1f W if the hubs kept "
                "their power).",
                watts, disks, spinning, unit_watts(disks, spinning, true));
    output_document(call, json_pack("{s:f, s:f, s:i, s:i}", "watts", watts, "watts_with_hubs_on",
                                    unit_watts(disks, spinning, true), "disks", (int)disks, "spinning",
                                    (int)spinning));
    return 0;
}

const struct command plan_power_command = {
    .words = "plan power",
    .summary = "work out the watts of disks and their fabric, without the hosts",
    .options = (const struct command_option[]){{"disks", "N", "in all (default 16)", false},
                                               {"spinning", "N", "at work (default: one in 20)", false},
                                               {0}},
    .run = run_power,
};

/* Cost */

struct prices {
    uint64_t capacity;
    uint64_t disk_size;
    double overhead;
    double disk;
    double bay;
    double kwh;
    double spinning_percent;
    double failure_percent;
};

static int read_prices(struct invocation *call, struct prices *prices, struct cs_error *error)
{
    struct reliability code = {.segment_data = CS_SEGMENT_BLOCKS, .segment_parity = CS_LOCAL_PARITY_DEFAULT};

    *prices = (struct prices){.disk_size = 3000000000000,
                              .disk = 100,
                              .bay = 33.7,
                              .kwh = 0.2,
                              .spinning_percent = 5,
                              .failure_percent = 2};
    if (option_size(call, "capacity", &prices->capacity, error) < 0 ||
        option_size(call, "disk-size", &prices->disk_size, error) < 0 ||
        option_real(call, "disk-price", 0, 1e9, &prices->disk, error) < 0 ||
        option_real(call, "bay-price", 0, 1e9, &prices->bay, error) < 0 ||
        option_real(call, "kwh-price", 0, 1e9, &prices->kwh, error) < 0 ||
        option_real(call, "spinning-percent", 0, 100, &prices->spinning_percent, error) < 0 ||
        option_real(call, "failure-percent", 0, 100, &prices->failure_percent, error) < 0)
        return -1;
    if (prices->capacity == 0 || prices->disk_size < CS_DISK_MIN_BYTES)
        return invocation_refuse(call, error, "%s",
                                 prices->capacity ? "--disk-size must be 1G or more"
                                                  : "--capacity is needed, and must be above 0");
    if (!option_given(call, "code"))
        return 0;
    if (group_code_parse(option_text(call, "code"), &code.data, &code.parity, error) < 0)
        return misuse(call, "code", error);
    prices->overhead = reliability_overhead(&code);
    return 0;
}

static int run_cost(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(table) table = {.columns = 2};
    struct prices prices;

    if (read_prices(call, &prices, error) < 0)
        return -1;

    double disks = ceil((double)prices.capacity * (1 + prices.overhead) / (double)prices.disk_size);
    double watts = unit_watts(disks, disks * prices.spinning_percent / 100, false);
    double capex = round(disks * (prices.disk + prices.bay));
    double energy = round(watts / 1000 * YEAR_HOURS * prices.kwh);
    double spares = round(disks * prices.failure_percent / 100 * prices.disk);

    table_pair(&table, "disks", "%.0f of %s, %s", disks, cs_size_text(prices.disk_size).text,
               prices.overhead > 0 ? "with parity" : "with no parity (see --code)");
    table_pair(&table, "to buy", "%.0f, of which %.0f is disks", capex, disks * prices.disk);
    table_pair(&table, "each year", "%.0f: %.0f for %.0f W, and %.0f for failed disks", energy + spares,
               energy, watts, spares);
    output_table(call, &table);
    output_document(call, json_pack("{s:f, s:f, s:f, s:I}", "capex", capex, "opex_per_year", energy + spares,
                                    "watts", watts, "disks", (json_int_t)disks));
    return 0;
}

const struct command plan_cost_command = {
    .words = "plan cost",
    .summary = "work out what a capacity costs to buy and to run, without the hosts",
    .details = "The default prices are the papers', in dollars of their time. Give your own.",
    .options =
        (const struct command_option[]){
            {"capacity", "SIZE", "of the disks, or with --code of the volumes", false},
            {"code", "K+M", "add parity across and within disks", false},
            {"disk-size", "SIZE", "of one disk (default 3TB)", false},
            {"disk-price", "PRICE", "of one disk (default 100)", false},
            {"bay-price", "PRICE", "its share of enclosure and fabric (default 33.7)", false},
            {"kwh-price", "PRICE", "with cooling (default 0.2)", false},
            {"spinning-percent", "N", "of the disks, on average (default 5)", false},
            {"failure-percent", "N", "of the disks, each year (default 2)", false},
            {0},
        },
    .run = run_cost,
};
