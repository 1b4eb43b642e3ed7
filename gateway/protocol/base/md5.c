#include "gateway/protocol/base/md5.h"

#include <openssl/evp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

enum {
    INLINE_BYTES = 512 << 10, /* are hashed before a thread is thought of */
    SLOT_BYTES = 256 << 10,
    SLOTS = 16,
    THREADS_MAX = 16, /* in the process. With more puts than that, the processors have enough to do */
};

/* NOLINTNEXTLINE(cppcoreguidelines-avoid-non-const-global-variables) */
static atomic_uint threads;

struct md5 {
    EVP_MD_CTX *hash; /* the thread's, while there is one */
    uint64_t inline_bytes;
    uint8_t *ring; /* NULL without a thread */
    size_t filled; /* of the slot after those that are queued */
    pthread_t thread;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    uint64_t queued; /* slots, since the start */
    uint64_t hashed;
    bool ended;
};

struct md5 *md5_new(void)
{
    struct md5 *md5 = cs_alloc(1, sizeof *md5);

    md5->hash = EVP_MD_CTX_new();
    if (!md5->hash || !EVP_DigestInit_ex(md5->hash, EVP_md5(), NULL))
        abort();
    pthread_mutex_init(&md5->lock, NULL);
    pthread_cond_init(&md5->changed, NULL);
    return md5;
}

static uint8_t *slot(const struct md5 *md5, uint64_t number)
{
    return md5->ring + number % SLOTS * SLOT_BYTES;
}

static void *hash_slots(void *context)
{
    struct md5 *md5 = context;
    CS_LOCKED(&md5->lock);

    while (md5->hashed < md5->queued || !md5->ended) {
        if (md5->hashed == md5->queued) {
            pthread_cond_wait(&md5->changed, &md5->lock);
            continue;
        }
        pthread_mutex_unlock(&md5->lock);
        EVP_DigestUpdate(md5->hash, slot(md5, md5->hashed), SLOT_BYTES);
        pthread_mutex_lock(&md5->lock);
        if (md5->queued - ++md5->hashed == SLOTS / 2)
            pthread_cond_signal(&md5->changed);
    }
    return NULL;
}

static void start_thread(struct md5 *md5)
{
    if (threads++ < THREADS_MAX) {
        md5->ring = cs_resize(NULL, SLOTS, SLOT_BYTES);
        if (pthread_create(&md5->thread, NULL, hash_slots, md5) == 0)
            return;
        free(md5->ring);
        md5->ring = NULL;
    }
    threads--;
}

static void end_thread(struct md5 *md5)
{
    if (!md5->ring)
        return;
    pthread_mutex_lock(&md5->lock);
    md5->ended = true;
    pthread_cond_signal(&md5->changed);
    pthread_mutex_unlock(&md5->lock);
    pthread_join(md5->thread, NULL);
    EVP_DigestUpdate(md5->hash, slot(md5, md5->queued), md5->filled);
    free(md5->ring);
    md5->ring = NULL;
    threads--;
}

/* A full ring is left to empty by half, so that the two threads seldom wake each other. */
static void queue_slot(struct md5 *md5)
{
    CS_LOCKED(&md5->lock);

    md5->filled = 0;
    md5->queued++;
    pthread_cond_signal(&md5->changed);
    if (md5->queued - md5->hashed == SLOTS)
        while (md5->queued - md5->hashed > SLOTS / 2)
            pthread_cond_wait(&md5->changed, &md5->lock);
}

void md5_add(struct md5 *md5, const void *bytes, size_t size)
{
    const uint8_t *rest = bytes;

    if (!md5->ring && md5->inline_bytes >= INLINE_BYTES)
        start_thread(md5);
    if (!md5->ring) {
        EVP_DigestUpdate(md5->hash, bytes, size);
        md5->inline_bytes += size;
        return;
    }
    for (size_t step; (step = cs_min(size, SLOT_BYTES - md5->filled)) > 0; rest += step, size -= step) {
        memcpy(slot(md5, md5->queued) + md5->filled, rest, step);
        md5->filled += step;
        if (md5->filled == SLOT_BYTES)
            queue_slot(md5);
    }
}

void md5_finish(struct md5 *md5, uint8_t digest[MD5_BYTES])
{
    end_thread(md5);
    EVP_DigestFinal_ex(md5->hash, digest, NULL);
}

void md5_free(struct md5 *md5)
{
    if (!md5)
        return;
    end_thread(md5);
    EVP_MD_CTX_free(md5->hash);
    pthread_cond_destroy(&md5->changed);
    pthread_mutex_destroy(&md5->lock);
    free(md5);
}
