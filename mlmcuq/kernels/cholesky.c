/* Multifrontal Cholesky factorisation (Duff and Reid, 1983), with a sample in each lane.
 *
 * A front is a packed lower triangle, by rows. Its first `width` columns become a panel of the
 * factor, (height, width) by rows, with reciprocals on the diagonal. What is left goes straight
 * from registers into the parent's front. A pivot that is not positive leaves NaN in its own lane. */
#include "cholesky.h"

#define TILE (REGISTERS == 32 ? 4 : 3)
#define AHEAD 16 /* entries of the matrix, which are read in no order that the CPU could guess */

/* Calls with the first argument as a constant, so that the tile's loops unroll into registers. */
#define WITH_CONSTANT(call, count, ...)         \
    switch (count) {                            \
    case 1: call(1, __VA_ARGS__); break;        \
    case 2: call(2, __VA_ARGS__); break;        \
    case 3: call(3, __VA_ARGS__); break;        \
    default: call(TILE, __VA_ARGS__);           \
    }
/* The bound is fixed, or nested loops whose counts depend on one another would not unroll. */
#define EACH(i, count) UNROLL for (int i = 0; i < 4; i++) if (i < (count))

INLINE int64_t triangle(int64_t rows) { return (uint64_t)(rows * (rows + 1)) / 2; }

/* A tile of the front at (row, column), less the products of the panel's first `depth` columns. */
INLINE void reduce(int rows, int columns, int diagonal, pack tile[4][4], const pack *front,
                   const pack *panel, int64_t width, int64_t row, int64_t column, int64_t depth) {
    EACH(i, rows) EACH(j, diagonal ? i + 1 : columns) tile[i][j] = front[triangle(row + i) + column + j];
    const pack *left = panel + row * width, *right = panel + column * width;
    for (int64_t k = 0; k < depth; k++) {
        pack shared[4];
        EACH(j, columns) shared[j] = in_register(right[j * width + k]);
        EACH(i, rows) {
            pack own = diagonal ? shared[i] : in_register(left[i * width + k]);
            EACH(j, diagonal ? i + 1 : columns) tile[i][j] -= own * shared[j];
        }
    }
}

INLINE void divide_rows(int rows, int columns, const pack *front, pack *panel, int64_t width, int64_t row,
                        int64_t column) {
    pack tile[4][4];
    const pack *pivots = panel + column * width + column;
    reduce(rows, columns, 0, tile, front, panel, width, row, column, column);
    EACH(j, columns) {
        EACH(k, j) EACH(i, rows) tile[i][j] -= tile[i][k] * pivots[j * width + k];
        EACH(i, rows) tile[i][j] *= pivots[j * width + j];
    }
    EACH(i, rows) EACH(j, columns) panel[(row + i) * width + column + j] = tile[i][j];
}

INLINE void factor_columns(int columns, const pack *front, pack *panel, int64_t width, int64_t height,
                           int64_t column) {
    pack tile[4][4];
    reduce(columns, columns, 1, tile, front, panel, width, column, column, column);
    EACH(i, columns) EACH(j, i + 1) {
        EACH(k, j) tile[i][j] -= tile[i][k] * tile[j][k];
        tile[i][j] = j < i ? tile[i][j] * tile[j][j] : 1 / square_root(tile[i][i]);
        panel[(column + i) * width + column + j] = tile[i][j];
    }
    int64_t row = column + columns;
    for (; row + TILE <= height; row += TILE) divide_rows(TILE, columns, front, panel, width, row, column);
    for (; row < height; row++) divide_rows(1, columns, front, panel, width, row, column);
}

INLINE void hand_on_rows(int rows, const pack *front, const pack *panel, int64_t width, int64_t row,
                         const int32_t *relative, pack *parent) {
    pack tile[4][4], *targets[4];
    EACH(i, rows) targets[i] = parent + triangle(relative[row + i]);
    for (int64_t column = width; column < row; column += TILE) {
        reduce(rows, TILE, 0, tile, front, panel, width, row, column, width);
        EACH(i, rows) EACH(j, TILE) targets[i][relative[column + j]] += tile[i][j];
    }
    reduce(rows, rows, 1, tile, front, panel, width, row, row, width);
    EACH(i, rows) EACH(j, i + 1) targets[i][relative[row + j]] += tile[i][j];
}

