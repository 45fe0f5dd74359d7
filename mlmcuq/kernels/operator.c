/* Sorts element tensors into the rows of the map from coefficients to matrix entries. */
#include <float.h>
#include <math.h>

#include "pack.h"

static const double ROUNDING = 100 * DBL_EPSILON;

typedef struct {
    int64_t size, points, width;
    const int64_t *unknowns;        /* (cells, width) */
    const int64_t *starts, *places; /* for each unknown, where in those it stands */
    const double *tensors;
    const int64_t *strides; /* of their four axes, in numbers */
} elements;

typedef struct {
    int32_t column, coefficient;
    double value;
} term;

typedef struct {
    int64_t *row_starts;
    int32_t *columns;
    int64_t *term_starts;
    int32_t *coefficients;
    double *values;
} sorted;

/* Each unknown's places, rising. `starts` has two more entries than there are unknowns, all 0. */
void find_places(int64_t size, int64_t count, const int64_t *unknowns, int64_t *starts, int64_t *places) {
    for (int64_t place = 0; place < count; place++)
        if (unknowns[place] >= 0) starts[unknowns[place] + 2]++;
    for (int64_t row = 0; row < size; row++) starts[row + 2] += starts[row + 1];
    for (int64_t place = 0; place < count; place++)
        if (unknowns[place] >= 0) places[starts[unknowns[place] + 1]++] = place;
}

/* The pairs of unknowns in each cell that fall in the lower triangle, all counted. */
void count_pairs(int64_t cells, int64_t width, const int64_t *unknowns, int64_t *total) {
    int64_t count = 0;
    for (int64_t cell = 0; cell < cells; cell++, unknowns += width)
        for (int64_t a = 0; a < width; a++)
            for (int64_t b = 0; b < width; b++) count += (unknowns[b] >= 0) & (unknowns[b] <= unknowns[a]);
    *total = count;
}

/* A row's terms that are more than rounding, by cell. Returns their end. */
INLINE term *row_terms(int64_t width, const elements *given, int64_t row, term *found, int64_t *finite) {
    const int64_t *strides = given->strides;
    for (int64_t at = given->starts[row]; at < given->starts[row + 1]; at++) {
        int64_t cell = given->places[at] / width, a = given->places[at] % width;
        const int64_t *unknowns = given->unknowns + cell * width;
        for (int64_t point = 0; point < given->points; point++) {
            const double *tensor = given->tensors + cell * strides[0] + point * strides[1];
            double largest = 0;
            for (int64_t b = 0; b < width; b++) {
                double diagonal = fabs(tensor[b * (strides[2] + strides[3])]);
                largest = diagonal > largest ? diagonal : largest;
            }
            for (int64_t b = 0; b < width; b++) {
                double value = tensor[a * strides[2] + b * strides[3]];
                *finite &= fabs(value) <= DBL_MAX;
                *found = (term){unknowns[b], cell * given->points + point, value};
                found += (unknowns[b] >= 0) & (unknowns[b] <= row) & (fabs(value) > ROUNDING * largest);
            }
        }
    }
    return found;
}

/* `scratch` has room for all of a row's terms. `counts` has a 0 for each unknown, and is left so. */
void collect_terms(const elements *given, const sorted *out, term *scratch, int64_t *counts, int64_t *finite) {
    int64_t entry = 0, terms = 0, all_finite = 1;
    int32_t *columns = out->columns;
    out->row_starts[0] = out->term_starts[0] = 0;
    for (int64_t row = 0; row < given->size; row++) {
        const term *end = given->width == 3   ? row_terms(3, given, row, scratch, &all_finite)
                          : given->width == 4 ? row_terms(4, given, row, scratch, &all_finite)
                                              : row_terms(given->width, given, row, scratch, &all_finite);
        int64_t first = entry;
        for (const term *one = scratch; one < end; one++) {
            if (counts[one->column]++ || one->column == row) continue;
            int64_t to = entry++;
            for (; to > first && columns[to - 1] > one->column; to--) columns[to] = columns[to - 1];
            columns[to] = one->column;
        }
        columns[entry++] = row;
        for (int64_t at = first; at < entry; at++) { /* each count becomes the place of the next term */
            int64_t count = counts[columns[at]];
            counts[columns[at]] = terms;
            out->term_starts[at + 1] = terms += count;
        }
        for (const term *one = scratch; one < end; one++) {
            int64_t to = counts[one->column]++;
            out->coefficients[to] = one->coefficient, out->values[to] = one->value;
        }
        for (int64_t at = first; at < entry; at++) counts[columns[at]] = 0;
        out->row_starts[row + 1] = entry;
    }
    *finite = all_finite;
}
