/* Multilinear elements on a Cartesian grid, from the moments of cut.c, and their aggregation. */
#include "pack.h"

typedef struct {
    int64_t count;
    const int32_t *nodes;      /* (count, 2^d) */
    const int64_t *slots;      /* each cell's row of the moments, or -1 if it is whole */
    const double *coefficient; /* (count, d), with the cell's size taken in */
    const double *whole;       /* (d, 2^d, 2^d): a whole cell's tensor for each axis */
    const double *volume;      /* (cut cells, 3^d) */
    const double *surface;     /* (cut cells, 1 + d, 3^d): Nitsche's penalty, and flux by axis; or null */
    double *values;            /* (nodes, 3^d) */
    int32_t *columns;
} elements;

/* A corner's binary digits, read in base 3. */
INLINE int ternary(int corner) { return (corner & 1) + 3 * (corner >> 1 & 1) + 9 * (corner >> 2); }

INLINE double cut_entry(int d, int i, int j, const double *k, const double *volume, const double *surface) {
    int size = d == 2 ? 9 : 27, at = ternary(i) + ternary(j);
    double sum = surface ? surface[at] : 0;
    UNROLL for (int a = 0; a < d; a++) {
        int bit = d - 1 - a, step = ternary(1 << bit), ours = i >> bit & 1, theirs = j >> bit & 1;
        int base = at - (ours + theirs) * step;
        /* 1 = (1 - x)^2 + 2 x (1 - x) + x^2, and x = x (1 - x) + x^2. */
        double across = volume[base] + 2 * volume[base + step] + volume[base + 2 * step];
        sum += (ours == theirs ? k[a] : -k[a]) * across;
        if (!surface) continue;
        const double *flux = surface + (1 + a) * size + base;
        sum -= (2 * theirs - 1) * (flux[ours * step] + flux[(ours + 1) * step]);
        sum -= (2 * ours - 1) * (flux[theirs * step] + flux[(theirs + 1) * step]);
    }
    return sum;
}

INLINE void add_cells(int d, const elements *job) {
    const int corners = 1 << d, size = d == 2 ? 9 : 27;
    for (int64_t cell = 0; cell < job->count; cell++) {
        const int32_t *nodes = job->nodes + cell * corners;
        const double *k = job->coefficient + cell * d;
        int64_t slot = job->slots[cell];
        double tensor[64];
        if (slot < 0) {
            for (int at = 0; at < corners * corners; at++) {
                double sum = 0;
                UNROLL for (int a = 0; a < d; a++) sum += k[a] * job->whole[a * corners * corners + at];
                tensor[at] = sum;
            }
        } else {
            const double *surface = job->surface ? job->surface + slot * (1 + d) * size : 0;
            UNROLL for (int i = 0; i < corners; i++) UNROLL for (int j = 0; j < corners; j++) if (j <= i)
                tensor[i * corners + j] = tensor[j * corners + i] =
                    cut_entry(d, i, j, k, job->volume + slot * size, surface);
        }
        for (int i = 0; i < corners; i++) {
            int64_t centre = (int64_t)nodes[i] * size + size / 2 - ternary(i);
            UNROLL for (int j = 0; j < corners; j++) {
                job->values[centre + ternary(j)] += tensor[i * corners + j];
                job->columns[centre + ternary(j)] = nodes[j];
            }
        }
    }
}

/* Sums element tensors into a row of 3^d entries for each node. */
void stencil_assemble(int64_t dimension, const elements *job) {
    if (dimension == 2) add_cells(2, job);
    else add_cells(3, job);
}

typedef struct {
    int64_t rows, room; /* for entries */
    const int64_t *nodes;    /* of the unknowns */
    const int32_t *unknowns; /* of the nodes: `rows` for one that is fixed */
    int64_t *starts;
    int32_t *columns;
    double *values;
    int32_t *seen; /* scratch for each node, given as -1 */
    double *sums;  /* likewise, given as 0 */
} product;

/* The unknowns' part of E' A E, by Gustavson's method, for A as stencil_assemble leaves it. The columns
 * of a row come in no order. If the entries do not fit, the last of `starts` is -1. */
void stencil_constrain(int64_t size, const double *values, const int32_t *columns, const sparse *extension,
                       const sparse *transpose, const product *out) {
    const int64_t *starts = extension->starts;
    const int32_t *masters = extension->columns;
    const double *weights = extension->values;
    int32_t *seen = out->seen, *found = out->columns;
    double *sums = out->sums;
    int64_t end = 0;
    for (int64_t row = 0; row < out->rows; row++) {
        int64_t start = out->starts[row] = end, node = out->nodes[row];
        for (int64_t left = transpose->starts[node]; left < transpose->starts[node + 1]; left++) {
            if (end + 8 * size >= out->room) {
                out->starts[out->rows] = -1;
                return;
            }
            double weight = transpose->values[left];
            for (int64_t at = transpose->columns[left] * size, stop = at + size; at < stop; at++) {
                if (values[at] == 0) continue;
                double term = weight * values[at];
                int64_t last = starts[columns[at] + 1];
                for (int64_t right = starts[columns[at]]; right < last; right++) {
                    int32_t master = found[end] = masters[right];
                    end += seen[master] != row;
                    seen[master] = row;
                    sums[master] += term * weights[right];
                }
            }
        }
        int64_t stop = end;
        for (int64_t at = end = start; at < stop; at++) {
            int32_t master = found[at];
            found[end] = out->unknowns[master];
            out->values[end] = sums[master];
            sums[master] = 0;
            end += found[end] < out->rows;
        }
    }
    out->starts[out->rows] = end;
}
