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
    pack *panels, *fronts, *x;
} cholesky;

void factorise(const cholesky *plan, const pack *values, int with_forward);
void substitute(const cholesky *plan, const pack *load, pack *solution);

/* Whether each lane of a vector, whose entries are PARTS packs apart, holds an infinity or a NaN. */
INLINE bits not_finite(const pack *x, int64_t size) {
    bits found = {0};
    for (int64_t i = 0; i < size; i++) found |= (bits)(x[i * PARTS] * 0. != 0.);
    return found;
}

/* Where the samples of one part start in an array shaped (blocks, size, LANES). */
INLINE int64_t part_start(int64_t part, int64_t size) { return part / PARTS * size * PARTS + part % PARTS; }

INLINE void assemble(const sparse *assembly, const pack *coefficient, pack *values) {
    for (int64_t entry = 0; entry < assembly->rows; entry++)
        values[entry] = row_times(assembly, entry, coefficient, PARTS);
}
