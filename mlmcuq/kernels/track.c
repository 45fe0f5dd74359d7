/* Particles on outflows that balance in every cell. Only the cells on a particle's path are looked at. */
#include <math.h>

#include "pack.h"

enum { INNER, CLOSED, HELD, EXCHANGE }; /* kinds of facet. Each further exchange has its own number */
enum { ENDED, IN_A_SINK, NO_FLOW, CIRCLING, UNSOLVED };

/* flow/particles/cells.py describes these. */
typedef struct {
    int64_t cells, dimension, corners, facets, slots, nodes, mixed;
    const int64_t *masks, *vertices, *unknowns, *across, *kinds, *patch_starts, *patches;
    const double *outflows, *tensors, *loads, *areas, *pores;
    const double *pumped, *bores;
    const int64_t *facet_wells;
    int64_t *stamps, *places;
    double *moments, *scratch;
} grid;

/* One lane. The remainder, the thickness and the leaks may be missing. */
typedef struct {
    const double *weights, *solution, *remainder, *thickness, *leaks;
    int64_t stamp;
} sample;

/* The rows add up to zero, so heads enter by their differences, which keeps the digits. */
INLINE double driven(const grid *g, const sample *s, int64_t cell, const double *row) {
    const int64_t *nodes = g->unknowns + cell * g->slots;
    double sum = 0, first = s->solution[nodes[0] * LANES];
    for (int j = 1; j < g->slots; j++) {
        double rise = s->solution[nodes[j] * LANES] - first;
        if (s->remainder) rise += s->remainder[nodes[j] * LANES] - s->remainder[nodes[0] * LANES];
        sum -= row[j] * rise;
    }
    return sum * s->weights[cell * LANES];
}

INLINE double load(const grid *g, const sample *s, int64_t at) {
    return g->loads[at] + (s->leaks ? s->leaks[at * LANES] : 0);
}

INLINE double by_heads(const grid *g, const sample *s, int64_t cell, int64_t side) {
    return driven(g, s, cell, g->outflows + side * g->slots);
}

INLINE double conductance(const grid *g, const sample *s, int64_t cell) {
    return s->weights[cell * LANES] * g->tensors[cell * g->slots * g->slots];
}

/* Continuous elements give each cell's outflow weighted by a vertex's function. This shares those among the facets
 * round the vertex, as near as may be to the gradient's outflows, after Larson and Niklasson. */
