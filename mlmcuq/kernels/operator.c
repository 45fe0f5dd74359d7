/* Sorts element tensors into the rows of the map from coefficients to matrix entries. */
#include <float.h>
#include <math.h>

#include "pack.h"

static const double ROUNDING = 100 * DBL_EPSILON;

static int64_t find_entry(const sparse *pattern, int64_t row, int64_t column) {
    int64_t low = pattern->starts[row], high = pattern->starts[row + 1] - 1;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (pattern->columns[middle] < column) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Advances each entry's cursor by its number of terms, and stores the terms unless `values` is null.
 * `first` is the number of the first cell, and `noise` has room for a value per point. */
void collect_terms(const sparse *pattern, int64_t first, int64_t cells, int64_t points, int64_t nodes,
                   const int64_t *unknowns, const double *tensors, double *noise, int64_t *cursors,
                   int32_t *coefficients, double *values) {
    for (int64_t cell = first; cell < first + cells; cell++) {
        for (int64_t point = 0; point < points; point++) {
            noise[point] = 0;
            for (int64_t a = 0; a < nodes; a++) {
                double level = ROUNDING * fabs(tensors[(point * nodes + a) * nodes + a]);
                if (level > noise[point]) noise[point] = level;
            }
        }
        for (int64_t a = 0; a < nodes; a++)
            for (int64_t b = 0; b < nodes; b++) {
                if (unknowns[b] < 0 || unknowns[a] < unknowns[b]) continue;
                int64_t *cursor = cursors + find_entry(pattern, unknowns[a], unknowns[b]);
                for (int64_t point = 0; point < points; point++) {
                    double value = tensors[(point * nodes + a) * nodes + b];
                    if (fabs(value) <= noise[point]) continue;
                    if (values) {
                        coefficients[*cursor] = cell * points + point;
                        values[*cursor] = value;
                    }
                    ++*cursor;
                }
            }
        unknowns += nodes;
        tensors += points * nodes * nodes;
    }
}
