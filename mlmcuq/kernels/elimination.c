/* Symbolic Cholesky factorisation, by the row subtrees of Liu (1990).
 *
 * Each function takes the pattern of a lower triangle, and a root's parent is -1. */
#include "pack.h"

/* The elimination tree, and how many entries each column of the factor has below the diagonal. */
void elimination_tree(const sparse *lower, int64_t *parents, int64_t *counts, int64_t *visited) {
    for (int64_t row = 0; row < lower->rows; row++) {
        parents[row] = -1;
        counts[row] = 0;
        visited[row] = row;
        for (int64_t at = lower->starts[row]; at < lower->starts[row + 1]; at++)
            for (int64_t node = lower->columns[at]; visited[node] != row; node = parents[node]) {
                if (parents[node] < 0) parents[node] = row;
                visited[node] = row;
                counts[node]++;
            }
    }
}

/* Each node's place in an order that has every subtree in one run, ending in its root. */
void postorder(int64_t size, const int64_t *parents, int64_t *places, int64_t *room) {
    for (int64_t node = 0; node < size; node++) places[node] = 1;
    for (int64_t node = 0; node < size; node++)
        if (parents[node] >= 0) places[parents[node]] += places[node];
    /* `places` holds a node's subtree size until it is placed. Children fill their room from its end. */
    for (int64_t node = size - 1, forest = size; node >= 0; node--) {
        int64_t *end = parents[node] < 0 ? &forest : room + parents[node], subtree = places[node];
        places[node] = room[node] = *end - 1;
        *end -= subtree;
    }
}

/* Numbers the supernodes of a postordered tree. A column joins its last child's supernode if the
 * zeros that this stores and multiplies cost less than handing on a front would. */
void group_columns(int64_t size, const int64_t *parents, const int64_t *counts, int64_t *supernodes) {
    for (int64_t column = 0, supernode = -1, width = 0; column < size; column++, width++) {
        int joins = column > 0 && parents[column - 1] == column;
        if (joins) {
            int64_t before = counts[column - 1], after = counts[column] + 1;
            joins = width * (after * after - before * before) <= 2 * before * before;
        }
        if (!joins) supernode++, width = 0;
        supernodes[column] = supernode;
    }
}

/* Lists the rows of each front in rising order, from its cursor on. `parents` is the supernodes' tree. */
void front_rows(const sparse *lower, const int64_t *supernodes, const int64_t *parents, int64_t *visited,
                int64_t *cursors, int32_t *rows) {
    for (int64_t row = 0; row < lower->rows; row++) {
        visited[supernodes[row]] = row;
        rows[cursors[supernodes[row]]++] = row;
        for (int64_t at = lower->starts[row]; at < lower->starts[row + 1]; at++)
            for (int64_t node = supernodes[lower->columns[at]]; visited[node] != row; node = parents[node]) {
                visited[node] = row;
                rows[cursors[node]++] = row;
            }
    }
}

/* Finds room for the fronts. One lives from when its first child is done until it is done itself,
 * so fronts at even depths come and go as a stack, and so do those at odd depths. */
void place_fronts(int64_t count, const int64_t *parents, const int64_t *sizes, int64_t *stacks,
                  int64_t *offsets) {
    int64_t tops[2] = {0, 0};
    for (int64_t node = count - 1; node >= 0; node--) {
        stacks[node] = parents[node] < 0 ? 0 : 1 - stacks[parents[node]];
        offsets[node] = -1;
    }
    for (int64_t node = 0; node < count; node++) {
        int64_t needed[2] = {node, parents[node]};
        for (int i = 0; i < 2; i++)
            if (needed[i] >= 0 && offsets[needed[i]] < 0) {
                offsets[needed[i]] = tops[stacks[needed[i]]];
                tops[stacks[needed[i]]] += sizes[needed[i]];
            }
        tops[stacks[node]] -= sizes[node];
    }
}
