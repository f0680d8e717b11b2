/* Makes the loops of both precisions for vectors of BYTES bytes. See vectors.h. */

#define real double
#define whole int64_t
#define TYPED(name) NAME(name##_double)
#define IS_DOUBLE
#include "lanes.h"
#undef IS_DOUBLE

#define real float
#define whole int32_t
#define TYPED(name) NAME(name##_float)
#include "lanes.h"

#undef TARGET
#undef BYTES
#undef NAME
