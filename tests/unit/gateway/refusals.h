/* Checks the outcome of a request to the object store. */
#pragma once

#include "tests/unit/unit.h"

#include "gateway/index/objects.h"

#define assert_taken(result, error) \
    assert_string_equal((result) < 0 ? (error).cause.message : "taken", "taken")
#define assert_turned_down(result, error, why) assert_int_equal((result) < 0 ? (int)(error).refusal : -1, why)
