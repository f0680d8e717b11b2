/* The product for one type `real` and one size of vectors. See gemm.h.
 *
 * A panel is SPAN vectors' width of the right factor, in three planes: the real parts, the imaginary
 * parts and their sums. All strides count real numbers. */

/* The sums of a tile fill three quarters of the registers, of which only AVX2 has 16 and not 32. */
#define TILE_ROWS (BYTES == 32 ? 4 : 8)
#define STRIP (TILE_ROWS * DEPTH)
#define PLANE (DEPTH * SPAN)
#define PANELS (BLOCK_BYTES / (SPAN * (int)sizeof(vec)))

/* Lane k takes start + k / 2 · two + k % 2 · one from two vectors laid end to end. */
TARGET static INLINE vec TYPED(shuffled)(vec a, vec b, const int start, const int two, const int one) {
    choice which;
    UNROLLED for (int k = 0; k < LANES; k++) LANE(whole, which, k) = start + k / 2 * two + k % 2 * one;
    return TYPED(pick)(a, b, which);
}

#define EVEN(a, b) TYPED(shuffled)(a, b, 0, 4, 2)
#define ODD(a, b) TYPED(shuffled)(a, b, 1, 4, 2)
#define ZIP_LOW(a, b) TYPED(shuffled)(a, b, 0, 1, LANES)
#define ZIP_HIGH(a, b) TYPED(shuffled)(a, b, LANES > 1 ? LANES / 2 : 1, 1, LANES)

TARGET static INLINE void TYPED(put)(vec *planes, vec re, vec im) {
    planes[0] = re, planes[PLANE] = im, planes[2 * PLANE] = re + im;
}

/* Fill one vector's width of a panel number by number, and with zeros beyond `cols`. */
TARGET static void TYPED(pack_edge)(vec *panel, const real *source, size_t down, size_t across,
                                  int depth, int cols) {
    const vec zero = {0};
    for (int k = 0; k < depth; k++) TYPED(put)(panel + k * SPAN, zero, zero);
    for (int j = 0; j < cols; j++)
        for (int k = 0; k < depth; k++) {
            const real *number = source + k * down + j * across;
            LANE(real, panel[k * SPAN], j) = number[0];
            LANE(real, panel[k * SPAN + PLANE], j) = number[1];
            LANE(real, panel[k * SPAN + 2 * PLANE], j) = number[0] + number[1];
        }
}

/* The same from `depth` rows, of which the first `whole_rows` may be read for a whole vector. */
TARGET static void TYPED(pack)(vec *panel, const real *source, size_t stride, int depth, int cols,
                             int whole_rows) {
    ptrdiff_t k = 0;
    for (; k < whole_rows; k++, source += stride) {
        const vec low = ((const vec *)source)[0], high = ((const vec *)source)[1];
        PREFETCH(source + 16 * sizeof(double) / sizeof(real));
        TYPED(put)(panel + k * SPAN, EVEN(low, high), ODD(low, high));
    }
    if (k < depth) TYPED(pack_edge)(panel + k * SPAN, source, stride, 2, depth - k, cols);
}

/* The same from `cols` rows of `depth` numbers. Repeated zips transpose a square of real numbers. */
TARGET static void TYPED(pack_transposed)(vec *panel, const real *source, size_t stride, int depth,
                                        int cols) {
    ptrdiff_t k = 0;
    for (; LANES > 1 && k + LANES / 2 <= depth; k += LANES / 2, source += LANES) {
        vec square[LANES], zipped[LANES + 1];
        UNROLLED for (int j = 0; j < LANES; j++)
            square[j] = *(const vec *)(source + lesser(j, cols - 1) * stride);
        UNROLLED for (int round = 1; round < LANES; round *= 2) {
            UNROLLED for (int j = 0; j < LANES / 2; j++) {
                zipped[2 * j] = ZIP_LOW(square[j], square[j + LANES / 2]);
                zipped[2 * j + 1] = ZIP_HIGH(square[j], square[j + LANES / 2]);
            }
            UNROLLED for (int j = 0; j < LANES; j++) square[j] = zipped[j];
        }
        UNROLLED for (int j = 0; j < LANES / 2; j++)
            TYPED(put)(panel + (k + j) * SPAN, square[2 * j], square[2 * j + 1]);
    }
    if (k < depth) TYPED(pack_edge)(panel + k * SPAN, source, 2, stride, depth - k, cols);
}

