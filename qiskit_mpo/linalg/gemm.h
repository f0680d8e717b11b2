/* Complex matrix products in three real products instead of BLAS's four:
 *
 *     re = ar·br − ai·bi        im = (ar + ai)·(br + bi) − ar·br − ai·bi
 *
 * Each term is still right to a rounding of |a|·|b|. Factors that are known to be real need only
 * the first product. */
#ifndef QISKIT_MPO_GEMM_H
#define QISKIT_MPO_GEMM_H

#include <stddef.h>
#include <string.h>

/* A strip of the left factor has at most this depth, and stays in the first-level cache. A block of
 * the right one has so many bytes in a row of a plane, and stays in the second. */
enum { SPAN = 3, DEPTH = 112, BLOCK_BYTES = 576 };
/* A sparse left factor mixes up to so many rows at a time, and so many vectors of each. */
enum { MIXED_ROWS = 32, MIXED_SPAN = 4 };

/* `planes` counts the real products. With `adds`, the tile is added to what is there. */
typedef struct {
    size_t stride;
    int rows, cols, depth, planes, adds;
} tile_shape;

/* out (rows, cols) = left (rows, inner) · right, which is (inner, cols) or else `transposed`. */
typedef struct {
    void *out;
    const void *left, *right;
    int rows, inner, cols, transposed, is_real;
} product_task;

typedef struct {
    void (*multiply)(const product_task *);
    /* The same for a left factor that is mostly 0, and a right one that is not transposed. */
    void (*mix)(const product_task *);
} kernels;

static inline int lesser(int a, int b) { return a < b ? a : b; }

/* The size of nearly equal parts of `total`, a multiple of `unit` and at most `most`. */
static inline int even_part(int total, int most, int unit) {
    return total <= most ? total : ((total - 1) / ((total - 1) / most + 1) / unit + 1) * unit;
}

#define LOOPS "gemm_loops.h"
#include "vectors.h"

#endif
