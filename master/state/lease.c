#include "master/state/lease.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/gateway_report.h"
#include "common/records/records.h"

json_t *lease_record_to_json(const struct lease_record *record)
{
    return json_pack("{s:i, s:s, s:o, s:o, s:s, s:i, s:b, s:s, s:o, s:b, s:b, s:b, s:o}", "version",
                     CS_RECORD_VERSION, "service", record->service, "epoch", cs_json_u64(record->epoch),
                     "holder", cs_json_id(&record->holder), "who", record->who, "seconds",
                     (int)record->seconds, "unfenced", record->unfenced, "note", record->note, "note_serial",
                     cs_json_u64(record->note_serial), "append_only", record->append_only, "sealed",
                     record->sealed, "summarized", record->summarized, "origin", cs_json_u64(record->origin));
}

int lease_record_from_json(const json_t *json, struct lease_record *record, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *record = (struct lease_record){0};
    cs_field_version(&fields, CS_RECORD_VERSION);
    cs_field_name(&fields, "service", CS_REQUIRED, record->service);
    cs_field_u64(&fields, "epoch", CS_REQUIRED, &record->epoch);
    cs_field_id(&fields, "holder", CS_REQUIRED, &record->holder);
    cs_field_text(&fields, "who", CS_OPTIONAL, record->who, sizeof record->who);
    cs_field_uint(&fields, "seconds", CS_REQUIRED, 1, LEASE_SECONDS_MAX, &record->seconds);
    cs_field_bool(&fields, "unfenced", CS_REQUIRED, &record->unfenced);
    cs_field_text(&fields, "note", CS_OPTIONAL, record->note, sizeof record->note);
    cs_field_u64(&fields, "note_serial", CS_OPTIONAL, &record->note_serial);
    cs_field_bool(&fields, "append_only", CS_OPTIONAL, &record->append_only);
    cs_field_bool(&fields, "sealed", CS_OPTIONAL, &record->sealed);
    cs_field_bool(&fields, "summarized", CS_OPTIONAL, &record->summarized);
    cs_field_u64(&fields, "origin", CS_OPTIONAL, &record->origin);
    return cs_fields_done(&fields);
}

static int64_t ms_left(const struct lease *lease, int64_t now_ms)
{
    return lease->renewed_ms + 1000 * (int64_t)lease->record.seconds - now_ms;
}

bool lease_runs(const struct lease *lease, int64_t now_ms)
{
    return lease && !cs_id_is_zero(&lease->record.holder) && ms_left(lease, now_ms) > 0;
}

static int refuse_former_holder(const char *service, struct cs_error *error)
{
    cs_error_set(error, CS_STALE, 0, "this writer no longer has the lease of service %s", service);
    return cs_hint(error, "it was held up for so long that another took over, or a disk was lost with its "
                          "writes; start it again");
}

int lease_check_holder(const struct lease *lease, const char *service, const struct cs_id *holder,
                       struct cs_error *error)
{
    if (cs_id_is_zero(holder) || (lease && cs_id_equal(&lease->record.holder, holder)))
        return 0;
    return refuse_former_holder(service, error);
}

/* Where the Master has ended it, the gateway that had it answers reads until it learns so, or runs out. */
static bool may_still_be_used(const struct lease *lease, int64_t now_ms)
{
    return lease && lease->record.unfenced && strcmp(lease->record.service, GATEWAY_SERVICE) == 0 &&
           ms_left(lease, now_ms) > 0;
}

/* New secrets are written to the disks, and would wake them all. */
static bool needs_fence(const struct lease_record *former)
{
    return !cs_id_is_zero(&former->holder) &&
           (strcmp(former->service, GATEWAY_SERVICE) != 0 ||
            strncmp(former->note, GATEWAY_IDLE_NOTE, strlen(GATEWAY_IDLE_NOTE)) != 0);
}

int lease_grant(const struct lease *lease, struct lease_record *wanted, int64_t now_ms, uint64_t wall_ms,
                struct cs_error *error)
{
    const struct lease_record *former = lease ? &lease->record : &(struct lease_record){0};
    bool renews = cs_id_equal(&former->holder, &wanted->holder) && former->append_only == wanted->append_only;

    if (wanted->epoch != 0 && !renews)
        return refuse_former_holder(wanted->service, error);
    if (!renews && (lease_runs(lease, now_ms) || may_still_be_used(lease, now_ms))) {
        cs_error_set(error, CS_BUSY, 0, "%s is being written by %s", wanted->service,
                     *former->who ? former->who : "someone else");
        return cs_hint(error, "wait until that has ended; if it has died, its lease runs out in %d s",
                       (int)cs_divide_up(ms_left(lease, now_ms), 1000));
    }
    wanted->epoch =
        renews || (wanted->append_only && former->epoch) ? former->epoch : cs_max(former->epoch + 1, wall_ms);
    /* An appender is shut out by withdrawing its exports. */
    wanted->unfenced = former->unfenced || (!renews && needs_fence(former) && !former->append_only);
    wanted->sealed = renews ? former->sealed : wanted->append_only;
    wanted->summarized = renews && former->summarized;
    wanted->was_sealed = renews ? former->was_sealed : former->sealed && former->origin == wanted->origin;
    /* Only an appender may let an appender's summary stand. */
    wanted->was_summarized = renews ? former->was_summarized
                                    : former->summarized && former->origin == wanted->origin &&
                                          (wanted->append_only || !former->append_only);
    if (!renews || wanted->append_only || wanted->note_serial <= former->note_serial) {
        CS_COPY(wanted->note, former->note);
        wanted->note_serial = renews ? former->note_serial : 0;
    }
    return 0;
}
