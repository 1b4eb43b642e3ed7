/* What every unit test includes: cmocka, after the headers that it needs. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* Fails the test with the error's own words when `call` does not succeed. */
#define assert_done(call, error)                        \
    do {                                                \
        if ((call) < 0)                                 \
            fail_msg("%s: %s", #call, (error).message); \
    } while (0)
