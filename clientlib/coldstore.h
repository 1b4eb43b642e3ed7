/* libcoldstore: manages a coldstore cluster, and reads and writes its volumes.
 *
 *     cc program.c $(pkg-config --cflags --libs coldstore)
 *
 * Errors.     A call that fails returns -1 or NULL and fills `error`, which may be NULL. If memory runs out,
 *             the process aborts.
 * Threads.    Any call may be made from any thread at any time, except that nothing may race with the close
 *             of its own handle. The library's threads block every signal, and it raises no SIGPIPE. A
 *             handle does not survive fork().
 * Results.    A result is read-only and is released, with all that it points to, by one coldstore_free().
 *             Its strings are never NULL, and its lists end with NULL. Later versions add members at the
 *             end, so do not copy or allocate one. They may also add states and events.
 * Options.    Zero the struct, set `struct_size` to its sizeof, and fill in what you need. NULL stands for
 *             all the defaults.
 * Sizes and offsets are in bytes. */
#ifndef COLDSTORE_H
#define COLDSTORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors ---- */

enum coldstore_code {
    COLDSTORE_OK = 0,
    COLDSTORE_FAILED = 1,       /* anything that has no code of its own */
    COLDSTORE_INVALID = 2,      /* a bad argument or client file */
    COLDSTORE_NOT_FOUND = 3,    /* no such volume, disk, host or file */
    COLDSTORE_EXISTS = 4,       /* the name is taken, or the device holds something */
    COLDSTORE_FULL = 5,         /* no room */
    COLDSTORE_BUSY = 6,         /* in use, or too many requests are pending */
    COLDSTORE_DENIED = 7,       /* wrong or missing credentials */
    COLDSTORE_STALE = 8,        /* the request has been superseded */
    COLDSTORE_UNAVAILABLE = 9,  /* no answer in time: a change may or may not have been made */
    COLDSTORE_DAMAGED = 10,     /* stored bytes cannot be recovered */
    COLDSTORE_UNSUPPORTED = 11, /* this version cannot do it */
};

/* Its size is fixed for good. */
struct coldstore_error {
    enum coldstore_code code;
    char message[512]; /* what failed and why; never a secret */
    char hint[256];    /* the next step for a person, or empty */
};

/* "not_found", as in the HTTP API. */
const char *coldstore_code_name(enum coldstore_code code);

/* The version of the library that is running: "0.1.0". */
const char *coldstore_version(void);

/* Releases a result, a list or a URL. NULL is allowed. */
void coldstore_free(void *result);

/* ---- The cluster ---- */

struct coldstore_cluster;

/* Reads a client file; nothing is contacted yet. `path` is the file, or a directory made by `coldstore up`.
 * NULL stands for $COLDSTORE_CLUSTER, or else /etc/coldstore/client.json. */
struct coldstore_cluster *coldstore_open(const char *path, struct coldstore_error *error);

/* Volumes and watches that are still open keep working. NULL is allowed. */
void coldstore_close(struct coldstore_cluster *cluster);

/* Sets how long a question waits for an active Master; a change waits twice as long. 0 restores the default
 * of 20 s, which outlasts a takeover. If not even a standby answers, a call fails after 4 s at most.
 * With the default, a change also waits for disks that are spinning up, for as long as those may take. */
void coldstore_set_timeout(struct coldstore_cluster *cluster, uint32_t milliseconds);

struct coldstore_host {
    const char *name;
    const char *rack;
    const char *portal; /* "address:port" of its iSCSI target */
    bool up;
    bool serving;
};

struct coldstore_range {
    uint64_t offset;
    uint64_t length;
};

struct coldstore_problem {
    const char *what;                            /* a sentence for a person */
    const char *action;                          /* the same */
    const char *volume;                          /* whose data is lost, or empty */
    const struct coldstore_range *const *ranges; /* of that volume */
};

struct coldstore_rebuild {
    uint64_t groups;     /* in which a member is being rebuilt, or catches up */
    uint64_t done_bytes; /* of their regions, written or not */
    uint64_t total_bytes;
    uint64_t waiting_for_room;  /* groups that have no place for a new member */
    uint64_t waiting_for_delay; /* groups whose absent member may yet return */
    uint64_t starts_in;         /* seconds until the first of those is given up */
};

