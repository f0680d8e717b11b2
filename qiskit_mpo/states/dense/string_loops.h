/* The loops for one type `real` and one size of vectors. See paulis.h. */

/* What a Pauli string does within a vector: the lane that each one takes, and its sign. The arrays
 * are read as real numbers, so `x` and `z` have one more bit at the low end. */
TARGET static INLINE void TYPED(within_vector)(uint64_t x, uint64_t z, choice *partner, vec *sign) {
    for (int k = 0; k < LANES; k++) {
        LANE(whole, *partner, k) = (k ^ x) % LANES;
        LANE(real, *sign, k) = odd(k & z) ? -1 : 1;
    }
}

TARGET static double TYPED(overlap)(const void *ket, const void *bra, uint64_t size, uint64_t x,
                                  uint64_t z, int imaginary) {
    const vec *entries = ket, *others = bra;
    const real signs[2] = {1, -1};
    const uint64_t count = 2 * size / LANES;
    double total = 0;
    choice partner;
    vec sign;
    x = 2 * x + imaginary, z = 2 * z + imaginary;
    TYPED(within_vector)(x, z, &partner, &sign);
    x /= LANES, z /= LANES;
    /* In one array two partners give the same product, so one will do. Short sums keep digits. */
    const uint64_t apart = ket == bra ? x & ~(uint64_t)3 : 0, skipped = apart & -apart;
    const vec one = sign * signs[z & 1], two = sign * signs[z >> 1 & 1], three = one * signs[z >> 1 & 1];
    for (uint64_t k = 0; k < count;) {
        vec sums[4] = {0};
        for (int n = 0; n < 256 && k < count; n++, k = next_without(k, skipped | 3)) {
            const real block_sign = signs[odd(k & z)];
            UNROLLED for (int j = 0; j < 4; j++) {
                const vec other = others[(k + j) ^ x];
                sums[j] += block_sign * entries[k + j] * TYPED(pick)(other, other, partner);
            }
        }
        vec sum = sums[0] * sign + sums[1] * one + sums[2] * two + sums[3] * three;
        for (int lane = 0; lane < LANES; lane++) total += LANE(real, sum, lane);
    }
    return signs[imaginary] * (skipped ? 2 * total : total);
}

TARGET static void TYPED(add_string)(void *target, const void *source, uint64_t size, uint64_t x,
                                   uint64_t z, int imaginary, double factor) {
    vec *out = target, sign;
    const vec *entries = source;
    choice partner;
    x = 2 * x + imaginary, z = 2 * z + imaginary;
    TYPED(within_vector)(x, z, &partner, &sign);
    x /= LANES, z /= LANES;
    const vec factors[2] = {sign * (real)factor, sign * (real)-factor};
    for (uint64_t k = 0; k < 2 * size / LANES; k++)
        out[k] += factors[odd(k & z)] * TYPED(pick)(entries[k ^ x], entries[k ^ x], partner);
}

static const kernels TYPED(all) = {TYPED(overlap), TYPED(add_string)};