INLINE void clear_front(const cholesky *plan, const supernode *node) {
    memset(plan->fronts + node->front, 0, triangle(node->height) * sizeof(pack));
}

INLINE void forward(const cholesky *plan, const supernode *node) {
    const pack *line = plan->panels + node->panel;
    const int32_t *rows = plan->rows + node->rows;
    pack *x = plan->x, *own = x + node->first;
    int64_t width = node->width;
    for (int64_t i = 0; i < width; i++, line += width) {
        pack sum = own[i];
        for (int64_t k = 0; k < i; k++) sum -= line[k] * own[k];
        own[i] = sum * line[i];
    }
    for (int64_t i = width; i < node->height; i++, line += width) {
        pack sum = x[rows[i]];
        for (int64_t k = 0; k < width; k++) sum -= line[k] * own[k];
        x[rows[i]] = sum;
    }
}

/* Reads the factor in one falling stream, which the CPU can fetch ahead. */
INLINE void backward(const cholesky *plan, const supernode *node) {
    int64_t width = node->width;
    const pack *line = plan->panels + node->panel + (node->height - 1) * width;
    const int32_t *rows = plan->rows + node->rows;
    pack *x = plan->x, *own = x + node->first;
    for (int64_t i = node->height - 1; i >= width; i--, line -= width) {
        pack known = x[rows[i]];
        for (int64_t k = width - 1; k >= 0; k--) own[k] -= line[k] * known;
    }
    for (int64_t i = width - 1; i >= 0; i--, line -= width) {
        pack known = own[i] *= line[i];
        for (int64_t k = i - 1; k >= 0; k--) own[k] -= line[k] * known;
    }
}

/* `with_forward` also substitutes forward in plan->x, while each panel is still in the cache. */
void factorise(const cholesky *plan, const pack *values, int with_forward) {
    int64_t entry = 0, entries = plan->count ? plan->supernodes[plan->count - 1].entries_end : 0;
    for (const supernode *node = plan->supernodes; node < plan->supernodes + plan->count; node++) {
        pack *front = plan->fronts + node->front, *panel = plan->panels + node->panel;
        int64_t width = node->width, height = node->height;
        if (node->leaf) clear_front(plan, node);
        for (; entry < node->entries_end; entry++) {
            if (entry + AHEAD < entries) __builtin_prefetch(values + plan->entries[entry + AHEAD]);
            front[plan->targets[entry]] += values[plan->entries[entry]];
        }
        for (int64_t column = 0; column < width; column += TILE)
            WITH_CONSTANT(factor_columns, width - column, front, panel, width, height, column);
        if (with_forward) forward(plan, node);
        if (node->parent < 0) continue;
        const supernode *parent = plan->supernodes + node->parent;
        if (node->eldest) clear_front(plan, parent);
        for (int64_t row = width; row < height; row += TILE)
            WITH_CONSTANT(hand_on_rows, height - row, front, panel, width, row, plan->relative + node->rows,
                          plan->fronts + parent->front);
    }
}

static void finish(const cholesky *plan, pack *solution, int64_t stride) {
    for (int64_t i = plan->count - 1; i >= 0; i--) backward(plan, plan->supernodes + i);
    for (int64_t i = 0; i < plan->size; i++) solution[plan->order[i] * stride] = plan->x[i];
}

void substitute(const cholesky *plan, const pack *load, pack *solution) {
    for (int64_t i = 0; i < plan->size; i++) plan->x[i] = load[plan->order[i]];
    for (int64_t i = 0; i < plan->count; i++) forward(plan, plan->supernodes + i);
    finish(plan, solution, 1);
}

