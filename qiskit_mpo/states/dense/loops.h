/* The loops for one type `real` and one size of vectors. See tiles.h. */

#define LANE_BITS ((LANES > 1) + (LANES > 2) + (LANES > 4) + (LANES > 8))
/* A tile lies scattered in its array, so each vector is fetched this many before its turn. */
#define AHEAD 32

TARGET static INLINE pair TYPED(times)(pair a, pair b) {
    return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* A term's factor in the lanes that it wants, and 1 in the others. */
TARGET static pair TYPED(in_lanes)(const term *t) {
    pair factor;
    for (int k = 0; k < LANES; k++) {
        const int wanted = ((k & t->mask) ^ t->value) % LANES == 0;
        LANE(real, factor.re, k) = wanted ? (real)t->re : 1;
        LANE(real, factor.im, k) = wanted ? (real)t->im : 0;
    }
    return factor;
}

/* Swap the bit of the lanes' index that has the value `bit` with the vectors' that has `stride`. */
TARGET static INLINE void TYPED(swap_bits)(vec *tile, size_t count, const int bit, size_t stride) {
    choice low, high;
    UNROLLED for (int k = 0; k < LANES; k++) {
        LANE(whole, low, k) = k & bit ? LANES + k - bit : k;
        LANE(whole, high, k) = LANE(whole, low, k) + bit;
    }
    for (size_t k = 0; k < count; k = next_without(k, stride)) {
        const vec a = tile[k], b = tile[k + stride];
        tile[k] = TYPED(pick)(a, b, low);
        tile[k + stride] = TYPED(pick)(a, b, high);
    }
}

/* A shuffle that is known when compiling takes one instruction; on AVX2 any other takes many. */
TARGET static void TYPED(exchange)(vec *tile, size_t count, int lane_bit, size_t stride) {
    UNROLLED for (int known = 0; known < LANE_BITS; known++)
        if (known == lane_bit) TYPED(swap_bits)(tile, count, 1 << known, stride);
}

/* Where each row of a matrix lies among the vectors. The last place has all of the matrix's bits. */
TARGET static void TYPED(find_places)(const tile_step *step, size_t *places) {
    places[0] = 0;
    for (int bit = 0; bit < step->count; bit++)
        for (int k = 0; k < 1 << bit; k++)
            places[k + (1 << bit)] = places[k] + ((size_t)1 << (step->bits[bit] - LANE_BITS));
}

#define TWO_ROWS(row, size, LOOP)                                                  \
    {                                                                              \
        const real *upper = matrix + 2 * (row) * (size), *lower = upper + 2 * (size); \
        pair a = {0}, b = {0};                                                     \
        LOOP for (int col = 0; col < (size); col++) {                              \
            a.re += upper[2 * col] * in[col].re;                                   \
            a.im += upper[2 * col] * in[col].im;                                   \
            b.re += lower[2 * col] * in[col].re;                                   \
            b.im += lower[2 * col] * in[col].im;                                   \
            a.re -= upper[2 * col + 1] * in[col].im;                               \
            a.im += upper[2 * col + 1] * in[col].re;                               \
            b.re -= lower[2 * col + 1] * in[col].im;                               \
            b.im += lower[2 * col + 1] * in[col].re;                               \
        }                                                                          \
        tile[k + places[row]] = a;                                                 \
        tile[k + places[(row) + 1]] = b;                                           \
    }

#define MULTIPLY(size, most, LOOP)                                                 \
    for (size_t k = 0; k < count; k = next_without(k, places[(size) - 1])) {       \
        pair in[most];                                                             \
        LOOP for (int col = 0; col < (size); col++) in[col] = tile[k + places[col]]; \
        LOOP for (int row = 0; row < (size); row += 2) TWO_ROWS(row, size, LOOP)   \
    }

/* A matrix on two bits, column by column. Eight sums at once hide the latency of each, and with one
 * input and one factor they fit the registers of AVX2. */
TARGET static void TYPED(multiply_four)(pair *tile, size_t count, const double *matrix,
                                      const size_t *places) {
    const vec zero = {0};
    const size_t at[4] = {0, places[1], places[2], places[3]};
    ALIGNED vec factors[32];
    for (int k = 0; k < 32; k++) factors[k] = zero + (real)matrix[k];
    for (size_t k = 0; k < count; k = next_without(k, at[3])) {
        pair out[4];
        UNROLLED for (int col = 0; col < 4; col++) {
            pair in = tile[k + at[col]];
            HOLD(in.re);
            HOLD(in.im);
            UNROLLED for (int row = 0; row < 4; row++) {
                vec re = factors[8 * row + 2 * col];
                HOLD(re);
                if (col) out[row].re += re * in.re, out[row].im += re * in.im;
                else out[row] = (pair){re * in.re, re * in.im};
            }
            UNROLLED for (int row = 0; row < 4; row++) {
                vec im = factors[8 * row + 2 * col + 1];
                HOLD(im);
                out[row].re -= im * in.im, out[row].im += im * in.re;
            }
        }
        UNROLLED for (int row = 0; row < 4; row++) tile[k + at[row]] = out[row];
    }
}

TARGET static void TYPED(multiply)(pair *tile, size_t count, const tile_step *step) {
    const int size = 1 << step->count;
    size_t places[64];
    real matrix[2 * 64 * 64];
    TYPED(find_places)(step, places);
    if (size == 4) {
        TYPED(multiply_four)(tile, count, step->matrix, places);
        return;
    }
    for (int k = 0; k < 2 * size * size; k++) matrix[k] = (real)step->matrix[k];
    if (size == 2) MULTIPLY(2, 2, UNROLLED)
    else MULTIPLY(size, 64, )
}

TARGET static void TYPED(phase)(pair *tile, int bits, const term *t, uint64_t outer) {
    const size_t count = (size_t)1 << (bits - LANE_BITS);
    const size_t mask = (t->mask >> LANE_BITS) % count, value = (t->value >> LANE_BITS) % count;
    if ((outer & t->mask >> bits) != t->value >> bits) return;
    const pair factor = TYPED(in_lanes)(t);
    for (size_t k = 0; k < count; k = next_without(k, mask))
        tile[k + value] = TYPED(times)(tile[k + value], factor);
}

/* Multiply 2^bits vectors by `all`, by `single[j]` for each bit j that is 1, and by `both[i][j]`
 * for each two. Fixing the top bit turns its pairs into singles, so this costs three products for
 * each vector, however many terms there were. */
TARGET static void TYPED(descend)(pair *tile, int bits, const pair *all, const pair *single,
                                const real (*both)[MOST_TILE_BITS][2]) {
    const vec zero = {0};
    pair lower[MOST_TILE_BITS];
    const int top = bits - 1;
    const pair with_top = TYPED(times)(*all, single[top]);
    for (int j = 0; j < top; j++)
        lower[j] = TYPED(times)(single[j], (pair){zero + both[top][j][0], zero + both[top][j][1]});
    if (bits > 2) {
        TYPED(descend)(tile, top, all, single, both);
        TYPED(descend)(tile + ((size_t)1 << top), top, &with_top, lower, both);
        return;
    }
    tile[0] = TYPED(times)(tile[0], *all);
    tile[1] = TYPED(times)(tile[1], TYPED(times)(*all, single[0]));
    tile[2] = TYPED(times)(tile[2], with_top);
    tile[3] = TYPED(times)(tile[3], TYPED(times)(with_top, lower[0]));
}

TARGET static void TYPED(phases)(pair *tile, int bits, const tile_step *step, uint64_t outer) {
    const int vector_bits = bits - LANE_BITS;
    const vec zero = {0};
    /* The last one is for the terms that have no bit among the vectors. */
    pair single[MOST_TILE_BITS + 1];
    real both[MOST_TILE_BITS][MOST_TILE_BITS][2];
    for (int i = 0; i <= vector_bits; i++) {
        single[i] = (pair){zero + 1, zero};
        for (int j = 0; j < i && i < vector_bits; j++) both[i][j][0] = 1, both[i][j][1] = 0;
    }
    for (const term *t = step->terms; t < step->terms + step->count; t++) {
        if (~outer & t->mask >> bits) continue;
        const uint64_t mask = t->mask >> LANE_BITS;
        int low = 0, high;
        while (low < vector_bits && !(mask >> low & 1)) low++;
        for (high = low + 1; high < vector_bits && !(mask >> high & 1);) high++;
        if (high < vector_bits) {
            real *z = both[high][low], re = z[0];
            z[0] = (real)(re * t->re - z[1] * t->im);
            z[1] = (real)(re * t->im + z[1] * t->re);
        } else {
            single[low] = TYPED(times)(single[low], TYPED(in_lanes)(t));
        }
    }
    TYPED(descend)(tile, vector_bits, &single[vector_bits], single, both);
}

TARGET static void TYPED(run)(const tile_pass *pass, void *array, void *room, uint64_t outer) {
    pair *tile = room;
    const size_t count = (size_t)1 << (pass->bits - LANE_BITS);
    choice even, odds, front, back;
    for (int k = 0; k < LANES; k++) {
        LANE(whole, even, k) = 2 * k;
        LANE(whole, odds, k) = 2 * k + 1;
        LANE(whole, front, k) = k / 2 + k % 2 * LANES;
        LANE(whole, back, k) = (k + LANES) / 2 + (k + LANES) % 2 * LANES;
    }
    for (size_t k = 0; k < count; k++) {
        const vec *from = (vec *)((real *)array + 2 * pass->loads[k]);
        PREFETCH((real *)array + 2 * pass->loads[(k + AHEAD) & (count - 1)]);
        tile[k] = (pair){TYPED(pick)(from[0], from[1], even), TYPED(pick)(from[0], from[1], odds)};
    }
    for (const tile_step *step = pass->steps; step < pass->steps + pass->step_count; step++) {
        if (step->kind == MATRIX) TYPED(multiply)(tile, count, step);
        else if (step->kind == PHASE) TYPED(phase)(tile, pass->bits, step->terms, outer);
        else if (step->kind == PHASES) TYPED(phases)(tile, pass->bits, step, outer);
        else TYPED(exchange)(room, 2 * count, step->bits[0], (size_t)2 << (step->bits[1] - LANE_BITS));
    }
    for (size_t k = 0; k < count; k++) {
        vec *to = (vec *)((real *)array + 2 * pass->stores[k]);
        PREFETCH((real *)array + 2 * pass->stores[(k + AHEAD) & (count - 1)]);
        to[0] = TYPED(pick)(tile[k].re, tile[k].im, front);
        to[1] = TYPED(pick)(tile[k].re, tile[k].im, back);
    }
}

#ifdef IS_DOUBLE
#define MULTIPLY_REAL(size, most, LOOP)                                            \
    for (size_t k = 0; k < count; k = next_without(k, places[(size) - 1])) {       \
        vec in[most];                                                              \
        LOOP for (int col = 0; col < (size); col++) in[col] = tile[k + places[col]]; \
        for (int row = 0; row < (size); row += 4) {                                \
            const real *entries = step->matrix + row * (size);                     \
            vec out[4] = {0};                                                      \
            LOOP for (int col = 0; col < (size); col++)                            \
                UNROLLED for (int r = 0; r < 4; r++) out[r] += entries[r * (size) + col] * in[col]; \
            UNROLLED for (int r = 0; r < 4; r++) tile[k + places[row + r]] = out[r]; \
        }                                                                          \
    }

TARGET static void TYPED(run_real)(const tile_pass *pass, void *array, void *room, uint64_t outer) {
    vec *tile = room;
    const size_t count = (size_t)1 << (pass->bits - LANE_BITS);
    size_t places[64];
    for (size_t k = 0; k < count; k++) tile[k] = *(vec *)((real *)array + pass->loads[k]);
    for (const tile_step *step = pass->steps; step < pass->steps + pass->step_count; step++) {
        if (step->kind == EXCHANGE) {
            TYPED(exchange)(tile, count, step->bits[0], (size_t)1 << (step->bits[1] - LANE_BITS));
            continue;
        }
        const int size = 1 << step->count;
        TYPED(find_places)(step, places);
        if (size == 16) MULTIPLY_REAL(16, 16, UNROLLED)
        else MULTIPLY_REAL(size, 64, )
    }
    for (size_t k = 0; k < count; k++) *(vec *)((real *)array + pass->stores[k]) = tile[k];
}
#endif

static const kernels TYPED(all) = {
    LANE_BITS,
    TYPED(run),
#ifdef IS_DOUBLE
    TYPED(run_real),
#else
    NULL,
#endif
};
