#include "gateway/reporting.h"

#include "common/base/memory.h"
#include "gateway/mirror/mirrors.h"

static void describe(void *context, struct gateway_report *report)
{
    const struct s3_service *service = context;
    const struct request_counters *counters = &service->counters;
    struct object_store_status status;

    object_store_status(service->store, &status);
    *report = (struct gateway_report){
        .role = status.role == STORE_OWNER ? GATEWAY_OWNER : GATEWAY_STANDBY,
        .buckets = status.buckets,
        .objects = status.objects,
        .bytes = status.bytes,
        .volume_bytes = status.volume_bytes,
        .garbage_bytes = status.garbage_bytes,
        .waiting_reads = status.waiting_reads,
        .waiting_restores = status.waiting_restores,
        .requests = counters->requests,
        .client_errors = counters->client_errors,
        .server_errors = counters->server_errors,
        .slow_downs = counters->slow_downs,
        .received_bytes = counters->received_bytes,
        .sent_bytes = counters->sent_bytes,
    };
    CS_COPY(report->problem, status.problem);
}

static int list_buckets(void *context, struct bucket_report **reports, size_t *count, struct cs_error *error)
{
    static const char *const versioning_names[] = {"off", "enabled", "suspended"};
    const struct s3_service *service = context;
    CS_FREED struct bucket_info *buckets = NULL;
    struct object_error refusal;

    if (bucket_list(service->store, &buckets, count, &refusal) < 0)
        return object_error_pass_on(&refusal, error);
    *reports = cs_alloc(*count, sizeof **reports);
    for (size_t i = 0; i < *count; i++) {
        const struct bucket_info *bucket = &buckets[i];
        struct bucket_report *report = &(*reports)[i];

        *report = (struct bucket_report){
            .created = (uint64_t)bucket->created_ms / SECOND_MS,
            .objects = bucket->objects,
            .bytes = bucket->bytes,
            .quota = bucket->quota,
            .versioning = versioning_names[bucket->versioning],
            .object_lock = bucket->locking,
        };
        CS_COPY(report->name, bucket->name);
        CS_COPY(report->owner, bucket->owner);
    }
    return 0;
}

static int set_quota(void *context, const char *name, uint64_t bytes, struct cs_error *error)
{
    const struct s3_service *service = context;
    struct object_error refusal;
    struct bucket_info bucket;

    if (bucket_find(service->store, name, &bucket, &refusal) == 0 &&
        bucket_set_quota(service->store, bucket.id, bytes, &refusal) == 0)
        return 0;
    if (refusal.refusal == REFUSED_NO_BUCKET)
        return cs_fail(error, CS_NOT_FOUND, "there is no bucket named %s", name);
    return object_error_pass_on(&refusal, error);
}

static json_t *handle_mirrors(void *context, const struct bucket_order *order, struct cs_error *error)
{
    const struct s3_service *service = context;

    return mirrors_obey(service->mirrors, order, error);
}

struct gateway_hooks reporting_hooks(struct s3_service *service)
{
    return (struct gateway_hooks){service, describe, list_buckets, set_quota, handle_mirrors};
}
