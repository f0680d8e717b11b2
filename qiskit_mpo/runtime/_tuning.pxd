cimport cython


cdef enum Method:
    # The compiled methods, in the order of `METHODS`.
    TURN_SITES
    SWEEP
    PIVOTED_SPLIT
    BLOCKED_SPLIT
    REDUCED_SPLIT
    SVD_SPLIT
    GRADED_SPLIT
    SCREENED_PRODUCT
    FREE_FUSION
    THICK_FUSION
    TILED_PASS
    LANE_EXCHANGE
    PHASE_RUN


@cython.final
cdef class Tuning:
    cdef public int large, thick_rank, thickest_rank, shortest_fit, slack, plain_sketch_from
    cdef public int blocked_from, graded_from, screen_from
    cdef public double headroom, coarse_loss, heavy_loss, dense_overhead, parallel_sampling_from
    cdef public int tile_bytes, vector_bytes, parallel_entries_from, widest_kernel, small_bond
    cdef public double least_allowance, identity_margin
    cdef public int pushing_from, most_strings
    cdef char[64] taken


cdef Tuning tuning


cdef inline void note(Method method) noexcept nogil:
    # Read first, so that threads do not fight over the cache line.
    if not tuning.taken[<int>method]:
        tuning.taken[<int>method] = True
