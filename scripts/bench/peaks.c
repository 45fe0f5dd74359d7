/* The most that one core does: multiply-adds in registers, and sums streamed through memory. */
#include "pack.h"

#define CHAINS 12

/* Gives the number of floating-point operations. */
int64_t arithmetic(int64_t steps, double factor, pack *out) {
    pack sums[CHAINS];
    UNROLL for (int i = 0; i < CHAINS; i++) sums[i] = splat(i);
    for (int64_t step = 0; step < steps; step++)
        UNROLL for (int i = 0; i < CHAINS; i++) sums[i] = in_register(sums[i] * factor + factor);
    UNROLL for (int i = 0; i < CHAINS; i++) *out += sums[i];
    return 2 * steps * CHAINS * WIDTH;
}

/* Reads each array and writes the first, as the solvers do. Gives the number of bytes. */
int64_t stream(int64_t size, pack *x, const pack *y, const pack *z) {
    for (int64_t i = 0; i < size / WIDTH; i++) x[i] += y[i] * z[i];
    return 4 * size * sizeof(double);
}
