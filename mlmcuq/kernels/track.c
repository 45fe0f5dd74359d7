/* Particles on outflows that balance in every cell. Only the cells on their paths are looked at.
 *
 * Paths go lane by lane, but a cell's outflows are found once for a whole pack, since its paths mostly meet. */
#include <math.h>

#include "pack.h"

enum { INNER, CLOSED, HELD, EXCHANGE }; /* kinds of facet. Each further exchange has its own number */
enum { ENDED, IN_A_SINK, NO_FLOW, CIRCLING, UNSOLVED };

/* flow/particles/cells.py describes these. */
typedef struct {
    int64_t cells, dimension, corners, facets, slots, nodes, mixed;
    const int64_t *vertices, *unknowns, *across, *kinds, *patch_starts, *patches;
    const double *outflows, *tensors, *loads, *areas, *pores;
    const double *pumped, *bores;
    const int64_t *facet_wells, *well_rows;
    int64_t well_cells;
    int64_t *vertex_stamps, *cell_stamps, *places;
    pack *flows, *scratch;
} grid;

/* One pack of samples. The remainder, the thickness, the leaks and the pumping of uncertain wells may be missing.
 * A vertex or cell that has its stamp is done, and a cell that has one less is begun. */
typedef struct {
    const pack *weights, *solution, *remainder, *thickness, *leaks, *pumping;
    int64_t stamp;
} samples;

/* Known when compiling, so that the loops over a cell's corners and facets unroll. meshes/shapes.py numbers them. */
typedef struct {
    int dimension, corners, facets, simplex;
} shape;

INLINE int on_facet(shape c, int f, int corner) {
    return c.simplex ? corner != c.dimension - f : (corner >> (c.dimension - 1 - f / 2) & 1) == f % 2;
}

/* A corner is on one facet for each dimension. */
INLINE int facet_at(shape c, int corner, int k) {
    return c.simplex ? k + (k >= c.dimension - corner) : 2 * k + (corner >> (c.dimension - 1 - k) & 1);
}

INLINE int any(pack x) {
    uint64_t found = 0;
    UNROLL for (int lane = 0; lane < WIDTH; lane++) found |= ((bits)x)[lane];
    return found != 0;
}

/* Elements' rows add up to zero, so heads enter by their falls from the cell's first, which keeps the digits.
 * These have the cell's weight in them. */
INLINE void find_falls(const grid *g, const samples *s, int64_t cell, int slots, pack *falls) {
    const int64_t *nodes = g->unknowns + cell * slots;
    pack first = s->solution[nodes[0] * PARTS], weight = s->weights[cell * PARTS];
    for (int j = 1; j < slots; j++) {
        pack fall = first - s->solution[nodes[j] * PARTS];
        if (s->remainder) { /* which is NaN in the lanes that have none */
            pack rest = s->remainder[nodes[0] * PARTS] - s->remainder[nodes[j] * PARTS];
            fall += choose((bits)(rest == rest), rest, splat(0));
        }
        falls[j] = fall * weight;
    }
}

INLINE pack driven(const double *row, const pack *falls, int slots) {
    pack sum = row[1] * falls[1];
    for (int j = 2; j < slots; j++) sum += row[j] * falls[j];
    return sum;
}

INLINE pack load(const grid *g, const samples *s, int64_t at) {
    return g->loads[at] + (s->leaks ? s->leaks[at * PARTS] : splat(0));
}

INLINE pack conductance(const grid *g, const samples *s, int64_t cell) {
    return s->weights[cell * PARTS] * g->tensors[cell * g->slots * g->slots];
}

/* A cell's outflows by facet, and then the flow through it. */
INLINE pack *flows_of(shape c, const grid *g, int64_t cell) { return g->flows + cell * (c.facets + 1); }

/* Solves with a patch's Laplacian, given by its links' upper triangle and its links to ground, without subtraction. */
static void solve_patch(int64_t n, pack *links, pack *ground, pack *rest) {
    for (int64_t i = 0; i < n; i++) {
        pack pivot = ground[i], *row = links + i * n;
        for (int64_t j = i + 1; j < n; j++) pivot += row[j];
        row[i] = choose((bits)(pivot > 0), 1 / pivot, splat(0));
        for (int64_t j = i + 1; j < n; j++) {
            if (!any(row[j])) continue;
            pack ratio = row[j] * row[i];
            rest[j] += ratio * rest[i], ground[j] += ratio * ground[i];
            for (int64_t k = j + 1; k < n; k++) links[j * n + k] += ratio * row[k];
        }
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        pack sum = rest[i];
        for (int64_t j = n - 1; j > i; j--) sum += links[i * n + j] * rest[j];
        rest[i] = sum * links[i * n + i];
    }
}

