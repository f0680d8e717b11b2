/* The loops for one type `real` and one size of vectors. See qr.h.
 *
 * A block holds LANES rows of the matrix, as `cols` pairs. */

/* Add to the four real sums that make up conj(v) · x. */
TARGET static INLINE void TYPED(accumulate)(vec *sums, const pair *x, const real *v) {
    vec re = x->re, im = x->im;
    HOLD(re);
    HOLD(im);
    sums[0] += v[0] * re, sums[1] += v[1] * im, sums[2] += v[0] * im, sums[3] += v[1] * re;
}

/* Subtract v times `along` from x, and add what is left to the weights. */
TARGET static INLINE vec TYPED(subtract)(pair *x, const real *v, pair along, vec weights) {
    const real a = v[0], b = v[1];
    const pair rest = {x->re - a * along.re + b * along.im, x->im - a * along.im - b * along.re};
    *x = rest;
    return weights + rest.re * rest.re + rest.im * rest.im;
}

/* Apply I − v·v† to every lane of `length` pairs. Returns the weights after the first pair.
 * Several sums side by side hide the latency of each. */
TARGET static INLINE vec TYPED(reflect)(pair *x, const real *v, size_t length) {
    vec even[4] = {0}, odd[4] = {0}, weights[3] = {0};
    size_t i = 0;
    for (; i + 1 < length; i += 2) {
        TYPED(accumulate)(even, x + i, v + 2 * i);
        TYPED(accumulate)(odd, x + i + 1, v + 2 * i + 2);
    }
    if (i < length) TYPED(accumulate)(even, x + i, v + 2 * i);
    const pair along = {(even[0] + odd[0]) + (even[1] + odd[1]),
                        (even[2] + odd[2]) - (even[3] + odd[3])};
    TYPED(subtract)(x, v, along, weights[0]);
    for (i = 1; i + 2 < length; i += 3)
        UNROLLED for (int j = 0; j < 3; j++)
            weights[j] = TYPED(subtract)(x + i + j, v + 2 * (i + j), along, weights[j]);
    for (; i < length; i++) weights[0] = TYPED(subtract)(x + i, v + 2 * i, along, weights[0]);
    return weights[0] + weights[1] + weights[2];
}

/* The same where all imaginary parts are 0. */
TARGET static INLINE vec TYPED(reflect_real)(pair *x, const real *v, size_t length) {
    vec sums[4] = {0}, weights[4] = {0};
    size_t i = 0;
    for (; i + 3 < length; i += 4)
        UNROLLED for (int j = 0; j < 4; j++) sums[j] += v[2 * (i + j)] * x[i + j].re;
    for (; i < length; i++) sums[0] += v[2 * i] * x[i].re;
    const vec along = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    x->re -= v[0] * along;
    for (i = 1; i + 3 < length; i += 4)
        UNROLLED for (int j = 0; j < 4; j++) {
            const vec rest = x[i + j].re -= v[2 * (i + j)] * along;
            weights[j] += rest * rest;
        }
    for (; i < length; i++) {
        const vec rest = x[i].re -= v[2 * i] * along;
        weights[0] += rest * rest;
    }
    return (weights[0] + weights[1]) + (weights[2] + weights[3]);
}

TARGET static INLINE vec TYPED(reflect_any)(const qr_state *qr, pair *x, const real *v, size_t length) {
    if (qr->is_real) return TYPED(reflect_real)(x, v, length);
    return TYPED(reflect)(x, v, length);
}

TARGET static INLINE pair *TYPED(block)(const qr_state *qr, int first) {
    return (pair *)qr->blocks + (size_t)(first / LANES) * qr->cols;
}

/* The real part of a row's first entry. The imaginary part, and all that follow, are LANES apart. */
TARGET static INLINE real *TYPED(lane)(const qr_state *qr, int row) {
    return (real *)TYPED(block)(qr, row) + row % LANES;
}

TARGET static INLINE real *TYPED(row)(const qr_state *qr, int row) {
    return (real *)qr->matrix + 2 * (size_t)row * qr->cols;
}

TARGET static INLINE void TYPED(keep_weights)(const qr_state *qr, int first, vec weights) {
    for (int j = 0; j < LANES; j++) qr->weights[first + j] = LANE(real, weights, j);
}

TARGET static void TYPED(load)(const qr_state *qr) {
    const size_t cols = qr->cols;
    for (int first = 0; first < qr->rows; first += LANES) {
        pair *x = TYPED(block)(qr, first);
        vec weights = {0};
        if (first + LANES > qr->rows) memset(x, 0, cols * sizeof(pair));
        for (int row = first; row < first + LANES && row < qr->rows; row++) {
            const real *source = TYPED(row)(qr, row);
            real *target = TYPED(lane)(qr, row);
            for (size_t i = 0; i < 2 * cols; i++) target[i * LANES] = source[i];
        }
        for (size_t i = 0; i < cols; i++) weights += x[i].re * x[i].re + x[i].im * x[i].im;
        TYPED(keep_weights)(qr, first, weights);
    }
}

TARGET static void TYPED(step)(const qr_state *qr, int k, int best) {
    real *here = TYPED(lane)(qr, k), *there = TYPED(lane)(qr, best), *v = TYPED(row)(qr, k);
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
        TYPED(keep_weights)(qr, first,
                          TYPED(reflect_any)(qr, TYPED(block)(qr, first) + k, v + start, qr->cols - k));
    here[start * LANES] = (real)-along_re, here[(start + 1) * LANES] = (real)-along_im;
}

TARGET static void TYPED(write_factor)(const qr_state *qr, int rank, const int *pivots,
                                     double *factor) {
    for (int row = 0; row < qr->rows; row++) {
        const real *source = TYPED(lane)(qr, row);
        double *target = factor + 2 * (size_t)pivots[row] * rank;
        for (size_t i = 0; i < 2 * (size_t)rank; i++) target[i] = source[i * LANES];
    }
}

/* The last rows come first, as a row needs only the reflectors up to its own. */
TARGET static void TYPED(write_basis)(const qr_state *qr, int rank) {
    const size_t cols = qr->cols;
    pair *x = (pair *)qr->blocks;
    for (int stop = rank; stop > 0; stop -= LANES) {
        const int first = stop > LANES ? stop - LANES : 0;
        memset(x, 0, cols * sizeof(pair));
        for (int row = first; row < stop; row++) LANE(real, x[row].re, row - first) = 1;
        for (int k = stop - 1; k >= 0; k--)
            TYPED(reflect_any)(qr, x + k, TYPED(row)(qr, k) + 2 * (size_t)k, qr->cols - k);
        for (int row = first; row < stop; row++) {
            const real *source = (real *)x + row - first;
            real *target = TYPED(row)(qr, row);
            for (size_t i = 0; i < 2 * cols; i++) target[i] = source[i * LANES];
        }
    }
}

static const kernels TYPED(all) = {TYPED(load), TYPED(step), TYPED(write_factor), TYPED(write_basis)};
