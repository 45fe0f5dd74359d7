/* Conjugate gradients preconditioned by a multigrid V-cycle, with a sample in each lane.
 *
 * Memory traffic sets the pace, so a matrix is kept as its lower triangle, A = L + D + L', by rows
 * with the diagonal last, and each pass over it does the work of both triangles. */
#include "cholesky.h"
#include "relax_lines.h"

typedef struct level {
    const sparse *lower; /* pattern only */
    pack *values, *x, *load, *residual;
    const cholesky *direct; /* on the coarsest level, which needs none of the rest */
    const struct level *coarse;
    const sparse *prolongation, *restriction;
    const sparse *coarse_whole;    /* the pattern of both triangles of the coarse matrix ... */
    const int64_t *coarse_entries; /* ... and where in the lower one each entry is kept */
    const lines *by_lines;         /* or none, to smooth point by point */
} level;

/* The coarse matrix P' A P = B + B', where B = P' (L + D/2) P is summed a row at a time. */
static void galerkin(const level *fine) {
    const sparse *a = fine->lower, *p = fine->prolongation, *r = fine->restriction, *whole = fine->coarse_whole;
    pack *values = fine->coarse->values, *sums = fine->coarse->x;
    memset(values, 0, fine->coarse->lower->starts[r->rows] * sizeof(pack));
    memset(sums, 0, r->rows * sizeof(pack));
    for (int64_t row = 0; row < r->rows; row++) {
        for (int64_t left = r->starts[row]; left < r->starts[row + 1]; left++) {
            int64_t i = r->columns[left];
            for (int64_t at = a->starts[i]; at < a->starts[i + 1]; at++) {
                int64_t j = a->columns[at];
                pack term = fine->values[at] * (r->values[left] * (i == j ? 0.5 : 1));
                for (int64_t right = p->starts[j], end = p->starts[j + 1]; right < end; right++)
                    sums[p->columns[right]] += term * p->values[right];
            }
        }
        sums[row] *= 2;
        for (int64_t at = whole->starts[row]; at < whole->starts[row + 1]; at++) {
            values[fine->coarse_entries[at]] += sums[whole->columns[at]];
            sums[whole->columns[at]] = splat(0);
        }
    }
}

/* Gauss-Seidel from zero: (L + D) x = load, which leaves the residual -L' x. */
static void sweep_forward(const level *grid) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const pack *values = grid->values;
    pack *x = grid->x, *residual = grid->residual;
    for (int64_t i = 0; i < grid->lower->rows; i++) {
        int64_t start = starts[i], diagonal = starts[i + 1] - 1;
        pack sum = grid->load[i];
        for (int64_t at = start; at < diagonal; at++) sum -= values[at] * x[columns[at]];
        x[i] = sum *= 1 / values[diagonal];
        residual[i] = splat(0);
        for (int64_t at = start; at < diagonal; at++) residual[columns[at]] -= values[at] * sum;
    }
}

/* Gauss-Seidel in reverse. `residual`, given as zero, gathers -L' x. Returns load' x. */
static pack sweep_backward(const level *grid) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const pack *values = grid->values;
    pack *x = grid->x, *residual = grid->residual, product = {0};
    for (int64_t i = grid->lower->rows - 1; i >= 0; i--) {
        int64_t start = starts[i], diagonal = starts[i + 1] - 1;
        pack sum = grid->load[i];
        for (int64_t at = start; at < diagonal; at++) sum -= values[at] * x[columns[at]];
        x[i] = sum = (sum + residual[i]) * (1 / values[diagonal]);
        product += sum * grid->load[i];
        for (int64_t at = start; at < diagonal; at++) residual[columns[at]] -= values[at] * sum;
    }
    return product;
}

/* The same two sweeps, where D has the lines' own matrices. */
static void lines_forward(const level *grid) {
    const lines *all = grid->by_lines;
    for (int64_t line = 0; line < all->count; line++) {
        for (int64_t i = all->starts[line]; i < all->starts[line + 1]; i++) grid->residual[i] = splat(0);
        relax_line(all, line, grid->lower, grid->values, grid->load, grid->x, grid->residual);
    }
}

static pack lines_backward(const level *grid) {
    const lines *all = grid->by_lines;
    pack product = {0};
    for (int64_t line = all->count - 1; line >= 0; line--) {
        relax_line(all, line, grid->lower, grid->values, grid->load, grid->x, grid->residual);
        for (int64_t i = all->starts[line]; i < all->starts[line + 1]; i++) product += grid->x[i] * grid->load[i];
    }
    return product;
}