/* Continuous elements give each cell's outflow weighted by a vertex's function. This shares those among the facets
 * round the vertex, as near as may be to the gradient's outflows, after Larson and Niklasson, and adds the shares
 * to the cells' outflows. `rest` is what each cell has yet to share. */
INLINE void equilibrate(shape c, const grid *g, const samples *s, int64_t vertex) {
    const int64_t *patch = g->patches + 2 * g->patch_starts[vertex];
    int64_t n = g->patch_starts[vertex + 1] - g->patch_starts[vertex], label = -1;
    pack *links = g->scratch, *ground = links + n * n, *rest = ground + n, *ease = rest + n, *by_heads = ease + n;
    pack total = {0}, falls[8];
    double area = 0, part = 1.0 / (c.simplex ? c.dimension : c.corners / 2);
    int grounded = 0, several = 0, outer = 0;
    memset(links, 0, n * (n + 1) * sizeof(pack));
    for (int64_t i = 0; i < n; i++) {
        int64_t cell = patch[2 * i], corner = patch[2 * i + 1], at = cell * c.corners + corner;
        if (g->cell_stamps[cell] != s->stamp - 1) memset(flows_of(c, g, cell), 0, c.facets * sizeof(pack));
        g->cell_stamps[cell] = s->stamp - 1, g->places[cell] = i, ease[i] = conductance(g, s, cell);
        find_falls(g, s, cell, c.corners, falls);
        total += rest[i] = load(g, s, at) + driven(g->tensors + at * c.corners, falls, c.corners);
        for (int k = 0; k < c.dimension; k++) {
            int64_t f = facet_at(c, corner, k), side = cell * c.facets + f, kind = g->kinds[side];
            by_heads[i * c.facets + f] = part * driven(g->outflows + side * c.corners, falls, c.corners);
            if (kind < HELD) continue;
            grounded |= kind == HELD, several |= label >= 0 && label != kind, outer |= g->across[2 * side] < 0;
            label = kind, area += g->areas[side];
        }
    }
    /* One exchange alone takes the vertex's total by area. Otherwise the outer facets' shares are unknowns. */
    grounded |= several && outer;
    pack per_area = grounded || !area ? splat(0) : total / area;
    struct pair { int64_t i, j; pack *out, *back, ease; } pairs[n * c.dimension], *end = pairs; /* j = −1 is outside */
    for (int64_t i = 0; i < n; i++)
        for (int k = 0; k < c.dimension; k++) {
            int64_t cell = patch[2 * i], f = facet_at(c, patch[2 * i + 1], k), side = cell * c.facets + f;
            int64_t kind = g->kinds[side], other = g->across[2 * side], back = g->across[2 * side + 1];
            int linked = other >= 0 && kind != HELD, open = kind >= HELD && grounded;
            if (linked && other < cell) continue;
            pack *out = flows_of(c, g, cell) + f, taken = kind >= EXCHANGE ? per_area * g->areas[side] : splat(0);
            if (!linked) {
                pack share = open ? by_heads[i * c.facets + f] : taken;
                rest[i] -= share, *out += share;
                if (open) ground[i] += ease[i], *end++ = (struct pair){i, -1, out, NULL, ease[i]};
                continue;
            }
            int64_t j = g->places[other]; /* which is after i, since a patch's cells are in order */
            pack both = 1 / (ease[i] + ease[j]), share = ease[j] * both, *opposite = flows_of(c, g, other) + back;
            pack crossing = share * (by_heads[i * c.facets + f] - taken) -
                            ease[i] * both * (by_heads[j * c.facets + back] - taken);
            rest[i] -= taken + crossing, *out += taken + crossing;
            rest[j] -= taken - crossing, *opposite += taken - crossing;
            links[i * n + j] += ease[i] * share, *end++ = (struct pair){i, j, out, opposite, ease[i] * share};
        }
    solve_patch(n, links, ground, rest);
    for (struct pair *pair = pairs; pair < end; pair++) {
        pack change = pair->ease * (pair->back ? rest[pair->i] - rest[pair->j] : rest[pair->i]);
        *pair->out += change;
        if (pair->back) *pair->back -= change;
    }
    g->vertex_stamps[vertex] = s->stamp;
}

