#include "cli/framework/date.h"

#include <time.h>

struct date_text text_of_date(int64_t seconds)
{
    struct date_text date = {"-"};
    struct tm parts;

    if (gmtime_r(&(time_t){seconds}, &parts))
        strftime(date.text, sizeof date.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return date;
}
