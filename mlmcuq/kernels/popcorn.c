/* The level set of a union of ellipsoids, as mlmcuq/samplers/popcorn.py lists them. */
#include <math.h>

#include "pack.h"

INLINE void popcorn(int dimension, int64_t count, int64_t width, const double *table, const int64_t *rows,
                    const double *points, double *values) {
    for (int64_t first = 0, length; first < count; first += length) {
        /* Neighbouring points of one sample share a pack. */
        for (length = 1; length < WIDTH && first + length < count && rows[first + length] == rows[first];)
            length++;
        pack at[3] = {{0}}, least = splat(INFINITY);
        for (int axis = 0; axis < dimension; axis++)
            for (int lane = 0; lane < length; lane++) at[axis][lane] = points[axis * count + first + lane];
        const double *row = table + rows[first] * width, *centre = row + 1;
        for (int j = 0; j < row[0]; j++, centre += 1 + dimension * (dimension + 1)) {
            const double *inverse = centre + dimension + 1;
            pack square = {0};
            UNROLL for (int a = 0; a < dimension; a++) {
                pack along = {0};
                UNROLL for (int b = 0; b < dimension; b++)
                    along += inverse[a * dimension + b] * (at[b] - centre[b]);
                square += along * along;
            }
            pack distance = square_root(square) - centre[dimension];
            least = choose((bits)(distance < least), distance, least);
        }
        for (int lane = 0; lane < length; lane++) values[first + lane] = least[lane];
    }
}

/* `points` is (dimension, count), and `rows` says which row of `table` each belongs to. */
void popcorn_level_set(int64_t dimension, int64_t count, int64_t width, const double *table,
                       const int64_t *rows, const double *points, double *values) {
    if (dimension == 2) popcorn(2, count, width, table, rows, points, values);
    else popcorn(3, count, width, table, rows, points, values);
}
