#include "cli/table.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "common/memory.h"

enum {
    GAP = 2,
    CELL_SIZE = 4096,
};

void table_add(struct table *table, const char *format, ...)
{
    char cell[CELL_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cell, sizeof cell, format, arguments);
    va_end(arguments);
    *CS_APPEND(table->cells, table->count) = cs_strdup(cell);
}

void table_print(const struct table *table, FILE *out)
{
    CS_FREED size_t *widths = cs_alloc(table->columns, sizeof *widths);
    size_t padding = 0;

    for (size_t i = 0; i < table->count; i++)
        widths[i % table->columns] = cs_max(widths[i % table->columns], strlen(table->cells[i]));
    for (size_t i = 0; i < table->count; i++) {
        const char *cell = table->cells[i];

        if (cell[0]) {
            fprintf(out, "%*s%s", (int)padding, "", cell);
            padding = 0;
        }
        padding += widths[i % table->columns] - strlen(cell) + GAP;
        if ((i + 1) % table->columns == 0) {
            fputc('\n', out);
            padding = 0;
        }
    }
}

void table_clear(struct table *table)
{
    for (size_t i = 0; i < table->count; i++)
        free(table->cells[i]);
    free(table->cells);
}
