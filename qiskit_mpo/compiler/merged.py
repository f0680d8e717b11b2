"""The start of a circuit as whole matrices on two or three wires, for methods that need them so."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ..reader._gates import Gates
from ..reader.read import Reading
from ..reader.steps import PREFIX_END
from ..runtime.types import Array
from ._merge import merge


@dataclass(frozen=True)
class Merged:
    """Matrix k acts on `wires[k]`, the first as its low bit, and stands for the gates `members[k]`.

    The `turns` follow on each wire, and stand for the gates `left`. The `rest` of the gates start
    with a step, or with one that is too wide.
    """

    wires: list[tuple[int, ...]]
    matrices: list[Array]
    members: list[list[int]]
    turns: Array
    left: list[int]
    rest: range

    @classmethod
    def of(cls, gates: Gates, reading: Reading, passes_steps: bool = False) -> Merged:
        is_passed = bytes(passes_steps or step is PREFIX_END for step in reading.steps)
        return cls(*merge(gates, reading.blocks, is_passed))

    def cone(self, seen: Iterable[int]) -> list[int]:
        """The matrices that can change what is seen of these wires."""
        needed, kept = set(seen), []
        for index in reversed(range(len(self.wires))):
            if not needed.isdisjoint(self.wires[index]):
                needed.update(self.wires[index])
                kept.append(index)
        return kept[::-1]