static void equilibrate(const grid *g, const sample *s, int64_t vertex) {
    const int64_t *patch = g->patches + 2 * g->patch_starts[vertex];
    int64_t n = g->patch_starts[vertex + 1] - g->patch_starts[vertex], facets = g->facets, label = -1;
    double *links = g->scratch, *rest = links + n * n, *ground = rest + n, *pivots = ground + n, *ease = pivots + n;
    double total = 0, area = 0, part = 1.0 / __builtin_popcountll(g->masks[0]);
    int grounded = 0, several = 0, outer = 0;
    memset(links, 0, (n * n + 2 * n) * sizeof(double));
    for (int i = 0; i < n; i++) {
        int64_t cell = patch[2 * i], corner = patch[2 * i + 1], at = cell * g->corners + corner;
        g->places[cell] = i, ease[i] = conductance(g, s, cell);
        total += rest[i] = load(g, s, at) + driven(g, s, cell, g->tensors + at * g->slots);
        for (int f = 0; f < facets; f++) {
            int64_t side = cell * facets + f, kind = g->kinds[side];
            if (!(g->masks[f] >> corner & 1) || kind < HELD) continue;
            grounded |= kind == HELD, several |= label >= 0 && label != kind, outer |= g->across[2 * side] < 0;
            label = kind, area += g->areas[side];
        }
    }
    /* One exchange alone takes the vertex's total by area. Otherwise the outer facets' shares are unknowns. */
    grounded |= several && outer;
    double per_area = grounded || !area ? 0 : total / area;
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0; i < n; i++) {
            int64_t cell = patch[2 * i], corner = patch[2 * i + 1];
            for (int f = 0; f < facets; f++) {
                if (!(g->masks[f] >> corner & 1)) continue;
                int64_t side = cell * facets + f, kind = g->kinds[side], other = g->across[2 * side];
                double *moment = g->moments + (cell * g->corners + corner) * facets + f;
                int linked = other >= 0 && kind != HELD, open = !linked && kind >= HELD && grounded;
                double taken = kind >= EXCHANGE ? per_area * g->areas[side] : 0;
                if (!linked) {
                    if (pass) *moment += open ? 2 * ease[i] * rest[i] : 0;
                    else rest[i] -= *moment = open ? part * by_heads(g, s, cell, side) : taken;
                    if (open && !pass) ground[i] += 2 * ease[i];
                    continue;
                }
                int64_t j = g->places[other], back = other * facets + g->across[2 * side + 1];
                if (j < i) continue;
                double *opposite = g->moments + (other * g->corners + patch[2 * j + 1]) * facets + back - other * facets;
                if (pass) {
                    double change = links[j * n + i] * (rest[i] - rest[j]);
                    *moment += change, *opposite -= change;
                    continue;
                }
                double share = ease[j] / (ease[i] + ease[j]), others = ease[i] / (ease[i] + ease[j]);
                double crossing = share * (part * by_heads(g, s, cell, side) - taken) -
                                  others * (part * by_heads(g, s, other, back) - taken);
                rest[i] -= *moment = taken + crossing, rest[j] -= *opposite = taken - crossing;
                links[i * n + j] = links[j * n + i] = 2 * ease[i] * share;
            }
        }
        if (pass) break;
        /* The patch's Laplacian is eliminated in the upper triangle, without subtraction. */
        for (int i = 0; i < n; i++) {
            double pivot = ground[i], *row = links + i * n;
            for (int j = i + 1; j < n; j++) pivot += row[j];
            pivots[i] = pivot > 0 ? 1 / pivot : 0;
            for (int j = i + 1; j < n; j++) {
                if (!row[j]) continue;
                double ratio = row[j] * pivots[i];
                rest[j] += ratio * rest[i], ground[j] += ratio * ground[i];
                for (int k = j + 1; k < n; k++) links[j * n + k] += ratio * row[k];
            }
        }
        for (int64_t i = n - 1; i >= 0; i--) {
            for (int64_t j = i + 1; j < n; j++) rest[i] += links[i * n + j] * rest[j];
            rest[i] *= pivots[i];
        }
    }
    g->stamps[vertex] = s->stamp;
}

/* Returns the flow through the cell, or 0 if its outflows do not balance, as when they are only rounding. */
static double outflows(const grid *g, const sample *s, int64_t cell, double *q) {
    int64_t facets = g->facets, rows = g->mixed ? facets : g->corners;
    double through = 0, excess = 0;
    for (int a = 0; a < g->corners && !g->mixed; a++)
        if (g->stamps[g->vertices[cell * g->corners + a]] != s->stamp) equilibrate(g, s, g->vertices[cell * g->corners + a]);
    for (int f = 0; f < facets; f++) {
        int64_t side = cell * facets + f, kind = g->kinds[side], other = g->across[2 * side];
        q[f] = 0;
        if (!g->mixed) {
            for (int a = 0; a < g->corners; a++)
                if (g->masks[f] >> a & 1) q[f] += g->moments[(cell * g->corners + a) * facets + f];
        } else if (kind != CLOSED) {
            /* Both cells take the value of the tighter one, which has the more digits. */
            double gap = kind == INNER ? conductance(g, s, cell) - conductance(g, s, other) : -1;
            int64_t back = other * facets + g->across[2 * side + 1];
            if (gap > 0 || (gap == 0 && other < cell)) q[f] = -load(g, s, back) - by_heads(g, s, other, back);
            else q[f] = load(g, s, side) + by_heads(g, s, cell, side);
        }
        through += fabs(q[f]), excess += q[f];
    }
    for (int row = 0; row < rows; row++) excess -= load(g, s, cell * rows + row);
    for (int f = 0; f < facets; f++)
        if (fabs(q[f]) < (g->kinds[cell * facets + f] == INNER ? 1e-12 : 1e-8) * through) q[f] = 0;
    return fabs(excess) <= 0.01 * through ? through : 0;
}

INLINE double log_ratio(double z) { return fabs(z) < 1e-5 ? 1 - z * (0.5 - z / 3) : log1p(z) / z; }
INLINE double exp_ratio(double z) { return fabs(z) < 1e-5 ? 1 + z * (0.5 + z / 6) : expm1(z) / z; }

