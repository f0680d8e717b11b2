/* Makes the loops of both precisions for vectors of BYTES bytes. See tiles.h. */

#define real double
#define whole int64_t
#define OWN(name) NAME(name##_double)
#define WITH_DENSITIES
#include "loops.h"
#undef WITH_DENSITIES

#define real float
#define whole int32_t
#define OWN(name) NAME(name##_float)
#include "loops.h"

#undef TARGET
#undef BYTES
#undef NAME
