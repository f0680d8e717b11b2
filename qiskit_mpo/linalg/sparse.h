/* Products of matrices that are mostly 0, as the cores of a state with conserved charges are. */
#ifndef QISKIT_MPO_SPARSE_H
#define QISKIT_MPO_SPARSE_H

#include <stdlib.h>
#include <string.h>

#include "cpu.h"

/* A term costs about this many times what it does in a dense product, and a run this many terms. */
enum { SPARSE_SLOWNESS = 5, PER_RUN = 6 };

/* The real numbers of half a row from the first that is not 0 to the last. */
typedef struct { int start, stop; } run;

static inline int is_zero(const double *number) { return number[0] == 0 && number[1] == 0; }

static run run_of(const double *row, int start, int stop) {
    while (start < stop && is_zero(row + start)) start += 2;
    while (start < stop && is_zero(row + stop - 2)) stop -= 2;
    return (run){start, stop};
}

PER_CPU static void add_rows(double *__restrict out, const double *left, const double *right,
                             const run *runs, int inner, size_t stride) {
    for (int k = 0; k < inner; k++, left += 2, right += stride) {
        if (is_zero(left)) continue;
        for (const run *span = runs + 2 * k; span < runs + 2 * k + 2; span++)
            for (int j = span->start; j < span->stop; j += 2) {
                out[j] += left[0] * right[j] - left[1] * right[j + 1];
                out[j + 1] += left[0] * right[j + 1] + left[1] * right[j];
            }
    }
}

/* out (rows, cols) = left (rows, inner) · right (inner, cols), or returns 0 if a dense product is
 * cheaper. The middle row of `left` is taken for typical. */
static int sparse_gemm(double *out, const double *left, const double *right, int rows, int inner,
                       int cols) {
    const size_t deep = 2 * (size_t)inner, wide = 2 * (size_t)cols;
    const double *typical = left + rows / 2 * deep;
    const int half = cols / 2 * 2;
    double terms = 0;
    for (int k = 0; k < inner && SPARSE_SLOWNESS * terms < (double)inner * cols; k++) {
        if (is_zero(typical + 2 * k)) continue;
        const run low = run_of(right + k * wide, 0, half), high = run_of(right + k * wide, half, wide);
        terms += 2 * PER_RUN + (low.stop - low.start + high.stop - high.start) / 2;
    }
    run *runs = SPARSE_SLOWNESS * terms < (double)inner * cols ? malloc(deep * sizeof(run)) : NULL;
    if (!runs) return 0;
    for (int k = 0; k < inner; k++) {
        runs[2 * k] = run_of(right + k * wide, 0, half);
        runs[2 * k + 1] = run_of(right + k * wide, half, wide);
    }
    memset(out, 0, rows * wide * sizeof(double));
    for (int i = 0; i < rows; i++) add_rows(out + i * wide, left + i * deep, right, runs, inner, wide);
    free(runs);
    return 1;
}

#endif
