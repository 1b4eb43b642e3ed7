/* The problems of the S3 gateways. */
#include "common/base/memory.h"
#include "master/api/views/assessment.h"

void assess_gateways(const struct gateway_table *table, int64_t now_ms, struct health *health)
{
    const struct gateway *owner = gateway_table_owner(table, now_ms);
    bool explained = true;

    foreach (const struct gateway *gateway, IN_INDEX(&table->gateways)) {
        const char *name = gateway->address.name;

        if (!gateway_is_up(gateway, now_ms))
            health_note(
                health, GRADE_DEGRADED, "gateway", name,
                cs_sprintf("S3 gateway %s is down, so nothing answers at %s", name, gateway->address.url),
                "start it; coldstore up DIR restarts a cluster that it made, and coldstore s3 gateway "
                "forget is for one that is gone for good");
        else if (*gateway->report.problem)
            health_note(health, GRADE_DEGRADED, "gateway", name,
                        cs_sprintf("S3 gateway %s has a problem: %s", name, gateway->report.problem),
                        "mend the cluster's other problems first, and then see the gateway's log");
        else if (gateway->reported)
            explained = false;
        else
            health->settled = false;
    }
    if (!explained && !owner)
        health_note(health, GRADE_DEGRADED, "buckets", "",
                    cs_strdup("S3 requests wait until a gateway has opened the buckets"),
                    "wait for it (coldstore wait)");
}