/* Both cells at a facet take the value of the tighter one, which has the more digits. */
static void find_mixed_flows(const grid *g, const samples *s, int64_t cell, pack *q) {
    int64_t facets = g->facets, slots = g->slots;
    pack falls[slots], beyond[slots], here = conductance(g, s, cell);
    find_falls(g, s, cell, slots, falls);
    for (int f = 0; f < facets; f++) {
        int64_t side = cell * facets + f, kind = g->kinds[side], other = g->across[2 * side];
        q[f] = kind == CLOSED ? splat(0) : load(g, s, side) + driven(g->outflows + side * slots, falls, slots);
        if (kind != INNER) continue;
        int64_t back = other * facets + g->across[2 * side + 1];
        pack there = conductance(g, s, other);
        find_falls(g, s, other, slots, beyond);
        pack inflow = load(g, s, back) + driven(g->outflows + back * slots, beyond, slots);
        q[f] = choose((bits)(other < cell ? here >= there : here > there), -inflow, q[f]);
    }
}

/* The flow through the cell counts as 0 if its outflows do not balance, as when they are only rounding. */
static void find_flows(shape c, const grid *g, const samples *s, int64_t cell) {
    int rows = g->mixed ? c.facets : c.corners;
    pack *q = flows_of(c, g, cell), through = {0}, excess = {0};
    if (g->mixed) find_mixed_flows(g, s, cell, q);
    for (int a = 0; a < c.corners && !g->mixed; a++) {
        int64_t vertex = g->vertices[cell * c.corners + a];
        if (g->vertex_stamps[vertex] != s->stamp) equilibrate(c, g, s, vertex);
    }
    for (int f = 0; f < c.facets; f++) through += magnitude(q[f]), excess += q[f];
    for (int row = 0; row < rows; row++) excess -= load(g, s, cell * rows + row);
    for (int f = 0; f < c.facets; f++) {
        pack least = (g->kinds[cell * c.facets + f] == INNER ? 1e-12 : 1e-8) * through;
        q[f] = choose((bits)(magnitude(q[f]) < least), splat(0), q[f]);
    }
    q[c.facets] = choose((bits)(magnitude(excess) <= 0.01 * through), through, splat(0));
    g->cell_stamps[cell] = s->stamp;
}

/* Most cells gain or lose little of their water, and there the series are exact to about 1e-13. */
INLINE double log_ratio(double z) {
    if (fabs(z) > 0.01) return log1p(z) / z;
    return 1 - z * 0.5 + z * z * (1.0 / 3 - z * 0.25 + z * z * (0.2 - z * (1.0 / 6)));
}

INLINE double exp_ratio(double z) {
    if (fabs(z) > 0.01) return expm1(z) / z;
    return 1 + z * 0.5 + z * z * (1.0 / 6 + z * (1.0 / 24) + z * z * (1.0 / 120 + z * (1.0 / 720)));
}

/* A vertex's function is the product of the heights above the facets that lack the vertex. */
INLINE double vertex_function(shape c, const double *heights, int corner) {
    double value = 1;
    UNROLL for (int f = 0; f < c.facets; f++) value *= on_facet(c, f, corner) ? 1 : heights[f];
    return value;
}

INLINE double pores_at(shape c, const double *pores, const double *heights) {
    double value = 0;
    UNROLL for (int a = 0; a < c.corners; a++) value += vertex_function(c, heights, a) * pores[a];
    return value;
}

/* From the heights in a cell with those vertices to the heights in its neighbour. */
INLINE void cross(shape c, const int64_t *from, const int64_t *to, double *heights) {
    double values[9], sum = 0;
    UNROLL for (int b = 0; b < c.corners; b++) values[b] = 0;
    UNROLL for (int a = 0; a < c.corners; a++) {
        int place = c.corners;
        UNROLL for (int b = 0; b < c.corners; b++) place -= (from[a] == to[b]) * (c.corners - b);
        values[place] = vertex_function(c, heights, a);
    }
    UNROLL for (int b = 0; b < c.corners; b++) sum += values[b];
    UNROLL for (int f = 0; f < c.facets; f++) {
        double height = 0;
        UNROLL for (int b = 0; b < c.corners; b++)
            if (!on_facet(c, f, b)) height += values[b];
        heights[f] = height * (2 - sum); /* for 1 / sum, which only rounding takes from 1 */
    }
}

typedef struct {
    int64_t well;
    const double *parts; /* of each cell's pumping, that is that well's */
    double time, taken;
    int64_t cell;
} path;

/* Pollock's method in the reference cell. The height h above a facet obeys dh/dτ = spread · h − outflow, and the
 * time is ∫ pores dτ. A well takes the water in its cell at an even rate, which leaves a share of the particle. */