/* A vertex's function is the product of the heights above the facets that lack the vertex. */
INLINE double vertex_function(const grid *g, const double *heights, int corner) {
    double value = 1;
    for (int f = 0; f < g->facets; f++) value *= g->masks[f] >> corner & 1 ? 1 : heights[f];
    return value;
}

INLINE double pores_at(const grid *g, int64_t cell, const double *heights) {
    double value = 0;
    for (int a = 0; a < g->corners; a++) value += vertex_function(g, heights, a) * g->pores[cell * g->corners + a];
    return value;
}

/* Pollock's method in the reference cell. The height h above a facet obeys dh/dτ = spread · h − outflow, and the
 * time is ∫ pores dτ. A well takes the water in its cell at an even rate, which leaves a share of the particle. */
static int follow(const grid *g, const sample *s, int64_t cell, const double *start, int64_t well, const double *parts,
                  double *time, double *taken, int64_t *last) {
    int64_t facets = g->facets, corners = g->corners, simplex = facets == g->dimension + 1, entry = -1;
    double heights[6], middle[6], q[6], spread[6], left = 1, arriving = 0;
    int64_t well_cells[16], visits = 0, returns = 0;
    memcpy(heights, start, facets * sizeof(double));
    for (int64_t step = 0; step < 4 * g->cells + 100; step++) {
        *last = cell;
        if (isinf(g->pumped[cell])) return *taken += left * parts[cell], ENDED;
        double through = outflows(g, s, cell, q), net = 0, span = INFINITY;
        if (arriving && -q[entry] < 1e-8 * arriving) return ENDED; /* nothing flows on beyond that line */
        if (!through) return NO_FLOW;
        int way_out = -1;
        for (int f = 0; f < facets; f++) net += q[f];
        for (int f = 0; f < facets; f++) {
            spread[f] = simplex ? net : q[f] + q[f ^ 1];
            double speed = q[f] - spread[f] * heights[f];
            if (q[f] <= 0 || speed <= 0) continue;
            double wait = heights[f] / speed * log_ratio(spread[f] * heights[f] / speed);
            if (wait < span) span = wait, way_out = f;
        }
        double rate = g->pumped[cell] * (simplex ? g->dimension : 1), pores = g->pores[cell * corners];
        if (rate) { /* one that keeps returning to a well's cells spirals into the well */
            for (int i = 0; i < 16 && i < visits; i++) returns += well_cells[i] == cell;
            well_cells[visits++ % 16] = cell;
            if (returns > 32) span = INFINITY, way_out = -1;
        }
        if (way_out < 0 && !rate) return net < -0.01 * through ? IN_A_SINK : NO_FLOW;
        if (!simplex) pores = pores_at(g, cell, heights);
        for (int f = 0; f < facets && way_out >= 0; f++) {
            double move = (spread[f] * heights[f] - q[f]) * span;
            if (!simplex) middle[f] = heights[f] + move / 2 * exp_ratio(spread[f] * span / 2);
            heights[f] = f == way_out ? 0 : fmax(heights[f] + move * exp_ratio(spread[f] * span), 0);
        }
        if (!simplex && way_out >= 0) pores = (pores + 4 * pores_at(g, cell, middle) + pores_at(g, cell, heights)) / 6;
        double lost = rate ? -expm1(-rate * span) : 0, spent = rate ? lost * (pores / rate - g->bores[cell]) : pores * span;
        *time += left * spent * (s->thickness ? s->thickness[cell * LANES] : 1);
        if (rate) *taken += left * lost * parts[cell], left *= 1 - lost;
        if (left < 1e-12) return ENDED;

        int64_t side = cell * facets + way_out, next = g->across[2 * side], kind = g->kinds[side];
        if (g->facet_wells[kind] >= 0) return *taken += left * (g->facet_wells[kind] == well), ENDED;
        if (next < 0) return ENDED;
        double values[8] = {0}, sum = 0;
        for (int a = 0; a < corners; a++)
            for (int b = 0; b < corners; b++)
                if (g->vertices[cell * corners + a] == g->vertices[next * corners + b])
                    sum += values[b] = vertex_function(g, heights, a);
        for (int f = 0; f < facets; f++) {
            double height = 0;
            for (int b = 0; b < corners; b++) height += g->masks[f] >> b & 1 ? 0 : values[b];
            heights[f] = height / sum;
        }
        arriving = kind == INNER ? 0 : q[way_out], entry = g->across[2 * side + 1], cell = next;
    }
    return CIRCLING;
}

