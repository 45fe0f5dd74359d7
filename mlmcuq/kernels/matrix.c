/* A fixed matrix applied along the middle axis of lanes shaped (outer, columns, inner, LANES). */
#include "pack.h"

#define TILE_ROWS 6
#define TILE_LINES (REGISTERS / 8)

void sparse_along(const sparse *matrix, int64_t columns, int64_t outer, int64_t inner, const pack *x,
                  pack *out) {
    inner *= PARTS;
    for (int64_t slab = 0; slab < outer; slab++, x += columns * inner)
        for (int64_t row = 0; row < matrix->rows; row++)
            for (int64_t i = 0; i < inner; i++) *out++ = row_times(matrix, row, x + i, inner);
}

/* `height` and `lines` are constants where this is inlined, so that the sums stay in registers. */
INLINE void tile(int height, int lines, const double *matrix, int64_t columns, const pack *panel,
                 pack *const *targets, int64_t row, int64_t inner) {
    pack sums[TILE_ROWS][TILE_LINES];
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int line = 0; line < lines; line++) sums[i][line] = splat(0);
    for (int64_t j = 0; j < columns; j++) {
        pack x[TILE_LINES];
        UNROLL for (int line = 0; line < lines; line++) x[line] = in_register(panel[j * lines + line]);
        UNROLL for (int i = 0; i < height; i++)
            UNROLL for (int line = 0; line < lines; line++)
                sums[i][line] += matrix[(row + i) * columns + j] * x[line];
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int line = 0; line < lines; line++) targets[line][(row + i) * inner] = sums[i][line];
}

/* Grid lines are copied side by side first, since their stride is often one that thrashes the cache. */
INLINE void transform_lines(int lines, int64_t first, const double *matrix, int64_t rows, int64_t columns,
                            int64_t inner, const pack *x, pack *out, pack *panel) {
    pack *targets[TILE_LINES];
    for (int line = 0; line < lines; line++) {
        int64_t slab = (first + line) / inner, offset = (first + line) % inner;
        targets[line] = out + slab * rows * inner + offset;
        for (int64_t j = 0; j < columns; j++)
            panel[j * lines + line] = x[(slab * columns + j) * inner + offset];
    }
    int64_t row = 0;
    for (; row + TILE_ROWS <= rows; row += TILE_ROWS)
        tile(TILE_ROWS, lines, matrix, columns, panel, targets, row, inner);
    for (; row + 2 <= rows; row += 2) tile(2, lines, matrix, columns, panel, targets, row, inner);
    if (row < rows) tile(1, lines, matrix, columns, panel, targets, row, inner);
}

/* `panel` has room for 4 * columns packs. */
void dense_along(const double *matrix, int64_t rows, int64_t columns, int64_t outer, int64_t inner,
                 const pack *x, pack *out, pack *panel) {
    inner *= PARTS;
    int64_t line = 0;
    for (; line + TILE_LINES <= outer * inner; line += TILE_LINES)
        transform_lines(TILE_LINES, line, matrix, rows, columns, inner, x, out, panel);
    for (; line < outer * inner; line++)
        transform_lines(1, line, matrix, rows, columns, inner, x, out, panel);
}
