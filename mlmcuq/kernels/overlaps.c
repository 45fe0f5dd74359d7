/* The volumes in which a mesh's cells meet those of a tensor grid, as rows of a sparse matrix.
 *
 * A cell is a signed sum of simplices, each of which is clipped to the grid's cells near it.
 * Only differences of nearby coordinates are ever multiplied, so map coordinates cost no digits. */
#include "clip.h"

#include <math.h>

#define ROUNDING 2e-15 /* of a coordinate, after a few refinements */
#define SLIVER 1e-12   /* the largest share of a grid cell that may be taken for rounding */
#define FEW 4          /* grid cells along an axis, such that subtracting their volumes loses little */
#define AXES(a) UNROLL for (int a = 0; a < d; a++)
#define VERTICES(v) UNROLL for (int v = 0; v <= d; v++)
#define ALONG(at, near, a) for (at[a] = 0; at[a] < (near).counts[a]; at[a]++)
#define CELLS(at, near) \
    for (int64_t at[3] = {0}; at[0] < (near).counts[0]; at[0]++) ALONG(at, near, 1) ALONG(at, near, 2)

typedef struct {
    int64_t dimension, vertices, size;
    const double *points;
    const int64_t *cells;
    const double *ticks[3];
    int64_t counts[3];
} problem;

typedef struct {
    double low[3], high[3];
} box;

typedef struct {
    int64_t first[3], counts[3], widest[3];
} block;

typedef struct {
    double at[4][3];
    double normals[4][3]; /* inward, of the facet that is opposite each vertex */
    double volume;        /* negative where it takes back what the others give beyond a concave cell */
    box bounds;
} simplex;

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE box bounds_of(int d, int count, double points[][3]) {
    box bounds = {0};
    AXES(a) bounds.low[a] = bounds.high[a] = points[0][a];
    for (int v = 1; v < count; v++) AXES(a) {
        bounds.low[a] = lesser(bounds.low[a], points[v][a]);
        bounds.high[a] = greater(bounds.high[a], points[v][a]);
    }
    return bounds;
}

INLINE double box_volume(int d, const box *b) {
    double volume = 1;
    AXES(a) volume *= b->high[a] - b->low[a];
    return volume;
}

INLINE box common_box(int d, const box *first, const box *second) {
    box common = {0};
    AXES(a) {
        common.low[a] = greater(first->low[a], second->low[a]);
        common.high[a] = lesser(first->high[a], second->high[a]);
    }
    return common;
}

INLINE double cofactor(int d, double m[3][3], int i, int j) {
    if (d == 2) return (i == j ? 1 : -1) * m[1 - i][1 - j];
    int p = (i + 1) % 3, q = (i + 2) % 3, r = (j + 1) % 3, s = (j + 2) % 3;
    return m[p][r] * m[q][s] - m[p][s] * m[q][r];
}

INLINE double determinant(int d, double m[3][3]) {
    double sum = 0;
    AXES(a) sum += m[0][a] * cofactor(d, m, 0, a);
    return sum;
}

INLINE double signed_volume(int d, double edges[3][3]) { return determinant(d, edges) / (d == 2 ? 2 : 6); }

/* `handedness` is the sign that the simplex has in a convex cell, or 0 if it is the whole cell. */
INLINE void make_simplex(int d, simplex *s, double points[][3], const int *vertices, double handedness) {
    double edges[3][3];
    VERTICES(v) AXES(a) s->at[v][a] = points[vertices[v]][a];
    AXES(v) AXES(a) edges[v][a] = s->at[v + 1][a] - s->at[0][a];
    double volume = signed_volume(d, edges), sign = copysign(1, volume);
    s->volume = volume * (handedness ? handedness : sign);
    s->bounds = bounds_of(d, d + 1, s->at);
    AXES(a) {
        s->normals[0][a] = 0;
        AXES(v) s->normals[0][a] -= s->normals[v + 1][a] = sign * cofactor(d, edges, v, a);
    }
}

/* The sign of a cube's Jacobian at its centre. */
INLINE double handedness_of(int d, double points[][3]) {
    double edges[3][3] = {0};
    AXES(e) for (int v = 0, bit = 1 << (d - 1 - e); v < 1 << d; v++)
        if (v & bit) AXES(a) edges[e][a] += points[v][a] - points[v ^ bit][a];
    return copysign(1, determinant(d, edges));
}