INLINE sample in_lane(const grid *g, int64_t i, int64_t weight_count, const double *weights, const double *solution,
                      const double *remainder, const double *thickness, const double *leaks) {
    int64_t lane = i % LANES, block = i - lane, rows = g->cells * (g->mixed ? g->facets : g->corners);
    return (sample){weights + block * weight_count + lane,
                    solution + block * g->nodes + lane,
                    remainder && !isnan(remainder[block * g->nodes + lane]) ? remainder + block * g->nodes + lane : NULL,
                    thickness ? thickness + block * g->cells + lane : NULL,
                    leaks ? leaks + block * rows + lane : NULL,
                    ++g->stamps[-1]};
}

/* One particle in each lane. `parts` is the share of each cell's pumping that is that well's. */
void track(const grid *g, int64_t blocks, int64_t weight_count, const double *weights, const double *solution,
           const double *remainder, const double *thickness, const double *leaks, const uint8_t *failed, int64_t cell,
           const double *start, int64_t well, const double *parts, double *times, double *taken, int64_t *fates,
           int64_t *last) {
    for (int64_t i = 0; i < blocks * LANES; i++) {
        sample s = in_lane(g, i, weight_count, weights, solution, remainder, thickness, leaks);
        times[i] = taken[i] = 0, last[i] = cell;
        fates[i] = failed[i] ? UNSOLVED : follow(g, &s, cell, start, well, parts, times + i, taken + i, last + i);
    }
}

/* Bars every cell from which no chain of outflows leads to the well, by an infinite rate in `ends`. */
static void bar_the_rest(const grid *g, const sample *s, int64_t well, const double *parts, double *ends,
                         int64_t *queue) {
    int64_t facets = g->facets, count = 0;
    for (int64_t cell = 0; cell < g->cells; cell++) {
        int touches = parts[cell] > 0;
        for (int f = 0; f < facets; f++) touches |= g->facet_wells[g->kinds[cell * facets + f]] == well;
        ends[cell] = touches ? g->pumped[cell] : NAN;
        if (touches) queue[count++] = cell;
    }
    for (int64_t head = 0; head < count; head++) {
        for (int f = 0; f < facets; f++) {
            const int64_t *beyond = g->across + 2 * (queue[head] * facets + f);
            double q[6];
            if (beyond[0] < 0 || !isnan(ends[beyond[0]])) continue;
            outflows(g, s, beyond[0], q);
            if (q[beyond[1]] > 0) ends[beyond[0]] = g->pumped[beyond[0]], queue[count++] = beyond[0];
        }
    }
    for (int64_t cell = 0; cell < g->cells; cell++) ends[cell] = isnan(ends[cell]) ? INFINITY : ends[cell];
}

/* A particle from `start` in every cell. Each is followed only while it may still reach the well.
 * `taken` and `fates` are (blocks, cells, LANES), and `ends` and `queue` have room for the cells. */
void track_all(const grid *g, int64_t blocks, int64_t weight_count, const double *weights, const double *solution,
               const double *remainder, const double *thickness, const double *leaks, const uint8_t *failed,
               const double *start, int64_t well, const double *parts, double *ends, int64_t *queue, double *taken,
               uint8_t *fates) {
    grid barred = *g;
    barred.pumped = ends;
    for (int64_t i = 0; i < blocks * LANES; i++) {
        sample s = in_lane(g, i, weight_count, weights, solution, remainder, thickness, leaks);
        if (!failed[i]) bar_the_rest(g, &s, well, parts, ends, queue);
        for (int64_t cell = 0, last; cell < g->cells; cell++) {
            int64_t at = (i / LANES * g->cells + cell) * LANES + i % LANES;
            double time = 0;
            taken[at] = 0;
            fates[at] = failed[i] ? UNSOLVED : follow(&barred, &s, cell, start, well, parts, &time, taken + at, &last);
        }
    }
}
