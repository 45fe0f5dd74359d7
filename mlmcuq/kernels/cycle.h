/* The V-cycle and the iteration round it. multigrid.c includes this once for each type REAL. */

/* An entry of a vector is PIECES registers. */
#define PIECE_BYTES (sizeof(REAL) * LANES < sizeof(pack) ? sizeof(REAL) * LANES : sizeof(pack))
#define PIECES (int)(sizeof(REAL) * LANES / PIECE_BYTES)
#define PIECEWISE UNROLL for (int q = 0; q < PIECES; q++)
#define piece NAMED(piece)
#define entry NAMED(entry)
typedef REAL piece __attribute__((vector_size(PIECE_BYTES), aligned(4), may_alias));
typedef piece entry[PIECES];

/* Adds a term of `energy`, in double because there are millions of them. */
INLINE void NAMED(add_product)(const entry a, const entry b, lanes energy) {
    entry term;
    PIECEWISE term[q] = a[q] * b[q];
    PARTWISE energy[p] += NAMED(get)(term, p);
}

/* Gauss-Seidel from zero: (L + D) x = load, which leaves the residual -L' x. It adds x' D x to `energy`. */
static void NAMED(sweep_forward)(const level *grid, lanes energy) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const entry *values = grid->values[PRECISION], *load = grid->load;
    entry *x = grid->x, *residual = grid->residual, sum, found;
    lanes total = {0};
    for (int64_t i = 0, size = grid->lower->rows; i < size; i++) {
        int64_t start = starts[i], diagonal = starts[i + 1] - 1;
        PIECEWISE sum[q] = load[i][q];
        for (int64_t at = start; at < diagonal; at++) PIECEWISE sum[q] -= values[at][q] * x[columns[at]][q];
        PIECEWISE x[i][q] = found[q] = sum[q] * (1 / values[diagonal][q]), residual[i][q] = (piece){0};
        NAMED(add_product)(sum, found, total);
        for (int64_t at = start; at < diagonal; at++) PIECEWISE residual[columns[at]][q] -= values[at][q] * found[q];
    }
    PARTWISE energy[p] += total[p];
}

/* Gauss-Seidel in reverse, which gathers -L' x in the load. `squares` is x' D x. */
static void NAMED(sweep_backward)(const level *grid, entry squares) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const entry *values = grid->values[PRECISION];
    entry *x = grid->x, *load = grid->load, sum, found, total = {0};
    for (int64_t i = grid->lower->rows - 1; i >= 0; i--) {
        int64_t start = starts[i], diagonal = starts[i + 1] - 1;
        PIECEWISE sum[q] = (piece){0};
        for (int64_t at = start; at < diagonal; at++) PIECEWISE sum[q] -= values[at][q] * x[columns[at]][q];
        PIECEWISE {
            sum[q] += load[i][q];
            x[i][q] = found[q] = sum[q] * (1 / values[diagonal][q]);
            total[q] += sum[q] * found[q];
        }
        for (int64_t at = start; at < diagonal; at++) PIECEWISE load[columns[at]][q] -= values[at][q] * found[q];
    }
    PIECEWISE squares[q] = total[q];
}

