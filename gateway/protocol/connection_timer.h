/* Ends the connections of clients that are too slow, so that they cannot keep others out.
 *
 * The head of a request must arrive within one period. While a body moves in either direction, each period
 * must move PERIOD_BYTES_LEAST. Time does not count while the gateway is the one that keeps the client
 * waiting. libmicrohttpd's own timeout does none of this: any byte renews it. */
#pragma once

#include "common/base/error.h"

enum {
    PERIOD_BYTES_LEAST = 16 << 10
};

struct connection_timer *connection_timer_start(unsigned period_ms, struct cs_error *error);
/* No connection is left. */
void connection_timer_stop(struct connection_timer *timer);

/* It begins by waiting for a head. The socket stays open until the connection is removed. */
struct timed_connection *connection_timer_add(struct connection_timer *timer, int socket);
void timed_connection_remove(struct timed_connection *connection);

void timed_connection_await_head(struct timed_connection *connection);
/* Around each piece of the gateway's own work. What follows is the moving of a body. */
void timed_connection_pause(struct timed_connection *connection);
void timed_connection_resume(struct timed_connection *connection);

/* After a response to a request whose body was not read: discards the rest for a while. To close the socket
 * with bytes unread would reset it, and the client might never see the response. */
void timed_connection_linger(struct timed_connection *connection);