INLINE int follow(shape c, const grid *g, const samples *s, int lane, const double *start, path *p) {
    static const double unless[] = {INFINITY, 0}, kept[] = {0.5, 0};
    double heights[6], middle[6], q[6], spread[6], left = 1, arriving = 0;
    int64_t well_cells[16], visits = 0, returns = 0, entry = -1;
    memcpy(heights, start, c.facets * sizeof(double));
    for (int64_t step = 0; step < 4 * g->cells + 100; step++) {
        int64_t cell = p->cell;
        if (isinf(g->pumped[cell])) return p->taken += left * p->parts[cell], ENDED;
        if (g->cell_stamps[cell] != s->stamp) find_flows(c, g, s, cell);
        const pack *flows = flows_of(c, g, cell);
        double through = flows[c.facets][lane], net = 0, span = INFINITY;
        if (arriving && -flows[entry][lane] < 1e-8 * arriving) return ENDED; /* nothing flows on beyond that line */
        if (!through) return NO_FLOW;
        int way_out = -1;
        UNROLL for (int f = 0; f < c.facets; f++) net += q[f] = flows[f][lane];
        UNROLL for (int f = 0; f < c.facets; f++) {
            spread[f] = c.simplex ? net : q[f] + q[f ^ 1];
            double speed = q[f] - spread[f] * heights[f], wait = heights[f] / speed;
            int leaves = (q[f] > 0) & (speed > 0);
            if (!c.simplex && leaves) wait *= log_ratio(spread[f] * wait);
            wait = fabs(wait) + unless[leaves]; /* as a branch, this would be mispredicted half the time */
            way_out += (wait < span) * (f - way_out), span = wait < span ? wait : span;
        }
        /* In a simplex the path is straight, and the spread changes only the time along it. */
        double straight = span;
        if (c.simplex && way_out >= 0) span *= log_ratio(net * span);
        double rate = g->pumped[cell], part = rate ? p->parts[cell] : 0, bore = rate ? g->bores[cell] : 0;
        if (rate && s->pumping) {
            const pack *row = s->pumping + 3 * g->well_rows[cell] * PARTS;
            rate = row[0][lane], part = row[PARTS][lane], bore = row[2 * PARTS][lane];
        }
        rate *= c.simplex ? c.dimension : 1;
        if (rate) { /* one that keeps returning to a well's cells spirals into the well */
            for (int i = 0; i < 16 && i < visits; i++) returns += well_cells[i] == cell;
            well_cells[visits++ % 16] = cell;
            if (returns > 32) span = INFINITY, way_out = -1;
        }
        if (way_out < 0 && !rate) return net < -0.01 * through ? IN_A_SINK : NO_FLOW;
        const double *at_corners = g->pores + cell * c.corners;
        double pores = c.simplex ? at_corners[0] : pores_at(c, at_corners, heights);
        if (way_out >= 0) {
            UNROLL for (int f = 0; f < c.facets; f++) {
                if (!c.simplex && f % 2 == 0) straight = span * exp_ratio(spread[f] * span);
                double move = (spread[f] * heights[f] - q[f]) * straight, height = heights[f] + move;
                if (!c.simplex) middle[f] = heights[f] + move / (1 + sqrt(fabs(1 + spread[f] * straight)));
                heights[f] = (height + fabs(height)) * kept[f == way_out];
            }
            if (!c.simplex) pores = (pores + 4 * pores_at(c, at_corners, middle) + pores_at(c, at_corners, heights)) / 6;
        }
        double lost = rate ? -expm1(-rate * span) : 0, spent = rate ? lost * (pores / rate - bore) : pores * span;
        p->time += left * spent * (s->thickness ? s->thickness[cell * PARTS][lane] : 1);
        if (rate) p->taken += left * lost * part, left *= 1 - lost;
        if (left < 1e-12) return ENDED;

        int64_t side = cell * c.facets + way_out, next = g->across[2 * side], kind = g->kinds[side];
        if (g->facet_wells[kind] >= 0) return p->taken += left * (g->facet_wells[kind] == p->well), ENDED;
        if (next < 0) return ENDED;
        cross(c, g->vertices + cell * c.corners, g->vertices + next * c.corners, heights);
        arriving = kind == INNER ? 0 : flows[way_out][lane], entry = g->across[2 * side + 1], p->cell = next;
    }
    return CIRCLING;
}

