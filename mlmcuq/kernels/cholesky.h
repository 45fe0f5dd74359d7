/* The layout of a multifrontal Cholesky factorisation, as mlmcuq/solvers/elimination.py makes it. */
#pragma once

#include "pack.h"

typedef struct {
    int64_t first, width;  /* its columns */
    int64_t height, rows;  /* how many rows its front has, and where they are listed */
    int64_t panel, front;  /* where its columns of the factor are kept, and its front */
    int64_t parent;        /* the supernode that receives its Schur complement */
    int64_t entries_end;   /* where its entries of the matrix end in `entries` and `targets` */
    int64_t leaf, eldest;  /* whether it has no child, and whether it is its parent's first */
} supernode;

typedef struct {
    int64_t size, count;
    const supernode *supernodes;
    const int32_t *order;    /* the unknown that each column stands for */
    const int32_t *rows;     /* of each front */
    const int32_t *relative; /* for each of `rows`, its place in the parent's front */
    const int64_t *entries, *targets; /* which entry of the matrix goes where in a front */
    lanes *panels, *fronts, *x;
} cholesky;

/* The rows and columns of a tile whose sums stay in registers. */
#define TILE (PARTS == 1 ? 4 : 2)

void factorise(const cholesky *plan, const lanes *values, int with_forward);
void all_forward(const cholesky *plan);
void substitute(const cholesky *plan, const lanes *load, lanes *solution);

INLINE int64_t triangle(int64_t rows) { return (uint64_t)(rows * (rows + 1)) / 2; }

INLINE void clear_front(const cholesky *plan, const supernode *node) {
    memset(plan->fronts + node->front, 0, triangle(node->height) * sizeof(lanes));
}

/* To the factor's order, and back. */
INLINE void gather(const cholesky *plan, const lanes *given, lanes *ordered) {
    for (int64_t i = 0; i < plan->size; i++) PARTWISE ordered[i][p] = given[plan->order[i]][p];
}

INLINE void scatter(const cholesky *plan, const lanes *ordered, lanes *out) {
    for (int64_t i = 0; i < plan->size; i++) PARTWISE out[plan->order[i]][p] = ordered[i][p];
}

INLINE void mark(const bits mask[PARTS], uint8_t *failed) {
    for (int lane = 0; lane < LANES; lane++) failed[lane] = mask[lane / WIDTH][lane % WIDTH] != 0;
}

/* Adds the lanes in which a vector holds an infinity or a NaN. */
INLINE void find_not_finite(const lanes *x, int64_t size, bits found[PARTS]) {
    for (int64_t i = 0; i < size; i++) PARTWISE found[p] |= (bits)(x[i][p] * 0. != 0.);
}
