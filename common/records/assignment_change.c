#include "common/records/assignment_change.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct record_version {
    struct cs_id id; /* first, so that it compares as an id does */
    uint64_t version;
};

static int compare_ids(const void *left, const void *right)
{
    return memcmp(left, right, sizeof(struct cs_id));
}

/* A step of FNV-1a. */
static uint64_t mix(uint64_t hash, uint64_t value)
{
    return (hash ^ value) * 1099511628211U;
}

static uint64_t hash_of(uint64_t hash, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = mix(hash, ((const uint8_t *)bytes)[i]);
    return hash;
}

static uint64_t hash_of_text(uint64_t hash, const char *text)
{
    return hash_of(hash, text, strlen(text) + 1);
}

#define HASH_START 14695981039346656037U

static struct cs_id id_of_peer(const struct peer *peer)
{
    return cs_id_of_name(peer->name);
}

/* A request that is repeated after a deletion makes another volume with the same id. */
static uint64_t version_of_volume(const struct volume_record *volume)
{
    return mix(mix(mix(HASH_START, volume->revision), volume->target_id), volume->created);
}

static void add_version(struct assignment_digest *digest, struct cs_id id, uint64_t version)
{
    digest->versions[digest->count++] = (struct record_version){id, version};
}

static struct record_version *find_version(const struct assignment_digest *digest, struct cs_id id)
{
    return bsearch(&id, digest->versions, digest->count, sizeof *digest->versions, compare_ids);
}

/* A volume is sent again once the Master can unseal its key. */
static void note_keys(struct assignment_digest *digest, const struct assignment *whole)
{
    foreach (const struct unsealed_key *key, IN_ARRAY(whole->keys, whole->key_count)) {
        struct record_version *of_volume = find_version(digest, key->volume);

        if (of_volume)
            of_volume->version = ~of_volume->version;
    }
}

struct assignment_digest assignment_digest_of(const struct assignment *whole)
{
    size_t count = whole->disk_count + whole->volume_count + whole->group_count + whole->peer_count;
    struct assignment_digest digest = {whole->stamp, cs_alloc(count, sizeof *digest.versions), 0};

    foreach (const struct disk_record *disk, IN_ARRAY(whole->disks, whole->disk_count))
        add_version(&digest, disk->id, hash_of(HASH_START, disk, sizeof *disk));
    foreach (const struct volume_record *volume, IN_ARRAY(whole->volumes, whole->volume_count))
        add_version(&digest, volume->id, version_of_volume(volume));
    foreach (const struct group_record *group, IN_ARRAY(whole->groups, whole->group_count))
        add_version(&digest, group->id, group->revision);
    foreach (const struct peer *peer, IN_ARRAY(whole->peers, whole->peer_count))
        add_version(&digest, id_of_peer(peer),
                    hash_of(hash_of_text(HASH_START, peer->address), peer->disks,
                            peer->disk_count * sizeof *peer->disks));
    qsort(digest.versions, digest.count, sizeof *digest.versions, compare_ids);
    note_keys(&digest, whole);
    return digest;
}

void assignment_digest_clear(struct assignment_digest *digest)
{
    free(digest->versions);
    *digest = (struct assignment_digest){0};
}

static bool differs(const struct assignment_digest *before, const struct assignment_digest *now,
                    struct cs_id id)
{
    const struct record_version *former = find_version(before, id);

    return !former || former->version != find_version(now, id)->version;
}

/* A client chooses the id of its disk or volume, so two records may have the same. */
static bool has_distinct_ids(const struct assignment_digest *digest)
{
    for (size_t i = 1; i < digest->count; i++)
        if (cs_id_equal(&digest->versions[i - 1].id, &digest->versions[i].id))
            return false;
    return true;
}