/* A hexahedron is a cone from its smallest vertex number, so every face is cut through its own smallest. */
INLINE int split(int d, int vertices, const int64_t *numbers, double points[][3], simplex *parts) {
    if (vertices == d + 1) return make_simplex(d, parts, points, (int[]){0, 1, 2, 3}, 0), 1;
    double handedness = handedness_of(d, points);
    if (d == 2) {
        make_simplex(d, parts, points, (int[]){0, 2, 3}, handedness);
        make_simplex(d, parts + 1, points, (int[]){0, 3, 1}, handedness);
        return 2;
    }
    int apex = 0;
    for (int v = 1; v < 8; v++) apex = numbers[v] < numbers[apex] ? v : apex;
    if (__builtin_parity(apex)) handedness = -handedness;
    static const int far_faces[3][4] = {{4, 6, 7, 5}, {2, 3, 7, 6}, {1, 5, 7, 3}};
    for (int face = 0; face < 3; face++) {
        int ring[4], first = 0;
        for (int v = 0; v < 4; v++) ring[v] = far_faces[face][v] ^ apex;
        for (int v = 1; v < 4; v++) first = numbers[ring[v]] < numbers[ring[first]] ? v : first;
        for (int half = 1; half < 3; half++) {
            int cone[4] = {apex, ring[first], ring[(first + half) % 4], ring[(first + half + 1) % 4]};
            make_simplex(d, parts++, points, cone, handedness);
        }
    }
    return 6;
}

/* Whether the cell has a vertex at every corner of its bounds. */
INLINE int is_box(int d, int vertices, double points[][3], const box *bounds) {
    int seen = 0;
    for (int v = 0; v < vertices; v++) {
        int corner = 0;
        AXES(a) {
            double below = points[v][a] - bounds->low[a], above = bounds->high[a] - points[v][a];
            if (lesser(below, above) > ROUNDING * greater(-bounds->low[a], bounds->high[a])) return 0;
            corner = 2 * corner + (above < below);
        }
        seen |= 1 << corner;
    }
    return seen == (1 << (1 << d)) - 1;
}

/* The volume of a simplex within a part of its bounds. */
INLINE double clipped_volume(int d, const simplex *s, const box *part) {
    piece whole = {0}, pieces[MOST_PIECES];
    AXES(a) VERTICES(v) whole.at[v][a] = (s->at[v][a] - part->low[a]) / (part->high[a] - part->low[a]);
    double sum = 0;
    for (int count = clip(d, whole, pieces); count--;) {
        double edges[3][3];
        AXES(v) AXES(a) edges[v][a] = pieces[count].at[v + 1][a] - pieces[count].at[0][a];
        sum += fabs(signed_volume(d, edges));
    }
    return sum * box_volume(d, part);
}

INLINE double shared_volume(int d, const simplex *s, const box *target) {
    box part = common_box(d, &s->bounds, target);
    int whole = 1, filled = 1;
    AXES(a) {
        if (part.low[a] >= part.high[a]) return 0;
        whole &= part.low[a] == s->bounds.low[a] && part.high[a] == s->bounds.high[a];
    }
    if (whole) return fabs(s->volume);
    VERTICES(facet) {
        double least = 0, most = 0;
        AXES(a) {
            double origin = s->at[facet == 0][a], normal = s->normals[facet][a];
            double low = normal * (part.low[a] - origin), high = normal * (part.high[a] - origin);
            least += lesser(low, high);
            most += greater(low, high);
        }
        if (most <= 0) return 0;
        filled &= least >= 0;
    }
    return filled ? box_volume(d, &part) : clipped_volume(d, s, &part);
}

/* How many ticks lie below x. */
INLINE int64_t ticks_below(const double *ticks, int64_t count, double x) {
    int64_t low = 0;
    for (; count > 1; count -= count / 2) low += ticks[low + count / 2] < x ? count / 2 : 0;
    return low + (ticks[low] < x);
}

/* The grid cells that a box meets. Where an axis has few, `widest` is the one with most of the box. */
INLINE block block_of(int d, const problem *p, const box *bounds) {
    block near = {.counts = {1, 1, 1}, .widest = {-1, -1, -1}};
    AXES(a) {
        const double *ticks = p->ticks[a], low = bounds->low[a], high = bounds->high[a];
        int64_t first = ticks_below(ticks + 1, p->counts[a], low);
        first += first < p->counts[a] && ticks[first + 1] == low;
        near.first[a] = first;
        near.counts[a] = ticks_below(ticks, p->counts[a], high) - first;
        double most = 0;
        for (int64_t i = 0; i < near.counts[a] && near.counts[a] <= FEW; i++) {
            double width = lesser(high, ticks[first + i + 1]) - greater(low, ticks[first + i]);
            if (width > most) most = width, near.widest[a] = i;
        }
    }
    return near;
}

