/* Multifrontal LU factorisation in a fixed order, with a sample in each lane.
 *
 * The pattern is symmetric, so L and the transpose of U each have the layout of a Cholesky factor.
 * U has a unit diagonal, and L keeps reciprocals on its own. Nothing pivots, so each solution is
 * judged by its backward error, and refined if that is too large. */
#include "cholesky.h"

#define REFINEMENTS 3

typedef struct {
    const cholesky *lower, *upper;
    const sparse *below, *above;    /* from coefficients to the entries of each triangle */
    const int32_t *later, *earlier; /* each entry's two unknowns, in the order of elimination */
    const double *scales;           /* of the rows, which make their residuals comparable */
    lanes *below_values, *above_values, *residual, *sizes;
} lu;

typedef struct {
    lanes *front, *panel, *parent;
} half;

/* Some rows of one column of both halves, less the products of the panels' earlier columns. */
INLINE void reduce_rows(int rows, half l, half u, int64_t width, int64_t row, int64_t column,
                        const int32_t *relative) {
    lanes below[TILE], above[TILE];
    UNROLL for (int i = 0; i < rows; i++) PARTWISE {
        below[i][p] = l.front[triangle(row + i) + column][p];
        above[i][p] = u.front[triangle(row + i) + column][p];
    }
    for (int64_t k = 0, depth = column < width ? column : width; k < depth; k++) PARTWISE {
        pack from_l = in_register(l.panel[column * width + k][p]);
        pack from_u = in_register(u.panel[column * width + k][p]);
        UNROLL for (int i = 0; i < rows; i++) {
            below[i][p] -= l.panel[(row + i) * width + k][p] * from_u;
            above[i][p] -= u.panel[(row + i) * width + k][p] * from_l;
        }
    }
    UNROLL for (int i = 0; i < rows; i++) {
        if (column >= width) {
            int64_t target = triangle(relative[row + i]) + relative[column];
            PARTWISE l.parent[target][p] += below[i][p], u.parent[target][p] += above[i][p];
        } else PARTWISE {
            l.panel[(row + i) * width + column][p] = row + i == column ? 1 / below[i][p] : below[i][p];
            u.panel[(row + i) * width + column][p] = above[i][p] * l.panel[column * width + column][p];
        }
    }
}

INLINE half open_front(const cholesky *plan, const supernode *node, int64_t entry, const lanes *values) {
    half opened = {plan->fronts + node->front, plan->panels + node->panel, NULL};
    if (node->leaf) clear_front(plan, node);
    for (; entry < node->entries_end; entry++)
        PARTWISE opened.front[plan->targets[entry]][p] += values[plan->entries[entry]][p];
    if (node->parent >= 0) {
        const supernode *parent = plan->supernodes + node->parent;
        opened.parent = plan->fronts + parent->front;
        if (node->eldest) clear_front(plan, parent);
    }
    return opened;
}

static void factorise_both(const lu *system) {
    const cholesky *plan = system->lower;
    int64_t entry = 0;
    for (const supernode *node = plan->supernodes; node < plan->supernodes + plan->count; node++) {
        half l = open_front(plan, node, entry, system->below_values);
        half u = open_front(system->upper, node, entry, system->above_values);
        const int32_t *relative = plan->relative + node->rows;
        entry = node->entries_end;
        for (int64_t column = 0; column < node->height; column++) {
            int64_t row = column;
            for (; row + TILE <= node->height; row += TILE) reduce_rows(TILE, l, u, node->width, row, column, relative);
            for (; row < node->height; row++) reduce_rows(1, l, u, node->width, row, column, relative);
        }
    }
}

/* Adds the solution for the residual to the lanes that are `open`. */
static void correct(const lu *system, const bits open[PARTS], lanes *solution) {
    const cholesky *plan = system->lower;
    lanes *x = plan->x, known;
    gather(plan, system->residual, x);
    all_forward(plan);
    for (int64_t index = plan->count - 1; index >= 0; index--) {
        const supernode *node = plan->supernodes + index;
        for (int64_t i = node->height - 1; i > 0; i--) {
            const lanes *line = system->upper->panels + node->panel + i * node->width;
            PARTWISE known[p] = x[plan->rows[node->rows + i]][p];
            for (int64_t k = 0; k < i && k < node->width; k++) PARTWISE x[node->first + k][p] -= line[k][p] * known[p];
        }
    }
    for (int64_t i = 0; i < plan->size; i++)
        PARTWISE solution[plan->order[i]][p] += choose(open[p], x[i][p], splat(0));
}

/* Finds the residual. A lane is `open` if that is more than that share of |A| |x| + |b|, or not finite. */
static void judge(const lu *system, const lanes *load, const lanes *solution, double tolerance, bits open[PARTS]) {
    lanes *residual = system->residual, *sizes = system->sizes, worst = {0}, largest = {0}, finite = {0};
    int64_t size = system->lower->size;
    for (int64_t i = 0; i < size; i++) PARTWISE residual[i][p] = load[i][p], sizes[i][p] = magnitude(load[i][p]);
    for (int64_t entry = 0; entry < system->below->rows; entry++) PARTWISE {
        int64_t later = system->later[entry], earlier = system->earlier[entry];
        pack below = system->below_values[entry][p] * solution[earlier][p];
        pack above = system->above_values[entry][p] * solution[later][p];
        residual[later][p] -= below, sizes[later][p] += magnitude(below);
        residual[earlier][p] -= above, sizes[earlier][p] += magnitude(above);
    }
    for (int64_t i = 0; i < size; i++) PARTWISE {
        worst[p] = larger(worst[p], system->scales[i] * magnitude(residual[i][p]));
        largest[p] = larger(largest[p], system->scales[i] * sizes[i][p]);
        finite[p] += residual[i][p] * 0.;
    }
    PARTWISE open[p] = ~(bits)(worst[p] + finite[p] <= tolerance * largest[p]);
}

void lu_solve(const lu *system, double tolerance, int64_t blocks, int64_t coefficients, const lanes *coefficient,
              const lanes *load, lanes *solution, uint8_t *failed) {
    int64_t size = system->lower->size;
    for (int64_t block = 0; block < blocks; block++, load += size, solution += size) {
        multiply_sparse(system->below, coefficient + block * coefficients, system->below_values);
        multiply_sparse(system->above, coefficient + block * coefficients, system->above_values);
        factorise_both(system);
        memset(solution, 0, size * sizeof(lanes));
        memcpy(system->residual, load, size * sizeof(lanes));
        bits open[PARTS];
        PARTWISE open[p] = ~(bits){0};
        for (int step = 0; any_lane(open) && step <= REFINEMENTS; step++) {
            correct(system, open, solution);
            judge(system, load, solution, tolerance, open);
        }
        for (int64_t i = 0; i < size; i++)
            PARTWISE solution[i][p] = choose(open[p], splat(__builtin_nan("")), solution[i][p]);
        mark(open, failed + block * LANES);
    }
}
