#include "gateway/protocol/base/dates.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"

int64_t date_now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * SECOND_MS + now.tv_nsec / 1000000;
}

static struct tm parts_of(int64_t ms)
{
    struct tm parts = {0};

    gmtime_r(&(time_t){ms / SECOND_MS}, &parts);
    return parts;
}

struct date_text date_http(int64_t ms)
{
    struct tm parts = parts_of(ms);
    struct date_text date = {0};

    strftime(date.text, sizeof date.text, "%a, %d %b %Y %H:%M:%S GMT", &parts);
    return date;
}

static char *put_digits(char *at, int value, int digits, char after)
{
    for (int i = digits; i-- > 0; value /= 10)
        at[i] = (char)('0' + value % 10);
    at[digits] = after;
    return at + digits + 1;
}

/* A listing has a thousand of these, and printf would take most of its time. */
struct date_text date_iso(int64_t ms)
{
    struct tm parts = parts_of(ms);
    struct date_text date = {0};
    char *at = put_digits(date.text, parts.tm_year + 1900, 4, '-');

    at = put_digits(at, parts.tm_mon + 1, 2, '-');
    at = put_digits(at, parts.tm_mday, 2, 'T');
    at = put_digits(at, parts.tm_hour, 2, ':');
    at = put_digits(at, parts.tm_min, 2, ':');
    at = put_digits(at, parts.tm_sec, 2, '.');
    put_digits(at, ms > 0 ? (int)(ms % SECOND_MS) : 0, 3, 'Z');
    return date;
}

struct date_text date_compact(int64_t ms)
{
    struct tm parts = parts_of(ms);
    struct date_text date = {0};

    strftime(date.text, sizeof date.text, "%Y%m%dT%H%M%SZ", &parts);
    return date;
}

/* Returns what follows the date, or NULL. */
static const char *parse(const char *text, const char *format, int64_t *ms)
{
    struct tm parts = {0};
    const char *rest = strptime(text, format, &parts);
    int day = parts.tm_mday;

    if (!rest)
        return NULL;
    *ms = (int64_t)timegm(&parts) * SECOND_MS;
    return parts.tm_mday == day ? rest : NULL; /* or the month has no such day */
}

bool date_parse_http(const char *text, int64_t *ms)
{
    static const char *const formats[] = {"%a, %d %b %Y %H:%M:%S GMT",   "%a, %d %b %Y %H:%M:%S UTC",
                                          "%a, %d %b %Y %H:%M:%S +0000", "%a, %d %b %Y %H:%M:%S -0000",
                                          "%a, %d-%b-%y %H:%M:%S GMT",   "%a %b %d %H:%M:%S %Y"};

    for (size_t i = 0; i < CS_COUNT(formats); i++) {
        const char *rest = parse(text, formats[i], ms);

        if (rest && !*rest)
            return true;
    }
    return false;
}

bool date_parse_iso(const char *text, int64_t *ms)
{
    const char *rest = parse(text, "%Y-%m-%dT%H:%M:%S", ms);
    struct tm zone = {0};

    if (!rest)
        return false;
    if (*rest == '.')
        for (int weight = SECOND_MS / 10; *++rest >= '0' && *rest <= '9'; weight /= 10)
            *ms += (int64_t)(*rest - '0') * weight;
    rest = strptime(rest, "%z", &zone);
    *ms -= zone.tm_gmtoff * SECOND_MS;
    return rest && !*rest;
}

bool date_parse_compact(const char *text, int64_t *ms)
{
    return parse(text, "%Y%m%dT%H%M%SZ", ms) && strcmp(text, date_compact(*ms).text) == 0;
}