/* Either sweep, where D has the lines' own matrices. `squares` still has only its diagonal. */
INLINE void NAMED(sweep_lines)(int forward, const level *grid, lanes energy, entry squares) {
    const lines *all = grid->by_lines;
    const int64_t *starts = grid->lower->starts, *inner = all->inner, *diagonals = all->diagonals;
    const int32_t *columns = grid->lower->columns;
    const entry *values = grid->values[PRECISION], *factor = all->factor[PRECISION], *load = grid->load;
    entry *x = grid->x, *gathered = forward ? grid->residual : grid->load, sum;
    if (!forward) PIECEWISE squares[q] = (piece){0};
    for (int64_t step = 0; step < all->count; step++) {
        int64_t line = forward ? step : all->count - 1 - step, begin = all->starts[line], end = all->starts[line + 1];
        for (int64_t i = begin; i < end; i++) {
            const entry *row = factor + diagonals[i] - i;
            PIECEWISE sum[q] = load[i][q];
            for (int64_t at = starts[i]; at < inner[i]; at++) PIECEWISE sum[q] -= values[at][q] * x[columns[at]][q];
            for (int64_t j = columns[inner[i]]; j < i; j++) PIECEWISE sum[q] -= row[j][q] * x[j][q];
            PIECEWISE x[i][q] = sum[q];
        }
        for (int64_t i = begin; i < end; i++) {
            PIECEWISE sum[q] = x[i][q], x[i][q] *= factor[diagonals[i]][q];
            if (!forward) continue;
            NAMED(add_product)(sum, x[i], energy);
            PIECEWISE gathered[i][q] = (piece){0};
        }
        for (int64_t i = end - 1; i >= begin; i--) {
            const entry *row = factor + diagonals[i] - i;
            int64_t first = inner[i];
            PIECEWISE sum[q] = x[i][q];
            if (!forward) PIECEWISE squares[q] += values[starts[i + 1] - 1][q] * sum[q] * sum[q];
            for (int64_t j = columns[first]; j < i; j++) PIECEWISE x[j][q] -= row[j][q] * sum[q];
            for (int64_t at = starts[i]; at < first; at++) PIECEWISE gathered[columns[at]][q] -= values[at][q] * sum[q];
        }
    }
}

/* out = matrix x, or out += matrix x. */
INLINE void NAMED(transfer)(sparse matrix, const float *weights, const entry *x, entry *out, int adding) {
    for (int64_t i = 0; i < matrix.rows; i++) {
        entry sum;
        PIECEWISE sum[q] = adding ? out[i][q] : (piece){0};
        for (int64_t at = matrix.starts[i]; at < matrix.starts[i + 1]; at++) {
            REAL weight = PRECISION == SINGLE ? weights[at] : (REAL)matrix.values[at];
            PIECEWISE sum[q] += weight * x[matrix.columns[at]][q];
        }
        PIECEWISE out[i][q] = sum[q];
    }
}

/* The cycle gives x = M load, for a symmetric positive definite M near the inverse of A, and uses up the load.
 * Its way down already shows load' M load, which it adds to `energy`: each level has a positive share of that. */
static void NAMED(descend)(const level *grid, lanes energy) {
    for (; !grid->direct; grid = grid->coarse) {
        if (grid->by_lines) NAMED(sweep_lines)(1, grid, energy, NULL);
        else NAMED(sweep_forward)(grid, energy);
        NAMED(transfer)(*grid->restriction, grid->weights[1], grid->residual, grid->coarse->load, 0);
    }
    lanes *solved = grid->residual;
    entry *load = grid->load, *x = grid->x;
    for (int64_t i = 0; i < grid->lower->rows; i++) PARTWISE solved[i][p] = NAMED(get)(load + i, p);
    substitute(grid->direct, solved, solved);
    for (int64_t i = 0; i < grid->lower->rows; i++) PARTWISE {
        energy[p] += solved[i][p] * NAMED(get)(load + i, p);
        NAMED(put)(x + i, p, solved[i][p]);
    }
}

static void NAMED(ascend)(const level *grid, entry squares) {
    if (grid->direct) return;
    NAMED(ascend)(grid->coarse, squares);
    NAMED(transfer)(*grid->prolongation, grid->weights[0], grid->coarse->x, grid->x, 1);
    if (grid->by_lines) NAMED(sweep_lines)(0, grid, NULL, squares);
    else NAMED(sweep_backward)(grid, squares);
}