/* Assembles, factorises and solves for each sample. `values` has room for the matrix's entries. */
void cholesky_solve(const cholesky *plan, const sparse *assembly, pack *values, int64_t blocks,
                    int64_t coefficients, const pack *coefficient, const pack *load, pack *solution,
                    uint8_t *failed) {
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        int64_t start = part_start(part, plan->size);
        assemble(assembly, coefficient + part_start(part, coefficients), values);
        for (int64_t i = 0; i < plan->size; i++) plan->x[i] = load[start + plan->order[i] * PARTS];
        factorise(plan, values, 1);
        finish(plan, solution + start, PARTS);
        bits broken = not_finite(solution + start, plan->size);
        for (int lane = 0; lane < WIDTH; lane++) failed[part * WIDTH + lane] = broken[lane] != 0;
    }
}

/* The packs that one factor takes. */
void cholesky_room(const cholesky *plan, int64_t *room) {
    *room = 0;
    for (int64_t i = 0; i < plan->count; i++) *room += plan->supernodes[i].height * plan->supernodes[i].width;
}

/* Assembles and factorises for each sample, and keeps each part's factor in `room` packs of `panels`. */
void cholesky_keep(const cholesky *plan, const sparse *assembly, pack *values, int64_t blocks,
                   int64_t coefficients, const pack *coefficient, pack *panels, int64_t room) {
    cholesky kept = *plan;
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        kept.panels = panels + part * room;
        assemble(assembly, coefficient + part_start(part, coefficients), values);
        factorise(&kept, values, 0);
    }
}

/* Solves for one more load, with the kept factors. */
void cholesky_again(const cholesky *plan, pack *panels, int64_t room, int64_t blocks, const pack *load,
                    pack *solution) {
    cholesky kept = *plan;
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        int64_t start = part_start(part, plan->size);
        kept.panels = panels + part * room;
        for (int64_t i = 0; i < plan->size; i++) plan->x[i] = load[start + plan->order[i] * PARTS];
        for (int64_t i = 0; i < plan->count; i++) forward(&kept, plan->supernodes + i);
        finish(&kept, solution + start, PARTS);
    }
}

/* Steps A next = load + mass * start, where start = now + reach (now - before), with the kept factors.
 * A part takes all its steps at once, in the factor's order, in `work`: four vectors that stay in the cache.
 * `before` and `now` end as the last two solutions, and `start` as the last start.
 * If each sample has its own `masses`, they replace `mass`. */
void cholesky_march(const cholesky *plan, pack *panels, int64_t room, int64_t blocks, const double *mass,
                    const pack *masses, int64_t steps, const double *reaches, const pack *load, pack *before,
                    pack *now, pack *start, pack *work) {
    cholesky kept = *plan;
    int64_t size = plan->size;
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        int64_t first = part_start(part, size);
        pack *given = work, *older = work + size, *newer = work + 2 * size, *next = work + 3 * size;
        kept.panels = panels + part * room;
        for (int64_t i = 0; i < size; i++) {
            int64_t at = first + plan->order[i] * PARTS;
            given[i] = load[at], older[i] = before[at], newer[i] = now[at];
        }
        for (int64_t step = 0; step < steps; step++) {
            for (int64_t i = 0; i < size; i++) {
                older[i] = newer[i] + reaches[step] * (newer[i] - older[i]);
                if (masses) next[i] = given[i] + masses[first + plan->order[i] * PARTS] * older[i];
                else next[i] = given[i] + mass[plan->order[i]] * older[i];
            }
            kept.x = next;
            for (int64_t i = 0; i < plan->count; i++) forward(&kept, plan->supernodes + i);
            for (int64_t i = plan->count - 1; i >= 0; i--) backward(&kept, plan->supernodes + i);
            next = older, older = newer, newer = kept.x;
        }
        for (int64_t i = 0; i < size; i++) {
            int64_t at = first + plan->order[i] * PARTS;
            start[at] = next[i], before[at] = older[i], now[at] = newer[i];
        }
    }
}
