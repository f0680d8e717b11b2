/* The steps of Householder's QR with pivoting, for matrices that fit the cache.
 *
 * Each lane of a CPU vector holds another row of the matrix. So no sum runs across lanes, and the
 * weight left in every row, which pivoting needs, is exact and nearly free. */
#ifndef QISKIT_MPO_QR_H
#define QISKIT_MPO_QR_H

#include <math.h>
#include <stddef.h>
#include <string.h>

/* `matrix` is row-major. It gets the reflectors, and in the end the basis. `blocks` is aligned and
 * has room for a copy with the rows rounded up to whole vectors, and `weights` for as many rows. */
typedef struct {
    void *matrix, *blocks;
    double *weights;
    int rows, cols, is_real;
} qr_state;

typedef struct {
    /* Copy the matrix into the blocks, and weigh its rows. */
    void (*load)(const qr_state *);
    /* Swap row `best` into place k, reflect it onto the first k + 1 axes, and weigh what is left. */
    void (*step)(const qr_state *, int k, int best);
    /* Write row j of the reduced matrix, `rank` wide, to row `pivots[j]` of `factor`. */
    void (*write_factor)(const qr_state *, int rank, const int *pivots, double *factor);
    /* Turn the first `rank` reflectors into orthonormal rows. This overwrites the blocks. */
    void (*write_basis)(const qr_state *, int rank);
} kernels;

#define LOOPS "qr_loops.h"
#include "vectors.h"

#endif