/* direction = x + beta direction, and image = A direction, in double. `curvature` is their product. */
static void NAMED(turn)(const level *grid, const lanes beta, entry *direction, lanes *image, lanes curvature) {
    const int64_t *starts = grid->lower->starts;
    const int32_t *columns = grid->lower->columns;
    const lanes *values = grid->values[DOUBLE];
    const entry *x = grid->x;
    entry share;
    lanes product = {0};
    PARTWISE NAMED(put)(share, p, beta[p]);
    for (int64_t i = 0, size = grid->lower->rows; i < size; i++) {
        int64_t diagonal = starts[i + 1] - 1;
        lanes here, sum = {0};
        PIECEWISE direction[i][q] = x[i][q] + share[q] * direction[i][q];
        PARTWISE here[p] = NAMED(get)(direction + i, p);
        for (int64_t at = starts[i]; at < diagonal; at++) PARTWISE {
            sum[p] += values[at][p] * NAMED(get)(direction + columns[at], p);
            image[columns[at]][p] += values[at][p] * here[p];
        }
        PARTWISE {
            pack total = image[i][p] = sum[p] + values[diagonal][p] * here[p];
            product[p] += here[p] * (total + sum[p]);
        }
    }
    PARTWISE curvature[p] = product[p];
}

/* Conjugate gradients on the open lanes, from where they are. Each stops when r' M r, which estimates the
 * error's energy, has fallen by the tolerance squared. It stays open if it stops for any other reason. */
static void NAMED(iterate)(const level *grid, iteration *state) {
    int64_t size = grid->lower->rows;
    lanes *solution = state->solution, *residual = state->residual, *image = grid->residual;
    entry *direction = state->direction, *load = grid->load, squares = {0};
    double limit = PRECISION == SINGLE && SINGLE_STEPS < state->limit ? SINGLE_STEPS : state->limit;
    lanes energy = {0}, beta, curvature, alpha, stride;
    bits active[PARTS];
    PARTWISE active[p] = state->open[p];
    memset(direction, 0, size * sizeof(entry));
    for (int64_t i = 0; i < size; i++) PARTWISE NAMED(put)(load + i, p, residual[i][p]);
    for (;;) {
        lanes next = {0};
        NAMED(descend)(grid, next);
        PARTWISE {
            active[p] &= (bits)(next[p] >= 0.) & (bits)(next[p] <= DBL_MAX);
            bits first = active[p] & (bits)(state->goal[p] < 0.);
            state->goal[p] = choose(first, state->tolerance * state->tolerance * next[p], state->goal[p]);
            state->open[p] &= ~(active[p] & (bits)(next[p] <= state->goal[p]));
            active[p] &= state->open[p] & (bits)(state->steps[p] < limit);
            beta[p] = choose(active[p] & (bits)(energy[p] > 0.), next[p] / energy[p], splat(0));
            energy[p] = next[p];
        }
        if (!any_lane(active)) return;
        NAMED(ascend)(grid, squares);
        NAMED(turn)(grid, beta, direction, image, curvature);
        PARTWISE {
            /* Rounding x gives it an energy of about the precision squared, times x' D x. */
            pack noise = (double)FLT_EPSILON * FLT_EPSILON * NAMED(get)(squares, p);
            if (PRECISION == SINGLE) active[p] &= (bits)(noise <= NOISE * energy[p]);
            active[p] &= (bits)(curvature[p] > 0.) & (bits)(curvature[p] <= DBL_MAX);
            state->steps[p] += choose(active[p], splat(1), splat(0));
            alpha[p] = energy[p] / curvature[p], stride[p] = alpha[p] * state->scale[p];
        }
        for (int64_t i = 0; i < size; i++) PARTWISE {
            solution[i][p] += (pack)(active[p] & (bits)(stride[p] * NAMED(get)(direction + i, p)));
            NAMED(put)(load + i, p, residual[i][p] -= (pack)(active[p] & (bits)(alpha[p] * image[i][p])));
        }
    }
}

#undef piece
#undef entry
#undef REAL
#undef PRECISION
#undef NAMED
