/* Compiles the file LOOPS once for each precision and each width of the CPU's vectors.
 *
 * It finds the types of lanes.h, marks its functions TARGET and names them through TYPED. It ends
 * by defining TYPED(all), of the includer's type `kernels`. */
#include <stddef.h>
#include <stdint.h>

#include "cpu.h"

#if defined(__GNUC__)
#define BYTES 16
#else
#define BYTES 0
#endif

#define LANES ((int)(sizeof(vec) / sizeof(real)))
#define LANE(type, v, lane) (((type *)&(v))[lane])

/* The next index after `index` that has no bit of `mask`. */
static inline size_t next_without(size_t index, size_t mask) { return ((index | mask) + 1) & ~mask; }

#define TARGET
#define NAME(name) name##_plain
#include "precisions.h"

#ifdef WITH_X86_VECTORS
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#define BYTES 32
#define NAME(name) name##_avx2
#include "precisions.h"

#define TARGET __attribute__((target("avx512f,popcnt")))
#define BYTES 64
#define NAME(name) name##_avx512
#include "precisions.h"
#endif

/* The kernels with the widest vectors that this CPU has, up to `most_bytes`. */
static const kernels *best_kernels(int single, int most_bytes) {
#ifdef WITH_X86_VECTORS
    if (vector_width(most_bytes) == 64) return single ? &all_float_avx512 : &all_double_avx512;
    if (vector_width(most_bytes) == 32) return single ? &all_float_avx2 : &all_double_avx2;
#endif
    return single ? &all_float_plain : &all_double_plain;
}
