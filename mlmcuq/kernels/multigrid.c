/* Conjugate gradients preconditioned by a multigrid V-cycle, with a sample in each lane.
 *
 * A matrix is kept as its lower triangle, A = L + D + L', by rows with the diagonal last, and each
 * pass over it does the work of both triangles.
 *
 * The cycle only suggests directions, so it runs in single precision, which halves its work and its
 * memory traffic. The solution and its residual are always double. A sample for which single
 * precision is too coarse, or which is slow to converge, goes on with the cycle in double. */
#include <float.h>

#include "cholesky.h"

#if WIDTH > 2
#include <immintrin.h>
#endif

enum { DOUBLE, SINGLE };

#define NOISE 1e-5      /* the share of a direction's energy that may be rounding error */
#define SINGLE_STEPS 40 /* a longer iteration relies on its directions staying conjugate */

/* A line's unknowns are neighbours in the numbering, and its own matrix is factorised as L D L',
 * by rows from the first entry of each. */
typedef struct {
    int64_t count;
    const int64_t *starts;
    const int64_t *inner;     /* for each row of the lower triangle, its first entry within the line */
    const int64_t *diagonals; /* where in `factor` it ends, with the reciprocal of its pivot */
    void *factor[2];          /* by precision; set by `multigrid_lay_out` */
} lines;

typedef struct level {
    const sparse *lower;        /* pattern only */
    void *values[2];            /* by precision. `multigrid_lay_out` sets these and the next three */
    void *x, *load, *residual;  /* in the cycle's precision, with room for double */
    const cholesky *direct;     /* on the coarsest level, which needs none of the rest */
    struct level *coarse;
    const sparse *prolongation, *restriction;
    const float *weights[2];       /* those two matrices' values */
    const sparse *coarse_whole;    /* the pattern of both triangles of the coarse matrix ... */
    const int64_t *coarse_entries; /* ... and where in the lower one each entry is kept */
    lines *by_lines;               /* or none, to smooth point by point */
} level;

/* The iteration for one block. */
typedef struct {
    lanes *solution, *residual;
    void *direction;
    double tolerance;
    int64_t limit;
    lanes scale;         /* of the solution, since the matrix and the load are scaled */
    lanes goal, steps;   /* the goal is negative until it is known */
    bits open[PARTS];    /* the lanes that have not converged */
} iteration;

/* Part p of an entry in either precision, as doubles. Before version 12, GCC would convert lane by lane. */
typedef float narrow __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef double wide __attribute__((vector_size(8 * WIDTH), aligned(4), may_alias));
#if WIDTH == 8
#define WIDEN(x) _mm512_cvtps_pd(x)
#define NARROW(x) _mm512_cvtpd_ps(x)
#elif WIDTH == 4
#define WIDEN(x) _mm256_cvtps_pd(x)
#define NARROW(x) _mm256_cvtpd_ps(x)
#else
#define WIDEN(x) ((pack){(x)[0], (x)[1]})
#define NARROW(x) ((narrow){(x)[0], (x)[1]})
#endif
INLINE pack get_single(const void *from, int p) { return WIDEN(((const narrow *)from)[p]); }
INLINE pack get_double(const void *from, int p) { return ((const wide *)from)[p]; }
INLINE void put_single(void *to, int p, pack value) { ((narrow *)to)[p] = NARROW(value); }
INLINE void put_double(void *to, int p, pack value) { ((wide *)to)[p] = value; }

#define REAL float
#define PRECISION SINGLE
#define NAMED(name) name##_single
#include "cycle.h"

#define REAL double
#define PRECISION DOUBLE
#define NAMED(name) name##_double
#include "cycle.h"

/* The coarse matrix P' A P = B + B', where B = P' (L + D/2) P is summed a row at a time. */
static void galerkin(const level *fine) {
    sparse a = *fine->lower, to = *fine->prolongation, from = *fine->restriction, whole = *fine->coarse_whole;
    const lanes *given = fine->values[DOUBLE];
    lanes *values = fine->coarse->values[DOUBLE], *sums = fine->coarse->x, term;
    memset(values, 0, fine->coarse->lower->starts[from.rows] * sizeof(lanes));
    memset(sums, 0, from.rows * sizeof(lanes));
    for (int64_t row = 0; row < from.rows; row++) {
        for (int64_t left = from.starts[row]; left < from.starts[row + 1]; left++) {
            int64_t i = from.columns[left];
            for (int64_t at = a.starts[i], last = a.starts[i + 1]; at < last; at++) {
                int64_t j = a.columns[at];
                PARTWISE term[p] = given[at][p] * (from.values[left] * (i == j ? 0.5 : 1));
                for (int64_t right = to.starts[j], end = to.starts[j + 1]; right < end; right++) {
                    double weight = to.values[right];
                    PARTWISE sums[to.columns[right]][p] += term[p] * weight;
                }
            }
        }
        PARTWISE sums[row][p] *= 2;
        for (int64_t at = whole.starts[row]; at < whole.starts[row + 1]; at++) PARTWISE {
            values[fine->coarse_entries[at]][p] += sums[whole.columns[at]][p];
            sums[whole.columns[at]][p] = splat(0);
        }
    }
}

