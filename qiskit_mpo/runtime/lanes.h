/* Makes the loops for one type `real` and one width. See vectors.h. */

#define vec TYPED(vec)
#define choice TYPED(choice)
#define pair TYPED(pair)
#if BYTES
typedef real vec __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
typedef whole choice __attribute__((vector_size(BYTES), may_alias));
#else
typedef real vec;
typedef whole choice;
#endif
/* A complex number in each lane. */
typedef struct { vec re, im; } pair;

/* Lane k of the result is lane `which[k]` of a and b laid end to end. */
TARGET static INLINE vec TYPED(pick)(vec a, vec b, choice which) {
#if BYTES && !defined(__clang__)
    return __builtin_shuffle(a, b, which);
#else
    vec both[2] = {a, b}, out;
    for (int k = 0; k < LANES; k++) LANE(real, out, k) = ((real *)both)[LANE(whole, which, k)];
    return out;
#endif
}

#include LOOPS

#undef vec
#undef choice
#undef pair
#undef real
#undef whole
#undef TYPED
