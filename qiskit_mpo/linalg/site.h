/* The loops of _site.pyx, in the vectors of the running CPU. Sizes count complex numbers. */
#ifndef QISKIT_MPO_SITE_H
#define QISKIT_MPO_SITE_H

#include <stddef.h>

#include "duo.h"

PER_CPU static double site_turn(double *entries, size_t blocks, size_t length,
                                const double *matrix) {
    const size_t half = 2 * length;
    double m[8], weight = 0;
    duo weights = {0};
    for (int k = 0; k < 8; k++) m[k] = matrix[k];
    for (double *low = entries; blocks--; low += 2 * half) {
        size_t i = 0;
#if DUO > 1
        for (; i + DUO <= half; i += DUO) {
            const duo x = AT(low + i), y = AT(low + half + i), ix = TIMES_I(x), iy = TIMES_I(y);
            const duo zero = (m[0] * x + m[1] * ix) + (m[2] * y + m[3] * iy);
            const duo one = (m[4] * x + m[5] * ix) + (m[6] * y + m[7] * iy);
            AT(low + i) = zero, AT(low + half + i) = one;
            weights += zero * zero + one * one;
        }
#endif
        for (; i < half; i += 2) {
            const double x[2] = {low[i], low[i + 1]}, y[2] = {low[half + i], low[half + i + 1]};
            UNROLLED for (int bit = 0; bit < 2; bit++) {
                const double *row = m + 4 * bit;
                const double re = (row[0] * x[0] - row[1] * x[1]) + (row[2] * y[0] - row[3] * y[1]);
                const double im = (row[0] * x[1] + row[1] * x[0]) + (row[2] * y[1] + row[3] * y[0]);
                low[bit * half + i] = re, low[bit * half + i + 1] = im;
                weight += re * re + im * im;
            }
        }
    }
    return weight + SUM(weights);
}

PER_CPU static void site_density(const double *entries, size_t blocks, size_t length, double *out) {
    const size_t half = 2 * length;
    double zero = 0, one = 0, re = 0, im = 0;
    duo zeros = {0}, ones = {0}, reals = {0}, imags = {0};
    for (const double *low = entries; blocks--; low += 2 * half) {
        size_t i = 0;
#if DUO > 1
        for (; i + DUO <= half; i += DUO) {
            const duo x = AT(low + i), y = AT(low + half + i);
            zeros += x * x, ones += y * y, reals += x * y, imags += x * TIMES_I(y);
        }
#endif
        for (; i < half; i += 2) {
            const double *x = low + i, *y = x + half;
            zero += x[0] * x[0] + x[1] * x[1], one += y[0] * y[0] + y[1] * y[1];
            re += x[0] * y[0] + x[1] * y[1], im += x[1] * y[0] - x[0] * y[1];
        }
    }
    out[0] = zero + SUM(zeros), out[6] = one + SUM(ones), out[1] = out[7] = 0;
    out[2] = out[4] = re + SUM(reals);
    out[3] = im + SUM(imags), out[5] = -out[3];
}

PER_CPU static void rows_add(double *target, size_t target_step, const double *source,
                             size_t source_step, size_t count, size_t length, double re,
                             double im) {
    for (; count--; target += 2 * target_step, source += 2 * source_step) {
        size_t i = 0;
#if DUO > 1
        for (; i + DUO <= 2 * length; i += DUO) {
            const duo x = AT(source + i);
            AT(target + i) += re * x + im * TIMES_I(x);
        }
#endif
        for (; i < 2 * length; i += 2) {
            const double x[2] = {source[i], source[i + 1]};
            target[i] += re * x[0] - im * x[1], target[i + 1] += re * x[1] + im * x[0];
        }
    }
}

#endif
