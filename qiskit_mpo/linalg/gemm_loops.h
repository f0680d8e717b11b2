/* The product for one type `real`. V names its intrinsics, and OWN its functions. See gemm.h.
 *
 * A panel holds two vectors' width of the right factor: for each row, the real and the imaginary
 * parts of the first half, then those of the second. All strides count real numbers. */

/* Picks from two vectors laid end to end: lane k takes start + k / 2 · two + k % 2 · one. */
TARGET static INLINE __m512i OWN(lanes)(const int start, const int two, const int one) {
    whole which[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) which[k] = start + k / 2 * two + k % 2 * one;
    return _mm512_loadu_si512(which);
}

#define EVEN(a, b) V(permutex2var)(a, OWN(lanes)(0, 4, 2), b)
#define ODD(a, b) V(permutex2var)(a, OWN(lanes)(1, 4, 2), b)
#define ZIP_LOW(a, b) V(permutex2var)(a, OWN(lanes)(0, 1, LANES), b)
#define ZIP_HIGH(a, b) V(permutex2var)(a, OWN(lanes)(LANES / 2, 1, LANES), b)

/* Fill one half of a panel from `depth` rows of up to LANES numbers. */
TARGET static void OWN(pack)(vec *half, const real *source, size_t stride, int depth, int cols) {
    for (int k = 0; k < depth; k++, source += stride, half += 4) {
        const vec low = V(maskz_loadu)(FIRST(2 * cols), source);
        const vec high = V(maskz_loadu)(FIRST(2 * cols - LANES), source + LANES);
        half[0] = EVEN(low, high), half[1] = ODD(low, high);
    }
}

/* The same from `cols` rows of `depth` numbers. Repeated zips transpose a square of real numbers. */
TARGET static void OWN(pack_transposed)(vec *half, const real *source, size_t stride, int depth,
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

/* Rows of the left factor times one or both halves of a panel. The 24 sums stay in registers. */
TARGET static INLINE void OWN(strip)(const int halves, real *out, size_t out_stride,
                                     const real *left, size_t left_stride, const vec *panel,
                                     int rows, int depth, int cols, int adds) {
    const int height = 8 / halves;
    for (int top = 0; top < rows; top += height) {
        vec reals[8], imags[8], sums[8];
        const real *lines[8];
        UNROLLED for (int i = 0; i < 8; i++) {
            reals[i] = imags[i] = sums[i] = V(setzero)();
            lines[i] = left + LESSER(top + i, rows - 1) * left_stride;
        }
        for (size_t k = 0; k < (size_t)depth; k++)
            UNROLLED for (int i = 0; i < 8; i++) {
                const real *a = lines[i / halves] + 2 * k;
                const vec *b = panel + 4 * k + i % halves * 2, re = V(set1)(a[0]), im = V(set1)(a[1]);
                reals[i] = V(fmadd)(re, b[0], reals[i]);
                imags[i] = V(fmadd)(im, b[1], imags[i]);
                sums[i] = V(fmadd)(re + im, b[0] + b[1], sums[i]);
            }
        UNROLLED for (int i = 0; i < 8; i++) {
            if (top + i / halves >= rows) break;
            const int count = 2 * (cols - i % halves * LANES);
            real *target = out + (top + i / halves) * out_stride + i % halves * 2 * LANES;
            const vec re = reals[i] - imags[i], im = sums[i] - reals[i] - imags[i];
            vec low = ZIP_LOW(re, im), high = ZIP_HIGH(re, im);
            if (adds) {
                low += V(maskz_loadu)(FIRST(count), target);
                high += V(maskz_loadu)(FIRST(count - LANES), target + LANES);
            }
            V(mask_storeu)(target, FIRST(count), low);
            V(mask_storeu)(target + LANES, FIRST(count - LANES), high);
        }
    }
}

/* out (rows, cols) = left (rows, inner) · right, which is (inner, cols) or else `transposed`. */
TARGET static void OWN(wide_gemm)(real *out, const real *left, const real *right, int rows,
                                  int inner, int cols, int transposed) {
    vec panel[4 * DEPTH];
    const size_t wide = 2 * (size_t)cols, deep = 2 * (size_t)inner;
    const int height = even_part(rows, HEIGHT), depth = even_part(inner, DEPTH);
    for (int i = 0; i < rows; i += height)
        for (int k = 0; k < inner; k += depth)
            for (int j = 0; j < cols; j += 2 * LANES) {
                const int m = LESSER(rows - i, height), d = LESSER(inner - k, depth);
                const int n = LESSER(cols - j, 2 * LANES);
                real *target = out + i * wide + 2 * (size_t)j;
                const real *lines = left + i * deep + 2 * (size_t)k;
                for (int h = 0; h < n; h += LANES) {
                    vec *half = panel + 2 * h / LANES;
                    const size_t col = j + h, row = k;
                    if (transposed)
                        OWN(pack_transposed)(half, right + col * deep + 2 * row, deep, d, n - h);
                    else
                        OWN(pack)(half, right + row * wide + 2 * col, wide, d, n - h);
                }
                if (n > LANES)
                    OWN(strip)(2, target, wide, lines, deep, panel, m, d, n, k > 0);
                else
                    OWN(strip)(1, target, wide, lines, deep, panel, m, d, n, k > 0);
            }
}

#undef real
#undef whole
#undef vec
#undef V
#undef OWN
