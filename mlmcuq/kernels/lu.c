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
    pack *below_values, *above_values, *solution, *residual, *sizes;
} lu;

typedef struct {
    pack *front, *panel, *parent;
} half;

INLINE int64_t triangle(int64_t rows) { return (uint64_t)(rows * (rows + 1)) / 2; }

INLINE pack magnitude(pack x) { return (pack)((bits)x & ~(bits)splat(-0.)); }

INLINE pack larger(pack a, pack b) { return choose((bits)(a > b), a, b); }

/* Some rows of one column of both halves, less the products of the panels' earlier columns. */
INLINE void reduce_rows(int rows, half l, half u, int64_t width, int64_t row, int64_t column,
                        const int32_t *relative) {
    pack below[4], above[4];
    UNROLL for (int i = 0; i < rows; i++) {
        below[i] = l.front[triangle(row + i) + column];
        above[i] = u.front[triangle(row + i) + column];
    }
    for (int64_t k = 0, depth = column < width ? column : width; k < depth; k++) {
        pack from_l = in_register(l.panel[column * width + k]), from_u = in_register(u.panel[column * width + k]);
        UNROLL for (int i = 0; i < rows; i++) {
            below[i] -= l.panel[(row + i) * width + k] * from_u;
            above[i] -= u.panel[(row + i) * width + k] * from_l;
        }
    }
    UNROLL for (int i = 0; i < rows; i++) {
        if (column >= width) {
            int64_t target = triangle(relative[row + i]) + relative[column];
            l.parent[target] += below[i];
            u.parent[target] += above[i];
        } else {
            l.panel[(row + i) * width + column] = row + i == column ? 1 / below[i] : below[i];
            u.panel[(row + i) * width + column] = above[i] * l.panel[column * width + column];
        }
    }
}

INLINE half open_front(const cholesky *plan, const supernode *node, int64_t entry, const pack *values) {
    half opened = {plan->fronts + node->front, plan->panels + node->panel, NULL};
    if (node->leaf) memset(opened.front, 0, triangle(node->height) * sizeof(pack));
    for (; entry < node->entries_end; entry++) opened.front[plan->targets[entry]] += values[plan->entries[entry]];
    if (node->parent >= 0) {
        const supernode *parent = plan->supernodes + node->parent;
        opened.parent = plan->fronts + parent->front;
        if (node->eldest) memset(opened.parent, 0, triangle(parent->height) * sizeof(pack));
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
            for (; row + 4 <= node->height; row += 4) reduce_rows(4, l, u, node->width, row, column, relative);
            for (; row < node->height; row++) reduce_rows(1, l, u, node->width, row, column, relative);
        }
    }
}

/* Adds the solution for the residual to the lanes that are `open`. */
static void correct(const lu *system, bits open) {
    const cholesky *plan = system->lower;
    pack *x = plan->x;
    for (int64_t i = 0; i < plan->size; i++) x[i] = system->residual[plan->order[i]];
    for (const supernode *node = plan->supernodes; node < plan->supernodes + plan->count; node++) {
        const pack *line = plan->panels + node->panel;
        for (int64_t i = 0; i < node->height; i++, line += node->width) {
            pack *target = x + plan->rows[node->rows + i], sum = *target;
            for (int64_t k = 0; k < i && k < node->width; k++) sum -= line[k] * x[node->first + k];
            *target = i < node->width ? sum * line[i] : sum;
        }
    }
    for (int64_t index = plan->count - 1; index >= 0; index--) {
        const supernode *node = plan->supernodes + index;
        for (int64_t i = node->height - 1; i > 0; i--) {
            const pack *line = system->upper->panels + node->panel + i * node->width;
            pack known = x[plan->rows[node->rows + i]];
            for (int64_t k = 0; k < i && k < node->width; k++) x[node->first + k] -= line[k] * known;
        }
    }
    for (int64_t i = 0; i < plan->size; i++) system->solution[plan->order[i]] += choose(open, x[i], splat(0));
}

/* Finds the residual, and the lanes in which it is more than that share of |A| |x| + |b|, or not finite. */
static bits inaccurate(const lu *system, const pack *load, double tolerance) {
    pack *residual = system->residual, *sizes = system->sizes, worst = {0}, largest = {0}, finite = {0};
    int64_t size = system->lower->size;
    for (int64_t i = 0; i < size; i++) residual[i] = load[i * PARTS], sizes[i] = magnitude(residual[i]);
    for (int64_t entry = 0; entry < system->below->rows; entry++) {
        int64_t later = system->later[entry], earlier = system->earlier[entry];
        pack below = system->below_values[entry] * system->solution[earlier];
        pack above = system->above_values[entry] * system->solution[later];
        residual[later] -= below, sizes[later] += magnitude(below);
        residual[earlier] -= above, sizes[earlier] += magnitude(above);
    }
    for (int64_t i = 0; i < size; i++) {
        worst = larger(worst, system->scales[i] * magnitude(residual[i]));
        largest = larger(largest, system->scales[i] * sizes[i]);
        finite += residual[i] * 0.;
    }
    return ~(bits)(worst + finite <= tolerance * largest);
}

void lu_solve(const lu *system, double tolerance, int64_t blocks, int64_t coefficients, const pack *coefficient,
              const pack *load, pack *solution, uint8_t *failed) {
    int64_t size = system->lower->size;
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        int64_t start = part_start(part, size);
        assemble(system->below, coefficient + part_start(part, coefficients), system->below_values);
        assemble(system->above, coefficient + part_start(part, coefficients), system->above_values);
        factorise_both(system);
        for (int64_t i = 0; i < size; i++) {
            system->solution[i] = splat(0);
            system->residual[i] = load[start + i * PARTS];
        }
        bits open = ~(bits){0};
        for (int step = 0, any = 1; any && step <= REFINEMENTS; step++) {
            correct(system, open);
            open = inaccurate(system, load + start, tolerance);
            any = 0;
            for (int lane = 0; lane < WIDTH; lane++) any |= failed[part * WIDTH + lane] = open[lane] != 0;
        }
        for (int64_t i = 0; i < size; i++)
            solution[start + i * PARTS] = choose(open, splat(__builtin_nan("")), system->solution[i]);
    }
}