struct coldstore_status {
    const char *json;   /* all of it as the HTTP API gives it, which may say more */
    const char *health; /* "ok", "degraded" or "damaged" */
    const char *master; /* the active one */
    const char *const *standbys;
    uint64_t epoch;
    bool settled;               /* every host has done what it was told, as far as its disks allow */
    uint64_t unprotected_bytes; /* acknowledged, and waiting for parity */
    uint64_t capacity_bytes;
    uint64_t free_bytes;
    uint64_t repaired_blocks;
    uint64_t disk_count;
    uint64_t disks_online;
    uint64_t volume_count;
    const struct coldstore_host *const *hosts;
    const struct coldstore_problem *const *problems;
    const char *code;        /* of new groups, such as "4+2"; empty if there are too few disks */
    uint64_t survives_disks; /* how many more, whichever they are, can be lost with no harm */
    uint64_t survives_hosts;
    uint64_t local_volumes;                  /* those two do not hold for these */
    const struct coldstore_rebuild *rebuild; /* NULL unless one runs or is due */
};

struct coldstore_status *coldstore_status_get(struct coldstore_cluster *cluster,
                                              struct coldstore_error *error);

/* ---- Managing volumes ---- */

struct coldstore_volume_info {
    const char *json; /* all of it as the HTTP API gives it, which may say more */
    const char *name;
    const char *id; /* a UUID, never used again */
    uint64_t size;
    const char *state; /* "starting", "serving", "offline" or "damaged" */
    const char *host;
    const char *service;
    const char *protect;
    uint64_t created; /* seconds since 1970 */
    const char *const *disks;
    const char *const *parity_disks;
    const struct coldstore_range *const *unreadable;
    uint64_t stripe;
};

struct coldstore_create_options {
    size_t struct_size;
    const char *service; /* volumes of one service share disks where they can */
    const char *protect; /* "local", "deferred" or "sync", the default if there are disks enough */
    uint64_t stripe;     /* the number of disks to spread it over */
};

/* Returns once the volume is served. It reads as zeros. A name is 1 to 63 ASCII letters, digits, '.', '_'
 * and '-', and begins with a letter or a digit. The size is rounded up to a multiple of 4096. */
struct coldstore_volume_info *coldstore_volume_create(struct coldstore_cluster *cluster, const char *name,
                                                      uint64_t size,
                                                      const struct coldstore_create_options *options,
                                                      struct coldstore_error *error);

struct coldstore_volume_info *coldstore_volume_lookup(struct coldstore_cluster *cluster, const char *name,
                                                      struct coldstore_error *error);

/* In the order of their names. */
struct coldstore_volume_info **coldstore_volume_list(struct coldstore_cluster *cluster,
                                                     struct coldstore_error *error);

/* Returns once the new size is served. Open handles follow by themselves. A volume cannot shrink. */
struct coldstore_volume_info *coldstore_volume_grow(struct coldstore_cluster *cluster, const char *name,
                                                    uint64_t size, struct coldstore_error *error);

/* Destroys the volume, even if it is open. Given an `id`, it never hits a later volume of the same name,
 * and succeeds if that id is already gone. Given NULL, it takes the one that has the name now. */
int coldstore_volume_delete(struct coldstore_cluster *cluster, const char *name, const char *id,
                            struct coldstore_error *error);

/* Where a deferred volume has lost writes with their disk, gives them up for good: it then serves the older
 * contents that parity has. It changes nothing in any other volume. */
struct coldstore_volume_info *coldstore_volume_accept(struct coldstore_cluster *cluster, const char *name,
                                                      struct coldstore_error *error);

/* "iscsi://user%secret@address:port/target/1", for other initiators. It holds the volume's CHAP secret. */
char *coldstore_volume_url(struct coldstore_cluster *cluster, const char *name,
                           struct coldstore_error *error);

/* ---- Disks ---- */

