/* Complex matrix products for CPUs with AVX-512, in three real products instead of BLAS's four:
 *
 *     re = ar·br − ai·bi        im = (ar + ai)·(br + bi) − ar·br − ai·bi
 *
 * Each term is still right to a rounding of |a|·|b|.
 * Only the right factor is copied, a panel at a time, so thin matrices run at full rate. */
#ifndef QISKIT_MPO_GEMM_H
#define QISKIT_MPO_GEMM_H

#include <stddef.h>
#include <stdint.h>

#include "cpu.h"

#ifdef WITH_X86_VECTORS
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f")))
#define APART __attribute__((noinline))
#define LANES ((int)(sizeof(vec) / sizeof(real)))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
/* The mask of the first `count` lanes. */
#define FIRST(count) ((count) <= 0 ? 0 : (1 << LESSER(count, LANES)) - 1)

/* A panel of this depth fits the first-level cache, and this many rows beside it the second. */
enum { DEPTH = 128, HEIGHT = 256 };

/* What all tiles of one panel share. `masks` has the lanes to write, for each vector of a row. */
typedef struct {
    size_t out_stride, left_stride;
    int depth, adds;
    unsigned masks[4];
} tile_shape;

/* The size of nearly equal parts of `total`, a multiple of 8 and at most `most`. */
static inline int even_part(int total, int most) {
    return total <= most ? total : ((total - 1) / ((total - 1) / most + 1) / 8 + 1) * 8;
}

#define real double
#define whole int64_t
#define vec __m512d
#define BROADCAST "vbroadcastsd"
#define V(name) _mm512_##name##_pd
#define OWN(name) name##_double
#include "gemm_loops.h"

#define real float
#define whole int32_t
#define vec __m512
#define BROADCAST "vbroadcastss"
#define V(name) _mm512_##name##_ps
#define OWN(name) name##_float
#include "gemm_loops.h"
#else
#define wide_gemm_double(...) ((void)0)
#define wide_gemm_float(...) ((void)0)
#endif

#endif
