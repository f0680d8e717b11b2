/* The inner loops of Gram-Schmidt, in the widest vectors that the running CPU has.
 *
 * A complex row is read as real numbers. With `turned` = i * `unit`, the complex overlap is two
 * real dot products and the update is two real axpys, so the loops need no shuffles. */
#ifndef QISKIT_MPO_ROWS_H
#define QISKIT_MPO_ROWS_H

#include <stddef.h>

#include "duo.h"

/* Swap the row `pivot` with `unit`, and scale it to length 1 by `factor`. Then remove its component
 * from each of the `count` rows after `unit`. `length` counts real numbers. Writes each row's
 * overlap (two reals) and its remaining squared norm. `turned` is room for one row. */
static INLINE void project_rows(double *unit, double *pivot, double factor, int count,
                                int length, double *turned, double *overlaps, double *weights) {
    const int whole = length - length % DUO;
    double *rows = unit + length;
    int done = 0;
#if DUO > 1
    /* A vector that was stored in parts would be slow to load. */
    for (; done < whole; done += DUO) {
        const duo u = factor * AT(pivot + done);
        AT(pivot + done) = AT(unit + done);
        AT(unit + done) = u;
        AT(turned + done) = TIMES_I(u);
    }
#endif
    for (; done < length; done += 2) {
        const double re = factor * pivot[done], im = factor * pivot[done + 1];
        pivot[done] = unit[done], pivot[done + 1] = unit[done + 1];
        unit[done] = turned[done + 1] = re, unit[done + 1] = im, turned[done] = -im;
    }
    for (int r = 0; r < count; r++) {
        const double *row = rows + (size_t)r * length;
        duo real = {0}, imag = {0}, real2 = {0}, imag2 = {0};
        int i = 0;
        for (; i + 2 * DUO <= whole; i += 2 * DUO) {
            real += AT(row + i) * AT(unit + i);
            imag += AT(row + i) * AT(turned + i);
            real2 += AT(row + i + DUO) * AT(unit + i + DUO);
            imag2 += AT(row + i + DUO) * AT(turned + i + DUO);
        }
        for (; i < whole; i += DUO) {
            real += AT(row + i) * AT(unit + i);
            imag += AT(row + i) * AT(turned + i);
        }
        real += real2;
        imag += imag2;
        double re = SUM(real), im = SUM(imag);
        for (; i < length; i++) {
            re += row[i] * unit[i];
            im += row[i] * turned[i];
        }
        overlaps[2 * r] = re;
        overlaps[2 * r + 1] = im;
    }
    for (int r = 0; r < count; r++) {
        double *row = rows + (size_t)r * length;
        const double re = overlaps[2 * r], im = overlaps[2 * r + 1];
        duo squares = {0};
        int i = 0;
        for (; i < whole; i += DUO) {
            duo rest = AT(row + i) - re * AT(unit + i) - im * AT(turned + i);
            AT(row + i) = rest;
            squares += rest * rest;
        }
        double weight = SUM(squares);
        for (; i < length; i++) {
            row[i] -= re * unit[i] + im * turned[i];
            weight += row[i] * row[i];
        }
        weights[r] = weight;
    }
}

/* The same. The rows of the smallest bonds are the most frequent, and need no loops. */
PER_CPU static void project_out(double *unit, double *pivot, double factor, int count, int length,
                                double *turned, double *overlaps, double *weights) {
    switch (length) {
    case 4: project_rows(unit, pivot, factor, count, 4, turned, overlaps, weights); break;
    case 8: project_rows(unit, pivot, factor, count, 8, turned, overlaps, weights); break;
    case 16: project_rows(unit, pivot, factor, count, 16, turned, overlaps, weights); break;
    default: project_rows(unit, pivot, factor, count, length, turned, overlaps, weights);
    }
}

/* Remove from `row` its components along `count` orthonormal rows. `work` holds 3 rows. */
PER_CPU static void orthogonalise(double *row, const double *basis, int count, int length,
                                  double *work) {
    const int whole = length - length % DUO;
    double *turned = work, *along = work + length, *across = along + length;
    for (int i = 0; i < length; i += 2) {
        turned[i] = row[i + 1];
        turned[i + 1] = -row[i];
        along[i] = along[i + 1] = across[i] = across[i + 1] = 0;
    }
    for (int r = 0; r < count; r++) {
        const double *unit = basis + (size_t)r * length;
        duo real = {0}, imag = {0};
        int i = 0;
        for (; i < whole; i += DUO) {
            real += AT(unit + i) * AT(row + i);
            imag += AT(unit + i) * AT(turned + i);
        }
        double re = SUM(real), im = SUM(imag);
        for (; i < length; i++) {
            re += unit[i] * row[i];
            im += unit[i] * turned[i];
        }
        for (i = 0; i < whole; i += DUO) {
            AT(along + i) += re * AT(unit + i);
            AT(across + i) += im * AT(unit + i);
        }
        for (; i < length; i++) {
            along[i] += re * unit[i];
            across[i] += im * unit[i];
        }
    }
    for (int i = 0; i < length; i += 2) {
        row[i] -= along[i] - across[i + 1];
        row[i + 1] -= along[i + 1] + across[i];
    }
}

#endif
