/* The forms of time in S3, to and from milliseconds since 1970 in UTC. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    SECOND_MS = 1000,
    DAY_MS = 24 * 60 * 60 * SECOND_MS,
};

struct date_text {
    char text[40];
};

int64_t date_now_ms(void);

/* "Fri, 24 May 2013 00:00:00 GMT", for headers. */
struct date_text date_http(int64_t ms);
/* "2013-05-24T00:00:00.000Z", for XML. */
struct date_text date_iso(int64_t ms);
/* "20130524T000000Z", for signatures. */
struct date_text date_compact(int64_t ms);

/* Also takes the two older forms that HTTP allows. */
bool date_parse_http(const char *text, int64_t *ms);
/* With any fraction of a second or none, and with "Z" or an offset. */
bool date_parse_iso(const char *text, int64_t *ms);
bool date_parse_compact(const char *text, int64_t *ms);
