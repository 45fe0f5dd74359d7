/* The part of a simplex that lies in the unit box, as simplices. */
#pragma once
#include "pack.h"

#define MOST_PIECES 729 /* of a tetrahedron, of which each of six planes may leave three */

typedef struct {
    double at[4][3];
    int side; /* the next to cut it: 2a is the plane where coordinate a is 0, and 2a + 1 where it is 1 */
} piece;

/* An edge that crosses a side is cut there, which makes two simplices of one, until no edge crosses.
 * The new vertex is put on the side exactly, so no tolerance is needed. Returns the number of pieces. */
INLINE int clip(int d, piece whole, piece *pieces) {
    piece waiting[6 * 3 + 1]; /* each cut puts a vertex on a side, which can take three */
    int left = 0, count = 0;
    for (waiting[left++] = whole; left;) {
        piece now = waiting[--left];
        while (now.side < 2 * d) {
            int a = now.side / 2, plane = now.side % 2, in = -1, out = -1;
            for (int v = 0; v <= d; v++) {
                double depth = plane ? 1 - now.at[v][a] : now.at[v][a];
                in = depth > 0 ? v : in;
                out = depth < 0 ? v : out;
            }
            if (in < 0) break;
            if (out < 0) {
                now.side++;
                continue;
            }
            double share = (plane - now.at[in][a]) / (now.at[out][a] - now.at[in][a]);
            piece *other = waiting + left++;
            *other = now;
            for (int b = 0; b < d; b++) {
                double crossing = now.at[in][b] + share * (now.at[out][b] - now.at[in][b]);
                other->at[in][b] = now.at[out][b] = b == a ? plane : crossing;
            }
        }
        if (now.side == 2 * d) pieces[count++] = now;
    }
    return count;
}