static void factorise_lines(const lines *all, const sparse *lower, const lanes *values) {
    lanes *factor = all->factor[DOUBLE];
    for (int64_t i = 0; i < lower->rows; i++) {
        int64_t first = lower->columns[all->inner[i]];
        lanes *row = factor + all->diagonals[i] - i; /* so that column j is at [j] */
        for (int64_t j = first; j < i; j++) PARTWISE row[j][p] = splat(0);
        for (int64_t at = all->inner[i]; at < lower->starts[i + 1]; at++)
            PARTWISE row[lower->columns[at]][p] = values[at][p];
        for (int64_t j = first; j < i; j++) {
            int64_t other = lower->columns[all->inner[j]];
            for (int64_t k = other > first ? other : first; k < j; k++)
                PARTWISE row[j][p] -= row[k][p] * factor[all->diagonals[j] - j + k][p];
        }
        for (int64_t j = first; j < i; j++) PARTWISE {
            pack entry = row[j][p];
            row[j][p] *= factor[all->diagonals[j]][p];
            row[i][p] -= entry * row[j][p];
        }
        PARTWISE row[i][p] = 1 / row[i][p];
    }
}

static void round_off(void *const values[2], int64_t count) {
    const lanes *given = values[DOUBLE];
    for (int64_t i = 0; i < count; i++) PARTWISE put_single((entry_single *)values[SINGLE] + i, p, given[i][p]);
}

/* Scales a vector, without rounding, so that its largest entry is near 1. It was `scale` times as large. */
static void normalise(const lanes *given, int64_t size, lanes *scaled, lanes scale) {
    lanes largest = {0}, factor;
    for (int64_t i = 0; i < size; i++) PARTWISE largest[p] = larger(magnitude(given[i][p]), largest[p]);
    PARTWISE {
        scale[p] = larger((pack)((bits)largest[p] >> 52 << 52), splat(DBL_MIN));
        factor[p] = 1 / scale[p];
    }
    for (int64_t i = 0; i < size; i++) PARTWISE scaled[i][p] = given[i][p] * factor[p];
}

/* From the finest matrix, all the others. */
static void prepare(const level *grid) {
    for (; !grid->direct; grid = grid->coarse) {
        int64_t size = grid->lower->rows;
        round_off(grid->values, grid->lower->starts[size]);
        galerkin(grid);
        if (!grid->by_lines) continue;
        factorise_lines(grid->by_lines, grid->lower, grid->values[DOUBLE]);
        round_off(grid->by_lines->factor, grid->by_lines->diagonals[size - 1] + 1);
    }
    factorise(grid->direct, grid->values[DOUBLE], 0);
}

static void *take(lanes *work, int64_t *used, int64_t count) {
    *used += count;
    return work ? work + *used - count : NULL;
}

static void take_both(lanes *work, int64_t *used, int64_t count, void *values[2]) {
    values[DOUBLE] = take(work, used, count), values[SINGLE] = take(work, used, (count + 1) / 2);
}

/* Places every level's arrays in `work`, after the iteration's two vectors. With none, it only finds its size. */
void multigrid_lay_out(level *grid, lanes *work, int64_t *used) {
    for (*used = 2 * grid->lower->rows; grid; grid = grid->coarse) {
        int64_t size = grid->lower->rows;
        take_both(work, used, grid->lower->starts[size], grid->values);
        grid->x = take(work, used, size), grid->load = take(work, used, size), grid->residual = take(work, used, size);
        if (grid->by_lines) take_both(work, used, grid->by_lines->diagonals[size - 1] + 1, grid->by_lines->factor);
    }
}

/* `work` has the size that `multigrid_lay_out` finds. Nothing in it has to last until the next call. */
void multigrid_solve(level *finest, const sparse *assembly, lanes *work, double tolerance, int64_t limit,
                     int64_t blocks, int64_t coefficients, const lanes *coefficient, const lanes *load,
                     lanes *solution, uint8_t *failed, lanes *steps) {
    int64_t size = finest->lower->rows, used;
    multigrid_lay_out(finest, work, &used);
    for (int64_t block = 0; block < blocks; block++) {
        iteration state = {solution + block * size, work, work + size, tolerance, limit};
        lanes *values = finest->values[DOUBLE], stiffness;
        multiply_sparse(assembly, coefficient + block * coefficients, values);
        normalise(values, assembly->rows, values, stiffness);
        normalise(load + block * size, size, state.residual, state.scale);
        prepare(finest);
        memset(state.solution, 0, size * sizeof(lanes));
        PARTWISE state.scale[p] /= stiffness[p], state.goal[p] = splat(-1), state.open[p] = ~(bits){0};
        if (!finest->direct) iterate_single(finest, &state);
        if (any_lane(state.open)) iterate_double(finest, &state);
        find_not_finite(state.solution, size, state.open);
        mark(state.open, failed + block * LANES);
        PARTWISE steps[block][p] = state.steps[p];
    }
}
