/* A fixed matrix applied along the middle axis of lanes shaped (outer, columns, inner, LANES). */
#include "pack.h"

#define TILE_ROWS 6
#define TILE_LINES (REGISTERS / 8)

void sparse_along(const sparse *given, int64_t columns, int64_t outer, int64_t inner, const lanes *x,
                  lanes *out) {
    sparse matrix = *given;
    for (int64_t slab = 0; slab < outer; slab++, x += columns * inner, out += matrix.rows * inner) {
        if (inner == 1) multiply_sparse(&matrix, x, out);
        else
            for (int64_t row = 0; row < matrix.rows; row++)
                for (int64_t i = 0; i < inner; i++) row_times(&matrix, row, x + i, inner, out[row * inner + i]);
    }
}

/* Each sample's left^T G right, where the matrix holds those rows of G that `numbers` names. */
void bilinear(const sparse *matrix, const int64_t *numbers, int64_t rows, int64_t columns, int64_t blocks,
              const lanes *left, const lanes *right, lanes *out) {
    for (int64_t block = 0; block < blocks; block++, left += rows, right += columns) {
        lanes sum = {0}, image;
        for (int64_t row = 0; row < matrix->rows; row++) {
            row_times(matrix, row, right, 1, image);
            PARTWISE sum[p] += left[numbers[row]][p] * image[p];
        }
        PARTWISE out[block][p] = sum[p];
    }
}

/* The derivative of left' A right by each entry of a symmetric A's lower triangle, whose rows end in the diagonal. */
void pair_products(const sparse *pattern, int64_t blocks, const pack *left, const pack *right, pack *out) {
    int64_t size = pattern->rows * PARTS;
    for (int64_t block = 0; block < blocks; block++, left += size, right += size)
        for (int64_t row = 0; row < pattern->rows; row++) {
            const pack *a = left + row * PARTS, *b = right + row * PARTS;
            for (int64_t at = pattern->starts[row]; at < pattern->starts[row + 1] - 1; at++) {
                int64_t column = (int64_t)pattern->columns[at] * PARTS;
                for (int part = 0; part < PARTS; part++)
                    *out++ = a[part] * right[column + part] + b[part] * left[column + part];
            }
            for (int part = 0; part < PARTS; part++) *out++ = a[part] * b[part];
        }
}

/* Each sample's least and largest magnitude among its first `count` entries, or NaN if one of them is. */
void lane_extremes(int64_t blocks, int64_t size, int64_t count, const lanes *x, lanes *least, lanes *largest) {
    for (int64_t block = 0; block < blocks; block++, x += size) {
        lanes low, high = {0};
        bits broken[PARTS] = {0};
        PARTWISE low[p] = splat(__builtin_inf());
        for (int64_t i = 0; i < count; i++) PARTWISE {
            pack value = magnitude(x[i][p]);
            low[p] = choose((bits)(value < low[p]), value, low[p]), high[p] = larger(value, high[p]);
            broken[p] |= (bits)(value != value);
        }
        PARTWISE least[block][p] = (pack)((bits)low[p] | broken[p]);
        PARTWISE largest[block][p] = (pack)((bits)high[p] | broken[p]);
    }
}

/* Takes step * slope from v, and then rotates (x, v). `turn` holds each block's step, cosine and sine. */
void kick_and_turn(int64_t blocks, int64_t size, const pack *turn, const pack *slope, pack *x, pack *v) {
    for (int64_t block = 0; block < blocks; block++, turn += 3 * PARTS)
        for (int64_t i = 0; i < size; i++)
            for (int part = 0; part < PARTS; part++, x++, v++) {
                pack place = *x, speed = *v - turn[part] * *slope++;
                *x = turn[PARTS + part] * place + turn[2 * PARTS + part] * speed;
                *v = turn[PARTS + part] * speed - turn[2 * PARTS + part] * place;
            }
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

INLINE void multiply(int lines, const double *matrix, int64_t rows, int64_t columns, const pack *panel,
                     pack *const *targets, int64_t stride) {
    int64_t row = 0;
    for (; row + TILE_ROWS <= rows; row += TILE_ROWS)
        tile(TILE_ROWS, lines, matrix, columns, panel, targets, row, stride);
    for (; row + 2 <= rows; row += 2) tile(2, lines, matrix, columns, panel, targets, row, stride);
    if (row < rows) tile(1, lines, matrix, columns, panel, targets, row, stride);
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
    multiply(lines, matrix, rows, columns, panel, targets, inner);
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

/* The product of a sparse matrix, a block diagonal one and another sparse one. */
typedef struct {
    const sparse *after, *before;
    int64_t count;
    const int64_t *shapes; /* each block's rows and columns */
    const double *blocks;  /* one after another, by rows */
} product;

INLINE void sparse_on_lines(int lines, const sparse *matrix, const pack *const *sources, int64_t step,
                            pack *const *targets, int64_t stride) {
    for (int64_t row = 0; row < matrix->rows; row++) {
        pack sums[TILE_LINES];
        UNROLL for (int line = 0; line < lines; line++) sums[line] = splat(0);
        for (int64_t at = matrix->starts[row]; at < matrix->starts[row + 1]; at++)
            UNROLL for (int line = 0; line < lines; line++)
                sums[line] += matrix->values[at] * sources[line][matrix->columns[at] * step];
        UNROLL for (int line = 0; line < lines; line++) targets[line][row * stride] = sums[line];
    }
}

INLINE void product_on_lines(int lines, int64_t first, const product *matrix, int64_t columns, int64_t inner,
                             const pack *x, pack *out, pack *panel) {
    const pack *sources[TILE_LINES], *images[TILE_LINES];
    pack *targets[TILE_LINES], *places[TILE_LINES], *image = panel + matrix->before->rows * lines;
    for (int line = 0; line < lines; line++) {
        int64_t slab = (first + line) / inner, offset = (first + line) % inner;
        sources[line] = x + slab * columns * inner + offset;
        targets[line] = out + slab * matrix->after->rows * inner + offset;
        places[line] = panel + line;
        images[line] = image + line;
    }
    sparse_on_lines(lines, matrix->before, sources, inner, places, lines);
    const double *block = matrix->blocks;
    for (const int64_t *shape = matrix->shapes; shape < matrix->shapes + 2 * matrix->count; shape += 2) {
        for (int line = 0; line < lines; line++) places[line] = image + line;
        multiply(lines, block, shape[0], shape[1], panel, places, lines);
        block += shape[0] * shape[1], image += shape[0] * lines, panel += shape[1] * lines;
    }
    sparse_on_lines(lines, matrix->after, images, lines, targets, inner);
}

/* `panel` has room for 4 packs for each row and each column of the blocks. */
void product_along(const product *matrix, int64_t columns, int64_t outer, int64_t inner, const pack *x,
                   pack *out, pack *panel) {
    inner *= PARTS;
    int64_t line = 0;
    for (; line + TILE_LINES <= outer * inner; line += TILE_LINES)
        product_on_lines(TILE_LINES, line, matrix, columns, inner, x, out, panel);
    for (; line < outer * inner; line++) product_on_lines(1, line, matrix, columns, inner, x, out, panel);
}
