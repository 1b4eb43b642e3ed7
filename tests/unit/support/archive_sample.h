/* A Master's view of an archive of copies on four disks: its catalogue is on the first two, as are its data
 * volumes. */
#pragma once

#include "master/plan/seals.h"
#include "tests/unit/support/master_sample.h"

#define SERVICE "archive.a"
#define HOLDER ((struct cs_id){{7}})

static inline struct disk *disk_numbered(const struct cluster *cluster, size_t number)
{
    return cluster->disks.items[number - 1];
}

static inline struct volume *named(const struct cluster *cluster, const char *name)
{
    return archive_volume_named(cluster, SERVICE, name);
}

static inline void add_volume(struct cluster *cluster, const char *name, size_t disk)
{
    struct volume_record record = volume_record_copy(
        &sample_volume(cluster, disk_numbered(cluster, disk), cluster->last_target_id, 1)->record);

    CS_COPY(record.service, SERVICE);
    cs_format(record.name, sizeof record.name, SERVICE ".%s", name);
    sample_obey(cluster, sample_put(cluster, record)->host);
}

static inline struct lease_record *lease_of(const struct cluster *cluster)
{
    return &((struct lease *)index_find(&cluster->leases, SERVICE))->record;
}

static inline struct cluster archive_sample(void)
{
    struct cluster cluster = cluster_of(SAMPLE_EPOCH);
    struct host *host = sample_host(&cluster, "h1", "r1");
    struct archive_record record = {SERVICE, .summary = {2, true, &(struct summary_set){{1, 2}, 2, 1000}, 1,
                                                         .map.log = archive_volume_parse("c1-0")}};

    for (int i = 0; i < 4; i++)
        sample_disk(&cluster, host, 100);
    add_volume(&cluster, "c1-0", 1);
    add_volume(&cluster, "c1-1", 2);
    add_volume(&cluster, "d1", 1);
    add_volume(&cluster, "d2", 2);
    cluster_put_archive(&cluster, SERVICE, &record);
    cluster_put_lease(&cluster,
                      &(struct lease_record){SERVICE, 1, HOLDER, .sealed = true, .summarized = true}, 0);
    return cluster;
}

/* Clears them. */
static inline void put_all(struct cluster *cluster, struct volume_records *records)
{
    foreach (const struct volume_record *record, IN_ARRAY(records->items, records->count))
        sample_put(cluster, volume_record_copy(record));
    sample_obey(cluster, cluster->hosts.items[0]);
    volume_records_clear(records);
    *records = (struct volume_records){0};
}
