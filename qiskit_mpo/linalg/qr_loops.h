/* The loops for one type `real` and one size of vectors. See qr.h.
 *
 * A block holds LANES rows of the matrix, as `cols` pairs. */

/* Apply I − v·v† to every lane of `length` pairs. Returns the weights after the first pair. */
TARGET static INLINE vec OWN(reflect)(pair *x, const real *v, int length, const int weighs) {
    /* Eight sums hide the latency of each. */
    vec rr[2] = {0}, ii[2] = {0}, ri[2] = {0}, ir[2] = {0}, weights = {0}, last = {0};
    int i = 0;
    for (; i + 1 < length; i += 2)
        UNROLLED for (int j = 0; j < 2; j++) {
            const real a = v[2 * (i + j)], b = v[2 * (i + j) + 1];
            rr[j] += a * x[i + j].re, ii[j] += b * x[i + j].im;
            ri[j] += a * x[i + j].im, ir[j] += b * x[i + j].re;
        }
    if (i < length) {
        rr[0] += v[2 * i] * x[i].re, ii[0] += v[2 * i + 1] * x[i].im;
        ri[0] += v[2 * i] * x[i].im, ir[0] += v[2 * i + 1] * x[i].re;
    }
    const vec re = (rr[0] + rr[1]) + (ii[0] + ii[1]), im = (ri[0] + ri[1]) - (ir[0] + ir[1]);
    for (i = length - 1; i >= 0; i--) {
        const real a = v[2 * i], b = v[2 * i + 1];
        const pair rest = {x[i].re - a * re + b * im, x[i].im - a * im - b * re};
        x[i] = rest;
        if (weighs) weights += last, last = rest.re * rest.re + rest.im * rest.im;
    }
    return weights;
}

TARGET static INLINE pair *OWN(block)(const qr_state *qr, int first) {
    return (pair *)qr->blocks + (size_t)(first / LANES) * qr->cols;
}

/* The real part of a row's first entry. The imaginary part, and all that follow, are LANES apart. */
TARGET static INLINE real *OWN(lane)(const qr_state *qr, int row) {
    return (real *)OWN(block)(qr, row) + row % LANES;
}

TARGET static INLINE real *OWN(row)(const qr_state *qr, int row) {
    return (real *)qr->matrix + 2 * (size_t)row * qr->cols;
}

TARGET static INLINE void OWN(keep_weights)(const qr_state *qr, int first, vec weights) {
    for (int j = 0; j < LANES; j++) qr->weights[first + j] = LANE(real, weights, j);
}

TARGET static void OWN(load)(const qr_state *qr) {
    const size_t cols = qr->cols;
    for (int first = 0; first < qr->rows; first += LANES) {
        pair *x = OWN(block)(qr, first);
        vec weights = {0};
        if (first + LANES > qr->rows) memset(x, 0, cols * sizeof(pair));
        for (int row = first; row < first + LANES && row < qr->rows; row++) {
            const real *source = OWN(row)(qr, row);
            real *target = OWN(lane)(qr, row);
            for (size_t i = 0; i < 2 * cols; i++) target[i * LANES] = source[i];
        }
        for (size_t i = 0; i < cols; i++) weights += x[i].re * x[i].re + x[i].im * x[i].im;
        OWN(keep_weights)(qr, first, weights);
    }
}

TARGET static void OWN(step)(const qr_state *qr, int k, int best) {
    real *here = OWN(lane)(qr, k), *there = OWN(lane)(qr, best), *v = OWN(row)(qr, k);
    const size_t start = 2 * (size_t)k, stop = 2 * (size_t)qr->cols;
    double re_weight = 0, im_weight = 0;
    for (size_t i = 0; i < start && best != k; i++) {
        const real moved = there[i * LANES];
        there[i * LANES] = here[i * LANES], here[i * LANES] = moved;
    }
    for (size_t i = start; i < stop; i += 2) {
        const real re = there[i * LANES], im = there[(i + 1) * LANES];
        there[i * LANES] = here[i * LANES], there[(i + 1) * LANES] = here[(i + 1) * LANES];
        here[i * LANES] = here[(i + 1) * LANES] = 0;
        v[i] = re, v[i + 1] = im;
        re_weight += (double)re * re, im_weight += (double)im * im;
    }
    /* The row goes to minus its norm times the phase of its first entry, so that nothing cancels. */
    const double re = v[start], im = v[start + 1], norm = sqrt(re_weight + im_weight);
    const double head = re * re + im * im > 1e-40 * norm * norm ? sqrt(re * re + im * im) : 0;
    const double along_re = head ? norm * re / head : norm, along_im = head ? norm * im / head : 0;
    const real scale = (real)(1 / sqrt(norm * (norm + head)));
    v[start] += (real)along_re, v[start + 1] += (real)along_im;
    size_t i = start;
    for (; i + LANES <= stop; i += LANES) *(vec *)(v + i) *= scale;
    for (; i < stop; i++) v[i] *= scale;
    for (int first = (k + 1) / LANES * LANES; first < qr->rows; first += LANES)
        OWN(keep_weights)(qr, first,
                          OWN(reflect)(OWN(block)(qr, first) + k, v + start, qr->cols - k, 1));
    here[start * LANES] = (real)-along_re, here[(start + 1) * LANES] = (real)-along_im;
}

TARGET static void OWN(write_factor)(const qr_state *qr, int rank, const int *pivots,
                                     double *factor) {
    for (int row = 0; row < qr->rows; row++) {
        const real *source = OWN(lane)(qr, row);
        double *target = factor + 2 * (size_t)pivots[row] * rank;
        for (size_t i = 0; i < 2 * (size_t)rank; i++) target[i] = source[i * LANES];
    }
}

/* The last rows come first, as a row needs only the reflectors up to its own. */
TARGET static void OWN(write_basis)(const qr_state *qr, int rank) {
    const size_t cols = qr->cols;
    pair *x = (pair *)qr->blocks;
    for (int stop = rank; stop > 0; stop -= LANES) {
        const int first = stop > LANES ? stop - LANES : 0;
        memset(x, 0, cols * sizeof(pair));
        for (int row = first; row < stop; row++) LANE(real, x[row].re, row - first) = 1;
        for (int k = stop - 1; k >= 0; k--)
            OWN(reflect)(x + k, OWN(row)(qr, k) + 2 * (size_t)k, qr->cols - k, 0);
        for (int row = first; row < stop; row++) {
            const real *source = (real *)x + row - first;
            real *target = OWN(row)(qr, row);
            for (size_t i = 0; i < 2 * cols; i++) target[i] = source[i * LANES];
        }
    }
}

static const kernels OWN(all) = {OWN(load), OWN(step), OWN(write_factor), OWN(write_basis)};
