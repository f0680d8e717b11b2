/* The product of small complex matrices, straight from where they lie. */
#ifndef QISKIT_MPO_SMALL_H
#define QISKIT_MPO_SMALL_H

#include <stddef.h>

#include "duo.h"

#if DUO > 1
/* `span` vectors of each row of the product. `stride` counts the real numbers in a row. */
static INLINE void small_strip(double *out, const double *left, const double *right, int rows,
                               int inner, size_t stride, const int span) {
    for (int r = 0; r < rows; r++, out += stride) {
        duo straight[2] = {{0}}, crossed[2] = {{0}};
        for (int k = 0; k < inner; k++, left += 2) {
            UNROLLED for (int v = 0; v < span; v++) {
                straight[v] += left[0] * AT(right + k * stride + v * DUO);
                crossed[v] += left[1] * AT(right + k * stride + v * DUO);
            }
        }
        UNROLLED for (int v = 0; v < span; v++)
            AT(out + v * DUO) = straight[v] + TIMES_I(crossed[v]);
    }
}
#endif

/* out (rows, cols) = left (rows, inner) · right (inner, cols). */
PER_CPU static void small_gemm(double *out, const double *left, const double *right, int rows,
                               int inner, int cols) {
    const size_t stride = 2 * (size_t)cols;
    size_t done = 0;
#if DUO > 1
    for (; done + 2 * DUO <= stride; done += 2 * DUO)
        small_strip(out + done, left, right + done, rows, inner, stride, 2);
    for (; done + DUO <= stride; done += DUO)
        small_strip(out + done, left, right + done, rows, inner, stride, 1);
#endif
    for (; done < stride; done += 2) {
        for (int r = 0; r < rows; r++) {
            double straight[2] = {0}, crossed[2] = {0};
            for (int k = 0; k < inner; k++) {
                const double *factor = left + 2 * ((size_t)r * inner + k);
                const double *entry = right + k * stride + done;
                straight[0] += factor[0] * entry[0], straight[1] += factor[0] * entry[1];
                crossed[0] += factor[1] * entry[0], crossed[1] += factor[1] * entry[1];
            }
            out[r * stride + done] = straight[0] - crossed[1];
            out[r * stride + done + 1] = straight[1] + crossed[0];
        }
    }
}

#endif
