/* One matrix and many loads: the lanes hold the same factor, and a load each. */
#include "cholesky.h"

void factorise_alike(const cholesky *plan, int64_t count, const double *entries, pack *values) {
    for (int64_t entry = 0; entry < count; entry++) values[entry] = splat(entries[entry]);
    factorise(plan, values, 0);
}

/* In place, on `loads` (size, count) with count a multiple of LANES. `column` has room for size packs. */
void substitute_columns(const cholesky *plan, int64_t count, pack *loads, pack *column) {
    int64_t stride = count / WIDTH;
    for (int64_t part = 0; part < stride; part++) {
        for (int64_t i = 0; i < plan->size; i++) column[i] = loads[i * stride + part];
        substitute(plan, column, column);
        for (int64_t i = 0; i < plan->size; i++) loads[i * stride + part] = column[i];
    }
}
