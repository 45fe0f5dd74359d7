/* One matrix and many loads: the lanes hold the same factor, and a load each. */
#include "cholesky.h"

void factorise_alike(const cholesky *plan, int64_t count, const double *entries, lanes *values) {
    for (int64_t entry = 0; entry < count; entry++) PARTWISE values[entry][p] = splat(entries[entry]);
    factorise(plan, values, 0);
}

/* In place, on `loads` (size, count) with count a multiple of LANES. `column` has room for one block. */
void substitute_columns(const cholesky *plan, int64_t count, lanes *loads, lanes *column) {
    int64_t blocks = count / LANES;
    for (int64_t block = 0; block < blocks; block++) {
        for (int64_t i = 0; i < plan->size; i++) PARTWISE column[i][p] = loads[i * blocks + block][p];
        substitute(plan, column, column);
        for (int64_t i = 0; i < plan->size; i++) PARTWISE loads[i * blocks + block][p] = column[i][p];
    }
}
