/* Linear interpolation along each axis of a grid. */
#include "pack.h"

INLINE pack between(pack low, pack high, double share) { return low + share * (high - low); }

INLINE pack in_square(const lanes *corner, int64_t stride, const double *shares, int p) {
    pack low = between(corner[0][p], corner[1][p], shares[1]);
    return between(low, between(corner[stride][p], corner[stride + 1][p], shares[1]), shares[0]);
}

/* `grid` has the sizes of two or three axes. Each point has its cell's first corner, and its place there. */
void multilinear(int64_t dimension, const int64_t *grid, int64_t points, const int32_t *corners,
                 const double *shares, double scale, int64_t blocks, const lanes *x, lanes *out) {
    int64_t row = grid[dimension - 1], plane = grid[dimension - 2] * row;
    for (int64_t block = 0; block < blocks; block++, out += points, x += dimension == 2 ? plane : grid[0] * plane)
        for (int64_t i = 0; i < points; i++) {
            const lanes *corner = x + corners[i];
            const double *place = shares + dimension * i;
            lanes value;
            if (dimension == 2) PARTWISE value[p] = in_square(corner, row, place, p);
            else PARTWISE {
                pack low = in_square(corner, row, place + 1, p);
                value[p] = between(low, in_square(corner + plane, row, place + 1, p), place[0]);
            }
            PARTWISE out[i][p] = scale * value[p];
        }
}
