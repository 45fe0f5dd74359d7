/* Inverses and determinants of many 2 x 2 or 3 x 3 matrices. LAPACK spends most of its time on each call. */
#include "pack.h"

void small_inverses(int64_t count, int64_t size, const double *a, double *inverse, double *determinants) {
    for (int64_t n = 0; n < count; n++, a += size * size, inverse += size * size) {
        if (size == 2) {
            inverse[0] = a[3], inverse[1] = -a[1], inverse[2] = -a[2], inverse[3] = a[0];
        } else {
            UNROLL for (int i = 0; i < 3; i++)
                UNROLL for (int j = 0; j < 3; j++) {
                    const double *next = a + (j + 1) % 3 * 3, *last = a + (j + 2) % 3 * 3;
                    inverse[3 * i + j] = next[(i + 1) % 3] * last[(i + 2) % 3] - next[(i + 2) % 3] * last[(i + 1) % 3];
                }
        }
        double determinant = 0;
        for (int64_t j = 0; j < size; j++) determinant += a[j] * inverse[j * size];
        determinants[n] = determinant;
        for (int64_t i = 0; i < size * size; i++) inverse[i] /= determinant;
    }
}
