/* A pack is as many lanes as one register of this CPU holds.
 *
 * Arrays from Python have LANES samples side by side, which is PARTS packs. They are not one vector,
 * because compilers keep a vector that is wider than a register in memory. Sparse kernels take all the
 * parts together, so that each index is read, and each branch guessed, once for all of them. */
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX2__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

#define LANES 8
#define PARTS (LANES / WIDTH)

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define PARTWISE UNROLL for (int p = 0; p < PARTS; p++)

/* Aligned like a double, so that any NumPy array will do. */
typedef double pack __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef pack lanes[PARTS];

/* Compressed sparse rows. */
typedef struct {
    int64_t rows;
    const int64_t *starts;
    const int32_t *columns;
    const double *values;
} sparse;

INLINE pack splat(double value) { return value - (pack){0}; }

/* GCC would otherwise read an operand from memory again for each product that it enters. */
INLINE pack in_register(pack x) {
#ifdef __AVX2__
    __asm__("" : "+v"(x));
#endif
    return x;
}

INLINE pack choose(bits mask, pack yes, pack no) { return (pack)((mask & (bits)yes) | (~mask & (bits)no)); }

INLINE pack magnitude(pack x) { return (pack)((bits)x & ~(bits)splat(-0.)); }

INLINE pack larger(pack a, pack b) { return choose((bits)(a > b), a, b); }

INLINE int any_lane(const bits mask[PARTS]) {
    uint64_t found = 0;
    for (int lane = 0; lane < LANES; lane++) found |= mask[lane / WIDTH][lane % WIDTH];
    return found != 0;
}

INLINE pack square_root(pack x) {
    UNROLL for (int lane = 0; lane < WIDTH; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* The constant term comes first. Horner's rule in x^2 halves the chain of dependent steps. */
INLINE pack polynomial(pack x, const double *terms, int count) {
    pack square = x * x, sum = splat(terms[count - 1]);
    if (count % 2 == 0) sum = sum * x + terms[count - 2];
    UNROLL for (int i = (count - 1) / 2 * 2 - 2; i >= 0; i -= 2)
        sum = sum * square + (terms[i + 1] * x + terms[i]);
    return sum;
}

/* One row of a sparse matrix times a vector whose entries are `stride` apart. */
INLINE void row_times(const sparse *matrix, int64_t row, const lanes *x, int64_t stride, lanes out) {
    lanes sum = {0};
    for (int64_t at = matrix->starts[row], end = matrix->starts[row + 1]; at < end; at++)
        PARTWISE sum[p] += matrix->values[at] * x[matrix->columns[at] * stride][p];
    PARTWISE out[p] = sum[p];
}

INLINE void multiply_sparse(const sparse *given, const lanes *x, lanes *out) {
    sparse matrix = *given;
    for (int64_t row = 0; row < matrix.rows; row++) row_times(&matrix, row, x, 1, out[row]);
}
