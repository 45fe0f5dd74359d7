/* The Galerkin products B^T A(k) B on each diagonal block of a matrix, with a sample in each lane.
 *
 * B has `width` columns, a multiple of 4, and one more that appears on the left only. A block's result
 * is the lower triangle by rows, and then that extra row. */
#include "pack.h"

#define ROWS 32 /* of A B at a time, which then stay in the first cache */

typedef struct {
    int64_t blocks, coefficients;
    const int64_t *bounds;  /* each block's rows */
    const int64_t *entries; /* each block's entries of the lower triangle */
    const sparse *assembly; /* from coefficients to those */
    const sparse *whole;    /* the pattern of both triangles */
    const int32_t *numbers; /* for each of its entries, the same one in the lower triangle */
    pack *values;           /* room for one block's entries */
} diagonal_blocks;

/* `varies` is a constant where this is inlined. It says whether each lane has a B of its own. */
INLINE pack element(int varies, const double *basis, int64_t at) {
    return varies ? *(const pack *)(basis + at * LANES) : splat(basis[at]);
}

INLINE void apply(int varies, int count, const diagonal_blocks *matrix, const pack *values,
                  const double *basis, int64_t width, int64_t row, int64_t column, pack *image) {
    const sparse *whole = matrix->whole;
    pack sums[8];
    UNROLL for (int j = 0; j < count; j++) sums[j] = splat(0);
    for (int64_t at = whole->starts[row]; at < whole->starts[row + 1]; at++) {
        pack value = values[matrix->numbers[at]];
        int64_t start = whole->columns[at] * (width + 1) + column;
        UNROLL for (int j = 0; j < count; j++) sums[j] += value * element(varies, basis, start + j);
    }
    UNROLL for (int j = 0; j < count; j++) image[column + j] = sums[j];
}

INLINE void add_tile(int varies, int height, const double *basis, int64_t width, int64_t first, int64_t rows,
                     const pack *image, int64_t top, int64_t left, pack *product) {
    pack sums[2][4];
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < 4; j++) sums[i][j] = product[(top + i) * width + left + j];
    for (int64_t row = 0; row < rows; row++) {
        pack right[4];
        UNROLL for (int j = 0; j < 4; j++) right[j] = in_register(image[row * width + left + j]);
        UNROLL for (int i = 0; i < height; i++) {
            pack down = element(varies, basis, (first + row) * (width + 1) + top + i);
            UNROLL for (int j = 0; j < 4; j++) sums[i][j] += down * right[j];
        }
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < 4; j++) product[(top + i) * width + left + j] = sums[i][j];
}

INLINE void project_block(int varies, const diagonal_blocks *matrix, int64_t block, const pack *coefficient,
                          const double *basis, int64_t width, pack *scratch, pack *out) {
    pack *image = scratch, *product = scratch + ROWS * width, *values = matrix->values - matrix->entries[block];
    const sparse *terms = matrix->assembly;
    for (int64_t entry = matrix->entries[block]; entry < matrix->entries[block + 1]; entry++) {
        pack sum = {0};
        for (int64_t at = terms->starts[entry]; at < terms->starts[entry + 1]; at++)
            sum += terms->values[at] * coefficient[terms->columns[at] * PARTS];
        values[entry] = sum;
    }
    memset(product, 0, (width + 1) * width * sizeof(pack));
    for (int64_t first = matrix->bounds[block], end = matrix->bounds[block + 1]; first < end; first += ROWS) {
        int64_t rows = end - first < ROWS ? end - first : ROWS;
        for (int64_t row = 0; row < rows; row++) {
            int64_t column = 0;
            for (; column + 8 <= width; column += 8)
                apply(varies, 8, matrix, values, basis, width, first + row, column, image + row * width);
            if (column < width)
                apply(varies, 4, matrix, values, basis, width, first + row, column, image + row * width);
        }
        for (int64_t left = 0; left < width; left += 4) {
            for (int64_t top = left; top < width; top += 2)
                add_tile(varies, 2, basis, width, first, rows, image, top, left, product);
            add_tile(varies, 1, basis, width, first, rows, image, width, left, product);
        }
    }
    for (int64_t i = 0; i <= width; i++)
        for (int64_t j = 0; j <= i && j < width; j++, out += PARTS) *out = product[i * width + j];
}

/* `basis` is (rows, width + 1), or if it `varies` (rows, width + 1, LANES) for the one batch that there
 * then is. `scratch` has room for (ROWS + width + 1) * width packs. */
void project(const diagonal_blocks *matrix, int64_t batches, const pack *coefficient, const double *basis,
             int64_t width, int64_t varies, pack *scratch, pack *out) {
    int64_t size = width * (width + 3) / 2;
    for (int64_t block = 0; block < matrix->blocks; block++)
        for (int64_t batch = 0; batch < batches; batch++)
            for (int part = 0; part < PARTS; part++) {
                const pack *weights = coefficient + batch * matrix->coefficients * PARTS + part;
                pack *target = out + (batch * matrix->blocks + block) * size * PARTS + part;
                if (varies) project_block(1, matrix, block, weights, basis + part * WIDTH, width, scratch, target);
                else project_block(0, matrix, block, weights, basis, width, scratch, target);
            }
}
