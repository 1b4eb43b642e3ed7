#include "endpoint/host/network.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/concurrent.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/rpc/client.h"
#include "endpoint/codec/signature.h"
#include "endpoint/group/protocol/wire.h"

enum {
    CALL_TIMEOUT_MS = 120000, /* a disk may struggle with a sector */
    PATIENCE_MS = 1000,       /* but its host must show within twice this that it is alive */
    MASTER_TIMEOUT_MS = 3000,
    PAUSE_MS = 25,
};

struct contact {
    struct peer peer;
    uint64_t session; /* from its last answer to OP_HELLO, or 0 */
    bool frozen;      /* so that not every call has to find that out */
};

struct network {
    struct group_env env;
    const struct endpoint_config *config;
    void (*on_news)(void *context);
    void *context;
    struct dispatcher *dispatcher;
    struct master_link *master;
    struct rpc_client *client;
    atomic_bool cancelled;
    uint64_t own_session; /* only for network_poll() */

    pthread_mutex_t lock; /* guards the rest */
    struct contact *contacts;
    size_t contact_count;
    struct delivery *deliveries; /* that are with a peer now */
};

/* With the lock. */
static struct contact *find_contact(const struct network *network, const char *host, const struct cs_id *disk)
{
    for (size_t i = 0; i < network->contact_count; i++) {
        const struct peer *peer = &network->contacts[i].peer;

        if (host && strcmp(peer->name, host) == 0)
            return &network->contacts[i];
        for (size_t j = 0; !host && j < peer->disk_count; j++)
            if (cs_id_equal(&peer->disks[j], disk))
                return &network->contacts[i];
    }
    return NULL;
}

/* Calls */

struct delivery {
    struct network *network;
    struct call *call;
    struct contact contact; /* a copy, with no name if the call is for this host */
    atomic_bool cancelled;
    struct delivery *next;
};

static void find_destination(struct delivery *delivery)
{
    CS_LOCKED(&delivery->network->lock);
    const struct contact *contact =
        find_contact(delivery->network, delivery->call->host, &delivery->call->request.disk);

    if (contact && strcmp(contact->peer.name, delivery->network->config->name) != 0)
        delivery->contact = *contact;
}

static void set_frozen(struct network *network, const char *host, bool frozen)
{
    CS_LOCKED(&network->lock);
    struct contact *contact = find_contact(network, host, NULL);

    if (contact)
        contact->frozen = frozen;
}

static void list_delivery(struct delivery *delivery)
{
    struct network *network = delivery->network;
    CS_LOCKED(&network->lock);

    delivery->cancelled = network->cancelled || !find_contact(network, delivery->contact.peer.name, NULL);
    delivery->next = network->deliveries;
    network->deliveries = delivery;
}

static void unlist_delivery(const struct delivery *delivery)
{
    CS_LOCKED(&delivery->network->lock);
    struct delivery **link = &delivery->network->deliveries;

    while (*link != delivery)
        link = &(*link)->next;
    *link = delivery->next;
}

/* With the lock. A host that is no peer any more has most likely been replaced for its silence. */
static void cancel_deliveries(const struct network *network)
{
    for (struct delivery *delivery = network->deliveries; delivery; delivery = delivery->next)
        if (network->cancelled || !find_contact(network, delivery->contact.peer.name, NULL))
            delivery->cancelled = true;
}

static int call_peer(struct delivery *delivery, struct cs_error *error)
{
    struct network *network = delivery->network;
    const struct contact *contact = &delivery->contact;
    bool is_hello = delivery->call->request.op == OP_HELLO;

    if (contact->frozen && !is_hello)
        return cs_fail(error, CS_UNAVAILABLE, "it does not answer");

    CS_AUTO(wire) request = wire_of_request(&delivery->call->request);
    CS_AUTO(wire) reply = {0};
    struct rpc_watch watch = {.patience_ms = PATIENCE_MS, .cancelled = &delivery->cancelled};
    struct rpc_bytes_call call = {
        "/v1/io", request.bytes, request.size,
        is_hello ? 2 * PATIENCE_MS : CALL_TIMEOUT_MS + (int)network->env.spin_allowance_ms, NULL};
    int64_t started = cs_now_ms();

    list_delivery(delivery);
    reply.bytes = rpc_post_bytes(network->client, contact->peer.address, &call, &watch, &reply.size, error);
    unlist_delivery(delivery);

    bool frozen = !watch.answered && cs_now_ms() - started >= PATIENCE_MS;

    if (frozen != contact->frozen)
        set_frozen(network, contact->peer.name, frozen);
    return reply.bytes ? wire_read_reply(reply.bytes, reply.size, delivery->call->request.op,
                                         &delivery->call->reply, error)
                       : -1;
}

static void deliver(void *deliveries, size_t index)
{
    struct delivery *delivery = (struct delivery *)deliveries + index;
    struct call *call = delivery->call;
    struct cs_error error;

    call->answered = true;
    if (!delivery->contact.peer.name[0]) {
        dispatcher_serve(delivery->network->dispatcher, &call->request, &call->reply);
    } else if (call_peer(delivery, &error) < 0) {
        call->answered = false;
        cs_fail(&call->reply.error, CS_UNAVAILABLE, "host %s: %s", delivery->contact.peer.name,
                error.message);
    }
}

static void exchange(struct group_env *env, struct call *calls, size_t count)
{
    CS_FREED struct delivery *deliveries = cs_alloc(count, sizeof *deliveries);

    for (size_t i = 0; i < count; i++) {
        deliveries[i] = (struct delivery){.network = (struct network *)env, .call = &calls[i]};
        find_destination(&deliveries[i]);
    }
    cs_concurrently(count, count, deliver, deliveries);
}