void assignment_reduce(struct assignment *whole, const struct assignment_digest *before,
                       const struct assignment_digest *now)
{
    struct assignment all = *whole;

    if (before->stamp.serial == 0 || !has_distinct_ids(before) || !has_distinct_ids(now))
        return;
    whole->base = before->stamp.serial;
    whole->disk_count = whole->volume_count = whole->group_count = whole->peer_count = 0;
    foreach (const struct disk_record *disk, IN_ARRAY(all.disks, all.disk_count))
        if (differs(before, now, disk->id))
            whole->disks[whole->disk_count++] = *disk;
    foreach (const struct group_record *group, IN_ARRAY(all.groups, all.group_count))
        if (differs(before, now, group->id))
            whole->groups[whole->group_count++] = *group;
    foreach (struct volume_record *volume, IN_ARRAY(all.volumes, all.volume_count)) {
        if (differs(before, now, volume->id))
            whole->volumes[whole->volume_count++] = *volume;
        else
            volume_record_clear(volume);
    }
    whole->key_count = 0;
    foreach (const struct unsealed_key *key, IN_ARRAY(all.keys, all.key_count))
        if (differs(before, now, key->volume))
            whole->keys[whole->key_count++] = *key;
    foreach (const struct peer *peer, IN_ARRAY(all.peers, all.peer_count)) {
        if (differs(before, now, id_of_peer(peer)))
            whole->peers[whole->peer_count++] = *peer;
        else
            free(peer->disks);
    }
    foreach (const struct record_version *former, IN_ARRAY(before->versions, before->count))
        if (!find_version(now, former->id))
            *CS_APPEND(whole->dropped, whole->dropped_count) = former->id;
}

/* What the change names, as present or as gone. */
static struct assignment_digest mentions_of(const struct assignment *change)
{
    struct assignment_digest mentions = assignment_digest_of(change);

    mentions.versions =
        cs_resize(mentions.versions, mentions.count + change->dropped_count + 1, sizeof *mentions.versions);
    for (size_t i = 0; i < change->dropped_count; i++)
        add_version(&mentions, change->dropped[i], 0);
    qsort(mentions.versions, mentions.count, sizeof *mentions.versions, compare_ids);
    return mentions;
}

static struct peer peer_copy(const struct peer *peer)
{
    struct peer copy = *peer;

    copy.disks = cs_duplicate(peer->disks, peer->disk_count, sizeof *peer->disks);
    return copy;
}

int assignment_complete(struct assignment *change, const struct assignment *before, struct cs_error *error)
{
    if (strcmp(change->host, before->host) != 0 || change->stamp.epoch != before->stamp.epoch ||
        change->base != before->stamp.serial)
        return cs_fail(error, CS_NOT_FOUND, "the host does not have the assignment that this one changes");

    CS_AUTO(assignment_digest) mentions = mentions_of(change);

    foreach (const struct disk_record *disk, IN_ARRAY(before->disks, before->disk_count))
        if (!find_version(&mentions, disk->id))
            *CS_APPEND(change->disks, change->disk_count) = *disk;
    foreach (const struct volume_record *volume, IN_ARRAY(before->volumes, before->volume_count))
        if (!find_version(&mentions, volume->id))
            *CS_APPEND(change->volumes, change->volume_count) = volume_record_copy(volume);
    foreach (const struct unsealed_key *key, IN_ARRAY(before->keys, before->key_count))
        if (!find_version(&mentions, key->volume))
            *CS_APPEND(change->keys, change->key_count) = *key;
    foreach (const struct group_record *group, IN_ARRAY(before->groups, before->group_count))
        if (!find_version(&mentions, group->id))
            *CS_APPEND(change->groups, change->group_count) = *group;
    foreach (const struct peer *peer, IN_ARRAY(before->peers, before->peer_count))
        if (!find_version(&mentions, id_of_peer(peer)))
            *CS_APPEND(change->peers, change->peer_count) = peer_copy(peer);
    change->base = 0;
    change->dropped_count = 0;
    return 0;
}
