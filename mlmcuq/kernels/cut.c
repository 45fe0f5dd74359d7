/* Marching simplices, and integrals of polynomials over what they leave. */
#include <math.h>

#include "pack.h"

typedef struct {
    int64_t *counts; /* of the pieces and of the facets so far */
    double *pieces, *volumes;
    int64_t *piece_parents;
    double *facets, *areas;
    int64_t *facet_parents;
} clipped;

INLINE void cross(const double *a, const double *b, double *product) {
    UNROLL for (int i = 0; i < 3; i++)
        product[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

/* The normal of a facet, as long as the facet is large. */
INLINE void area_vector(int d, const double *const *corners, double *area) {
    double edges[2][3];
    UNROLL for (int i = 1; i < d; i++) UNROLL for (int a = 0; a < d; a++)
        edges[i - 1][a] = corners[i][a] - corners[0][a];
    if (d == 1) area[0] = 1;
    if (d == 2) area[0] = edges[0][1], area[1] = -edges[0][0];
    if (d == 3) {
        cross(edges[0], edges[1], area);
        UNROLL for (int a = 0; a < 3; a++) area[a] /= 2;
    }
}

INLINE double along(int d, const double *vector, const double *from, const double *to) {
    double sum = 0;
    UNROLL for (int a = 0; a < d; a++) sum += vector[a] * (to[a] - from[a]);
    return sum;
}

INLINE void add_piece(int d, const clipped *out, int64_t parent, const double *const *corners) {
    double area[3];
    area_vector(d, corners, area);
    double volume = fabs(along(d, area, corners[0], corners[d])) / d;
    if (volume == 0) return;
    int64_t at = out->counts[0]++;
    UNROLL for (int i = 0; i <= d; i++)
        memcpy(out->pieces + (at * (d + 1) + i) * d, corners[i], d * sizeof(double));
    out->volumes[at] = volume;
    out->piece_parents[at] = parent;
}

INLINE void add_facet(int d, const clipped *out, int64_t parent, const double *const *corners,
                      const double *inner, const double *outer) {
    double area[3];
    area_vector(d, corners, area);
    double outward = along(d, area, inner, outer);
    if (outward == 0) return;
    int64_t at = out->counts[1]++;
    UNROLL for (int i = 0; i < d; i++) {
        memcpy(out->facets + (at * d + i) * d, corners[i], d * sizeof(double));
        out->areas[at * d + i] = outward > 0 ? area[i] : -area[i];
    }
    out->facet_parents[at] = parent;
}

#define PIECE(...) add_piece(d, out, parent, (const double *[4]){__VA_ARGS__})
#define FACET(...) add_facet(d, out, parent, (const double *[3]){__VA_ARGS__}, lowest, highest)
#define PRISM(a, b, c, A, B, C) PIECE(a, b, c, A), PIECE(b, c, A, B), PIECE(c, A, B, C)

INLINE void clip_one(int d, const clipped *out, int64_t parent, const double *corners, const double *values) {
    int inside[4], outside[4], ins = 0, outs = 0, low = 0, high = 0;
    UNROLL for (int i = 0; i <= d; i++) {
        if (values[i] < 0) inside[ins++] = i;
        else outside[outs++] = i;
        if (values[i] < values[low]) low = i;
        if (values[i] > values[high]) high = i;
    }
    const double *v[4] = {0}, *lowest = corners + low * d, *highest = corners + high * d;
    double x[3][3][3]; /* where the edge from each inner corner to each outer one is cut */
    for (int i = 0; i < ins; i++) {
        v[i] = corners + inside[i] * d;
        for (int o = 0; o < outs; o++) {
            const double *end = corners + outside[o] * d;
            double t = values[inside[i]] / (values[inside[i]] - values[outside[o]]);
            UNROLL for (int a = 0; a < d; a++)
                x[i][o][a] = t == 1 ? end[a] : v[i][a] + t * (end[a] - v[i][a]);
        }
    }
    if (!outs) PIECE(v[0], v[1], v[2], v[3]);
    else if (ins == 1) {
        PIECE(v[0], x[0][0], x[0][1], x[0][2]);
        FACET(x[0][0], x[0][1], x[0][2]);
    } else if (ins == 2 && d == 2) {
        PIECE(v[0], v[1], x[0][0]), PIECE(v[1], x[0][0], x[1][0]);
        FACET(x[0][0], x[1][0]);
    } else if (ins == 2 && d == 3) {
        PRISM(v[0], x[0][0], x[0][1], v[1], x[1][0], x[1][1]);
        FACET(x[0][0], x[0][1], x[1][0]), FACET(x[0][1], x[1][0], x[1][1]);
    } else if (ins == 3 && d == 3) {
        PRISM(v[0], v[1], v[2], x[0][0], x[1][0], x[2][0]);
        FACET(x[0][0], x[1][0], x[2][0]);
    }
}

/* Keeps where a linear function is negative. Simplex i has the corners of number i mod `period`. */
void clip_simplices(int64_t dimension, int64_t count, int64_t period, const double *corners,
                    const double *values, const clipped *out) {
    for (int64_t i = 0, kind = 0; i < count; i++, kind = kind + 1 == period ? 0 : kind + 1) {
        const double *shape = corners + kind * (dimension + 1) * dimension, *at = values + i * (dimension + 1);
        if (dimension == 1) clip_one(1, out, i, shape, at);
        else if (dimension == 2) clip_one(2, out, i, shape, at);
        else clip_one(3, out, i, shape, at);
    }
}

typedef struct {
    int64_t count, corners, columns, points, padded;
    const double *rule;     /* (corners + 1, padded): barycentric coordinates, then weights */
    const double *vertices; /* (count, corners, dimension) */
    const double *data;     /* (count, corners): a linear factor of the integrand, or null */
    const double *weights;  /* (count, columns) */
    const int64_t *cells;
    double *moments; /* (cells, columns, (degree + 1)^dimension) */
} integrand;

INLINE void integrate(int d, int degree, const integrand *job) {
    const int n = degree + 1, last = d == 3 ? n : 1, size = n * n * last;
    int64_t corners = job->corners, points = job->points, columns = job->columns;
    pack totals[4][27] = {{{0}}};
    for (int64_t s = 0; s < job->count; s++) {
        pack sums[27];
        UNROLL for (int i = 0; i < n; i++) UNROLL for (int m = 0; m < n * last; m++)
            sums[i * n * last + m] = splat(0);
        for (int64_t q = 0; q < points; q += WIDTH) {
            pack at[3] = {{0}}, data = splat(job->data ? 0 : 1), basis[3][3];
            for (int64_t c = 0; c < corners; c++) {
                pack share = *(const pack *)(job->rule + c * job->padded + q);
                UNROLL for (int a = 0; a < d; a++) at[a] += share * job->vertices[(s * corners + c) * d + a];
                if (job->data) data += share * job->data[s * corners + c];
            }
            UNROLL for (int a = 0; a < d; a++) {
                pack x = at[a], y = 1 - x;
                if (degree == 1) basis[a][0] = y, basis[a][1] = x;
                else basis[a][0] = y * y, basis[a][1] = x * y, basis[a][2] = x * x;
            }
            data *= *(const pack *)(job->rule + corners * job->padded + q);
            UNROLL for (int i = 0; i < n; i++) UNROLL for (int j = 0; j < n; j++) {
                pack line = data * basis[0][i] * basis[1][j];
                UNROLL for (int k = 0; k < last; k++)
                    sums[(i * n + j) * last + k] += d == 3 ? line * basis[2][k] : line;
            }
        }
        int ends = s + 1 == job->count || job->cells[s + 1] != job->cells[s];
        for (int64_t c = 0; c < columns; c++) {
            double weight = job->weights[s * columns + c];
            double *out = job->moments + (job->cells[s] * columns + c) * size;
            UNROLL for (int m = 0; m < size; m++) totals[c][m] += weight * sums[m];
            if (ends) UNROLL for (int m = 0; m < size; m++) {
                double sum = 0;
                UNROLL for (int lane = 0; lane < WIDTH; lane++) sum += totals[c][m][lane];
                out[m] += sum;
                totals[c][m] = splat(0);
            }
        }
    }
}

/* Adds to each cell the weighted means, over its simplices, of products of x^i (1 - x)^(degree - i)
 * along the axes. None is negative, so a sliver's integrals keep their digits. */
void simplex_moments(int64_t dimension, int64_t degree, const integrand *job) {
    if (dimension == 2 && degree == 1) integrate(2, 1, job);
    else if (dimension == 2) integrate(2, 2, job);
    else if (degree == 1) integrate(3, 1, job);
    else integrate(3, 2, job);
}