/* Part the rows of a strip of the left factor into the same three planes. */
TARGET static INLINE void TYPED(pack_strip)(real *strip, const real *left, size_t stride, int rows,
                                          int depth) {
    for (int i = 0; i < TILE_ROWS; i++, strip += DEPTH, left += i < rows ? stride : 0) {
        ptrdiff_t k = 0;
        for (; k + LANES <= depth; k += LANES) {
            const vec low = *(const vec *)(left + 2 * k), high = *(const vec *)(left + 2 * k + LANES);
            const vec re = EVEN(low, high), im = ODD(low, high);
            PREFETCH(left + 2 * k + TILE_ROWS * stride);
            *(vec *)(strip + k) = re, *(vec *)(strip + STRIP + k) = im;
            *(vec *)(strip + 2 * STRIP + k) = re + im;
        }
        for (; k < depth; k++) {
            strip[k] = left[2 * k], strip[STRIP + k] = left[2 * k + 1];
            strip[2 * STRIP + k] = left[2 * k] + left[2 * k + 1];
        }
    }
}

/* Write one vector's width of complex numbers, or the first `count` of them, or add them there. */
TARGET static INLINE void TYPED(store)(real *out, vec re, vec im, int count, int adds) {
    vec both[2] = {ZIP_LOW(re, im), ZIP_HIGH(re, im)}, *target = (vec *)out;
    if (count >= LANES) {
        if (adds) both[0] += target[0], both[1] += target[1];
        target[0] = both[0], target[1] = both[1];
    } else {
        for (int k = 0; k < 2 * count; k++) out[k] = LANE(real, both, k) + (adds ? out[k] : 0);
    }
}

/* A strip times `span` vectors of a panel. The sums of one real product stay in registers. */
TARGET static INLINE void TYPED(tile)(const int span, real *out, const real *strip, const vec *panel,
                                    const tile_shape *shape) {
    ALIGNED vec parts[3][TILE_ROWS][SPAN];
    const vec zero = {0};
    const size_t depth = shape->depth;
    for (int part = 0; part < shape->planes; part++, strip += STRIP, panel += PLANE) {
        vec sums[TILE_ROWS][SPAN];
        UNROLLED for (int i = 0; i < TILE_ROWS * span; i++) sums[i / span][i % span] = zero;
        /* Python's -fwrapv would make an int index cost more than the products do. */
        TWICE for (size_t k = 0; k < depth; k++) {
            vec row[SPAN];
            UNROLLED for (int h = 0; h < span; h++) row[h] = panel[k * SPAN + h];
            UNROLLED for (int i = 0; i < TILE_ROWS; i++)
                UNROLLED for (int h = 0; h < span; h++) {
                    vec sum = sums[i][h] + strip[i * DEPTH + k] * row[h];
                    /* Left to itself, GCC reorders these until some sums live on the stack. */
                    HOLD(sum);
                    sums[i][h] = sum;
                }
        }
        UNROLLED for (int i = 0; i < TILE_ROWS; i++)
            UNROLLED for (int h = 0; h < span; h++) parts[part][i][h] = sums[i][h];
    }
    const int cols = shape->cols, adds = shape->adds, is_real = shape->planes == 1;
    for (int i = 0; i < shape->rows; i++, out += shape->stride)
        UNROLLED for (int h = 0; h < span; h++) {
            vec re = parts[0][i][h], im = zero;
            if (!is_real) im = parts[2][i][h] - re - parts[1][i][h], re -= parts[1][i][h];
            PREFETCH(out + TILE_ROWS * shape->stride + 2 * h * LANES);
            TYPED(store)(out + 2 * h * LANES, re, im, h < span - 1 ? LANES : cols - h * LANES, adds);
        }
}

/* Inlined into the loops around it, a tile would run out of registers. */
TARGET APART static void TYPED(any_tile)(real *out, const real *strip, const vec *panel,
                                       const tile_shape *shape) {
    const int span = (shape->cols - 1) / LANES + 1;
    if (span == SPAN) TYPED(tile)(SPAN, out, strip, panel, shape);
    else if (span == 1) TYPED(tile)(1, out, strip, panel, shape);
    else TYPED(tile)(2, out, strip, panel, shape);
}

/* The part of a product that takes `depth` rows from `from` on, and `cols` columns from `first` on,
 * of the right factor. */
