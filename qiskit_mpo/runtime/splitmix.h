/* The mixing function of SplitMix64 (Steele, Lea and Flood, 2014). See _random.pxd. */
#ifndef QISKIT_MPO_SPLITMIX_H
#define QISKIT_MPO_SPLITMIX_H

#include <stdint.h>

#include "cpu.h"

static INLINE uint64_t random_bits(uint64_t key, uint64_t draw) {
    uint64_t bits = key + (draw + 1) * 0x9E3779B97F4A7C15ULL;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL;
    return bits ^ (bits >> 31);
}

#endif