/* One cell of a block or, if `widened`, with the whole block in place of the widest along each axis. */
INLINE box box_at(int d, const problem *p, const block *near, const int64_t *at, int widened) {
    box target = {0};
    AXES(a) {
        int whole = widened && at[a] == near->widest[a];
        target.low[a] = p->ticks[a][near->first[a] + (whole ? 0 : at[a])];
        target.high[a] = p->ticks[a][near->first[a] + (whole ? near->counts[a] : at[a] + 1)];
    }
    return target;
}

/* Each cut multiplies the pieces, so the widest cell along an axis gets what the others leave. */
INLINE void intersect_block(int d, const problem *p, const block *near, const simplex *parts, int count,
                            double *volumes) {
    double *entry = volumes;
    CELLS(at, *near) {
        box target = box_at(d, p, near, at, 1);
        double sum = 0;
        for (const simplex *s = parts; s < parts + count; s++)
            sum += copysign(shared_volume(d, s, &target), s->volume);
        *entry++ = sum;
    }
    const int64_t strides[] = {near->counts[1] * near->counts[2], near->counts[2], 1};
    AXES(a) {
        if (near->widest[a] < 0) continue;
        entry = volumes;
        CELLS(at, *near) {
            if (at[a] != near->widest[a]) entry[(near->widest[a] - at[a]) * strides[a]] -= *entry;
            entry++;
        }
    }
}

/* The volume that a simplex's facets sweep when they move by the rounding of its extent. */
INLINE double uncertainty(int d, const simplex *s) {
    double sum = 0;
    VERTICES(facet) AXES(a) sum += fabs(s->normals[facet][a]) * (s->bounds.high[a] - s->bounds.low[a]);
    return ROUNDING * sum;
}

/* Writes one cell's entries and returns how many they are, or −1 if there is no room to work in. */
INLINE int64_t row(int d, const problem *p, int64_t cell, int64_t room, int64_t *columns, double *volumes) {
    const int64_t *numbers = p->cells + cell * p->vertices;
    double points[8][3], noise = 0;
    for (int v = 0; v < p->vertices; v++) AXES(a) points[v][a] = p->points[numbers[v] * d + a];
    box bounds = bounds_of(d, p->vertices, points);
    block near = block_of(d, p, &bounds);
    AXES(a) if (near.counts[a] <= 0) return 0;
    if (near.counts[0] * near.counts[1] * near.counts[2] > room) return -1;

    double *entry = volumes;
    if (is_box(d, p->vertices, points, &bounds)) {
        CELLS(at, near) {
            box target = box_at(d, p, &near, at, 0), common = common_box(d, &bounds, &target);
            *entry++ = box_volume(d, &common);
        }
    } else {
        simplex parts[6];
        int count = split(d, p->vertices, numbers, points, parts);
        intersect_block(d, p, &near, parts, count, volumes);
        for (int i = 0; i < count; i++) noise += uncertainty(d, parts + i);
    }

    int64_t kept = 0;
    entry = volumes;
    CELLS(at, near) {
        box target = box_at(d, p, &near, at, 0);
        double volume = *entry++;
        if (fabs(volume) <= lesser(noise, SLIVER * box_volume(d, &target))) continue;
        columns[kept] = 0;
        AXES(a) columns[kept] = columns[kept] * p->counts[a] + near.first[a] + at[a];
        volumes[kept++] = volume;
    }
    return kept;
}

/* Goes on from the cell `*next` while rows fit in `room` entries. `starts` is one longer than the cells. */
void overlap_rows(const problem *p, int64_t *next, int64_t room, int64_t *starts, int64_t *columns,
                  double *volumes) {
    for (; *next < p->size; ++*next) {
        int64_t used = starts[*next];
        int64_t added = p->dimension == 2 ? row(2, p, *next, room - used, columns + used, volumes + used)
                                          : row(3, p, *next, room - used, columns + used, volumes + used);
        if (added < 0) return;
        starts[*next + 1] = used + added;
    }
}
