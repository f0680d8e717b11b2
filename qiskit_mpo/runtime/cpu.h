#ifndef QISKIT_MPO_CPU_H
#define QISKIT_MPO_CPU_H

#if defined(__GNUC__) && defined(__x86_64__)
#define WITH_X86_VECTORS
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
