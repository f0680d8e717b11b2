cimport cython


cdef enum Method:
    # The compiled methods, in the order of `METHODS`.
    TURN_SITES
    SWEEP
    PIVOTED_SPLIT
    BLOCKED_SPLIT
    REDUCED_SPLIT
    SVD_SPLIT
    REFLECTED_SPLIT
    SCREENED_PRODUCT
    FREE_FUSION
    THICK_FUSION
    TILED_PASS
    LANE_EXCHANGE
    PHASE_RUN
    PLAIN_SKETCH
    ADAPTED_SKETCH
    COARSE_CUT
    SETTLED_BIT
    DIAGONAL_FORM
    DROPPED_STRINGS
    SPARSE_PRODUCT
    SINGLE_SAMPLING


@cython.final
cdef class Tuning:
    cdef public int large, thick_rank, thickest_rank, shortest_fit, slack, plain_sketch_from
    cdef public int reflected_from, blocked_from, screen_from, blas_threads
    cdef public bint divide_and_conquer
    cdef public double headroom, single_search_from, heavy_loss, dense_overhead
    cdef public double parallel_sampling_from, parallel_sectors_from, parallel_edges_from
    cdef public int tile_bytes, vector_bytes, parallel_entries_from, widest_kernel, small_bond
    cdef public double coarse_weight, least_allowance, identity_margin, widest_front
    cdef public int widest_gap, capped_rank, generous_size, pushing_from, most_strings
    cdef public int dropping_from, spending_from, spending_width, climbing_from, energy_rank
    cdef public int product_bytes, lot_layers, sparse_from, sketch_spread, single_sampling_from
    cdef char[64] taken


cdef Tuning tuning


cdef inline void note(Method method) noexcept nogil:
    # Read first, so that threads do not fight over the cache line.
    if not tuning.taken[<int>method]:
        tuning.taken[<int>method] = True
