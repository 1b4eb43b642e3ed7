/* Which hub or disk reaches which host, and by which USB port. */
#pragma once

#include "common/fabric/set.h"

enum {
    FABRIC_HOPS_MAX = FABRIC_TIERS_MAX + FABRIC_SERIES_MAX + 2,
    FABRIC_WAYS_MAX = 1 << FABRIC_SERIES_MAX,
    FABRIC_PORT_SIZE = 32, /* "2-1.3.4", with the terminator */
};

/* A zeroed state is a sound unit whose supply has just come on: switches at 0, and relays open. */
struct fabric_state {
    struct fabric_set high;   /* switches in position 1, and closed relays, as they really stand */
    struct fabric_set failed; /* hosts, hubs, switches, disks and relays that pass nothing */
    struct fabric_set stuck;  /* switches and relays that work, but stay as they are */
};

struct fabric_hop {
    int part;
    bool side; /* of a switch: the position that this path needs */
};

struct fabric_path {
    size_t length;
    struct fabric_hop hops[FABRIC_HOPS_MAX]; /* from the hub or disk itself up to the host */
    int host;
    char port[FABRIC_PORT_SIZE]; /* the device's name in the host's /sys/bus/usb/devices */
};

/* Where the switches lead a hub or a disk now, whether or not anything gets through. */
struct fabric_path fabric_route(const struct fabric *fabric, const struct fabric_state *state, int device);

/* Every path that some position of the switches gives it. Returns how many there are. */
size_t fabric_ways(const struct fabric *fabric, int device, struct fabric_path ways[FABRIC_WAYS_MAX]);

/* The first part on the path that has failed, or whose relay can never close; else FABRIC_NONE. */
int fabric_obstacle(const struct fabric *fabric, const struct fabric_state *state,
                    const struct fabric_path *path);

bool fabric_powered(const struct fabric *fabric, const struct fabric_state *state, int part);

/* Whether the host sees the device at the end of its route: there is no obstacle, and all of it has power. */
bool fabric_visible(const struct fabric *fabric, const struct fabric_state *state,
                    const struct fabric_path *route);

/* The way back: the path of the hub or disk that `host` sees at `port`, which is hops[0].part. A port names
 * one device whatever the switches do. Returns false for a port that is not the unit's. */
bool fabric_locate(const struct fabric *fabric, int host, const char *port, struct fabric_path *path);
