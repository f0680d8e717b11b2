/* Makes the loops for one type `real` and one width. See vectors.h. */

#define vec OWN(vec)
#define choice OWN(choice)
#define pair OWN(pair)
#if BYTES
typedef real vec __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
typedef whole choice __attribute__((vector_size(BYTES), may_alias));
#else
typedef real vec;
typedef whole choice;
#endif
/* A complex number in each lane. */
typedef struct { vec re, im; } pair;

#include LOOPS

#undef vec
#undef choice
#undef pair
#undef real
#undef whole
#undef OWN
