/* The exponential: exp(x) = 2^n exp(r), with n the whole number nearest x / ln 2. */
#include "pack.h"

/* Adding this rounds to a whole number, which is then the low bits of the sum. */
static const double ROUNDER = 0x1.8p52;
/* The head ends in enough zero bits for its product with n to be exact. */
static const double LN2_HEAD = 0x1.62e42fee00000p-1, LN2_TAIL = 0x1.a39ef35793c76p-33;
static const double TAYLOR[] = {
    1.,        1.,         1. / 2,      1. / 6,       1. / 24,       1. / 120,       1. / 720,
    1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800, 1. / 39916800, 1. / 479001600,
};

INLINE pack power_of_two(pack n) { return (pack)((bits)(n + (ROUNDER + 1023)) << 52); }

void lane_exp(int64_t rows, pack *values) {
    for (int64_t i = 0; i < rows * PARTS; i++) {
        pack x = values[i];
        x = choose((bits)(x > 710.), splat(710), x);
        x = choose((bits)(x < -746.), splat(-746), x);
        pack n = (x * 1.4426950408889634 + ROUNDER) - ROUNDER;
        pack r = (x - n * LN2_HEAD) - n * LN2_TAIL;
        /* Scaling in two steps overflows and underflows just where the true value does. */
        pack half = (n * 0.5 + ROUNDER) - ROUNDER;
        values[i] = polynomial(r, TAYLOR, 13) * power_of_two(half) * power_of_two(n - half);
    }
}
