#include "clientlib/archive/maintenance/retention.h"

#include <time.h>

static const char *const rule_names[RETENTION_RULES] = {"last",   "hourly",  "daily",
                                                        "weekly", "monthly", "yearly"};

/* A week is known by its Monday, which is ISO 8601's week across the turn of a year too. */
static int64_t period_of(enum retention_rule rule, uint64_t created, size_t index)
{
    enum {
        HOUR = 3600,
        DAY = 24 * HOUR
    };
    struct tm parts = {0};

    localtime_r(&(time_t){(time_t)created}, &parts);

    int64_t local = (int64_t)created + parts.tm_gmtoff + DAY; /* a day later, so that it is never negative */

    switch (rule) {
    case KEEP_HOURLY:
        return local / HOUR;
    case KEEP_DAILY:
        return local / DAY;
    case KEEP_WEEKLY:
        return local / DAY - (parts.tm_wday + 6) % 7;
    case KEEP_MONTHLY:
        return 12 * (int64_t)parts.tm_year + parts.tm_mon;
    case KEEP_YEARLY:
        return parts.tm_year;
    default:
        return (int64_t)index;
    }
}

static void apply_rule(enum retention_rule rule, uint32_t wanted, struct retained *snapshots, size_t count)
{
    int64_t last_period = INT64_MIN;
    uint32_t kept = 0;

    for (size_t i = count; i-- > 0 && kept < wanted;) {
        struct retained *snapshot = &snapshots[i];
        int64_t period = period_of(rule, snapshot->created, i);

        if (!snapshot->rule && (period != last_period || (i == 0 && wanted != RETENTION_ALL)))
            *snapshot = (struct retained){snapshot->created, rule_names[rule], ++kept, period == last_period};
        last_period = period;
    }
}

void retention_decide(const uint32_t counts[RETENTION_RULES], struct retained *snapshots, size_t count)
{
    tzset();
    for (enum retention_rule rule = 0; rule < RETENTION_RULES; rule++)
        apply_rule(rule, counts[rule], snapshots, count);
}
