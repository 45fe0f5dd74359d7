/* Cholesky factorisation within each row's envelope, for small matrices whose pattern is used once. */
#include <math.h>

#include "pack.h"

/* A pivot under this share of its diagonal entry is rounding error. */
static const double SMALLEST_PIVOT = 1e-14;

INLINE double dot(const double *a, const double *b, int64_t count) {
    pack even = {0}, odd = {0};
    double sum = 0;
    int64_t i = 0;
    /* The last entry has only just been stored, and a wide load would have to wait for it. */
    if (count > 2 * WIDTH) {
        for (; i + 2 * WIDTH < count; i += 2 * WIDTH) {
            even += *(const pack *)(a + i) * *(const pack *)(b + i);
            odd += *(const pack *)(a + i + WIDTH) * *(const pack *)(b + i + WIDTH);
        }
        even += odd;
        UNROLL for (int lane = 0; lane < WIDTH; lane++) sum += even[lane];
    }
    for (; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Row i of the factor is kept for the columns from firsts[i] to i, with the diagonal's reciprocal. */
static int solve_block(const sparse *matrix, int64_t begin, int64_t end, const int64_t *firsts, double **rows,
                       double *factor, double *x) {
    for (int64_t i = begin; i < end; factor += i - firsts[i] + 1, i++) {
        int64_t first = firsts[i];
        double *row = rows[i] = factor;
        memset(row, 0, (i - first + 1) * sizeof(double));
        for (int64_t at = matrix->starts[i]; at < matrix->starts[i + 1]; at++)
            if (matrix->columns[at] <= i) row[matrix->columns[at] - first] = matrix->values[at];
        for (int64_t j = first; j < i; j++) {
            int64_t from = first > firsts[j] ? first : firsts[j];
            double known = dot(row + (from - first), rows[j] + (from - firsts[j]), j - from);
            row[j - first] = (row[j - first] - known) * rows[j][j - firsts[j]];
        }
        double pivot = row[i - first] - dot(row, row, i - first);
        if (!(pivot > SMALLEST_PIVOT * row[i - first])) return 0;
        row[i - first] = 1 / sqrt(pivot);
        x[i] = (x[i] - dot(row, x + first, i - first)) * row[i - first];
    }
    for (int64_t i = end - 1; i >= begin; i--) {
        double known = x[i] *= rows[i][i - firsts[i]];
        for (int64_t j = firsts[i]; j < i; j++) x[j] -= rows[i][j - firsts[i]] * known;
    }
    return 1;
}

/* Each row's first column, and the room that the largest block's factor needs. */
void skyline_measure(const sparse *matrix, int64_t blocks, const int64_t *bounds, int64_t *firsts,
                     int64_t *room) {
    for (int64_t block = 0; block < blocks; block++) {
        int64_t size = 0;
        for (int64_t i = bounds[block]; i < bounds[block + 1]; i++) {
            int64_t first = i;
            for (int64_t at = matrix->starts[i]; at < matrix->starts[i + 1]; at++)
                first = matrix->columns[at] < first ? matrix->columns[at] : first;
            firsts[i] = first;
            size += i - first + 1;
        }
        if (size > *room) *room = size;
    }
}

/* Solves a block diagonal system in place, and marks the blocks that are not positive definite. */
void skyline_solve(const sparse *matrix, int64_t blocks, const int64_t *bounds, const int64_t *firsts,
                   double **rows, double *factor, double *x, uint8_t *failed) {
    for (int64_t block = 0; block < blocks; block++)
        failed[block] = !solve_block(matrix, bounds[block], bounds[block + 1], firsts, rows, factor, x);
}