static int follow_any(const grid *g, const samples *s, int lane, const double *start, path *p) {
    if (g->corners == 3) return follow((shape){2, 3, 3, 1}, g, s, lane, start, p);
    if (g->dimension == 2) return follow((shape){2, 4, 4, 0}, g, s, lane, start, p);
    if (g->corners == 4) return follow((shape){3, 4, 4, 1}, g, s, lane, start, p);
    return follow((shape){3, 8, 6, 0}, g, s, lane, start, p);
}

INLINE const pack *pack_of(const double *values, int64_t size, int64_t first) {
    return values ? (const pack *)(values + first / LANES * LANES * size + first % LANES) : NULL;
}

INLINE samples from_lane(const grid *g, int64_t first, int64_t weight_count, const double *weights, const double *solution,
                         const double *remainder, const double *thickness, const double *leaks, const double *pumping) {
    int64_t rows = g->cells * (g->mixed ? g->facets : g->corners);
    return (samples){pack_of(weights, weight_count, first), pack_of(solution, g->nodes, first),
                     pack_of(remainder, g->nodes, first),   pack_of(thickness, g->cells, first),
                     pack_of(leaks, rows, first),           pack_of(pumping, 3 * g->well_cells, first),
                     g->vertex_stamps[-1] += 2};
}

/* In each lane, a particle from each of so many starts: a cell, and the heights there.
 * The results are (blocks, starts, LANES). */
void track(const grid *g, int64_t blocks, int64_t weight_count, const double *weights, const double *solution,
           const double *remainder, const double *thickness, const double *leaks, const double *pumping,
           const uint8_t *failed, int64_t starts, const int64_t *cells, const double *heights, int64_t well,
           const double *parts, double *times, double *taken, int64_t *fates, int64_t *last) {
    for (int64_t first = 0; first < blocks * LANES; first += WIDTH) {
        samples s = from_lane(g, first, weight_count, weights, solution, remainder, thickness, leaks, pumping);
        for (int64_t start = 0; start < starts; start++)
            for (int lane = 0; lane < WIDTH; lane++) {
                int64_t i = (first / LANES * starts + start) * LANES + first % LANES + lane;
                path p = {well, parts, 0, 0, cells[start]};
                const double *from = heights + start * g->facets;
                fates[i] = failed[first + lane] ? UNSOLVED : follow_any(g, &s, lane, from, &p);
                times[i] = p.time, taken[i] = p.taken, last[i] = p.cell;
            }
    }
}

/* Bars every cell from which no chain of outflows leads to the well, by an infinite rate in `ends`. */
static void bar_the_rest(const grid *g, const samples *s, int lane, int64_t well, const double *parts, double *ends,
                         int64_t *queue) {
    shape c = {g->dimension, g->corners, g->facets, g->facets == g->dimension + 1};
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
            if (beyond[0] < 0 || !isnan(ends[beyond[0]])) continue;
            if (g->cell_stamps[beyond[0]] != s->stamp) find_flows(c, g, s, beyond[0]);
            if (flows_of(c, g, beyond[0])[beyond[1]][lane] > 0) ends[beyond[0]] = g->pumped[beyond[0]], queue[count++] = beyond[0];
        }
    }
    for (int64_t cell = 0; cell < g->cells; cell++) ends[cell] = isnan(ends[cell]) ? INFINITY : ends[cell];
}

/* A particle from `start` in every cell. Each is followed only while it may still reach the well,
 * and is taken only if it gets there `within` that time.
 * `taken` and `fates` are (blocks, cells, LANES), and `ends` and `queue` have room for the cells. */
void track_all(const grid *g, int64_t blocks, int64_t weight_count, const double *weights, const double *solution,
               const double *remainder, const double *thickness, const double *leaks, const double *pumping,
               const uint8_t *failed, const double *start, int64_t well, double within, const double *parts,
               double *ends, int64_t *queue, double *taken, uint8_t *fates) {
    grid barred = *g;
    barred.pumped = ends;
    for (int64_t first = 0; first < blocks * LANES; first += WIDTH) {
        samples s = from_lane(g, first, weight_count, weights, solution, remainder, thickness, leaks, pumping);
        for (int lane = 0; lane < WIDTH; lane++) {
            if (!failed[first + lane]) bar_the_rest(g, &s, lane, well, parts, ends, queue);
            for (int64_t cell = 0; cell < g->cells; cell++) {
                int64_t at = (first / LANES * g->cells + cell) * LANES + first % LANES + lane;
                path p = {well, parts, 0, 0, cell};
                fates[at] = failed[first + lane] ? UNSOLVED : follow_any(&barred, &s, lane, start, &p);
                taken[at] = p.time <= within ? p.taken : 0;
            }
        }
    }
}