struct coldstore_disk_info {
    const char *json; /* all of it as the HTTP API gives it, which may say more */
    const char *name;
    const char *id;
    const char *host;
    const char *path;
    const char *state; /* "pending", "contributing" or "expired" */
    const char *power; /* "spinning", "standby" or "off" */
    bool online;
    const char *problem; /* why it is offline or cannot be written, or empty */
    uint64_t size;       /* of the device */
    uint64_t capacity_bytes;
    uint64_t free_bytes;
    uint64_t local_parity;    /* parity blocks per segment */
    uint64_t repaired_blocks; /* over its life */
    uint64_t repaired_metadata;
};

struct coldstore_add_options {
    size_t struct_size;
    const char *host;         /* needed if there are several */
    bool wipe;                /* destroy whatever the device holds */
    const char *bay;          /* of a fabric, in place of the path and the host */
    const char *unit;         /* of the bay; needed if there are several */
    const char *batch;        /* a label for disks that may fail together */
    uint32_t milliwatts;      /* while it spins idle */
    uint32_t burn_in_seconds; /* by default the Master's */
    bool no_burn_in;
};

/* Formats a device or an image file, and returns once it is online and pending. `path` is absolute, on its
 * host. */
struct coldstore_disk_info *coldstore_disk_add(struct coldstore_cluster *cluster, const char *path,
                                               const struct coldstore_add_options *options,
                                               struct coldstore_error *error);

struct coldstore_disk_info *coldstore_disk_lookup(struct coldstore_cluster *cluster, const char *name,
                                                  struct coldstore_error *error);

struct coldstore_disk_info **coldstore_disk_list(struct coldstore_cluster *cluster,
                                                 struct coldstore_error *error);

/* Gives a disk up for good, and returns as the rebuild of what it held begins. Without `force` it fails with
 * COLDSTORE_BUSY if data would be lost. */
struct coldstore_disk_info *coldstore_disk_fail(struct coldstore_cluster *cluster, const char *name,
                                                bool force, struct coldstore_error *error);

enum coldstore_power {
    COLDSTORE_WAKE = 1,
    COLDSTORE_PREWAKE = 2, /* returns at once, and interrupts nobody who is using another disk */
    COLDSTORE_SLEEP = 3,
    COLDSTORE_OFF = 4, /* the same as sleep for a disk that has no relay */
};

/* Returns once the disk has got there. It does not stay so: I/O wakes it, and it sleeps again when idle. A
 * volume's info names its disks. COLDSTORE_BUSY if it cannot sleep for being in use. */
struct coldstore_disk_info *coldstore_disk_power(struct coldstore_cluster *cluster, const char *name,
                                                 enum coldstore_power power, struct coldstore_error *error);

struct coldstore_scrub_info {
    const char *disk;
    const char *problem; /* why it was not read to its end, or empty */
    uint64_t checked_bytes;
    uint64_t repaired_blocks;
    uint64_t repaired_metadata;
    uint64_t lost_blocks;
};

typedef void coldstore_progress_fn(void *context, uint64_t done, uint64_t total);

/* Reads and repairs all that is stored on `disk`, or on every disk at once if that is NULL, and waits for
 * the end. It starts again on a disk whose endpoint restarts. Lost blocks and disks that cannot be read
 * are no failure: look at each item of the list. `progress` may be NULL, and runs on the caller's thread. */
struct coldstore_scrub_info **coldstore_scrub(struct coldstore_cluster *cluster, const char *disk,
                                              coldstore_progress_fn *progress, void *context,
                                              struct coldstore_error *error);

/* ---- Parity across disks ---- */

struct coldstore_member {
    const char *disk;
    const char *role;      /* "data" or "parity" */
    const char *condition; /* "current", "recovering", "stale", "missing" or "unreachable" */
};

struct coldstore_group_info {
    const char *json; /* all of it as the HTTP API gives it, which may say more */
    const char *id;
    const char *code;  /* "4+2" */
    const char *state; /* "forming", "ok", "degraded", "damaged" or "deleting" */
    const char *host;  /* its coordinator's */
    uint64_t survives_disks;
    uint64_t survives_hosts;
    const char *const *volumes;
    const struct coldstore_member *const *members;
};

struct coldstore_group_info **coldstore_group_list(struct coldstore_cluster *cluster,
                                                   struct coldstore_error *error);

