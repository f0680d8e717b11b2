from collections.abc import Sequence

from ....reader._gates import Gates

class Core:
    sites: int
    active: int
    most_active: int
    entangling: int
    letter_count: int
    retired: list[int]
    def __len__(self) -> int: ...
    def copy(self) -> Core: ...
    def spans(self, controls: Sequence[Sequence[int]]) -> list[tuple[int, int]]: ...
    def gates(
        self, flips: Sequence[int], controls: Sequence[Sequence[int]], collapses: int
    ) -> Gates: ...
