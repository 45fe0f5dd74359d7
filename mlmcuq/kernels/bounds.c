/* Cardwell and Parsons's bounds on the permeability of boxes that are laid over a grid.
 *
 * Everything has three axes here: a plane grid is one cell thick along the first. */
#include <math.h>

#include "pack.h"

typedef struct {
    int64_t counts[3];
    const double *ticks[3];
    const double *values[3]; /* along each axis, with the last index fastest */
    double *shares[3], *sums; /* room for a value per cell along that axis, and along the longest */
} grid;

/* The cell that holds a position, or the nearest. */
static int64_t cell_at(const double *ticks, int64_t count, double position) {
    int64_t low = 0, high = count - 1;
    while (low < high) {
        int64_t middle = (low + high + 1) / 2;
        if (ticks[middle] <= position) low = middle;
        else high = middle - 1;
    }
    return low;
}

/* Writes each grid cell's share of an interval, without slivers. Returns how many it meets. */
static int64_t share_out(const grid *g, int a, double low, double high, double tolerance, int64_t *first) {
    const double *ticks = g->ticks[a];
    double total = 0, *shares = g->shares[a];
    *first = cell_at(ticks, g->counts[a], low + tolerance);
    int64_t count = cell_at(ticks, g->counts[a], high - tolerance) - *first + 1;
    if (count <= 1) return shares[0] = 1;
    for (int64_t i = 0; i < count; i++)
        total += shares[i] = fmin(high, ticks[*first + i + 1]) - fmax(low, ticks[*first + i]);
    for (int64_t i = 0; i < count; i++) shares[i] /= total;
    return count;
}

/* `low`, `high`, `lower` and `upper` are (boxes, dimension). `widest` is the most cells met along an axis. */
void flow_bounds(const grid *g, int64_t dimension, int64_t boxes, double tolerance, const double *low,
                 const double *high, double *lower, double *upper, int64_t *widest) {
    const int64_t strides[3] = {g->counts[1] * g->counts[2], g->counts[2], 1};
    g->shares[0][0] = 1;
    for (int64_t box = 0; box < boxes; box++) {
        int64_t counts[3] = {1, 1, 1}, corner = 0, first;
        widest[box] = 1;
        for (int a = 3 - dimension; a < 3; a++) {
            counts[a] = share_out(g, a, *low++, *high++, tolerance, &first);
            corner += first * strides[a];
            if (counts[a] > widest[box]) widest[box] = counts[a];
        }
        for (int a = 3 - dimension; a < 3; a++) {
            int b = a == 0, c = a == 2 ? 1 : 2;
            double lines = 0, slices = 0;
            memset(g->sums, 0, counts[a] * sizeof(double));
            for (int64_t j = 0; j < counts[b]; j++)
                for (int64_t k = 0; k < counts[c]; k++) {
                    const double *line = g->values[a] + corner + j * strides[b] + k * strides[c];
                    double area = g->shares[b][j] * g->shares[c][k], resistance = 0;
                    for (int64_t i = 0; i < counts[a]; i++) {
                        resistance += g->shares[a][i] / line[i * strides[a]];
                        g->sums[i] += area * line[i * strides[a]];
                    }
                    lines += area / resistance;
                }
            for (int64_t i = 0; i < counts[a]; i++) slices += g->shares[a][i] / g->sums[i];
            *lower++ = lines;
            *upper++ = 1 / slices;
        }
    }
}
