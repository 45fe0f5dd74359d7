/* Jacobians of many cells, and stiffness tensors from them. LAPACK would spend most of its time on each call. */
#include <math.h>

#include "pack.h"

/* Returns the determinant. */
INLINE double invert(int size, const double *a, double *inverse) {
    if (size == 2) {
        inverse[0] = a[3], inverse[1] = -a[1], inverse[2] = -a[2], inverse[3] = a[0];
    } else {
        UNROLL for (int i = 0; i < 3; i++)
            UNROLL for (int j = 0; j < 3; j++) {
                const double *next = a + (j + 1) % 3 * 3, *last = a + (j + 2) % 3 * 3;
                inverse[3 * i + j] = next[(i + 1) % 3] * last[(i + 2) % 3] - next[(i + 2) % 3] * last[(i + 1) % 3];
            }
    }
    double determinant = 0;
    UNROLL for (int j = 0; j < size; j++) determinant += a[j] * inverse[j * size];
    UNROLL for (int i = 0; i < size * size; i++) inverse[i] /= determinant;
    return determinant;
}

void small_inverses(int64_t count, int64_t size, const double *a, double *inverse, double *determinants) {
    for (int64_t n = 0; n < count; n++, a += size * size, inverse += size * size)
        determinants[n] = size == 2 ? invert(2, a, inverse) : invert(3, a, inverse);
}

typedef struct {
    int64_t count, corners, nodes, rule_points;
    int64_t points, axes;      /* the coefficient's. A lone point serves all of the rule's. */
    const double *positions;   /* (vertices, d) */
    const int64_t *cells;      /* (count, corners) */
    const double *weights;     /* (rule_points) */
    const double *of_corners;  /* reference gradients (rule_points, corners, d) */
    const double *of_nodes;    /* (rule_points, nodes, d) */
    const double *coefficient; /* (count, points, axes) */
    const double *rotation;    /* (count, points, d, d), or null */
    double *tensors;           /* (count, points, nodes, nodes), all 0 */
} elements;

#define AXIS(i) UNROLL for (int i = 0; i < d; i++)

INLINE void add_tensors(int d, int64_t nodes, elements job) {
    for (int64_t cell = 0; cell < job.count; cell++)
        for (int64_t q = 0; q < job.rule_points; q++) {
            const int64_t *corners = job.cells + cell * job.corners, point = cell * job.points + (job.points > 1) * q;
            double jacobian[9] = {0}, inverse[9], turned[9] = {0}, gradients[3][nodes];
            for (int64_t v = 1; v < job.corners; v++) AXIS(i) {
                double edge = job.positions[corners[v] * d + i] - job.positions[corners[0] * d + i];
                AXIS(j) jacobian[i * d + j] += edge * job.of_corners[(q * job.corners + v) * d + j];
            }
            double volume = fabs(invert(d, jacobian, inverse)) * job.weights[q];
            if (job.rotation) {
                AXIS(i) AXIS(j) AXIS(k) turned[i * d + j] += inverse[i * d + k] * job.rotation[(point * d + k) * d + j];
                AXIS(i) AXIS(j) inverse[i * d + j] = turned[i * d + j];
            }
            AXIS(j) {
                double root = sqrt(volume * job.coefficient[point * job.axes + (job.axes > 1) * j]);
                for (int64_t a = 0; a < nodes; a++) {
                    double sum = 0;
                    AXIS(i) sum += job.of_nodes[(q * nodes + a) * d + i] * inverse[i * d + j];
                    gradients[j][a] = sum * root;
                }
            }
            double *tensor = job.tensors + point * nodes * nodes;
            for (int64_t a = 0; a < nodes; a++)
                for (int64_t b = 0; b < nodes; b++) {
                    double sum = tensor[a * nodes + b];
                    AXIS(j) sum += gradients[j][a] * gradients[j][b];
                    tensor[a * nodes + b] = sum;
                }
        }
}

void stiffness_tensors(int64_t dimension, const elements *job) {
    if (dimension == 2) job->nodes == 3 ? add_tensors(2, 3, *job) : add_tensors(2, job->nodes, *job);
    else job->nodes == 4 ? add_tensors(3, 4, *job) : add_tensors(3, job->nodes, *job);
}
