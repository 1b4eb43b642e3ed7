/* The keys and the values of the index, as docs/reference/object-format.md gives them. A value that is not
 * well formed fails the view. */
#pragma once

#include "common/base/id.h"
#include "common/records/geometry.h"
#include "gateway/index/database.h"
#include "gateway/index/objects.h"

/* The first byte of a key. */
enum space {
    SPACE_COUNTERS = 'A',
    SPACE_BUCKET = 'B',     /* bucket */
    SPACE_CURRENT = 'C',    /* bucket, key: the latest version, unless that is a delete marker */
    SPACE_DOCUMENT = 'D',   /* bucket, kind */
    SPACE_BUCKET_KEY = 'E', /* bucket */
    SPACE_HEAD = 'H',
    SPACE_CHECKPOINT = 'K',
    SPACE_LOCATION = 'L',    /* pack, offset: the id of the piece that begins there */
    SPACE_NAME = 'M',        /* a bucket's name: its id */
    SPACE_NONCURRENT = 'N',  /* bucket, key, NUL, inverted id: the other versions, and delete markers */
    SPACE_PIECE = 'P',       /* piece */
    SPACE_PART = 'Q',        /* upload, number */
    SPACE_RULES = 'R',       /* bucket */
    SPACE_TAIL = 'T',        /* pack */
    SPACE_UPLOAD = 'U',      /* bucket, key, NUL, upload */
    SPACE_PACK = 'V',        /* pack */
    SPACE_BACKLOG = 'W',     /* bucket, key */
    SPACE_FILLING = 'X',     /* bucket: how far its backlog has been filled */
    SPACE_NULL_VERSION = 'Z' /* bucket, key: the id of its null version, if that is noncurrent */
};

enum {
    NUMBER_KEY_BYTES = 9, /* a space and a number */
    CHUNK_BYTES = 512 << 10,
    PIECE_CHUNKS_MAX = 16,
    SLICES_MAX = 1 << 18, /* of one version or part */
};

#define PIECE_BYTES_MAX CS_SEGMENT_BYTES

/* Numbers in keys are big-endian, so that they sort. */
void key_start(struct key *key, enum space space, uint64_t number);
void key_add_number(struct key *key, uint64_t number);
void key_add_bytes(struct key *key, const void *bytes, size_t size);
/* A bucket and an object's key. In SPACE_NONCURRENT and SPACE_UPLOAD it ends with the NUL. */
void key_of_object(struct key *key, enum space space, uint64_t bucket, const char *name);
/* The number that a key ends with. */
uint64_t key_last_number(struct cs_reader key);
/* The object's key in such a key. */
void key_take_name(struct view *view, struct cs_reader key, char name[OBJECT_KEY_MAX + 1]);

/* Returns 0 if there is none. */
uint64_t number_get(struct view *view, const struct key *key);
void number_put(struct view *view, const struct key *key, uint64_t number);
/* Fails the view unless the value was read to its end. Returns whether it was. */
bool value_ends(struct view *view, const struct cs_reader *value);
/* Puts the value, and clears it. */
void value_put(struct view *view, const struct key *key, struct buffer *value);

/* Ids are shown as 16 hexadecimal digits. Parsing gives 0 for anything else. */
void id_format(uint64_t id, char text[VERSION_ID_SIZE]);
uint64_t id_parse(const char *text);

struct text text_copy(const void *bytes, size_t size);

/* Bytes that lie together in one pack, and are moved and freed as one. */
struct piece {
    uint64_t pack;
    uint64_t offset;
    uint32_t size;
    uint32_t checksums[PIECE_CHUNKS_MAX]; /* CRC32C of each chunk */
    uint64_t references;
};

bool piece_get(struct view *view, uint64_t id, struct piece *piece);
void piece_put(struct view *view, uint64_t id, const struct piece *piece);

/* A volume of the object store. */
struct pack_entry {
    struct cs_id volume;
    uint64_t row_set; /* the number of the set's first pack; 0 for a log pack */
    bool closed;      /* nothing more will be written to it */
    uint64_t size;
    uint64_t rows_end; /* in a row set */
    uint64_t live;     /* the bytes of its pieces */
};

bool pack_entry_decode(struct view *view, struct cs_reader value, struct pack_entry *pack);
bool pack_entry_get(struct view *view, uint64_t number, struct pack_entry *pack);
void pack_entry_put(struct view *view, uint64_t number, const struct pack_entry *pack);

bool bucket_decode(struct view *view, struct cs_reader value, struct bucket_info *bucket);
void bucket_encode(const struct bucket_info *bucket, struct buffer *value);

/* A version, a delete marker or an upload. Its texts are not its own. */
struct version {
    uint64_t id;
    bool is_marker;
    bool is_null;
    uint64_t size;
    int64_t modified_ms;
    char etag[ETAG_SIZE];
    struct object_checksum checksum;
    struct object_attributes attributes;
    int64_t restored_until_ms;
    uint64_t changed; /* an id that was taken when it last changed, which puts all changes in order */
    uint64_t upload;  /* whose parts hold its bytes; or 0, and `slices` do */
    uint32_t part_count;
    struct text slices;
    uint8_t *storage; /* of its texts, after version_get() */
};

/* Its texts lie in the value. */
bool version_decode(struct view *view, struct cs_reader value, struct version *version);
/* The same with a copy of the value. */
bool version_adopt(struct view *view, struct cs_reader value, struct version *version);
bool version_get(struct view *view, const struct key *key, struct version *version);
void version_put(struct view *view, const struct key *key, const struct version *version);
void version_clear(struct version *version);
void version_format_id(const struct version *version, char text[VERSION_ID_SIZE]);
struct object_attributes attributes_copy(const struct object_attributes *attributes);

/* `slices` lie in the value. */
bool part_decode(struct view *view, struct cs_reader key, struct cs_reader value, struct part_info *part,
                 struct text *slices);
void part_put(struct view *view, uint64_t upload, const struct part_info *part, struct text slices);
