/* Multifrontal Cholesky factorisation (Duff and Reid, 1983), with a sample in each lane.
 *
 * A front is a packed lower triangle, by rows. Its first `width` columns become a panel of the
 * factor, (height, width) by rows, with reciprocals on the diagonal. What is left goes straight
 * from registers into the parent's front. A pivot that is not positive leaves NaN in its own lane. */
#include "cholesky.h"

#define AHEAD 16 /* entries of the matrix, which are read in no order that the CPU could guess */

/* Calls with the first argument as a constant, so that the tile's loops unroll into registers. */
#define WITH_CONSTANT(call, count, ...)                      \
    if ((count) >= TILE) call(TILE, __VA_ARGS__);            \
    else if (TILE > 3 && (count) == 3) call(3, __VA_ARGS__); \
    else if (TILE > 2 && (count) == 2) call(2, __VA_ARGS__); \
    else call(1, __VA_ARGS__)
/* The bound is fixed, or nested loops whose counts depend on one another would not unroll. */
#define EACH(i, count) UNROLL for (int i = 0; i < TILE; i++) if (i < (count))

/* A tile of the front at (row, column), less the products of the panel's first `depth` columns. */
INLINE void reduce(int rows, int columns, int diagonal, lanes tile[TILE][TILE], const lanes *front,
                   const lanes *panel, int64_t width, int64_t row, int64_t column, int64_t depth) {
    EACH(i, rows) EACH(j, diagonal ? i + 1 : columns)
        PARTWISE tile[i][j][p] = front[triangle(row + i) + column + j][p];
    const lanes *left = panel + row * width, *right = panel + column * width;
    for (int64_t k = 0; k < depth; k++) PARTWISE {
        pack across[TILE];
        EACH(j, columns) across[j] = in_register(right[j * width + k][p]);
        EACH(i, rows) {
            pack down = diagonal ? across[i] : in_register(left[i * width + k][p]);
            EACH(j, diagonal ? i + 1 : columns) tile[i][j][p] -= down * across[j];
        }
    }
}

INLINE void divide_rows(int rows, int columns, const lanes *front, lanes *panel, int64_t width, int64_t row,
                        int64_t column) {
    lanes tile[TILE][TILE];
    const lanes *pivots = panel + column * width + column;
    reduce(rows, columns, 0, tile, front, panel, width, row, column, column);
    EACH(j, columns) PARTWISE {
        EACH(k, j) EACH(i, rows) tile[i][j][p] -= tile[i][k][p] * pivots[j * width + k][p];
        EACH(i, rows) tile[i][j][p] *= pivots[j * width + j][p];
    }
    EACH(i, rows) EACH(j, columns) PARTWISE panel[(row + i) * width + column + j][p] = tile[i][j][p];
}

INLINE void factor_columns(int columns, const lanes *front, lanes *panel, int64_t width, int64_t height,
                           int64_t column) {
    lanes tile[TILE][TILE];
    reduce(columns, columns, 1, tile, front, panel, width, column, column, column);
    EACH(i, columns) EACH(j, i + 1) PARTWISE {
        EACH(k, j) tile[i][j][p] -= tile[i][k][p] * tile[j][k][p];
        tile[i][j][p] = j < i ? tile[i][j][p] * tile[j][j][p] : 1 / square_root(tile[i][i][p]);
        panel[(column + i) * width + column + j][p] = tile[i][j][p];
    }
    int64_t row = column + columns;
    for (; row + TILE <= height; row += TILE) divide_rows(TILE, columns, front, panel, width, row, column);
    for (; row < height; row++) divide_rows(1, columns, front, panel, width, row, column);
}

INLINE void hand_on_rows(int rows, const lanes *front, const lanes *panel, int64_t width, int64_t row,
                         const int32_t *relative, lanes *parent) {
    lanes tile[TILE][TILE], *targets[TILE];
    EACH(i, rows) targets[i] = parent + triangle(relative[row + i]);
    for (int64_t column = width; column < row; column += TILE) {
        reduce(rows, TILE, 0, tile, front, panel, width, row, column, width);
        EACH(i, rows) EACH(j, TILE) PARTWISE targets[i][relative[column + j]][p] += tile[i][j][p];
    }
    reduce(rows, rows, 1, tile, front, panel, width, row, row, width);
    EACH(i, rows) EACH(j, i + 1) PARTWISE targets[i][relative[row + j]][p] += tile[i][j][p];
}

INLINE void forward(const cholesky *plan, const supernode *node) {
    const lanes *line = plan->panels + node->panel;
    const int32_t *rows = plan->rows + node->rows;
    lanes *x = plan->x, *solved = x + node->first, sum;
    int64_t width = node->width, height = node->height;
    for (int64_t i = 0; i < width; i++, line += width) {
        PARTWISE sum[p] = solved[i][p];
        for (int64_t k = 0; k < i; k++) PARTWISE sum[p] -= line[k][p] * solved[k][p];
        PARTWISE solved[i][p] = sum[p] * line[i][p];
    }
    for (int64_t i = width; i < height; i++, line += width) {
        PARTWISE sum[p] = x[rows[i]][p];
        for (int64_t k = 0; k < width; k++) PARTWISE sum[p] -= line[k][p] * solved[k][p];
        PARTWISE x[rows[i]][p] = sum[p];
    }
}

