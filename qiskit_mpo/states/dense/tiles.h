/* The inner loops of the dense forms, once for each precision and each width of the CPU's vectors.
 *
 * A tile is a copy of part of the array, small enough for the cache. The lowest bits of its index
 * are the lanes of a vector, and complex numbers lie as a vector of real parts and one of imaginary
 * parts. A matrix never acts on a lane: that bit is first exchanged for another. So every loop but
 * the exchange is free of shuffles. */
#ifndef QISKIT_MPO_TILES_H
#define QISKIT_MPO_TILES_H

#include <stddef.h>
#include <stdint.h>

enum { EXCHANGE, MATRIX, PHASE, PHASES, MOST_TILE_BITS = 18 };

/* A factor for the entries whose index has `value` under `mask`. */
typedef struct {
    uint64_t mask, value;
    double re, im;
} term;

/* EXCHANGE swaps the lane bit `bits[0]` with `bits[1]`. MATRIX acts on `count` bits. PHASE applies
 * one term, and PHASES `count` terms that each want two bits to be 1. */
typedef struct {
    int kind, count;
    uint8_t bits[6];
    const double *matrix;
    const term *terms;
} tile_step;

/* One tile's share of a pass. Vector k comes from the entry `loads[k]` of the array, and goes back
 * to `stores[k]`. In terms, the bits above the tile's own are `outer`. */
typedef struct {
    const tile_step *steps;
    size_t step_count;
    const uint64_t *loads, *stores;
    int bits;
} tile_pass;

typedef struct {
    int lane_bits;
    void (*run)(const tile_pass *pass, void *array, void *tile, uint64_t outer);
    void (*run_real)(const tile_pass *pass, void *array, void *tile, uint64_t outer);
} kernels;

#define LOOPS "loops.h"
#include "vectors.h"

#endif
