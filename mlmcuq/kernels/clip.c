/* Clips many simplices, each (d + 1, d), to the unit box. */
#include "clip.h"

/* Counts each one's pieces, and writes them too unless `pieces` is null. */
void clip_to_unit_box(int64_t d, int64_t size, const double *simplices, int64_t *counts, double *pieces) {
    piece found[MOST_PIECES];
    for (int64_t i = 0; i < size; i++) {
        piece whole = {0};
        for (int v = 0; v <= d; v++)
            for (int a = 0; a < d; a++) whole.at[v][a] = *simplices++;
        counts[i] = d == 2 ? clip(2, whole, found) : clip(3, whole, found);
        for (int64_t j = 0; pieces && j < counts[i]; j++)
            for (int v = 0; v <= d; v++)
                for (int a = 0; a < d; a++) *pieces++ = found[j].at[v][a];
    }
}
