METHODS: tuple[str, ...]

class Tuning:
    large: int
    thick_rank: int
    thickest_rank: int
    capped_rank: int
    generous_size: int
    widest_gap: int
    shortest_fit: int
    slack: int
    plain_sketch_from: int
    blocked_from: int
    reflected_from: int
    divide_and_conquer: bool
    blas_threads: int
    screen_from: int
    headroom: float
    single_search_from: float
    coarse_weight: float
    heavy_loss: float
    dense_overhead: float
    parallel_sampling_from: float
    tile_bytes: int
    vector_bytes: int
    parallel_entries_from: int
    parallel_sectors_from: float
    parallel_edges_from: float
    widest_kernel: int
    small_bond: int
    identity_margin: float
    pushing_from: int
    most_strings: int
    dropping_from: int
    widest_front: float
    spending_from: int
    spending_width: int
    climbing_from: int
    energy_rank: int
    sparse_from: int
    lot_layers: int
    product_bytes: int
    least_allowance: float
    def restore(self) -> None: ...
    def note(self, method: str) -> None: ...
    def methods_taken(self) -> set[str]: ...

TUNING: Tuning