TARGET static void TYPED(block)(const product_task *task, int from, int depth, int first, int cols) {
    ALIGNED vec panels[3 * PLANE * PANELS];
    ALIGNED real strip[3 * STRIP];
    const size_t wide = 2 * (size_t)task->cols, deep = 2 * (size_t)task->inner;
    const real *left = (const real *)task->left + 2 * from, *right = task->right;
    real *out = (real *)task->out + 2 * first;
    for (int h = 0; h * LANES < cols; h++) {
        const int col = first + h * LANES, count = lesser(task->cols - col, LANES);
        vec *target = panels + h / SPAN * 3 * PLANE + h % SPAN;
        if (task->transposed) {
            TYPED(pack_transposed)(target, right + col * deep + 2 * from, deep, depth, count);
        } else {
            /* A vector may run on into the next rows, but not past the end of the matrix. */
            const int last_rows = count == LANES ? 0 : (LANES - count - 1) / task->cols + 1;
            const int safe = lesser(task->inner - last_rows - from, depth);
            TYPED(pack)(target, right + from * wide + 2 * col, wide, depth, count, safe);
        }
    }
    tile_shape shape = {wide, 0, 0, depth, task->is_real ? 1 : 3, from > 0};
    for (int i = 0; i < task->rows; i += TILE_ROWS) {
        shape.rows = lesser(task->rows - i, TILE_ROWS);
        TYPED(pack_strip)(strip, left + i * deep, deep, shape.rows, depth);
        for (int j = 0; j < cols; j += SPAN * LANES) {
            shape.cols = lesser(cols - j, SPAN * LANES);
            TYPED(any_tile)(out + i * wide + 2 * j, strip, panels + j / (SPAN * LANES) * 3 * PLANE, &shape);
        }
    }
}

TARGET static void TYPED(multiply)(const product_task *task) {
    const int width = even_part(task->cols, PANELS * SPAN * LANES, SPAN * LANES);
    const int depth = even_part(task->inner, DEPTH, 16);
    for (int first = 0; first < task->cols; first += width)
        for (int from = 0; from < task->inner; from += depth)
            TYPED(block)(task, from, lesser(task->inner - from, depth), first,
                       lesser(task->cols - first, width));
}

/* Add `count` rows of `length` real numbers, each times a complex weight, to `out`. */
TARGET static void TYPED(add_rows)(real *out, const real **rows, const real *weights, size_t count,
                                 size_t length) {
    const vec zero = {0};
    vec signs;
    size_t j = 0;
    for (int k = 0; k < LANES; k++) LANE(real, signs, k) = k % 2 ? 1 : -1;
    for (; LANES > 1 && j + MIXED_SPAN * LANES <= length; j += MIXED_SPAN * LANES) {
        vec *target = (vec *)(out + j), straight[MIXED_SPAN], crossed[MIXED_SPAN];
        UNROLLED for (int h = 0; h < MIXED_SPAN; h++) straight[h] = target[h], crossed[h] = zero;
        for (size_t k = 0; k < count; k++)
            UNROLLED for (int h = 0; h < MIXED_SPAN; h++) {
                vec entries = ((const vec *)(rows[k] + j))[h];
                HOLD(entries);
                straight[h] += weights[2 * k] * entries, crossed[h] += weights[2 * k + 1] * entries;
            }
        UNROLLED for (int h = 0; h < MIXED_SPAN; h++)
            target[h] = straight[h] + signs * TYPED(shuffled)(crossed[h], zero, 1, 2, -1);
    }
    for (size_t k = 0; k < count; k++)
        for (size_t i = j; i < length; i += 2) {
            out[i] += weights[2 * k] * rows[k][i] - weights[2 * k + 1] * rows[k][i + 1];
            out[i + 1] += weights[2 * k] * rows[k][i + 1] + weights[2 * k + 1] * rows[k][i];
        }
}

TARGET static void TYPED(mix)(const product_task *task) {
    const size_t wide = 2 * (size_t)task->cols, inner = task->inner;
    const real *entry = task->left, *rows[MIXED_ROWS];
    real *out = task->out, weights[2 * MIXED_ROWS];
    for (int i = 0; i < task->rows; i++, out += wide) {
        memset(out, 0, wide * sizeof(real));
        for (size_t k = 0, count = 0; k < inner; k++, entry += 2) {
            rows[count] = (const real *)task->right + k * wide;
            weights[2 * count] = entry[0], weights[2 * count + 1] = entry[1];
            count += entry[0] != 0 || entry[1] != 0;
            if (count == MIXED_ROWS || k + 1 == inner)
                TYPED(add_rows)(out, rows, weights, count, wide), count = 0;
        }
    }
}

static const kernels TYPED(all) = {TYPED(multiply), TYPED(mix)};

#undef EVEN
#undef ODD
#undef ZIP_LOW
#undef ZIP_HIGH