struct coldstore_verify_info {
    const char *group;   /* its id */
    const char *problem; /* why it could not be checked, or empty */
    bool consistent;     /* it was checked, and nothing is left wrong */
    uint64_t members_checked;
    uint64_t mismatched_blocks;
    uint64_t repaired_blocks;
    uint64_t bytes_exchanged;
};

/* Checks each group's parity against its data by their signatures, and repairs what differs. It reads no
 * disk where all agree. What it finds is no failure: look at each item of the list. `progress` counts
 * groups, may be NULL, and runs on the caller's thread. */
struct coldstore_verify_info **coldstore_verify(struct coldstore_cluster *cluster,
                                                coldstore_progress_fn *progress, void *context,
                                                struct coldstore_error *error);

/* ---- Rescue ---- */

struct coldstore_omission {
    const char *name;
    const char *reason;
};

struct coldstore_rescue_info {
    const char *json; /* all of it as the HTTP API gives it, which may say more */
    const char *const *disks;
    const char *const *volumes;
    const char *const *missing_disks; /* the records refer to them, and no host found them */
    const struct coldstore_omission *const *silent_hosts;
    const struct coldstore_omission *const *dropped_volumes;
};

/* Refills an empty ZooKeeper from the disks that the hosts find. `devices` is NULL, or a list of further
 * absolute paths for them to look at. It fails with COLDSTORE_EXISTS if any disk is on record. */
struct coldstore_rescue_info *coldstore_rescue_metadata(struct coldstore_cluster *cluster,
                                                        const char *const *devices,
                                                        struct coldstore_error *error);

/* ---- Any other request ---- */

/* For the routes of the HTTP API that have no function here, such as those of failover. It gets `path`, or
 * posts `body` to it, at the active Master, and returns the reply's JSON. A request may be repeated, as the
 * API allows. The path may end in parameters, such as "?limit=10". */
char *coldstore_call(struct coldstore_cluster *cluster, const char *path, const char *body,
                     struct coldstore_error *error);

/* ---- Events ---- */

enum coldstore_event_kind {
    /* From a watch. */
    COLDSTORE_EVENT_HEALTH = 1, /* `state` is the cluster's health */
    COLDSTORE_EVENT_MASTER = 2, /* `state` is the active Master's name, or empty while there is none */
    COLDSTORE_EVENT_VOLUME = 3, /* `state` is the volume's, or "deleted" */
    /* From an open volume. */
    COLDSTORE_EVENT_LOST = 4,     /* its connection is gone; requests wait */
    COLDSTORE_EVENT_FAILED = 5,   /* it has been gone for the whole timeout; reconnecting goes on */
    COLDSTORE_EVENT_RESTORED = 6, /* it is back; `state` is its host, which may be another */
    COLDSTORE_EVENT_RESIZED = 7,  /* coldstore_volume_size() has changed */
};

/* Valid only during the callback. */
struct coldstore_event {
    enum coldstore_event_kind kind;
    const char *volume;  /* its name, or empty */
    const char *state;   /* or empty */
    const char *message; /* a sentence for a log */
};

/* Runs on the thread of the watch or the volume, and must not close that handle. */
typedef void coldstore_event_fn(void *context, const struct coldstore_event *event);

struct coldstore_watch;

/* Asks the Master once a second. The callback gets the present state first, and then each change seen. */
struct coldstore_watch *coldstore_watch_open(struct coldstore_cluster *cluster, coldstore_event_fn *on_event,
                                             void *context, struct coldstore_error *error);

/* No callback runs after this returns. NULL is allowed. */
void coldstore_watch_close(struct coldstore_watch *watch);

/* ---- Reading and writing ----
 *
 * Any offset and length within the volume will do. Requests are cut into commands of 1 MiB, and 16 are in
 * flight at once. Those of one handle that overlap take effect in the order of submission. Part of a 512-byte
 * sector is written by reading the sector first, so two handles must not write into the same one at once.
 *
 * A write or discard that has succeeded is durable: there is nothing to flush. After one that has failed,
 * its range may hold old bytes or new ones. A read gives the right bytes or an error.
 *
 * A lost or frozen connection is replaced and its commands are sent again, with or without a Master. A
 * request fails with COLDSTORE_UNAVAILABLE only once it has got nowhere for the handle's timeout. The handle
 * stays usable after any failure. */

