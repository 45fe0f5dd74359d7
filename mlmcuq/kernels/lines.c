/* Tridiagonal systems along the first axis of a grid, one for each line, shared by all samples. */
#include "pack.h"

/* Solves L D L' y = x in place, and keeps `count` rows from `first` on. `below` is L's subdiagonal, by the
 * row that it is in, and `reciprocals` is 1 / D. Both are (rows, lines). */
void solve_lines(int64_t blocks, int64_t rows, int64_t lines, int64_t first, int64_t count, const double *below,
                 const double *reciprocals, pack *x, pack *out) {
    int64_t size = rows * lines, width = lines * PARTS;
    for (int64_t block = 0; block < blocks; block++, x += rows * width, out += count * width) {
        for (int64_t i = width; i < size * PARTS; i++) x[i] -= below[(uint64_t)i / PARTS] * x[i - width];
        for (int64_t row = rows - 1; row >= first; row--)
            for (int64_t i = row * width; i < (row + 1) * width; i++) {
                int64_t node = (uint64_t)i / PARTS;
                pack value = x[i] * reciprocals[node];
                if (row + 1 < rows) value -= below[node + lines] * x[i + width];
                x[i] = value;
                if (row < first + count) out[i - first * width] = value;
            }
    }
}
