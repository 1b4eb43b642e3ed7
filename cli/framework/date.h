/* A moment, as every command prints it. */
#pragma once

#include <stdint.h>

struct date_text {
    char text[48];
};

/* "2030-01-31T12:00:00Z". */
struct date_text text_of_date(int64_t seconds);