struct coldstore_volume;

struct coldstore_open_options {
    size_t struct_size;
    coldstore_event_fn *on_event;
    void *context;
    uint32_t timeout_ms; /* by default 60 s, and as long as the cluster's disks may take to spin up */
};

/* Asks the Master where the volume is, and returns once it has logged in. */
struct coldstore_volume *coldstore_volume_open(struct coldstore_cluster *cluster, const char *name,
                                               const struct coldstore_open_options *options,
                                               struct coldstore_error *error);

/* Waits for the pending requests first. NULL is allowed. */
void coldstore_volume_close(struct coldstore_volume *volume);

const char *coldstore_volume_id(const struct coldstore_volume *volume);

/* It follows a grow within a second or two. Requests beyond it work as soon as the grow has returned. */
uint64_t coldstore_volume_size(const struct coldstore_volume *volume);

int coldstore_read(struct coldstore_volume *volume, void *buffer, size_t length, uint64_t offset,
                   struct coldstore_error *error);
int coldstore_write(struct coldstore_volume *volume, const void *buffer, size_t length, uint64_t offset,
                    struct coldstore_error *error);
/* The range then reads as zeros. */
int coldstore_discard(struct coldstore_volume *volume, uint64_t length, uint64_t offset,
                      struct coldstore_error *error);

/* `error` is NULL after success, and valid only during the call. Like the volume's events this runs on the
 * volume's own thread, so it should be quick. It may submit more; a call that would wait is refused. */
typedef void coldstore_done_fn(void *context, const struct coldstore_error *error);

/* These return at once, unless 1024 requests are pending: then they wait for room, or in a callback fail
 * with COLDSTORE_BUSY. If they return 0, `done` is called exactly once, and until then the buffer belongs
 * to the library, which does not copy it. */
int coldstore_read_async(struct coldstore_volume *volume, void *buffer, size_t length, uint64_t offset,
                         coldstore_done_fn *done, void *context, struct coldstore_error *error);
int coldstore_write_async(struct coldstore_volume *volume, const void *buffer, size_t length, uint64_t offset,
                          coldstore_done_fn *done, void *context, struct coldstore_error *error);
int coldstore_discard_async(struct coldstore_volume *volume, uint64_t length, uint64_t offset,
                            coldstore_done_fn *done, void *context, struct coldstore_error *error);

/* Waits until no request is pending and every `done` has returned. */
int coldstore_drain(struct coldstore_volume *volume, struct coldstore_error *error);

/* ---- Archives ----
 *
 * An archive keeps immutable snapshots of files, deduplicated and compressed, on volumes of its own. A handle
 * is for one thread at a time. The calls that change an archive fail with COLDSTORE_BUSY while another client
 * does; after one has died they wait a few seconds. A path within a snapshot is relative, and may be any
 * bytes. Lists of texts end with NULL. For an existing snapshot, "latest" stands for the newest, unless one
 * has that name or it is to be removed. */

struct coldstore_archive;

/* Something that a call went past. Valid only during the callback. */
struct coldstore_archive_problem {
    enum coldstore_code code; /* COLDSTORE_DAMAGED for a file that is lost */
    const char *snapshot;     /* or empty */
    const char *path;         /* or empty */
    const char *message;
};

typedef void coldstore_problem_fn(void *context, const struct coldstore_archive_problem *problem);

/* The callbacks run on the caller's thread. A `total` of 0 is not known. */
struct coldstore_archive_options {
    size_t struct_size;
    const char *password;        /* for an archive that is encrypted, or is to be */
    const char *cache_directory; /* $XDG_CACHE_HOME/coldstore by default */
    coldstore_problem_fn *on_problem;
    coldstore_progress_fn *on_progress;
    void *context;
    coldstore_problem_fn *on_warning; /* for what is no fault but may be a mistake, such as an empty stream */
    bool wait;                        /* for another writer however long it takes, and never fail as busy */
    /* The calls that list snapshots and get them see only those that are locked, as they were when they were
     * locked, whatever has been written since. They then read the catalogue from the volumes. */
    bool locked;
};

