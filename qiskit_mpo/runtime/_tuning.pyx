"""Every size at which the engine changes its method, and a record of the methods taken.

None of these values bears on what is right. Tests lower them, so that circuits small enough to
check against dense algebra pass through every method.
"""

cimport cython

import os


cdef extern from "cpu.h":
    enum: LEAST_PRODUCT_BYTES
    int vector_width(int most)

METHODS = (
    "turn sites", "sweep", "pivoted split", "blocked split", "reduced split", "SVD split",
    "reflected split", "screened product", "free fusion", "thick fusion", "tiled pass",
    "lane exchange", "phase run", "plain sketch", "adapted sketch", "coarse cut", "settled bit",
    "diagonal form", "dropped strings", "sparse product", "single-precision sampling",
    "dense window", "fit", "single-precision search", "polished fit", "probed fit",
    "repeated fit", "real fit",
    "parallel sampling", "parallel pass", "wide gate", "change of form", "frame",
    "shared branches", "scouting", "cancelling", "cones", "pushed back", "deferring", "paulis",
    "wide transfer", "ladder", "measuring early", "tableau", "charges", "graph", "energy in parts",
    "shared sectors", "shared edges", "swapping",
)


@cython.final
cdef class Tuning:
    """`blas_threads` is no setting: it tells the kernels how many threads BLAS has now."""

    def __init__(self):
        self.restore()

    def restore(self):
        """Go back to the values that were measured to be fastest."""
        # Once a group's rank times a bond reaches this, thicker MPOs and fitting start to pay.
        self.large = 64
        # The rank up to which groups are then fused, and the most while the bonds leap.
        self.thick_rank, self.thickest_rank = 8, 32
        # The rank once the bonds are at their cap, when a fit costs in proportion to it.
        self.capped_rank = 4
        # Up to this size, a second try would cost more than a sketch that is too large.
        self.generous_size = 32
        # One fit across this many idle cuts costs less than two fits and the way between them.
        self.widest_gap = 6
        # A noisy chain fuses its groups in lots of so many layers, each of which crosses all cuts.
        self.lot_layers = 8
        # A fit needs this many sites to keep two threads busy and to outweigh their meeting.
        self.shortest_fit = 4
        # A sketch has found a bond's true size only if this many of its vectors were left over.
        self.slack = 4
        # A sketch is this much larger than the bond expected.
        self.headroom = 1.2
        # Under this size, adapting a sketch to the state costs little.
        self.plain_sketch_from = 24
        # A larger sketch mixes each vector into this many others. Fewer make fits lose more.
        self.sketch_spread = 8
        # From this threshold on, a search in single precision finds as good a fit.
        self.single_search_from = 1e-13
        # If a cut drops a vector of this weight, single precision will do for choosing the others.
        self.coarse_weight = 5e-14
        # Below this loss per site, a fit's second round gains too little.
        self.heavy_loss = 2e-3
        # The nanoseconds of Python around each group of a dense window.
        self.dense_overhead = 40_000
        # From this many rows and columns on, reflections beat Gram-Schmidt.
        self.reflected_from = 10
        # The widest of the CPU's vectors to use, and the narrowest for our own product.
        self.vector_bytes = int(os.environ.get("QISKIT_MPO_VECTOR_BYTES") or 64)
        self.product_bytes = LEAST_PRODUCT_BYTES
        # From this many rows, twice as long, LAPACK's blocks beat reflections.
        self.blocked_from = 5 * vector_width(self.vector_bytes)
        # From this bond on, samples and expectation values look whether the cores are mostly 0.
        self.sparse_from = 24
        # From this bond on, the products that draw shots are in single precision.
        self.single_sampling_from = 24
        # Whether LAPACK's faster SVD is tried first, which on rare matrices fails.
        self.divide_and_conquer = True
        # From this rank on, a blocked QR first looks whether an MPO has any dependence to find.
        self.screen_from = 96
        # Under this many products in all, a second thread costs more to start than it saves.
        self.parallel_sampling_from = 1e6
        # A tile of a dense state stays in the second-level cache.
        self.tile_bytes = 1 << 19
        # From this many entries times acts on, a pass gains from more threads.
        self.parallel_entries_from = 1 << 19
        # From so many nanoseconds on, the sectors of a cut and a layer of edges gain from threads.
        self.parallel_sectors_from = self.parallel_edges_from = 4e5
        # A matrix on more bits of a dense state than this goes to BLAS.
        self.widest_kernel = 6
        # A short run that does not branch stays on the chain up to this bond, and each try gets at
        # least so many nanoseconds of work. Both keep the metadata of small circuits exact.
        self.small_bond, self.least_allowance = 4, 5e5
        # A drift costs every trajectory, so the identity is split off a channel even if that
        # leaves this many times the events.
        self.identity_margin = 3
        # From this width on, a cone's observable is pushed back while it has at most so many terms.
        self.pushing_from, self.most_strings = 22, 2048
        # Under this bond, dropping more than rounding costs more time than it saves. Counts spend
        # the accuracy that they cannot show on more qubits than the second figure. A run that was
        # given a tolerance spends from the third on.
        self.spending_from, self.spending_width, self.climbing_from = 32, 16, 20
        # To measure early with this share of the wires in the front is no better than not to.
        self.widest_front = 0.7
        # Fewer Pauli strings than this cost too little to drop any of them.
        self.dropping_from = 1500
        # For a gradient, an observable is taken in parts whose MPOs have at most this rank.
        self.energy_rank = 8

    def note(self, method):
        """Record that one of `METHODS` was taken."""
        self.taken[METHODS.index(method)] = True

    def methods_taken(self):
        """The methods taken in this process since the last call."""
        found = set()
        for index, method in enumerate(METHODS):
            if self.taken[index]:
                found.add(method)
                self.taken[index] = False
        return found


tuning = Tuning()
TUNING = tuning