/* Reads the factor in one falling stream, which the CPU can fetch ahead. */
INLINE void backward(const cholesky *plan, const supernode *node) {
    int64_t width = node->width;
    const lanes *line = plan->panels + node->panel + (node->height - 1) * width;
    const int32_t *rows = plan->rows + node->rows;
    lanes *x = plan->x, *sought = x + node->first, known;
    for (int64_t i = node->height - 1; i >= width; i--, line -= width) {
        PARTWISE known[p] = x[rows[i]][p];
        for (int64_t k = width - 1; k >= 0; k--) PARTWISE sought[k][p] -= line[k][p] * known[p];
    }
    for (int64_t i = width - 1; i >= 0; i--, line -= width) {
        PARTWISE known[p] = sought[i][p] *= line[i][p];
        for (int64_t k = i - 1; k >= 0; k--) PARTWISE sought[k][p] -= line[k][p] * known[p];
    }
}

/* `with_forward` also substitutes forward in plan->x, while each panel is still in the cache. */
void factorise(const cholesky *plan, const lanes *values, int with_forward) {
    int64_t entry = 0, entries = plan->count ? plan->supernodes[plan->count - 1].entries_end : 0;
    for (const supernode *node = plan->supernodes; node < plan->supernodes + plan->count; node++) {
        lanes *front = plan->fronts + node->front, *panel = plan->panels + node->panel;
        int64_t width = node->width, height = node->height;
        if (node->leaf) clear_front(plan, node);
        for (; entry < node->entries_end; entry++) {
            if (entry + AHEAD < entries) __builtin_prefetch(values + plan->entries[entry + AHEAD]);
            PARTWISE front[plan->targets[entry]][p] += values[plan->entries[entry]][p];
        }
        for (int64_t column = 0; column < width; column += TILE) {
            WITH_CONSTANT(factor_columns, width - column, front, panel, width, height, column);
        }
        if (with_forward) forward(plan, node);
        if (node->parent < 0) continue;
        const supernode *parent = plan->supernodes + node->parent;
        if (node->eldest) clear_front(plan, parent);
        for (int64_t row = width; row < height; row += TILE) {
            WITH_CONSTANT(hand_on_rows, height - row, front, panel, width, row, plan->relative + node->rows,
                          plan->fronts + parent->front);
        }
    }
}

void all_forward(const cholesky *plan) {
    for (int64_t i = 0; i < plan->count; i++) forward(plan, plan->supernodes + i);
}

static void all_backward(const cholesky *plan) {
    for (int64_t i = plan->count - 1; i >= 0; i--) backward(plan, plan->supernodes + i);
}

void substitute(const cholesky *plan, const lanes *load, lanes *solution) {
    gather(plan, load, plan->x);
    all_forward(plan);
    all_backward(plan);
    scatter(plan, plan->x, solution);
}

/* Assembles, factorises and solves for each sample. `values` has room for the matrix's entries. */
void cholesky_solve(const cholesky *plan, const sparse *assembly, lanes *values, int64_t blocks,
                    int64_t coefficients, const lanes *coefficient, const lanes *load, lanes *solution,
                    uint8_t *failed) {
    for (int64_t block = 0; block < blocks; block++, load += plan->size, solution += plan->size) {
        multiply_sparse(assembly, coefficient + block * coefficients, values);
        gather(plan, load, plan->x);
        factorise(plan, values, 1);
        all_backward(plan);
        scatter(plan, plan->x, solution);
        bits broken[PARTS] = {0};
        find_not_finite(solution, plan->size, broken);
        mark(broken, failed + block * LANES);
    }
}

/* Assembles and factorises for each sample, and keeps each block's factor in `room` entries of `panels`. */
void cholesky_keep(const cholesky *plan, const sparse *assembly, lanes *values, int64_t blocks,
                   int64_t coefficients, const lanes *coefficient, lanes *panels, int64_t room) {
    cholesky kept = *plan;
    for (int64_t block = 0; block < blocks; block++) {
        kept.panels = panels + block * room;
        multiply_sparse(assembly, coefficient + block * coefficients, values);
        factorise(&kept, values, 0);
    }
}

/* Solves for one more load, with the kept factors. */
void cholesky_again(const cholesky *plan, lanes *panels, int64_t room, int64_t blocks, const lanes *load,
                    lanes *solution) {
    cholesky kept = *plan;
    for (int64_t block = 0; block < blocks; block++) {
        kept.panels = panels + block * room;
        substitute(&kept, load + block * plan->size, solution + block * plan->size);
    }
}

/* Steps A next = load + mass * start, where start = now + reach (now - before), with the kept factors.
 * A block takes all its steps at once, in the factor's order, in `work`: four vectors that stay in the cache.
 * `before` and `now` end as the last two solutions, and `start` as the last start.
 * If each sample has its own `masses`, they replace `mass`. */
void cholesky_march(const cholesky *plan, lanes *panels, int64_t room, int64_t blocks, const double *mass,
                    const lanes *masses, int64_t steps, const double *reaches, const lanes *load, lanes *before,
                    lanes *now, lanes *start, lanes *work) {
    cholesky kept = *plan;
    int64_t size = plan->size;
    for (int64_t block = 0; block < blocks; block++) {
        int64_t first = block * size;
        lanes *given = work, *older = work + size, *newer = work + 2 * size, *next = work + 3 * size;
        kept.panels = panels + block * room;
        gather(plan, load + first, given), gather(plan, before + first, older), gather(plan, now + first, newer);
        for (int64_t step = 0; step < steps; step++) {
            for (int64_t i = 0; i < size; i++) PARTWISE {
                older[i][p] = newer[i][p] + reaches[step] * (newer[i][p] - older[i][p]);
                pack weight = masses ? masses[first + plan->order[i]][p] : splat(mass[plan->order[i]]);
                next[i][p] = given[i][p] + weight * older[i][p];
            }
            kept.x = next;
            all_forward(&kept);
            all_backward(&kept);
            next = older, older = newer, newer = kept.x;
        }
        scatter(plan, next, start + first), scatter(plan, older, before + first), scatter(plan, newer, now + first);
    }
}
