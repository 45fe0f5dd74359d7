/* Standard normals: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), then Box and Muller.
 *
 * The key is the seed and the counter is (index / 4, level, sample). Each 32-bit word sits in the
 * low half of a 64-bit lane, whose high half is ignored. */
#include "pack.h"

#ifdef __SSE2__
#include <immintrin.h>
#endif

#define LOW 0xffffffffu
#define CHAINS (REGISTERS / 8) /* counters in flight, to hide the latency of the rounds */
#define CHUNK 64               /* normals per lane whose words are drawn before any is transformed */

static const double PI = 3.141592653589793, LN2 = 0.6931471805599453, ROOT_HALF = 0.7071067811865476;

/* Compilers do not see that one instruction does this. */
INLINE bits low_times(bits x, uint64_t factor) {
    bits y = (bits){0} + factor;
#if WIDTH == 8
    return (bits)_mm512_mul_epu32((__m512i)x, (__m512i)y);
#elif WIDTH == 4
    return (bits)_mm256_mul_epu32((__m256i)x, (__m256i)y);
#elif defined(__SSE2__)
    return (bits)_mm_mul_epu32((__m128i)x, (__m128i)y);
#else
    return (x & LOW) * y;
#endif
}

INLINE void philox(uint64_t seed, bits words[CHAINS][4]) {
    uint32_t key[2] = {(uint32_t)seed, (uint32_t)(seed >> 32)};
    for (int round = 0; round < 10; round++) {
        UNROLL for (int chain = 0; chain < CHAINS; chain++) {
            bits *word = words[chain];
            bits first = low_times(word[0], 0xD2511F53), second = low_times(word[2], 0xCD9E8D57);
            word[0] = (second >> 32) ^ word[1] ^ (uint64_t)key[0];
            word[1] = second;
            word[2] = (first >> 32) ^ word[3] ^ (uint64_t)key[1];
            word[3] = first;
        }
        key[0] += 0x9E3779B9;
        key[1] += 0xBB67AE85;
    }
}

/* Exact below 2^52, and needs no conversion instruction, which AVX2 lacks. */
INLINE pack to_double(bits x) { return (pack)(x | (bits)splat(0x1p52)) - 0x1p52; }

/* -2 ln u for u = (word + 1/2) / 2^32, so that the radius reaches 6.76. */
INLINE pack squared_radius(bits word) {
    static const double ATANH[] = {1., 1. / 3, 1. / 5, 1. / 7, 1. / 9, 1. / 11, 1. / 13, 1. / 15};
    bits scaled = (bits)(to_double(word & LOW) + 0.5);
    /* u = 2^(exponent - 32) m, with m within a factor of sqrt 2 of 1, and ln m = 2 atanh s. */
    bits shifted = scaled - (bits)splat(ROOT_HALF) + (bits)splat(1);
    bits biased = shifted >> 52;
    pack m = (pack)(scaled - (biased << 52) + (bits)splat(1));
    pack s = (m - 1) / (m + 1);
    return (1023 + 32 - to_double(biased)) * (2 * LN2) - 4 * s * polynomial(s * s, ATANH, 8);
}

/* A point on the circle: 31 bits give an angle within a quarter turn of 0, and one the half plane. */
INLINE void box_muller(bits *pair) {
    static const double SINE[] = {
        1., -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800, 1. / 6227020800,
    };
    static const double COSINE[] = {
        1., -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800, 1. / 479001600, -1. / 87178291200,
    };
    pack length = (pack)((bits)square_root((pack)pair[0]) ^ (pair[1] >> 31 << 63));
    pack half = (to_double(pair[1] & (LOW >> 1)) - (0x1p30 - 0.5)) * (PI * 0x1p-32);
    pack sine = half * polynomial(half * half, SINE, 7), cosine = polynomial(half * half, COSINE, 8);
    pair[0] = (bits)(length * ((cosine - sine) * (cosine + sine)));
    pair[1] = (bits)(length * (2 * sine * cosine));
}

INLINE void draw_words(uint64_t seed, uint64_t level, bits sample, uint64_t counter, bits *out) {
    bits words[CHAINS][4];
    UNROLL for (int chain = 0; chain < CHAINS; chain++) {
        words[chain][0] = (bits){0} + (counter + chain);
        words[chain][1] = (bits){0} + level;
        words[chain][2] = sample;
        words[chain][3] = sample >> 32;
    }
    philox(seed, words);
    UNROLL for (int i = 0; i < 4 * CHAINS; i++) out[i] = words[i / 4][i % 4];
}

/* The generator's four words for one counter, to compare with the published ones. */
void philox_words(uint64_t seed, uint64_t level, uint64_t sample, uint64_t counter, uint32_t *out) {
    bits words[4 * CHAINS];
    draw_words(seed, level, (bits){0} + sample, counter, words);
    for (int i = 0; i < 4; i++) out[i] = (uint32_t)words[i][0];
}

/* The normals from index `skip` on, which is a multiple of 4. */
void lane_normals(uint64_t seed, uint64_t level, uint64_t first, int64_t blocks, int64_t skip, int64_t size,
                  pack *out) {
    bits sample, chunk[CHUNK];
    for (int64_t part = 0; part < blocks * PARTS; part++) {
        pack *target = out + part / PARTS * size * PARTS + part % PARTS;
        for (int lane = 0; lane < WIDTH; lane++) sample[lane] = first + part * WIDTH + lane;
        for (int64_t start = 0; start < size; start += CHUNK) {
            int count = size - start < CHUNK ? size - start : CHUNK;
            for (int i = 0; i < count; i += 4 * CHAINS)
                draw_words(seed, level, sample, (skip + start + i) / 4, chunk + i);
            /* Short loops let the CPU overlap one pair's division and root with the next's. */
            for (int i = 0; i < count; i += 2) chunk[i] = (bits)squared_radius(chunk[i]);
            for (int i = 0; i < count; i += 2) box_muller(chunk + i);
            for (int i = 0; i < count; i++) target[(start + i) * PARTS] = (pack)chunk[i];
        }
    }
}

/* Replaces words by the normal quantiles of u = (word + 1/2) / 2^32. With w = -ln 4u(1 - u), a quantile over
 * 2u - 1 is smooth in sqrt(1 + w), and `terms` is its polynomial in that, less 3 and halved. */
void lane_quantiles(int64_t rows, const double *terms, bits *words) {
    for (int64_t i = 0; i < rows * PARTS; i++) {
        pack w = (squared_radius(words[i]) + squared_radius(~words[i])) / 2 - 2 * LN2;
        pack centred = (to_double(words[i] & LOW) + 0.5) * 0x1p-31 - 1;
        words[i] = (bits)(centred * polynomial(square_root(1 + w) / 2 - 1.5, terms, 28));
    }
}
