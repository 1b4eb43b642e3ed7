#include "gateway/protocol/documents/retention.h"

#include "common/base/memory.h"

const char *const lock_mode_names[] = {NULL, "GOVERNANCE", "COMPLIANCE"};
const char *const legal_hold_names[] = {NULL, "OFF", "ON"};

static int read_period(const struct xml_element *element, struct default_retention *retention,
                       struct s3_error *error)
{
    int64_t days = 0;
    int64_t years = 0;
    int mode = LOCK_NONE;

    if (xml_expect(element, NULL, "Mode! Days Years", error) < 0 ||
        xml_word(element, "Mode", lock_mode_names, CS_COUNT(lock_mode_names), &mode, error) < 0 ||
        xml_number(element, "Days", &days, error) < 0 || xml_number(element, "Years", &years, error) < 0)
        return -1;
    if (!xml_child(element, "Days") == !xml_child(element, "Years"))
        return s3_fail(error, S3_MALFORMED_XML, "a DefaultRetention has either Days or Years");
    if (days + years < 1 || years > RETENTION_YEARS_MAX || days > 365L * RETENTION_YEARS_MAX)
        return s3_fail(error, S3_INVALID_RETENTION_PERIOD, "a default retention lasts from a day to %d years",
                       RETENTION_YEARS_MAX);
    *retention = (struct default_retention){mode, (uint32_t)days, (uint32_t)years};
    return 0;
}

int default_retention_from_document(const struct xml_element *root, struct default_retention *retention,
                                    struct s3_error *error)
{
    static const char *const enabled[] = {"Enabled"};
    const struct xml_element *rule = xml_child(root, "Rule");

    *retention = (struct default_retention){0};
    if (xml_expect(root, "ObjectLockConfiguration", "ObjectLockEnabled! Rule", error) < 0 ||
        xml_word(root, "ObjectLockEnabled", enabled, 1, &(int){0}, error) < 0)
        return -1;
    if (!rule)
        return 0;
    return xml_expect(rule, NULL, "DefaultRetention!", error) < 0
               ? -1
               : read_period(rule->first, retention, error);
}

void default_retention_write(struct text_buffer *out, struct default_retention retention)
{
    xml_begin(out, "ObjectLockConfiguration");
    xml_add(out, "ObjectLockEnabled", "Enabled");
    if (retention.mode != LOCK_NONE) {
        text_buffer_add_text(out, "<Rule><DefaultRetention>");
        xml_add(out, "Mode", lock_mode_names[retention.mode]);
        xml_add_number(out, retention.years ? "Years" : "Days", retention.years + retention.days);
        text_buffer_add_text(out, "</DefaultRetention></Rule>");
    }
    xml_close(out, "ObjectLockConfiguration");
}

int retention_check(struct retention retention, int64_t now_ms, struct s3_error *error)
{
    if ((retention.mode == LOCK_NONE) != (retention.until_ms == 0))
        return s3_fail(error, S3_INVALID_ARGUMENT, "a retention needs both a mode and a date");
    if (retention.mode != LOCK_NONE && retention.until_ms <= now_ms)
        return s3_fail(error, S3_INVALID_ARGUMENT, "a retention's date must be in the future");
    return 0;
}

int retention_from_document(const struct xml_element *root, int64_t now_ms, struct retention *retention,
                            struct s3_error *error)
{
    int mode = LOCK_NONE;

    *retention = (struct retention){0};
    if (xml_expect(root, "Retention", "Mode RetainUntilDate", error) < 0 ||
        xml_word(root, "Mode", lock_mode_names, CS_COUNT(lock_mode_names), &mode, error) < 0 ||
        xml_date(root, "RetainUntilDate", &retention->until_ms, error) < 0)
        return -1;
    retention->mode = mode;
    return retention_check(*retention, now_ms, error);
}

void retention_write(struct text_buffer *out, struct retention retention)
{
    xml_begin(out, "Retention");
    xml_add(out, "Mode", lock_mode_names[retention.mode]);
    xml_add_date(out, "RetainUntilDate", retention.until_ms);
    xml_close(out, "Retention");
}

int legal_hold_from_document(const struct xml_element *root, bool *on, struct s3_error *error)
{
    int hold = HOLD_OFF;

    if (xml_expect(root, "LegalHold", "Status!", error) < 0 ||
        xml_word(root, "Status", legal_hold_names, CS_COUNT(legal_hold_names), &hold, error) < 0)
        return -1;
    *on = hold == HOLD_ON;
    return 0;
}

void legal_hold_write(struct text_buffer *out, enum legal_hold hold)
{
    xml_begin(out, "LegalHold");
    xml_add(out, "Status", legal_hold_names[hold]);
    xml_close(out, "LegalHold");
}
