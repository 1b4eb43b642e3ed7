/* What an endpoint says of itself: in each heartbeat, and in answer to an assignment or a scrub order. */
#pragma once

#include "common/base/ranges.h"
#include "common/config/config.h"
#include "common/records/assignment.h"
#include "common/records/discrepancy.h"
#include "common/records/spin.h"

enum {
    CS_PROBLEM_SIZE = 512
};

struct scrub_report {
    struct cs_id id; /* of the latest request; zero if there was none since the endpoint started */
    bool running;
    uint64_t done_segments;
    uint64_t checked_bytes;
    uint64_t repaired_blocks;
    uint64_t repaired_metadata; /* copies of labels and map nodes */
    uint64_t lost_blocks;
    char problem[CS_PROBLEM_SIZE]; /* why it stopped early, or empty */
};

struct erasure_report {
    uint64_t total_bytes; /* 0 unless one is under way */
    uint64_t done_bytes;
    uint64_t unwritable_bytes;
    char problem[CS_PROBLEM_SIZE / 4]; /* goes into the disk's own, in a report */
};

enum burn_in_outcome {
    BURN_IN_NONE, /* or not yet */
    BURN_IN_PASSED,
    BURN_IN_FAILED,
};

struct disk_report {
    struct cs_id id;
    bool online;
    bool awaited;                   /* it is not, but the fabric or a grant may bring it, so I/O waits */
    bool absent;                    /* it is not, and there is no device where it should be */
    char bay[CS_NAME_SIZE];         /* of the host's unit, if it is online in one */
    char path[CS_DEVICE_PATH_SIZE]; /* of its device now, or empty */
    char problem[CS_PROBLEM_SIZE];  /* why it is not online, or cannot be written; else empty */
    uint64_t repaired_blocks;       /* over its life */
    uint64_t repaired_metadata;     /* over its life */
    uint64_t read_bytes;            /* from the device, since it was opened */
    uint64_t written_bytes;
    uint64_t written; /* for its record */
    enum burn_in_outcome burn_in;
    struct scrub_report scrub;
    struct spin_report spin;
    struct smart_reading smart;
    uint64_t burned_seconds; /* of the burn-in that is under way, without its pauses */
    uint64_t burned_segments;
    struct erasure_report erasure;
    bool behind; /* it may lack the assignment's record of a volume that is being moved */
};

/* The exporter's part in one stage of a move. */
struct move_report {
    uint64_t since; /* as in the record; 0 if there is no move */
    bool done;
    uint64_t copied;               /* segments, from the start of the piece */
    bool damaged;                  /* the next one cannot be read */
    char problem[CS_PROBLEM_SIZE]; /* or empty */
};

struct volume_report {
    struct cs_id id;
    /* The revision of its record that is fully carried out on the disks: each fresh extent is claimed, or,
     * for a volume that is being deleted, each extent is released. 0 if none is. */
    uint64_t revision;
    uint64_t exported_size;        /* what initiators get now; 0 if it is not exported */
    struct cs_ranges unreadable;   /* offsets in a local volume: lost, or on a disk that is not online */
    char problem[CS_PROBLEM_SIZE]; /* why the record is not carried out, or empty */
    struct move_report move;
};

enum member_condition {
    MEMBER_UNREACHABLE, /* its host does not answer, or has not been asked yet */
    MEMBER_MISSING,     /* its host answers that the disk is not online */
    MEMBER_STALE,       /* there, and not being brought up to date now */
    MEMBER_RECOVERING,  /* catching up, or being rebuilt */
    MEMBER_CURRENT,
};

/* From the coordinator. */
struct group_report {
    struct cs_id id;
    uint64_t revision; /* of the record that this is based on */
    unsigned member_count;
    enum member_condition members[GROUP_MEMBERS_MAX];
    uint64_t recovered_segments; /* progress, out of the next; both 0 if no member is recovering */
    uint64_t recovery_segments;
    uint64_t recovered_bytes;   /* written to recovering members since the coordinator began */
    uint64_t repaired_blocks;   /* from the other members, since the coordinator began */
    uint64_t unprotected_bytes; /* acknowledged and still waiting for parity */
    /* What fails its I/O, as slot * region size + offset: beyond repair, on more missing disks than there is
     * parity, or marked as a lag that is lost or whose disk is missing. What only waits for an unreachable
     * host is not here. */
    struct cs_ranges unreadable;
    char problem[CS_PROBLEM_SIZE];    /* why its background work fails, or empty */
    uint64_t floors[GROUP_SLOTS_MAX]; /* for its record */
    uint64_t moved_segments;          /* that its incoming member has */
    bool reclaiming;                  /* it is clearing freed segments */
};

struct host_report {
    struct cs_id cluster;
    char name[CS_NAME_SIZE];
    char rack[CS_NAME_SIZE]; /* may be empty */
    char unit[CS_NAME_SIZE]; /* empty unless it is in a fabric */
    char address[CS_ADDRESS_SIZE];
    char portal[CS_ADDRESS_SIZE];
    struct cs_id incarnation; /* new each time the endpoint starts */
    uint64_t number;          /* rises within an incarnation, so that a late report can be dropped */
    struct order_stamp stamp; /* of the assignment that it describes; zero before the first */
    struct cs_id term;        /* of the Master that sent that */
    bool on_hold;             /* it has compared its disks with that assignment, and done no more */
    bool keeps_lineage;       /* an endpoint of version 0.1 does not, and cannot be put on hold */
    bool remembers;           /* its mark is from flash, or from a Master */
    struct lineage_mark mark; /* the latest change of the records that it knows of */
    struct discrepancies discrepancies;
    bool serving; /* tgtd runs and its portal is open */
    struct disk_report *disks;
    size_t disk_count;
    struct volume_report *volumes; /* only those that it exports */
    size_t volume_count;
    struct group_report *groups;
    size_t group_count;
    unsigned spin_allowance_ms; /* for its unit, or else its own drives; 0 if it has only image files */
    unsigned disk_format;       /* the highest that it reads */
    bool takes_changes;         /* of its assignment; an endpoint of version 0.1 does not */
    /* The volumes and groups whose records wait for a disk to spin up, and those disks. */
    struct cs_id *postponed;
    size_t postponed_count;
};

/* NULL-terminated, in the order of the enum. */
extern const char *const member_condition_names[];

json_t *host_report_to_json(const struct host_report *report);
int host_report_from_json(const json_t *json, struct host_report *report, struct cs_error *error);
void host_report_clear(struct host_report *report);
