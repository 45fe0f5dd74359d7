/* Gauss-Seidel by lines. A line's unknowns are neighbours in the numbering, and its own matrix is
 * factorised as L D L', by rows from the first entry of each. */
#pragma once
#include "pack.h"

typedef struct {
    int64_t count;
    const int64_t *starts;
    const int64_t *inner;     /* for each row of the lower triangle, its first entry within the line */
    const int64_t *diagonals; /* where in `factor` it ends, with the reciprocal of its pivot */
    pack *factor;
} lines;

/* So that column j of the factor's row i is at [j]. */
INLINE pack *factor_row(const lines *all, int64_t i) { return all->factor + all->diagonals[i] - i; }

static void factorise_lines(const lines *all, const sparse *lower, const pack *values) {
    for (int64_t i = 0; i < lower->rows; i++) {
        int64_t first = lower->columns[all->inner[i]];
        pack *row = factor_row(all, i);
        for (int64_t j = first; j < i; j++) row[j] = splat(0);
        for (int64_t at = all->inner[i]; at < lower->starts[i + 1]; at++) row[lower->columns[at]] = values[at];
        for (int64_t j = first; j < i; j++) {
            int64_t other = lower->columns[all->inner[j]];
            for (int64_t k = other > first ? other : first; k < j; k++) row[j] -= row[k] * factor_row(all, j)[k];
        }
        for (int64_t j = first; j < i; j++) {
            pack entry = row[j];
            row[j] *= factor_row(all, j)[j];
            row[i] -= entry * row[j];
        }
        row[i] = 1 / row[i];
    }
}

/* Solves one line, given x on the earlier lines, and in `residual` what the later ones add to the load.
 * It then adds its own part to the earlier lines' `residual`. */
INLINE void relax_line(const lines *all, int64_t line, const sparse *lower, const pack *values, const pack *load,
                       pack *x, pack *residual) {
    const int64_t *starts = lower->starts, *inner = all->inner;
    const int32_t *columns = lower->columns;
    int64_t begin = all->starts[line], end = all->starts[line + 1];
    for (int64_t i = begin; i < end; i++) {
        const pack *row = factor_row(all, i);
        pack sum = load[i] + residual[i];
        for (int64_t at = starts[i]; at < inner[i]; at++) sum -= values[at] * x[columns[at]];
        for (int64_t j = columns[inner[i]]; j < i; j++) sum -= row[j] * x[j];
        x[i] = sum;
    }
    for (int64_t i = begin; i < end; i++) x[i] *= factor_row(all, i)[i];
    for (int64_t i = end - 1; i >= begin; i--) {
        const pack *row = factor_row(all, i), value = x[i];
        for (int64_t j = columns[inner[i]]; j < i; j++) x[j] -= row[j] * value;
        for (int64_t at = starts[i]; at < inner[i]; at++) residual[columns[at]] -= values[at] * value;
    }
}