/* The archive need not exist yet, and the password is checked by the first call. A name has up to 40
 * characters, and is otherwise like a volume's. */
struct coldstore_archive *coldstore_archive_open(struct coldstore_cluster *cluster, const char *name,
                                                 const struct coldstore_archive_options *options,
                                                 struct coldstore_error *error);

/* Opens an archive from its disks or their images, with no cluster running, for the calls that only read.
 * `devices` ends with NULL. `key_file` is that of an encrypted cluster, or NULL. It runs the program
 * coldstore-rescue, and uses no cache. */
struct coldstore_archive *coldstore_archive_open_devices(const char *const *devices, const char *key_file,
                                                         const char *name,
                                                         const struct coldstore_archive_options *options,
                                                         struct coldstore_error *error);

/* NULL is allowed. */
void coldstore_archive_close(struct coldstore_archive *archive);

/* A chunk of weight w gets a + b log2 w copies, but at least 1 with parity and 2 without. */
struct coldstore_archive_layout {
    size_t struct_size;
    const char *redundancy; /* "copies" or "parity", the default if there are disks enough */
    const char *weight;     /* "files" or "bytes" */
    uint32_t most_copies;   /* 2 to 6. If it is 0, `a` and `b` have their defaults too */
    double a;
    double b;
};

int coldstore_archive_create(struct coldstore_archive *archive, const struct coldstore_archive_layout *layout,
                             struct coldstore_error *error);

/* Deletes an archive that has no snapshots, with its volumes. */
int coldstore_archive_delete(struct coldstore_archive *archive, struct coldstore_error *error);

/* What a call has done. Problems are no failure, so look at `problems`. */
struct coldstore_archive_report {
    uint64_t problems;        /* each was given to `on_problem` */
    uint64_t lost_files;      /* of those */
    uint64_t files;           /* stored or restored, directories aside */
    uint64_t bytes;           /* in them */
    uint64_t unchanged_files; /* that were not read again */
    uint64_t written_bytes;   /* to packs, copies included */
    uint64_t damaged_copies;  /* of chunks or of the catalogue, found bad or out of service */
    uint64_t new_copies;      /* of chunks, beyond the first */
    uint64_t missing_copies;  /* that no disk would take */
    uint64_t released_bytes;  /* the size of the data volumes that were deleted */
    char snapshot[64];        /* that a put has made */
    uint64_t snapshots;       /* that a copy has added */
    uint64_t sent_bytes; /* of packs and catalogue records, to or from another site, with all their copies */
    uint64_t mended_files; /* that were lost, and have come back from another site */
};

/* Valid only during the callback. */
struct coldstore_file_info {
    const char *path;
    const char *target; /* of a symbolic link, or empty */
    uint32_t mode;      /* with the type, as in st_mode */
    uint32_t owner;
    uint32_t group;
    uint64_t size;
    int64_t modified; /* seconds since 1970 */
    uint32_t modified_nanoseconds;
    const char *snapshot;
    const char *sha256; /* in hexadecimal, for `on_checksum`; or else empty */
};

typedef void coldstore_file_fn(void *context, const struct coldstore_file_info *file);

struct coldstore_put_options {
    size_t struct_size;
    int fd;                /* is read to its end if the path is NULL */
    const char *name;      /* of that stream in the snapshot: "stdin" by default */
    uint64_t locked_until; /* seconds since 1970 */
    uint64_t created;      /* the same, or 0 for now */
    const char *const *tags;
    const char *const *paths;    /* in place of the path. Each is stored under its own, and not as the top */
    const char *const *command;  /* in place of the path: a program's output, if the program succeeds */
    const char *const *excludes; /* patterns as in a gitignore file in the snapshot's top directory */
    bool exclude_caches;         /* directories with a CACHEDIR.TAG */
    bool one_file_system;        /* mount points are stored as empty directories */
    coldstore_file_fn *dry_run;  /* is told what would be stored, and nothing is */
    void *context;               /* of that */
};

/* Stores the contents of a directory, one file, or a stream. A file that cannot be read is left out, and one
 * that changes meanwhile is stored as it was read: both are problems. The snapshot exists, whole, once this
 * returns. If `snapshot` is NULL, it is named after its time. */
