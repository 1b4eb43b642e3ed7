#include "common/base/timestamp.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/quote.h"

#define DIGITS "0123456789"

enum {
    HOUR = 60 * 60,
    DAY = 24 * HOUR,
    AMOUNT_DIGITS = 9,
};

static bool take_one_of(const char **at, const char *characters)
{
    bool found = **at && strchr(characters, **at);

    *at += found;
    return found;
}

static bool take_digits(const char **at, size_t count, int most, int *value)
{
    if (strspn(*at, DIGITS) < count)
        return false;
    for (*value = 0; count > 0; count--)
        *value = 10 * *value + *(*at)++ - '0';
    return *value <= most;
}

static bool take_clock(const char **at, struct tm *parts)
{
    if (!take_digits(at, 2, 23, &parts->tm_hour) || !take_one_of(at, ":") ||
        !take_digits(at, 2, 59, &parts->tm_min))
        return false;
    if (!take_one_of(at, ":"))
        return true;
    if (!take_digits(at, 2, 59, &parts->tm_sec))
        return false;
    if (strspn(*at, ".,") == 1 && strspn(*at + 1, DIGITS) > 0)
        *at += 1 + strspn(*at + 1, DIGITS);
    return true;
}

static bool take_zone(const char **at, int *seconds_east)
{
    int sign = **at == '-' ? -1 : 1;
    int hours = 0;
    int minutes = 0;

    if (!**at || take_one_of(at, "Zz"))
        return true;
    if (!take_one_of(at, "+-") || !take_digits(at, 2, 23, &hours) ||
        ((take_one_of(at, ":") || **at) && !take_digits(at, 2, 59, &minutes)))
        return false;
    *seconds_east = sign * (3600 * hours + 60 * minutes);
    return true;
}

int cs_timestamp_parse(const char *text, int64_t *seconds, struct cs_error *error)
{
    const char *at = text;
    struct tm parts = {0};
    int seconds_east = 0;
    int month = 0;
    bool well_formed =
        take_digits(&at, 4, 9999, &parts.tm_year) && take_one_of(&at, "-") &&
        take_digits(&at, 2, 12, &month) && take_one_of(&at, "-") && take_digits(&at, 2, 31, &parts.tm_mday) &&
        (!take_one_of(&at, "Tt ") || (take_clock(&at, &parts) && take_zone(&at, &seconds_east)));

    parts.tm_year -= 1900;
    parts.tm_mon = month - 1;
    *seconds = timegm(&parts) - seconds_east;
    /* A day that does not exist has been moved into another month. */
    if (well_formed && !*at && parts.tm_mon == month - 1)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "%s is not a date", cs_quote(text).text);
    return cs_hint(error,
                   "write it as 2030-01-31 or 2030-01-31T12:00:00Z, in UTC, or with a zone such as +01:00");
}

int64_t cs_span_parse(const char *text)
{
    static const char units[] = "smhdwy";
    static const int64_t seconds[] = {1, 60, HOUR, DAY, INT64_C(7) * DAY, INT64_C(365) * DAY};
    size_t digits = strspn(text, DIGITS);
    const char *unit = text[digits] && !text[digits + 1] ? strchr(units, text[digits]) : NULL;

    return unit && digits <= AMOUNT_DIGITS ? strtoll(text, NULL, 10) * seconds[unit - units] : 0;
}
