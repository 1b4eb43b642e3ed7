/* What the Master knows of a unit, all of it from its Controllers, and which of them may move lines. Pure.
 *
 * The primary's right is a lease, which each answer to its heartbeat renews. Another is appointed only
 * UNIT_FENCE_MS after the last such answer, or the term's start, as an earlier Master may have given one. */
#pragma once

#include "common/fabric/fabric.h"
#include "common/records/spin.h"
#include "common/records/unit_report.h"

/* What the Master knows of one disk's motor. It is never stored. */
struct motor {
    struct spin_report said; /* in the last heartbeat; any other report may have overtaken a grant */
    bool heard;
    bool granted;
    bool told;     /* of a grant, since it last said that it holds none */
    bool recalled; /* and has yet to stop */
    int64_t granted_ms;
    int64_t served_ms; /* when it was first seen at work under this grant, or 0 */
    int64_t queued_ms; /* when it was last seen to wait for the supply */
    int64_t
        admitted_ms; /* since when the supply lets its endpoint start it, until it is up to speed; else 0 */
    bool at_rest;    /* it was stopped, and has neither started nor lost power since */
};

struct controller {
    struct unit_report report; /* its host is empty while this entry is free */
    int64_t heard_ms;
    unsigned start_room; /* in the last answer to its heartbeat */
    /* The disks that it was starting when it was last heard before a restart. */
    unsigned previous_starts;
    int64_t previous_heard_ms;
};

struct unit {
    char name[CS_NAME_SIZE];
    struct controller controllers[FABRIC_BOARDS_MAX];
    struct controller *primary; /* or NULL */
    struct controller *former;  /* that had the last lease of this term, or NULL */
    bool former_is_deposed;
    struct order_stamp appointment;
    int64_t granted_ms;
    struct part_fault *faults; /* the last that a primary gave */
    size_t fault_count;

    /* The fabric loop's. */
    bool switching; /* a thread is planning or turning switches */
    bool powering;
    bool cutting;                    /* that order opens relays */
    char new_disk_bay[CS_NAME_SIZE]; /* whose disk has no record yet, and needs a grant; or empty */
    struct motor new_disk;
    int64_t adopt_ms[FABRIC_PARTS_MAX]; /* for each bay: a blank disk is not looked for before then */
    int64_t switch_ms;                  /* no order of that kind is sent before then */
    int64_t power_ms;
    struct bay_moves planned; /* and not yet carried out; the disks' records have those that change a host */
    int64_t planned_ms;
    uint64_t spread_for;     /* the situation for which cut-off disks were last spread */
    uint64_t failure_count;  /* of moves */
    struct cs_error failure; /* the last */
};

struct unit *unit_new(const char *name, uint64_t epoch, int64_t term_began_ms);
void unit_free(struct unit *unit);

/* Whether its bays or faults differ from those in its sender's last report. */
bool unit_report_is_news(const struct unit *unit, const struct unit_report *report);
/* Moves the report into the unit, unless a later one has overtaken it. Returns its sender, or NULL if two
 * others are alive. */
struct controller *unit_take_report(struct unit *unit, struct unit_report *report, int64_t now_ms,
                                    struct cs_error *error);
/* Returns whether it is to be told that it is primary. */
bool unit_grant_lease(struct unit *unit, struct controller *controller, int64_t now_ms);
/* Renews the primary's lease no more, so that the backup takes over. */
void unit_depose(struct unit *unit);

/* Drops what is known of the Controller on that host, unless it is alive. */
void unit_forget_controller(struct unit *unit, const char *host, int64_t now_ms);

bool controller_is_alive(const struct controller *controller, int64_t now_ms);
/* One that is alive, can use its board, and is not the primary; or NULL. */
const struct controller *unit_backup(const struct unit *unit, int64_t now_ms);
/* The primary's report, if that is alive and has read the lines; else NULL. */
const struct unit_report *unit_view(const struct unit *unit, int64_t now_ms);

/* NULL if the bay has none. */
const struct bay_move *find_bay_move(const struct bay_moves *moves, const char *bay);
void add_bay_move(struct bay_moves *moves, const char *bay, const char *host);