/* x = M load, for a symmetric positive definite M near the inverse of A. Returns load' x. */
static pack cycle(const level *grid) {
    if (grid->direct) {
        pack product = {0};
        substitute(grid->direct, grid->load, grid->x);
        for (int64_t i = 0; i < grid->lower->rows; i++) product += grid->load[i] * grid->x[i];
        return product;
    }
    const level *coarse = grid->coarse;
    grid->by_lines ? lines_forward(grid) : sweep_forward(grid);
    for (int64_t i = 0; i < coarse->lower->rows; i++)
        coarse->load[i] = row_times(grid->restriction, i, grid->residual, 1);
    cycle(coarse);
    for (int64_t i = 0; i < grid->lower->rows; i++) {
        grid->x[i] += row_times(grid->prolongation, i, coarse->x, 1);
        grid->residual[i] = splat(0);
    }
    return grid->by_lines ? lines_backward(grid) : sweep_backward(grid);
}

/* direction = x + beta direction, and image = A direction. Returns their product. */
static pack turn(const level *grid, pack beta, pack *direction, pack *image) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const pack *values = grid->values;
    pack product = {0};
    for (int64_t i = 0; i < grid->lower->rows; i++) {
        int64_t diagonal = starts[i + 1] - 1;
        pack own = direction[i] = grid->x[i] + beta * direction[i], sum = {0};
        for (int64_t at = starts[i]; at < diagonal; at++) {
            sum += values[at] * direction[columns[at]];
            image[columns[at]] += values[at] * own;
        }
        pack total = image[i] = sum + values[diagonal] * own;
        product += own * (total + sum);
    }
    return product;
}

INLINE int any(bits mask) {
    uint64_t found = 0;
    for (int lane = 0; lane < WIDTH; lane++) found |= mask[lane];
    return found != 0;
}

/* Stops each lane when r' M r, which estimates the error's energy, has fallen by tolerance squared.
 * Returns the lanes that got there. */
static bits conjugate_gradients(const level *grid, pack *direction, double tolerance, int64_t limit,
                                const pack *load, pack *solution, bits *iterations) {
    int64_t size = grid->lower->rows;
    pack *residual = grid->load, *image = grid->residual, zero = {0}, scale = zero, beta = zero;
    /* Products of the load with itself must neither overflow nor vanish. */
    for (int64_t i = 0; i < size; i++) {
        pack magnitude = (pack)((bits)load[i * PARTS] << 1 >> 1);
        scale = choose((bits)(magnitude > scale), magnitude, scale);
    }
    scale = choose((bits)(scale > 0.), scale, splat(1));
    for (int64_t i = 0; i < size; i++) {
        residual[i] = load[i * PARTS] / scale;
        solution[i * PARTS] = direction[i] = zero;
    }
    pack energy = cycle(grid), goal = tolerance * tolerance * energy;
    bits converged = (bits)(energy == 0.), active = (bits)(energy > 0.);
    *iterations = (bits){0};
    for (int64_t step = 0; step < limit && any(active); step++) {
        pack curvature = turn(grid, beta, direction, image);
        active &= (bits)(curvature > 0.);
        *iterations += active & 1;
        pack alpha = choose(active, energy / curvature, zero), stride = alpha * scale;
        for (int64_t i = 0; i < size; i++) {
            solution[i * PARTS] += choose(active, stride * direction[i], zero);
            residual[i] -= alpha * image[i];
        }
        pack next = cycle(grid);
        converged |= active & (bits)(next >= 0.) & (bits)(next <= goal);
        active &= (bits)(next > goal);
        beta = choose(active, next / energy, zero);
        energy = next;
    }
    return converged;
}

void multigrid_solve(const level *finest, const sparse *assembly, pack *direction, double tolerance,
                     int64_t limit, int64_t blocks, int64_t coefficients, const pack *coefficient,
                     const pack *load, pack *solution, uint8_t *failed, bits *iterations) {
    int64_t size = finest->lower->rows;
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        int64_t start = part_start(part, size);
        assemble(assembly, coefficient + part_start(part, coefficients), finest->values);
        const level *grid = finest;
        for (; !grid->direct; grid = grid->coarse) {
            galerkin(grid);
            if (grid->by_lines) factorise_lines(grid->by_lines, grid->lower, grid->values);
        }
        factorise(grid->direct, grid->values, 0);
        bits converged = conjugate_gradients(finest, direction, tolerance, limit, load + start,
                                             solution + start, iterations + part);
        bits broken = ~converged | not_finite(solution + start, size);
        for (int lane = 0; lane < WIDTH; lane++) failed[part * WIDTH + lane] = broken[lane] != 0;
    }
}
