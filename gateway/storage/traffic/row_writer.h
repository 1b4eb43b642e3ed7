/* Takes the pieces of large objects while they come faster than one disk should take them, and writes them to
 * a row set. The rows of all writers share commits, and a writer that waits for its own holds up no other. */
#pragma once

#include "gateway/storage/traffic/committer.h"

struct row_writer *row_writer_new(struct packs *packs, struct committer *committer,
                                  struct lease_keeper *keeper);
/* Has all calls fail from now on. */
void row_writer_interrupt(struct row_writer *writer);
/* Waits for the writes that are under way. */
void row_writer_stop(struct row_writer *writer);
void row_writer_free(struct row_writer *writer);

/* Copies the bytes into rows as the delivery's next pieces. `*taken` is less than their size if there is no
 * stream, or no row set. `expected` more are known to follow at speed. */
int row_writer_add(struct row_writer *writer, struct delivery *delivery, const struct staged *bytes,
                   uint64_t expected, int64_t deadline_ms, size_t *taken, struct object_error *error);
/* Returns once the delivery's pieces in rows are durable, have failed, or have gone to the committer. */
int row_writer_finish(struct row_writer *writer, struct delivery *delivery, int64_t deadline_ms,
                      struct object_error *error);
/* For a delivery that gets no more pieces, and is not waited for. */
void row_writer_abandon(struct row_writer *writer, struct delivery *delivery);
uint64_t row_writer_written_bytes(struct row_writer *writer);
