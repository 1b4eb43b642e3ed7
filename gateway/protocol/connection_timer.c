#include "gateway/protocol/connection_timer.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/socket.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/wakeup.h"

enum {
    CHECKS_IN_PERIOD = 10,
    LINGER_SILENCE_MS = 2000,
};

struct timed_connection {
    struct connection_timer *timer;
    int socket;
    /* The timer's lock guards the rest. */
    LIST_ENTRY(timed_connection) link;
    bool awaits_head;
    int64_t deadline_ms;
    int64_t paused_ms; /* since when; or 0 */
    uint64_t moved;    /* bytes in both directions, when the latest period of a body ended */
};

struct connection_timer {
    unsigned period_ms;
    pthread_t thread;
    struct wakeup wakeup;

    pthread_mutex_t lock;
    LIST_HEAD(, timed_connection) connections;
};

/* The kernel's count shows a slow reader's progress long before the socket has room for more. */
static uint64_t bytes_moved(int socket)
{
    struct tcp_info info = {0};

    getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info});
    return info.tcpi_bytes_acked + info.tcpi_bytes_received;
}

static void check(struct timed_connection *connection, int64_t now_ms)
{
    if (connection->paused_ms || now_ms < connection->deadline_ms)
        return;

    uint64_t moved = bytes_moved(connection->socket);

    if (connection->awaits_head || moved - connection->moved < PERIOD_BYTES_LEAST)
        shutdown(connection->socket, SHUT_RDWR);
    connection->moved = moved;
    connection->deadline_ms = now_ms + connection->timer->period_ms;
}

static void *run(void *context)
{
    struct connection_timer *timer = context;

    while (wakeup_wait(&timer->wakeup, timer->period_ms / CHECKS_IN_PERIOD)) {
        CS_LOCKED(&timer->lock);
        int64_t now_ms = cs_now_ms();

        for (struct timed_connection *each = LIST_FIRST(&timer->connections); each;
             each = LIST_NEXT(each, link))
            check(each, now_ms);
    }
    return NULL;
}

struct connection_timer *connection_timer_start(unsigned period_ms, struct cs_error *error)
{
    struct connection_timer *timer = cs_alloc(1, sizeof *timer);

    timer->period_ms = period_ms;
    wakeup_init(&timer->wakeup);
    pthread_mutex_init(&timer->lock, NULL);

    int number = pthread_create(&timer->thread, NULL, run, timer);

    if (number == 0)
        return timer;
    free(timer);
    cs_error_set(error, CS_FAILED, number, "cannot start a thread");
    return NULL;
}

void connection_timer_stop(struct connection_timer *timer)
{
    if (!timer)
        return;
    wakeup_stop(&timer->wakeup);
    pthread_join(timer->thread, NULL);
    pthread_mutex_destroy(&timer->lock);
    free(timer);
}

struct timed_connection *connection_timer_add(struct connection_timer *timer, int socket)
{
    struct timed_connection *connection = cs_alloc(1, sizeof *connection);
    CS_LOCKED(&timer->lock);

    *connection = (struct timed_connection){timer, socket, .awaits_head = true,
                                            .deadline_ms = cs_now_ms() + timer->period_ms};
    LIST_INSERT_HEAD(&timer->connections, connection, link);
    return connection;
}

void timed_connection_remove(struct timed_connection *connection)
{
    CS_LOCKED(&connection->timer->lock);

    LIST_REMOVE(connection, link);
    free(connection);
}

void timed_connection_await_head(struct timed_connection *connection)
{
    CS_LOCKED(&connection->timer->lock);

    connection->awaits_head = true;
    connection->paused_ms = 0;
    connection->deadline_ms = cs_now_ms() + connection->timer->period_ms;
}

void timed_connection_pause(struct timed_connection *connection)
{
    CS_LOCKED(&connection->timer->lock);

    connection->paused_ms = cs_now_ms();
    if (connection->awaits_head)
        connection->deadline_ms = connection->paused_ms + connection->timer->period_ms;
    connection->awaits_head = false;
}

void timed_connection_resume(struct timed_connection *connection)
{
    CS_LOCKED(&connection->timer->lock);

    connection->deadline_ms += cs_now_ms() - connection->paused_ms;
    connection->paused_ms = 0;
}

void timed_connection_linger(struct timed_connection *connection)
{
    int64_t deadline_ms = cs_now_ms() + connection->timer->period_ms;
    struct pollfd readable = {connection->socket, POLLIN, 0};
    char discarded[16 << 10];

    shutdown(connection->socket, SHUT_WR);
    while (cs_now_ms() < deadline_ms && poll(&readable, 1, LINGER_SILENCE_MS) > 0)
        if (recv(connection->socket, discarded, sizeof discarded, MSG_DONTWAIT) <= 0)
            break;
}
