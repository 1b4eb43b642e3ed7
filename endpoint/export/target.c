#include "endpoint/export/target.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    DRAIN_TIMEOUT_MS = 10000
};

struct decimal {
    char text[24];
};

static struct decimal decimal(unsigned long value)
{
    struct decimal result;

    cs_format(result.text, sizeof result.text, "%lu", value);
    return result;
}

static int set(const struct tgtd *tgtd, const struct target *target, const char *name, const char *value,
               struct cs_error *error)
{
    return tgtd_order(tgtd, NULL, error, "target", "update", "--tid", decimal(target->number).text, "--name",
                      name, "--value", value, NULL);
}

static int add_unit(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf(TGTD_RUN "/volumes/%s", cs_id_text(&target->volume).text);
    struct decimal tid = decimal(target->number);
    char serial[2 * sizeof target->volume.bytes + 1];

    /* tgt's own serials come from the target's number, and would collide between clusters. */
    for (size_t i = 0; i < sizeof target->volume.bytes; i++)
        cs_format(serial + 2 * i, 3, "%02x", target->volume.bytes[i]);

    CS_FREED char *parameters =
        cs_sprintf("vendor_id=COLDSTOR,product_id=volume,scsi_sn=%s,scsi_id=%s,thin_provisioning=1%s", serial,
                   serial, target->read_only ? ",readonly=1" : "");

    if (tgtd_order(tgtd, NULL, error, "logicalunit", "new", "--tid", tid.text, "--lun", "1",
                   "--backing-store", path, NULL) < 0)
        return -1;
    return tgtd_order(tgtd, NULL, error, "logicalunit", "update", "--tid", tid.text, "--lun", "1", "--params",
                      parameters, NULL);
}

static int add_account(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    const struct cs_login *login = &target->login;

    if (tgtd_order(tgtd, NULL, error, "account", "new", "--user", login->user, "--password", login->secret,
                   NULL) < 0)
        return -1;
    return tgtd_order(tgtd, NULL, error, "account", "bind", "--tid", decimal(target->number).text, "--user",
                      login->user, NULL);
}

static int delete_account(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    return tgtd_order(tgtd, NULL, error, "account", "delete", "--user", target->login.user, NULL);
}

/* `operation` is "bind" or "unbind". tgt admits whoever matches any one entry of either of its lists. */
static int change_lists(const struct tgtd *tgtd, const struct target *target, const char *operation,
                        struct cs_error *error)
{
    CS_AUTO(allow_list) allowed = allow_list_canonical(&target->allowed);

    for (size_t i = 0; i < cs_max(allowed.count, 1); i++) {
        const char *entry = allowed.count > 0 ? allowed.entries[i] : "ALL";

        if (tgtd_order(tgtd, NULL, error, "target", operation, "--tid", decimal(target->number).text,
                       is_initiator_name(entry) ? "--initiator-name" : "--initiator-address", entry,
                       NULL) < 0)
            return -1;
    }
    return 0;
}

int target_add(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    /* tgt's defaults cut a large write into 8 KiB pieces, wait for a round trip every 256 KiB, and let in
     * only 128 commands at a time. */
    static const char *const settings[][2] = {
        {"MaxRecvDataSegmentLength", "262144"},
        {"FirstBurstLength", "262144"},
        {"MaxBurstLength", "1048576"},
        {"MaxQueueCmd", "256"},
    };
    const struct cs_login *login = &target->login;
    struct decimal tid = decimal(target->number);

    if (tgtd_order(tgtd, NULL, error, "target", "new", "--tid", tid.text, "--targetname", login->target,
                   NULL) < 0)
        return -1;
    for (size_t i = 0; i < CS_COUNT(settings); i++)
        if (set(tgtd, target, settings[i][0], settings[i][1], error) < 0)
            return -1;
    if (add_unit(tgtd, target, error) < 0 || add_account(tgtd, target, error) < 0)
        return -1;
    /* Last, since it lets initiators in. */
    return change_lists(tgtd, target, "bind", error);
}

/* Returns how many connections there were. */
static int close_connections(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    static const char session_line[] = "Session: ";
    static const char connection_line[] = "    Connection: ";
    struct decimal tid = decimal(target->number);
    CS_FREED char *listing = NULL;
    struct decimal session = {""};
    struct cs_error already_gone;
    char *rest = NULL;
    int count = 0;

    if (tgtd_order(tgtd, &listing, error, "connection", "show", "--tid", tid.text, NULL) < 0)
        return -1;
    for (char *line = strtok_r(listing, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        if (strncmp(line, session_line, strlen(session_line)) == 0) {
            session = decimal(strtoul(line + strlen(session_line), NULL, 10));
            count++;
        } else if (strncmp(line, connection_line, strlen(connection_line)) == 0) {
            tgtd_order(tgtd, NULL, &already_gone, "connection", "delete", "--tid", tid.text, "--sid",
                       session.text, "--cid", decimal(strtoul(line + strlen(connection_line), NULL, 10)).text,
                       NULL);
        }
    }
    return count;
}

/* Deleting a unit with commands in flight fails, and forcing it can end tgtd. */
static int remove_unit(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + DRAIN_TIMEOUT_MS + volume_start_ms(target->contents);

    if (set(tgtd, target, "state", "offline", error) < 0)
        return -1;
    for (;; cs_sleep_ms(10)) {
        uint64_t unheard = volume_next_number(target->contents);
        int sessions = close_connections(tgtd, target, error);

        if (sessions < 0)
            return -1;
        volume_give_up_before(target->contents, unheard); /* no initiator can learn of these errors now */
        if (sessions == 0 && tgtd_order(tgtd, NULL, error, "logicalunit", "delete", "--tid",
                                        decimal(target->number).text, "--lun", "1", NULL) == 0)
            return 0;
        if (cs_now_ms() > deadline)
            return cs_fail(error, CS_BUSY, "the connections to %s do not end", target->login.target);
    }
}

int target_reopen(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    /* tgt takes a file's size only when it opens it. */
    if (remove_unit(tgtd, target, error) < 0 || add_unit(tgtd, target, error) < 0)
        return -1;
    return set(tgtd, target, "state", "ready", error);
}

/* It is offline meanwhile, since a target without an account asks for no secret. A login that was under way
 * may have ended since the first closing of connections. */
int target_readmit(const struct tgtd *tgtd, struct target *target, const struct cs_login *login,
                   const struct allow_list *allowed, struct cs_error *error)
{
    if (remove_unit(tgtd, target, error) < 0 || change_lists(tgtd, target, "unbind", error) < 0 ||
        delete_account(tgtd, target, error) < 0)
        return -1;
    target->login = *login;
    allow_list_clear(&target->allowed);
    target->allowed = allow_list_copy(allowed);
    if (add_account(tgtd, target, error) < 0 || change_lists(tgtd, target, "bind", error) < 0 ||
        close_connections(tgtd, target, error) < 0 || add_unit(tgtd, target, error) < 0)
        return -1;
    return set(tgtd, target, "state", "ready", error);
}

int target_remove(const struct tgtd *tgtd, const struct target *target, struct cs_error *error)
{
    if (remove_unit(tgtd, target, error) < 0 ||
        tgtd_order(tgtd, NULL, error, "target", "delete", "--tid", decimal(target->number).text, NULL) < 0)
        return -1;
    return delete_account(tgtd, target, error);
}
