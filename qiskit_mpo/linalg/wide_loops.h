/* The product for one type `real`. V names its intrinsics, and TYPED its functions. See wide.h.
 *
 * A panel holds two vectors' width of the right factor: for each row, the real and the imaginary
 * parts of the first half, then those of the second. All strides count real numbers. */

/* Picks from two vectors laid end to end: lane k takes start + k / 2 · two + k % 2 · one. */
TARGET static INLINE __m512i TYPED(lanes)(const int start, const int two, const int one) {
    whole which[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) which[k] = start + k / 2 * two + k % 2 * one;
    return _mm512_loadu_si512(which);
}

/* A number in every lane, straight from memory. The compiler would go through a scalar register. */
TARGET static INLINE vec TYPED(spread)(const real *number) {
    vec all;
    __asm__(BROADCAST " %1, %0" : "=v"(all) : "m"(*number));
    return all;
}

#define EVEN(a, b) V(permutex2var)(a, TYPED(lanes)(0, 4, 2), b)
#define ODD(a, b) V(permutex2var)(a, TYPED(lanes)(1, 4, 2), b)
#define ZIP_LOW(a, b) V(permutex2var)(a, TYPED(lanes)(0, 1, LANES), b)
#define ZIP_HIGH(a, b) V(permutex2var)(a, TYPED(lanes)(LANES / 2, 1, LANES), b)

/* Fill one half of a panel from `depth` rows of up to LANES numbers. */
TARGET static void TYPED(pack)(vec *half, const real *source, size_t stride, int depth, int cols) {
    for (int k = 0; k < depth; k++, source += stride, half += 4) {
        const vec low = V(maskz_loadu)(FIRST(2 * cols), source);
        const vec high = V(maskz_loadu)(FIRST(2 * cols - LANES), source + LANES);
        /* The next panel lies beside this one. */
        __builtin_prefetch(source + 4 * LANES, 0, 2), __builtin_prefetch(source + 5 * LANES, 0, 2);
        half[0] = EVEN(low, high), half[1] = ODD(low, high);
    }
}

/* The same from `cols` rows of `depth` numbers. Repeated zips transpose a square of real numbers. */
TARGET static void TYPED(pack_transposed)(vec *half, const real *source, size_t stride, int depth,
                                        int cols) {
    for (int k = 0; k < depth; k += LANES / 2, source += LANES, half += 2 * LANES) {
        vec square[LANES], zipped[LANES];
        UNROLLED for (int j = 0; j < LANES; j++)
            square[j] = j < cols ? V(maskz_loadu)(FIRST(2 * (depth - k)), source + j * stride)
                                 : V(setzero)();
        UNROLLED for (int round = 1; round < LANES; round *= 2) {
            UNROLLED for (int j = 0; j < LANES / 2; j++) {
                zipped[2 * j] = ZIP_LOW(square[j], square[j + LANES / 2]);
                zipped[2 * j + 1] = ZIP_HIGH(square[j], square[j + LANES / 2]);
            }
            UNROLLED for (int j = 0; j < LANES; j++) square[j] = zipped[j];
        }
        UNROLLED for (int j = 0; j < LANES; j++) half[j / 2 * 4 + j % 2] = square[j];
    }
}

