/* tgt reports every failure of its backing file as MEDIUM ERROR. The Master knows what lies behind it. */
#pragma once

#include "clientlib/cluster.h"
#include "clientlib/io/exchange.h"
#include "common/records/host_report.h"

/* The owner sets the first two. What the Master said is kept for a moment, as errors come in bursts. */
struct diagnosis {
    struct coldstore_cluster *cluster;
    const char *volume; /* its name */

    uint64_t sealed;
    struct cs_ranges unreadable;
    char problem[CS_NAME_SIZE + CS_PROBLEM_SIZE + 32]; /* of one of its disks, or empty */
    int64_t fresh_until_ms;
    int64_t patient_again_ms; /* until then, do not wait for a Master that had nothing to say */
};

/* A pipeline_explainer, whose context is a struct diagnosis. It takes some two seconds at most. */
void diagnosis_explain(void *context, const struct exchange *exchange, struct cs_error *error);

/* Its second half, which asks nobody. */
void diagnosis_put_into_words(const struct diagnosis *diagnosis, const struct exchange *exchange,
                              struct cs_error *error);
