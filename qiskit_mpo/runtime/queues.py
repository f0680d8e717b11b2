"""Gates that wait for their turn on each of their wires."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence


class Queues:
    """Gate k acts on `wires[k]`. `waiting` has, for each wire, the gates that are left in order."""

    def __init__(self, wires: Sequence[Sequence[int]], width: int) -> None:
        self._wires = wires
        self.waiting: list[deque[int]] = [deque() for _ in range(width)]
        for index, pins in enumerate(wires):
            for wire in pins:
                self.waiting[wire].append(index)

    def ready(self, wires: Iterable[int]) -> set[int]:
        """The gates on these wires that are first on all of theirs."""
        waiting = self.waiting
        heads = {waiting[wire][0] for wire in wires if waiting[wire]}
        return {k for k in heads if all(waiting[wire][0] == k for wire in self._wires[k])}

    def remove(self, index: int) -> None:
        """Of a gate that is ready."""
        for wire in self._wires[index]:
            self.waiting[wire].popleft()
