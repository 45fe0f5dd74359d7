/* Cell aggregation on a Cartesian grid, as mlmcuq/models/embedded/aggregation.py describes it.
 *
 * A cell has the place of its lowest node, and a step off the grid lands on a place that is no cell's. */
#include "pack.h"

typedef struct {
    int8_t sweep;   /* in which the cell got its root: 1 for a whole cell, 0 if it has none */
    int8_t step[3]; /* from the cell to its root */
} link;

typedef struct {
    int64_t reach;
    const int64_t *strides, *offsets; /* of the axes, and of a cell's corners */
    const uint8_t *active;
    link *links;
} grid;

INLINE int corner_end(int d, int corner, int axis) { return corner >> (d - 1 - axis) & 1; }

INLINE int is_root(link given) { return (given.sweep != 0) & ((given.step[0] | given.step[1] | given.step[2]) == 0); }

/* Takes the nearest of the roots that neighbours got earlier in this round. Of equals, the first wins. */
INLINE int join(int d, const grid *mesh, const double *level_set, int64_t cell, int sweep) {
    int least = INT16_MAX, inside = 0, start = sweep > mesh->reach + 2 ? mesh->reach + 2 : 1;
    UNROLL for (int corner = 0; corner < 1 << d; corner++)
        inside |= (level_set[cell + mesh->offsets[corner]] < 0) << corner;
    UNROLL for (int axis = 0; axis < d; axis++) UNROLL for (int end = 0; end < 2; end++) {
        int face = 0, distance = 0;
        UNROLL for (int corner = 0; corner < 1 << d; corner++)
            face |= (corner_end(d, corner, axis) == end) << corner;
        int64_t neighbour = cell + (2 * end - 1) * mesh->strides[axis];
        if (neighbour < 0 || !(inside & face)) continue;
        link offer = mesh->links[neighbour];
        if (offer.sweep < start || offer.sweep == sweep) continue;
        offer.sweep = sweep;
        offer.step[axis] += 2 * end - 1;
        UNROLL for (int a = 0; a < d; a++) distance += offer.step[a] * offer.step[a];
        if (distance < least) least = distance, mesh->links[cell] = offer;
    }
    return least < INT16_MAX;
}

INLINE double height(int d, const grid *mesh, const double *level_set, int64_t cell) {
    double sum = 0;
    for (int corner = 0; corner < 1 << d; corner++) sum += level_set[cell + mesh->offsets[corner]];
    return sum;
}

/* Whether a cell that the first round left is a root in the second. */
static int stands_in(int d, const grid *mesh, const double *level_set, int64_t cell, int sweep) {
    double ours = height(d, mesh, level_set, cell);
    for (int pair = 0; ours >= 0 && pair < 1 << 2 * d; pair++) {
        int64_t other = cell + mesh->offsets[pair >> d] - mesh->offsets[pair % (1 << d)];
        if (other < 0 || !mesh->active[other]) continue;
        /* A sliver would free nodes that its neighbour needs to have held. */
        if (mesh->links[other].sweep && mesh->links[other].sweep != sweep) return 0;
        double theirs = height(d, mesh, level_set, other);
        if (theirs < ours || (theirs == ours && other < cell)) return 0;
    }
    return 1;
}

INLINE void aggregate(int d, const grid *mesh, const double *level_set, int64_t count, int64_t *cells) {
    for (int sweep = 2; sweep <= 2 * mesh->reach + 2; sweep++) {
        int64_t left = 0;
        for (int64_t i = 0; i < count; i++) {
            int64_t cell = cells[left] = cells[i];
            if (sweep != mesh->reach + 2) {
                left += !join(d, mesh, level_set, cell, sweep);
                continue;
            }
            if (stands_in(d, mesh, level_set, cell, sweep)) mesh->links[cell].sweep = sweep;
            else left++;
        }
        count = left;
    }
}

/* Links the cut `cells` to roots, and spoils their list. */
void aggregate_cells(int64_t dimension, const grid *mesh, const double *level_set, int64_t count,
                     int64_t *cells) {
    if (dimension == 2) aggregate(2, mesh, level_set, count, cells);
    else aggregate(3, mesh, level_set, count, cells);
}

typedef struct {
    int64_t count;
    const int64_t *places;  /* of the nodes */
    const int32_t *numbers; /* of the nodes, by place */
    uint8_t *free;          /* given as whether the node may extrapolate, and cleared if it does */
    int64_t *starts;
    int32_t *columns;
    double *values;
} extension;

/* The step from a node to the lowest corner of the nearest root of its cells. Returns 0 if it is a
 * corner of a root, or none of its cells has one. */
INLINE int nearest_root(int d, const grid *mesh, int64_t node, int *step) {
    int least = INT16_MAX;
    UNROLL for (int corner = 0; corner < 1 << d; corner++) {
        if (node < mesh->offsets[corner]) continue;
        link offer = mesh->links[node - mesh->offsets[corner]];
        if (is_root(offer)) return 0;
        int steps[3], distance = offer.sweep ? 0 : INT16_MAX;
        UNROLL for (int a = 0; a < d; a++) {
            steps[a] = offer.step[a] - corner_end(d, corner, a);
            distance += (2 * steps[a] + 1) * (2 * steps[a] + 1);
        }
        UNROLL for (int a = 0; a < d; a++) step[a] = distance < least ? steps[a] : step[a];
        least = distance < least ? distance : least;
    }
    return least < INT16_MAX;
}

INLINE void extrapolate(int d, const grid *mesh, const extension *out) {
    int64_t end = 0;
    for (int64_t i = 0; i < out->count; out->starts[++i] = end) {
        int64_t root = out->places[i];
        int step[3] = {0};
        if (!out->free[i] || !nearest_root(d, mesh, root, step)) {
            out->columns[end] = i;
            out->values[end++] = 1;
            continue;
        }
        out->free[i] = 0;
        UNROLL for (int a = 0; a < d; a++) root += step[a] * mesh->strides[a];
        UNROLL for (int corner = 0; corner < 1 << d; corner++) {
            int weight = 1;
            UNROLL for (int a = 0; a < d; a++) weight *= corner_end(d, corner, a) ? -step[a] : 1 + step[a];
            out->columns[end] = out->numbers[root + mesh->offsets[corner]];
            out->values[end] = weight;
            end += weight != 0;
        }
    }
}

/* The rows of the matrix that gives every node's value from those of the nodes that do not extrapolate. */
void aggregate_nodes(int64_t dimension, const grid *mesh, const extension *out) {
    if (dimension == 2) extrapolate(2, mesh, out);
    else extrapolate(3, mesh, out);
}
