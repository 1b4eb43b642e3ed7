#include "master/control/election.h"

#include <unistd.h>

#include "common/base/memory.h"
#include "common/json/message.h"

/* An address such as 127.0.0.1:7000 says nothing without the machine. */
static json_t *identity_of(const struct master_config *config)
{
    char machine[HOST_NAME_MAX + 1] = "";

    gethostname(machine, sizeof machine - 1);
    return json_pack("{s:i, s:s, s:s, s:o}", "version", CS_RECORD_VERSION, "name", config->name, "address",
                     config->listen, "machine", cs_json_text(machine));
}

/* Whether the znode is of an earlier session of this process, or of its dead predecessor. */
static bool is_left_over(const struct zk_node *node, const json_t *identity)
{
    static const char *const keys[] = {"name", "address", "machine"};

    for (size_t i = 0; i < CS_COUNT(keys); i++)
        if (!json_equal(json_object_get(node->data, keys[i]), json_object_get(identity, keys[i])))
            return false;
    return true;
}

int election_enter(struct zk *zk, const struct master_config *config, const struct master_origins *origins,
                   struct cs_error *error)
{
    json_auto_t *identity = identity_of(config);
    CS_AUTO(zk_node) entry = {0};

    cs_format(entry.path, sizeof entry.path, "%s/%s", MASTERS_ZNODE, config->name);
    if (zk_read(zk, &entry, 1, ZK_ONCE, error) < 0)
        return -1;
    if (entry.exists && !is_left_over(&entry, identity)) {
        cs_error_set(error, CS_BUSY, 0, "waiting for another Master named %s to go", config->name);
        return cs_hint(error, "if both are meant to run, give each a name of its own");
    }
    origins_write(origins, identity);
    return zk_seize(zk, entry.path, identity, error);
}

static int read_epoch(struct zk *zk, struct election *election, struct cs_error *error)
{
    CS_AUTO(zk_node) node = {.path = EPOCH_ZNODE};

    if (zk_read(zk, &node, 1, ZK_ONCE, error) < 0)
        return -1;

    struct cs_fields fields = cs_fields_of(node.data, error);

    cs_field_version(&fields, CS_RECORD_VERSION);
    cs_field_u64(&fields, "epoch", CS_REQUIRED, &election->epoch);
    election->fence = node.version;
    return cs_fields_done(&fields) < 0 ? cs_wrap(error, "znode %s", EPOCH_ZNODE) : 0;
}

/* Whoever has taken the lead since the epoch was read has changed its version, and then all of this fails. */
static int claim(struct zk *zk, const json_t *identity, bool replace, struct election *election,
                 struct cs_error *error)
{
    json_auto_t *epoch =
        json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "epoch", cs_json_u64(election->epoch + 1));
    const struct zk_change changes[] = {
        {ZK_DELETE, LEADER_ZNODE, NULL, ZK_ANY_VERSION},
        {ZK_CREATE_EPHEMERAL, LEADER_ZNODE, identity, 0},
        {ZK_SET, EPOCH_ZNODE, epoch, election->fence},
    };
    size_t skip = replace ? 0 : 1;

    if (zk_commit(zk, changes + skip, CS_COUNT(changes) - skip, error) < 0)
        return error->code == CS_EXISTS || error->code == CS_NOT_FOUND || error->code == CS_STALE ? 0 : -1;
    election->won = true;
    election->epoch++;
    election->fence++;
    CS_COPY(election->leader, json_string_value(json_object_get(identity, "name")));
    return 0;
}

int election_run(struct zk *zk, const struct master_config *config, struct election *election,
                 struct cs_error *error)
{
    json_auto_t *identity = identity_of(config);
    CS_AUTO(zk_node) leader = {.path = LEADER_ZNODE};

    *election = (struct election){0};
    if (read_epoch(zk, election, error) < 0 || zk_read(zk, &leader, 1, ZK_WATCH, error) < 0)
        return -1;
    if (!leader.exists || is_left_over(&leader, identity))
        return claim(zk, identity, leader.exists, election, error);

    const char *name = json_string_value(json_object_get(leader.data, "name"));

    CS_COPY(election->leader, name && *name ? name : "unknown");
    return 0;
}

int election_confirm(struct zk *zk, struct cs_error *error)
{
    CS_AUTO(zk_node) leader = {.path = LEADER_ZNODE};

    if (zk_read(zk, &leader, 1, ZK_ONCE, error) < 0)
        return -1;
    return leader.exists && leader.ours ? 0 : cs_fail(error, CS_STALE, "the lead was taken from this Master");
}
