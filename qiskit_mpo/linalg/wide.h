/* The product of gemm.h for AVX-512. With its masks and its 32 registers all three real products run
 * at once, and only the right factor is copied. On small matrices that is up to twice as fast. */
#ifndef QISKIT_MPO_WIDE_H
#define QISKIT_MPO_WIDE_H

#include "gemm.h"

#ifdef WITH_X86_VECTORS
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f")))
/* The mask of the first `count` lanes. */
#define FIRST(count) ((count) <= 0 ? 0 : (1 << lesser(count, LANES)) - 1)

/* A panel of this depth fits the first-level cache, and this many rows beside it the second. */
enum { WIDE_DEPTH = 128, HEIGHT = 256 };

/* What all tiles of one panel share. `masks` has the lanes to write, for each vector of a row. */
typedef struct {
    size_t out_stride, left_stride;
    int depth, adds;
    unsigned masks[4];
} wide_shape;

#define real double
#define whole int64_t
#define vec __m512d
#define BROADCAST "vbroadcastsd"
#define V(name) _mm512_##name##_pd
#define TYPED(name) wide_##name##_double
#include "wide_loops.h"

#define real float
#define whole int32_t
#define vec __m512
#define BROADCAST "vbroadcastss"
#define V(name) _mm512_##name##_ps
#define TYPED(name) wide_##name##_float
#include "wide_loops.h"
#else
#define wide_gemm_double(...) ((void)0)
#define wide_gemm_float(...) ((void)0)
#endif

#endif