/* Up to 8 / `halves` rows of the left factor times a panel. The 24 sums stay in registers. */
TARGET static INLINE void TYPED(tile)(const int halves, real *out, const real *left, const vec *panel,
                                    int rows, const wide_shape *shape) {
    vec reals[8], imags[8], sums[8];
    const real *lines[8];
    UNROLLED for (int i = 0; i < 8; i++) {
        reals[i] = imags[i] = sums[i] = V(setzero)();
        lines[i] = left + lesser(i, rows - 1) * shape->left_stride;
    }
    if (shape->depth >= WIDE_DEPTH / 4)
        UNROLLED for (int i = 0; i < 16; i++)
            __builtin_prefetch(out + i / 2 / halves * shape->out_stride + i % (2 * halves) * LANES);
    for (size_t k = 0; k < 2 * (size_t)shape->depth; k += 2, panel += 4)
        UNROLLED for (int i = 0; i < 8; i += halves) {
            const real *a = lines[i / halves] + k;
            const vec re = TYPED(spread)(a), im = TYPED(spread)(a + 1);
            UNROLLED for (int h = 0; h < halves; h++) {
                reals[i + h] = V(fmadd)(re, panel[2 * h], reals[i + h]);
                imags[i + h] = V(fmadd)(im, panel[2 * h + 1], imags[i + h]);
            }
            UNROLLED for (int h = 0; h < halves; h++)
                sums[i + h] = V(fmadd)(re + im, panel[2 * h] + panel[2 * h + 1], sums[i + h]);
        }
    UNROLLED for (int i = 0; i < 8; i++) {
        if (i / halves >= rows) break;
        const unsigned *masks = shape->masks + i % halves * 2;
        real *target = out + i / halves * shape->out_stride + i % halves * 2 * LANES;
        const vec re = reals[i] - imags[i], im = sums[i] - reals[i] - imags[i];
        vec low = ZIP_LOW(re, im), high = ZIP_HIGH(re, im);
        if (shape->adds) {
            low += V(maskz_loadu)(masks[0], target);
            high += V(maskz_loadu)(masks[1], target + LANES);
        }
        V(mask_storeu)(target, masks[0], low);
        V(mask_storeu)(target + LANES, masks[1], high);
    }
}

/* Inlined into the loops around them, these would run out of registers. */
TARGET APART static void TYPED(flat_tile)(real *out, const real *left, const vec *panel, int rows,
                                        const wide_shape *shape) {
    TYPED(tile)(2, out, left, panel, rows, shape);
}

TARGET APART static void TYPED(tall_tile)(real *out, const real *left, const vec *panel, int rows,
                                        const wide_shape *shape) {
    TYPED(tile)(1, out, left, panel, rows, shape);
}

/* out (rows, cols) = left (rows, inner) · right, which is (inner, cols) or else `transposed`. */
TARGET static void TYPED(gemm)(real *out, const real *left, const real *right, int rows,
                                  int inner, int cols, int transposed) {
    vec panel[4 * WIDE_DEPTH];
    const size_t wide = 2 * (size_t)cols, deep = 2 * (size_t)inner;
    const int height = even_part(rows, HEIGHT, 8), depth = even_part(inner, WIDE_DEPTH, 8);
    for (int i = 0; i < rows; i += height)
        for (int k = 0; k < inner; k += depth)
            for (int j = 0; j < cols; j += 2 * LANES) {
                const int m = lesser(rows - i, height), d = lesser(inner - k, depth);
                const int n = lesser(cols - j, 2 * LANES);
                real *target = out + i * wide + 2 * (size_t)j;
                const real *lines = left + i * deep + 2 * (size_t)k;
                for (int h = 0; h < n; h += LANES) {
                    vec *half = panel + 2 * h / LANES;
                    const size_t col = j + h, row = k;
                    if (transposed)
                        TYPED(pack_transposed)(half, right + col * deep + 2 * row, deep, d, n - h);
                    else
                        TYPED(pack)(half, right + row * wide + 2 * col, wide, d, n - h);
                }
                wide_shape shape = {wide, deep, d, k > 0, {0}};
                for (int h = 0; h < 4; h++) shape.masks[h] = FIRST(2 * n - h * LANES);
                for (int top = 0; top < m; top += n > LANES ? 4 : 8)
                    (n > LANES ? TYPED(flat_tile) : TYPED(tall_tile))(
                        target + top * wide, lines + top * deep, panel, m - top, &shape);
            }
}

#undef BROADCAST
#undef real
#undef whole
#undef vec
#undef V
#undef TYPED
