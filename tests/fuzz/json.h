/* For fuzzers whose input is one byte that picks a parser, and then JSON. */
#pragma once

#include <jansson.h>

#include "tests/fuzz/fuzz.h"

/* Takes `json` over. */
void corpus_add_json(struct corpus *corpus, uint8_t parser, json_t *json);

/* libFuzzer cannot see into jansson, and most of its own changes only break the syntax. So three times in
 * four this changes a node of the tree instead. */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t room, unsigned seed);
/* libFuzzer's own, if it is linked. */
size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t room) __attribute__((weak));
