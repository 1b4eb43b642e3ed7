#include "gateway/cluster/audit_queue.h"

#include <stdlib.h>

#include "clientlib/background.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/rpc/client.h"

enum {
    CALL_MS = 2000,
    RETRY_MS = 1000,
};

struct audit_queue {
    struct master_link *master;
    struct periodic sender;
    pthread_mutex_t lock;
    json_t *waiting; /* under `lock`, the oldest first */
};

/* NULL if none is left. */
static json_t *next_change(struct audit_queue *queue, bool last_is_done)
{
    CS_LOCKED(&queue->lock);

    if (last_is_done)
        json_array_remove(queue->waiting, 0);
    return json_deep_copy(json_array_get(queue->waiting, 0));
}

static void send_waiting(struct audit_queue *queue)
{
    for (bool done = false;; done = true) {
        struct cs_error error;
        json_auto_t *change = next_change(queue, done);
        json_auto_t *reply =
            change ? master_link_send(queue->master,
                                      &(struct rpc_call){"POST", "/v1/gateways/changes", change, CALL_MS},
                                      &error)
                   : NULL;

        if (!change || (!reply && error.code != CS_INVALID))
            return;
    }
}

static void *keep_sending(void *argument)
{
    struct audit_queue *queue = argument;

    while (periodic_rest(&queue->sender, RETRY_MS))
        send_waiting(queue);
    send_waiting(queue);
    return NULL;
}

static void queue_free(struct audit_queue *queue)
{
    master_link_free(queue->master);
    json_decref(queue->waiting);
    pthread_mutex_destroy(&queue->lock);
    free(queue);
}

struct audit_queue *audit_queue_start(const struct gateway_config *config, struct cs_error *error)
{
    struct audit_queue *queue = cs_alloc(1, sizeof *queue);

    queue->master = master_link_new(&config->client.masters, &config->client.credentials);
    queue->waiting = json_array();
    pthread_mutex_init(&queue->lock, NULL);
    if (periodic_start(&queue->sender, keep_sending, queue, error) == 0)
        return queue;
    queue_free(queue);
    return NULL;
}

void audit_queue_add(struct audit_queue *queue, const struct bucket_change *change)
{
    CS_LOCKED(&queue->lock);

    cs_log("key %s from %s: %s %s", change->key, change->address, change->operation, change->bucket);
    if (json_array_size(queue->waiting) < AUDIT_QUEUE_MAX)
        json_array_append_new(queue->waiting, bucket_change_to_json(change));
    wakeup_signal(&queue->sender.wakeup);
}

void audit_queue_stop(struct audit_queue *queue)
{
    if (!queue)
        return;
    periodic_stop(&queue->sender);
    queue_free(queue);
}
