/* Two complex numbers in one vector, for short rows. Without vectors it is one real number. */
#ifndef QISKIT_MPO_DUO_H
#define QISKIT_MPO_DUO_H

#include "cpu.h"

#if defined(__GNUC__)
typedef double duo __attribute__((vector_size(32), aligned(8), may_alias));
#define DUO 4
#define SUM(v) ((v[0] + v[2]) + (v[1] + v[3]))
#define TIMES_I(v) ((duo){v[1], v[0], v[3], v[2]} * (duo){-1, 1, -1, 1})
#else
typedef double duo;
#define DUO 1
#define SUM(v) (v)
#endif
#define AT(pointer) (*(duo *)(pointer))

#endif
