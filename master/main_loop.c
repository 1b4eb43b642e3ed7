#include "master/main_loop.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/identity.h"
#include "master/console/monitor.h"
#include "master/control/archive_repair.h"
#include "master/control/election.h"
#include "master/control/fabric_loop.h"
#include "master/control/heartbeats.h"
#include "master/control/key_loop.h"
#include "master/control/maintenance.h"
#include "master/control/reconciler.h"
#include "master/notify/notifier.h"
#include "master/settings/replication.h"
#include "master/state/zookeeper/shards.h"

enum {
    TICK_MS = 100,
    STANDBY_CHECK_MS = 1000,
};

/* The first round is made at full speed, and later ones at a shard in each wait. */
static int read_ahead(struct zk *zk, struct shard_cursor *cursor, struct cs_error *error)
{
    bool first_round = cursor->rounds == 0;

    if (shards_read_ahead(zk, cursor, error) < 0)
        return -1;
    if (first_round && cursor->rounds > 0)
        cs_log("has read the records ahead");
    return first_round ? 0 : zk_wait(zk, STANDBY_CHECK_MS, error);
}

static int stand_by(struct zk *zk, struct leadership *lead, struct election *election, struct cs_error *error)
{
    char announced[CS_NAME_SIZE] = "";
    struct shard_cursor cursor = {0};

    while (leadership_is_yielding(lead))
        if (zk_wait(zk, TICK_MS, error) < 0)
            return -1;
    for (;;) {
        if (election_run(zk, lead->config, election, error) < 0)
            return -1;
        if (!*election->leader)
            continue; /* another Master was quicker: see which */
        if (!election->won && leadership_read_masters(lead, zk, error) < 0)
            return -1;
        leadership_stand_by(lead, election->leader, election->epoch);
        if (election->won)
            return 0;
        if (strcmp(announced, election->leader) != 0)
            cs_log("standing by for Master %s", election->leader);
        CS_COPY(announced, election->leader);
        if (read_ahead(zk, &cursor, error) < 0)
            return -1;
    }
}

/* The session lasts for its timeout from when the server heard the question. A third is kept in hand. */
static int renew_lease(struct zk *zk, struct term *term, struct cs_error *error)
{
    int64_t asked = cs_now_ms();

    if (election_confirm(zk, error) < 0)
        return -1;
    term->lease_ms = asked + zk_session_timeout_ms(zk) * 2 / 3;
    return 0;
}

static int read_members(struct zk *zk, struct leadership *lead, struct term *term, struct cs_error *error)
{
    CS_AUTO(zk_names) hosts = {0};
    CS_AUTO(zk_names) masters = {0};

    if (metadata_list_present(zk, &hosts, error) < 0 || leadership_read_masters(lead, zk, error) < 0 ||
        zk_list(zk, MASTERS_ZNODE, ZK_WATCH, &masters, error) < 0)
        return -1;
    hosts_note_present(term, &hosts);

    struct known_masters known = leadership_masters(lead);
    CS_LOCKED(&term->lock);
    struct zk_names former = term->masters;

    if (cluster_note_old_master(&term->cluster, known.old))
        pthread_cond_signal(&term->work);
    term->masters = masters;
    masters = former;
    return 0;
}

static int keep_watch(struct zk *zk, struct leadership *lead, struct term *term, struct cs_error *error)
{
    int timeout_ms = zk_session_timeout_ms(zk);
    int tick_ms = (int)cs_min(TICK_MS, timeout_ms / 6);

    while (!term->over) {
        int fired = zk_wait(zk, tick_ms, error);
        bool due = fired || term->lease_ms - cs_now_ms() <= timeout_ms / 2 + tick_ms;

        if (fired < 0 || (due && renew_lease(zk, term, error) < 0) ||
            (fired && read_members(zk, lead, term, error) < 0))
            return -1;
        hosts_note_silence(term);
    }
    return cs_fail(error, CS_UNAVAILABLE, "the term is over");
}

static void lead_cluster(struct zk *zk, struct leadership *lead, struct term *term, struct cs_error *error)
{
    cs_log("active in epoch %" PRIu64 ", with %zu hosts, %zu disks and %zu volumes", term->cluster.epoch,
           term->cluster.hosts.count, term->cluster.disks.count, term->cluster.volumes.count);
    leadership_take(lead, term);
    keep_watch(zk, lead, term, error);
    leadership_stand_by(lead, NULL, 0);
    leadership_leave(lead);
    cs_log("no longer active");
}

/* The hosts would obey none of its orders. */
static int check_not_revoked(struct leadership *lead, struct cs_error *error)
{
    struct cs_identity *identity = lead->config->credentials.identity;
    struct cs_certificate own = cs_identity_certificate(identity);

    if (!cs_identity_refuses(identity, &own))
        return 0;
    leadership_yield(lead);
    return cs_fail(error, CS_UNAVAILABLE, "this Master's certificate has been revoked, so it does not lead");
}

static void serve(struct zk *zk, struct leadership *lead, struct term *term, struct cs_error *error)
{
    if (read_members(zk, lead, term, error) < 0 || renew_lease(zk, term, error) < 0)
        return;
    keys_begin(term);
    if (settings_start(term, error) == 0 && check_not_revoked(lead, error) == 0 &&
        reconciler_start(term, error) == 0 && maintenance_start(term, error) == 0 &&
        fabric_loop_start(term, error) == 0 && monitor_start(lead->monitor, term, error) == 0 &&
        notifier_start(term, error) == 0 && archive_repair_start(term, error) == 0 &&
        key_loop_start(term, error) == 0)
        lead_cluster(zk, lead, term, error);
    term_end(term);
    term_join_threads(term);
}

int main_loop_run(struct zk *zk, struct leadership *lead, struct cs_error *error)
{
    const struct master_config *config = lead->config;
    struct election election;

    if (metadata_prepare(zk, &config->cluster, error) < 0 ||
        election_enter(zk, config, &lead->own, error) < 0 || stand_by(zk, lead, &election, error) < 0)
        return -1;

    struct term *term = term_begin(config, zk, election.epoch, election.fence, error);

    if (!term)
        return -1;
    serve(zk, lead, term, error);
    term_free(term);
    return -1;
}