static int revise(struct group_env *env, const struct group_record *proposal, struct group_record *current,
                  struct cs_error *error)
{
    struct network *network = (struct network *)env;
    CS_FREED char *path = cs_sprintf("/v1/groups/%s/revise", cs_id_text(&proposal->id).text);
    json_auto_t *body = json_pack("{s:o}", "record", group_record_to_json(proposal));

    if (network->cancelled)
        return cs_fail(error, CS_UNAVAILABLE, "the endpoint is stopping");

    json_auto_t *reply =
        master_link_send(network->master, &(struct rpc_call){"POST", path, body, MASTER_TIMEOUT_MS}, error);

    if (!reply || group_record_from_json(json_object_get(reply, "record"), current, error) < 0)
        return -1;
    return json_is_true(json_object_get(reply, "accepted"));
}

static int64_t now_ms(struct group_env *env)
{
    (void)env;
    return cs_now_ms();
}

static bool pause_briefly(struct group_env *env)
{
    cs_sleep_ms(PAUSE_MS);
    return !((struct network *)env)->cancelled;
}

static void notice(struct group_env *env, const char *text)
{
    struct network *network = (struct network *)env;

    if (text)
        cs_log("%s", text);
    network->on_news(network->context);
}

static void await(struct group_env *env, pthread_cond_t *condition, pthread_mutex_t *mutex,
                  int64_t milliseconds)
{
    (void)env;
    cs_wait_until(condition, mutex, cs_now_ms() + milliseconds);
}

/* Life */

struct network *network_new(const struct endpoint_config *config, void (*on_news)(void *context),
                            void *context)
{
    static const struct group_env_ops ops = {exchange, revise, now_ms, pause_briefly, notice, await};
    struct network *network = cs_alloc(1, sizeof *network);
    uint64_t seed;

    cs_random(&seed, sizeof seed);
    network->env.ops = &ops;
    network->env.signer = signer_new();
    network->env.last_unique = (seed >> 2) + FIRST_ADMISSION;
    network->env.disks_sleep = true;
    network->env.collects_from = CS_BLOCK_BYTES;
    network->env.rebuild_run = 16;
    network->config = config;
    network->on_news = on_news;
    network->context = context;
    network->dispatcher = dispatcher_new(&network->env, config->name);
    network->master = master_link_new(&config->masters, &config->credentials);
    network->client = rpc_client_new(&config->credentials);
    pthread_mutex_init(&network->lock, NULL);
    return network;
}

static void replace_contacts(struct network *network, const struct peer *peers, size_t count)
{
    struct contact *contacts = cs_alloc(count, sizeof *contacts);
    CS_LOCKED(&network->lock);

    for (size_t i = 0; i < count; i++) {
        const struct contact *old = find_contact(network, peers[i].name, NULL);

        contacts[i] = (struct contact){peers[i], old ? old->session : 0, old && old->frozen};
        contacts[i].peer.disks = cs_duplicate(peers[i].disks, peers[i].disk_count, sizeof *peers[i].disks);
    }
    for (size_t i = 0; i < network->contact_count; i++)
        free(network->contacts[i].peer.disks);
    free(network->contacts);
    network->contacts = contacts;
    network->contact_count = count;
    cancel_deliveries(network);
}

void network_free(struct network *network)
{
    dispatcher_free(network->dispatcher);
    replace_contacts(network, NULL, 0);
    free(network->contacts);
    rpc_client_free(network->client);
    master_link_free(network->master);
    signer_free((struct signer *)network->env.signer);
    free(network);
}

struct group_env *network_env(struct network *network)
{
    return &network->env;
}

struct dispatcher *network_dispatcher(struct network *network)
{
    return network->dispatcher;
}

void network_assign(struct network *network, const struct assignment *assignment)
{
    network->env.lag_ms = assignment->parity_lag_ms;
    network->env.frees_lazily = assignment->disk_format >= 2;
    network->env.staggered = assignment->staggered_rebuild;
    network->env.max_spinning = assignment->spin.max_spinning;
    replace_contacts(network, assignment->peers, assignment->peer_count);
}

void network_allow_for_spin_ups(struct network *network, unsigned allowance_ms)
{
    network->env.spin_allowance_ms = allowance_ms;
}

bool network_spares_disks(const struct network *network)
{
    return network->env.staggered || network->env.max_spinning > 0;
}

void network_cancel(struct network *network)
{
    CS_LOCKED(&network->lock);

    network->cancelled = true;
    cancel_deliveries(network);
}

/* Polling */

static struct contact *copy_contacts(struct network *network, size_t *count)
{
    CS_LOCKED(&network->lock);

    *count = network->contact_count;
    return cs_duplicate(network->contacts, *count, sizeof *network->contacts);
}

bool network_poll(struct network *network)
{
    size_t count;
    CS_FREED struct contact *asked = copy_contacts(network, &count);
    CS_FREED struct call *calls = cs_alloc(count + 1, sizeof *calls);

    for (size_t i = 0; i <= count; i++)
        calls[i] = (struct call){.host = i < count ? asked[i].peer.name : network->config->name,
                                 .request.op = OP_HELLO};
    exchange(&network->env, calls, count + 1);

    CS_LOCKED(&network->lock);
    bool changed = network->own_session != calls[count].reply.session;

    network->own_session = calls[count].reply.session;
    for (size_t i = 0; i < count; i++) {
        struct contact *contact = find_contact(network, asked[i].peer.name, NULL);

        changed |= contact && contact->session != calls[i].reply.session;
        if (contact)
            contact->session = calls[i].reply.session;
    }
    return changed;
}
