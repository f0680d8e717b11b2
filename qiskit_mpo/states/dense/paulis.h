/* Pauli strings on a state vector, once for each precision and each width of the CPU's vectors. */
#ifndef QISKIT_MPO_PAULIS_H
#define QISKIT_MPO_PAULIS_H

#include <stdint.h>

typedef struct {
    /* The sum over k of sign(k & z) * conj(bra[k ^ x]) * ket[k]: its real part, or else its
     * imaginary one. */
    double (*overlap)(const void *ket, const void *bra, uint64_t size, uint64_t x, uint64_t z,
                      int imaginary);
    /* Add factor * sign(k & z) * source[k ^ x] to each target[k]; times -i if `imaginary`. */
    void (*add_string)(void *target, const void *source, uint64_t size, uint64_t x, uint64_t z,
                       int imaginary, double factor);
} kernels;

static inline int odd(uint64_t bits) {
#if defined(__GNUC__)
    return __builtin_parityll(bits);
#else
    for (int shift = 32; shift; shift /= 2) bits ^= bits >> shift;
    return bits & 1;
#endif
}

#define LOOPS "string_loops.h"
#include "vectors.h"

#endif