struct coldstore_archive_report *coldstore_archive_put(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *path,
                                                       const struct coldstore_put_options *options,
                                                       struct coldstore_error *error);

struct coldstore_get_options {
    size_t struct_size;
    const char *const *paths; /* only these, with all that is beneath them; ends with NULL */
    bool overwrite;
    int fd;                         /* gets the contents of the one file if the destination is NULL */
    bool tar;                       /* `fd` gets all the files instead, in the pax format */
    coldstore_file_fn *on_checksum; /* or nothing is written, and this is told of each regular file */
    void *context;                  /* of that */
};

/* Restores into a directory, which is made if need be, and never follows a link within it. A file that is
 * lost, is in the way or cannot be written is a problem, and nothing is left of it. After a failure or a
 * kill, the same call finishes the job. */
struct coldstore_archive_report *coldstore_archive_get(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *destination,
                                                       const struct coldstore_get_options *options,
                                                       struct coldstore_error *error);

struct coldstore_archive_need {
    const char *disk; /* empty for what no disk in service has */
    uint64_t bytes;
    bool spinning;
};

/* The disks that such a get would read, in that order. `paths` may be NULL. It wakes none. */
struct coldstore_archive_need **coldstore_archive_plan(struct coldstore_archive *archive,
                                                       const char *snapshot, const char *const *paths,
                                                       struct coldstore_error *error);

struct coldstore_snapshot_info {
    const char *name;
    uint64_t created;      /* seconds since 1970 */
    uint64_t locked_until; /* the same, or 0 */
    uint64_t files;
    uint64_t bytes;
    const char *user; /* who made it. These five are empty if release 0.1.0 did */
    const char *host;
    const char *command;      /* the program whose output it is */
    const char *const *paths; /* that it was made from. "-" is a stream, and "..." stands for more */
    const char *const *tags;
};

/* Oldest first. */
struct coldstore_snapshot_info **coldstore_archive_snapshots(struct coldstore_archive *archive,
                                                             struct coldstore_error *error);

/* Calls `on_file` for all that a snapshot holds, each directory before its contents. */
int coldstore_archive_files(struct coldstore_archive *archive, const char *snapshot,
                            coldstore_file_fn *on_file, void *context, struct coldstore_error *error);

/* A file has to meet all the conditions that are not NULL. */
struct coldstore_find_options {
    size_t struct_size;
    const char *const *tags; /* that its snapshot has */
    const uint64_t *larger;  /* a regular file of more bytes than this */
    const uint64_t *smaller;
    const int64_t *newer; /* modified after this, in seconds since 1970 */
    const int64_t *older;
    bool any_case; /* of ASCII letters */
};

/* Searches all snapshots, oldest first, and wakes no disk. `pattern` is as in a gitignore file, but one with
 * a slash inside matches at any depth too. */
int coldstore_archive_find(struct coldstore_archive *archive, const char *pattern,
                           const struct coldstore_find_options *options, coldstore_file_fn *on_file,
                           void *context, struct coldstore_error *error);

enum coldstore_difference {
    COLDSTORE_DIFFERS_IN_TYPE = 1, /* and then nothing else is compared */
    COLDSTORE_DIFFERS_IN_CONTENTS = 2,
    COLDSTORE_DIFFERS_IN_MODE = 4,
    COLDSTORE_DIFFERS_IN_OWNER = 8,
    COLDSTORE_DIFFERS_IN_ATTRIBUTES = 16,
    COLDSTORE_DIFFERS_IN_TIME = 32,
};

/* `before` is NULL for what was added, and `after` for what was removed. */
typedef void coldstore_change_fn(void *context, const struct coldstore_file_info *before,
                                 const struct coldstore_file_info *after, unsigned differences);

/* Calls `on_change` for each path in which two snapshots differ. It wakes no disk. */
int coldstore_archive_diff(struct coldstore_archive *archive, const char *before, const char *after,
                           coldstore_change_fn *on_change, void *context, struct coldstore_error *error);

/* How many snapshots each rule keeps, with borg's meaning and in the local time zone. UINT32_MAX is one for
 * every period, as borg's -1 is. */
