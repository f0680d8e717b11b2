/* What the compiler and the running CPU can do. */
#ifndef QISKIT_MPO_CPU_H
#define QISKIT_MPO_CPU_H

#include <stdint.h>

#if defined(__GNUC__) && defined(__x86_64__)
#define WITH_X86_VECTORS
/* Keep a vector in a register, which the compiler would load anew for each use or put aside. */
#define HOLD(vector) __asm__("" : "+v"(vector))
#else
#define HOLD(vector)
#endif

#if defined(__clang__)
#define INLINE inline __attribute__((always_inline))
/* Given a count, Clang would unroll too late to keep the arrays of a loop in registers. */
#define UNROLLED _Pragma("unroll")
#elif defined(__GNUC__)
#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define INLINE inline
#define UNROLLED
#endif

#if defined(__GNUC__)
#define APART __attribute__((noinline))
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define TWICE _Pragma("GCC unroll 2")
#define ALIGNED __attribute__((aligned(64)))
#else
#define APART
#define PREFETCH(address)
#define TWICE
#define ALIGNED
#endif

/* Such a function is compiled for several CPUs, and the loader picks one. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define PER_CPU __attribute__((target_clones("arch=x86-64-v3", "default")))
#define PER_WIDE_CPU __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define PER_CPU
#define PER_WIDE_CPU
#endif

/* The narrowest vectors in which our own product beats BLAS. Apple's has matrix units. */
#if defined(__aarch64__) && defined(__GNUC__) && !defined(__APPLE__)
#define LEAST_PRODUCT_BYTES 16
#else
#define LEAST_PRODUCT_BYTES 32
#endif

/* The bytes in the widest vectors that the running CPU has, up to `most`. */
static inline int vector_width(int most) {
#ifdef WITH_X86_VECTORS
    if (most >= 64 && __builtin_cpu_supports("avx512f")) return 64;
    if (most >= 32 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
    return 16;
}

#endif
