/* The commonest command of _frames.pyx, in the widest vectors that the running CPU has. */
#ifndef QISKIT_MPO_FRAME_ROWS_H
#define QISKIT_MPO_FRAME_ROWS_H

#include <stddef.h>
#include <stdint.h>

#include "cpu.h"

enum { WORDS = 8 };

/* Carry out commands of four integers (code, target, source, mask) for as long as the code is 0,
 * which adds one row to another. Returns how many those were. */
PER_WIDE_CPU static size_t add_rows(uint64_t *rows, const int *command, size_t most) {
    size_t done = 0;
    for (; done < most && command[0] == 0; done++, command += 4) {
        uint64_t total[WORDS], *target = rows + (size_t)command[1] * WORDS;
        const uint64_t *source = rows + (size_t)command[2] * WORDS;
        for (size_t k = 0; k < WORDS; k++) total[k] = target[k] ^ source[k];
        for (size_t k = 0; k < WORDS; k++) target[k] = total[k];
    }
    return done;
}

#endif
