/* The sampler's loops over all shots of a block, in the widest vectors that the running CPU has. */
#ifndef QISKIT_MPO_SHOTS_H
#define QISKIT_MPO_SHOTS_H

#include <stddef.h>

#include "splitmix.h"

enum { ROLLED_AT_ONCE = 256 };

/* Give each shot four dice of 16 bits, `count` apart. */
PER_WIDE_CPU static void roll(uint16_t *dice, const uint64_t *keys, int count, uint64_t draw) {
    uint64_t bits[ROLLED_AT_ONCE];
    for (int first = 0; first < count; first += ROLLED_AT_ONCE) {
        const int size = count - first < ROLLED_AT_ONCE ? count - first : ROLLED_AT_ONCE;
        for (int k = 0; k < size; k++) bits[k] = random_bits(keys[first + k], draw);
        for (int die = 0; die < 4; die++) {
            uint16_t *row = dice + (size_t)die * count + first;
            for (int k = 0; k < size; k++) row[k] = (uint16_t)(bits[k] >> 16 * die);
        }
    }
}

/* A few comparisons vectorise, where a look-up does not. With `few` at 0 it looks up. */
static INLINE int add_dice_among(const int few, int32_t *places, const int32_t *table,
                                 const uint16_t *dice, int32_t mask, int count) {
    int32_t entries[8], ties = 0;
    for (int k = 0; k < few; k++) entries[k] = k ? table[k] ^ table[0] : table[0];
    for (int shot = 0; shot < count; shot++) {
        int32_t total = few ? entries[0] : table[places[shot]];
        UNROLLED for (int k = 1; k < few; k++) total ^= entries[k] & -(places[shot] == k);
        total += dice[shot] & mask;
        ties |= (total & 0xFFFF) == 0xFFFF;
        places[shot] = total >> 16;
    }
    return ties;
}

/* Each place becomes the high bits of its entry in `table` plus its masked die. Returns whether any
 * sum just missed a carry. The table has room for 8 entries, of which `size` matter. */
PER_WIDE_CPU static int add_dice(int32_t *places, const int32_t *table, int size,
                                 const uint16_t *dice, int32_t mask, int count) {
    if (size == 1) return add_dice_among(1, places, table, dice, mask, count);
    if (size <= 4) return add_dice_among(4, places, table, dice, mask, count);
    if (size <= 8) return add_dice_among(8, places, table, dice, mask, count);
    return add_dice_among(0, places, table, dice, mask, count);
}

PER_WIDE_CPU static void record_bits(uint32_t *column, const int32_t *places, int count, int shift) {
    for (int shot = 0; shot < count; shot++) column[shot] |= (uint32_t)(places[shot] & 1) << shift;
}

#endif