struct coldstore_prune_options {
    size_t struct_size;
    uint32_t last;
    uint32_t hourly;
    uint32_t daily;
    uint32_t weekly;
    uint32_t monthly;
    uint32_t yearly;
    const char *const *tags;      /* it looks only at the snapshots that have all of these */
    const char *const *removable; /* if not NULL, any other snapshot is spared */
    bool dry_run;
};

struct coldstore_prune_verdict {
    const char *snapshot;
    uint64_t created;
    const char *rule; /* that keeps it: "last" to "yearly", "locked" or "spared"; empty if it is removed */
    uint32_t number;  /* among those that its rule keeps, from 1; 0 for the last two */
    bool as_oldest;   /* the rule has run out of periods */
};

/* Removes all the snapshots that no rule keeps, or none. The list is oldest first. */
struct coldstore_prune_verdict **coldstore_archive_prune(struct coldstore_archive *archive,
                                                         const struct coldstore_prune_options *options,
                                                         struct coldstore_error *error);

/* The handle goes on with the new one. The key that the password protects stays the same. */
int coldstore_archive_change_password(struct coldstore_archive *archive, const char *password,
                                      struct coldstore_error *error);

/* Forbids its removal before a time, in seconds since 1970. A lock can only be made longer. */
int coldstore_archive_lock(struct coldstore_archive *archive, const char *snapshot, uint64_t until,
                           struct coldstore_error *error);

/* Fails with COLDSTORE_DENIED while it is locked. Its space comes back with the next gc. */
int coldstore_archive_remove(struct coldstore_archive *archive, const char *snapshot,
                             struct coldstore_error *error);

struct coldstore_archive_report *coldstore_archive_gc(struct coldstore_archive *archive,
                                                      struct coldstore_error *error);

/* Reads every copy of everything, and replaces those that are bad or missing. Each file that is lost is a
 * problem.
 */
struct coldstore_archive_report *coldstore_archive_check(struct coldstore_archive *archive,
                                                         struct coldstore_error *error);

/* The same, and takes what is lost from `copy`, which coldstore_archive_copy() has made of it or it of that.
 */
struct coldstore_archive_report *coldstore_archive_check_from(struct coldstore_archive *archive,
                                                              struct coldstore_archive *copy,
                                                              struct coldstore_error *error);

struct coldstore_copy_options {
    size_t struct_size;
    uint64_t rate; /* in bytes a second, on average; or 0 for no limit */
};

/* Gives `to` the snapshots that it lacks, and creates it if need be. Both need the same password. Progress
 * goes to the callback of `from`, and problems to that of `to`. `options` may be NULL. */
struct coldstore_archive_report *coldstore_archive_copy(struct coldstore_archive *from,
                                                        struct coldstore_archive *to,
                                                        const struct coldstore_copy_options *options,
                                                        struct coldstore_error *error);

/* For an archive that is refused as COLDSTORE_DAMAGED, since its catalogue is out of date or cannot be read.
 * Goes on from the newest one that the volumes still give, or else from this machine's cache, and gives up
 * any later snapshots for good. Then it checks. */
struct coldstore_archive_report *coldstore_archive_accept(struct coldstore_archive *archive,
                                                          struct coldstore_error *error);

struct coldstore_archive_stats {
    const char *redundancy;
    const char *weight;
    uint32_t most_copies;
    double a;
    double b;
    bool encrypted;
    uint64_t snapshots;
    uint64_t chunks;
    uint64_t delta_chunks;
    uint64_t lost_chunks;     /* when they were last tried, or for want of a volume */
    uint64_t logical_bytes;   /* of the files of all snapshots */
    uint64_t stored_bytes;    /* one copy of everything, before parity */
    uint64_t catalogue_bytes; /* of those */
    uint64_t copy_bytes;      /* the further copies */
    uint64_t volume_bytes;    /* what its volumes keep from others, filled or not */
    uint64_t short_chunks;    /* that have fewer copies in service than the least */
    uint64_t lost_files;      /* in all snapshots; each is given to `on_problem` */
    uint64_t lost_bytes;      /* their sizes */
};

struct coldstore_archive_stats *coldstore_archive_stats_get(struct coldstore_archive *archive,
                                                            struct coldstore_error *error);

#ifdef __cplusplus
}
#endif

#endif
