/* Finds lines of strong couplings in a symmetric matrix, of which both triangles are given. */
#include "pack.h"

/* Each row's two most negative entries, or column -1. */
static void strongest_two(const sparse *a, int64_t (*links)[2], double (*strongest)[2]) {
    for (int64_t i = 0; i < a->rows; i++) {
        links[i][0] = links[i][1] = -1;
        strongest[i][0] = strongest[i][1] = 0;
        for (int64_t at = a->starts[i]; at < a->starts[i + 1]; at++) {
            double coupling = -a->values[at];
            if (a->columns[at] == i || !(coupling > strongest[i][1])) continue;
            int rank = coupling <= strongest[i][0];
            if (!rank) links[i][1] = links[i][0], strongest[i][1] = strongest[i][0];
            links[i][rank] = a->columns[at], strongest[i][rank] = coupling;
        }
    }
}

INLINE int64_t onward(int64_t (*links)[2], int64_t node, int64_t previous) {
    return links[node][links[node][0] == previous];
}

/* Writes the unknowns in `order`, and in `starts` where each line begins. The rest is work space. */
void find_lines(const sparse *a, double share, int64_t band, int64_t (*links)[2], double (*strongest)[2],
                int64_t *places, int64_t *order, int64_t *starts) {
    strongest_two(a, links, strongest);
    for (int64_t i = 0; i < a->rows; i++) {
        int64_t j = links[i][1];
        if (j >= 0 && strongest[i][1] < share * strongest[i][0] && strongest[i][1] < share * strongest[j][0])
            links[i][1] = -1;
        places[i] = -1;
    }
    for (int64_t i = 0; i < a->rows; i++)
        for (int side = 0; side < 2; side++) {
            int64_t j = links[i][side];
            if (j >= 0 && links[j][0] != i && links[j][1] != i) links[i][side] = -1;
        }

    for (int64_t seed = 0, place = 0, line = -1; seed < a->rows; seed++) {
        if (places[seed] >= 0) continue;
        /* Go to one end, or once round a loop, and then number the unknowns on the way back. */
        int64_t node = seed, previous = links[seed][1], next;
        while ((next = onward(links, node, previous)) >= 0 && next != seed) previous = node, node = next;
        starts[++line] = place;
        for (previous = next; node >= 0 && places[node] < 0; previous = node, node = next) {
            for (int64_t at = a->starts[node]; at < a->starts[node + 1]; at++) {
                int64_t behind = places[a->columns[at]];
                if (behind >= starts[line] && place - behind > band) starts[++line] = place;
            }
            order[places[node] = place++] = node;
            next = onward(links, node, previous);
        }
    }
}
