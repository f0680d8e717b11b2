"""Take a block-sparse chain through gates that conserve its labels, and hand over a plain one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from ...runtime.engine import Engine
from ...runtime.queues import Queues
from ...runtime.types import Array
from ...states.accuracy import Truncation
from ...states.chain._chain import Chain
from ._sparse import SparseChain

# The nanoseconds of Python for a gate.
PER_GATE = 5000
ROUNDING = 1e-13
_UNITS = np.eye(4)


class ConservingGate(NamedTuple):
    """After it, bit 0 on each of its `places` has that one of the `labels`, and bit 1 its negative.

    `leak` is the weight that was cut off the `matrix`, whose low bit is the first place.
    """

    places: list[int]
    matrix: Array
    labels: list[int]
    leak: float


def _in_passes(gates: Sequence[ConservingGate], width: int) -> Iterator[tuple[int, bool]]:
    """Go to and fro, and take each gate that is ready on the way. Also tells which way is taken."""
    queues = Queues([gate.places for gate in gates], width)

    def start(index: int) -> int:
        return -max(gates[index].places) if is_leftwards else min(gates[index].places)

    passed, is_leftwards = list(queues.ready(range(width))), False
    while passed:
        ahead, passed = [(start(index), index) for index in passed], []
        heapify(ahead)
        while ahead:
            here, index = heappop(ahead)
            yield index, is_leftwards
            queues.remove(index)
            for other in queues.ready(gates[index].places):
                if start(other) < here:
                    passed.append(other)
                else:
                    heappush(ahead, (start(other), other))
        is_leftwards = not is_leftwards


def _cores(matrix: Array, order: list[int]) -> Array:
    """With legs (behind, out and in, ahead), for its bits in this order.

    A bond stands for the bits of the site at its end, so that each of its vectors has one charge.
    """
    count = len(order)
    legs = [leg for bit in order for leg in (count - 1 - bit, 2 * count - 1 - bit)]
    tensor = matrix.reshape((2, 2) * count).transpose(legs).reshape((4,) * count)
    cores = np.zeros((count, 4, 4, 4), complex)
    if count == 1:
        cores[0, 0, :, 0] = tensor
        return cores
    cores[0, 0] = _UNITS * tensor.reshape(4, -1).any(axis=1)
    if count == 2:
        cores[1, :, :, 0] = tensor
    else:
        cores[1], cores[2, :, :, 0] = tensor, _UNITS
    return cores


class SparseEvolution:
    """Each site starts with one of the `labels`, and ends with one of the `turns`.

    Of the budget it leaves the share of `later_cuts`.
    """

    def __init__(
        self,
        gates: Sequence[ConservingGate],
        labels: Sequence[int],
        turns: Array,
        later_cuts: float,
        truncation: Truncation,
        engine: Engine,
    ) -> None:
        self._gates, self._turns, self._later_cuts = gates, turns, later_cuts
        self._truncation, self._guard = truncation, engine.guard
        self._chain, self._order = SparseChain(labels, engine), _in_passes(gates, len(labels))
        self._cuts = self._cuts_left = sum(max(gate.places) - min(gate.places) for gate in gates)

    def progress(self) -> tuple[int, float, float]:
        """The peak bond, the cuts of all gates, and the share of them that has been crossed."""
        return self._chain.peak_bond, self._cuts, 1 - self._cuts_left / max(self._cuts, 1)

    def _threshold(self) -> float:
        chain, cuts = self._chain, self._cuts_left + self._later_cuts
        return self._truncation.spending(chain.peak_bond, chain.log_fidelity, 1, cuts)

    def finish(self) -> None:
        for index, is_leftwards in self._order:
            places, matrix, labels, leak = self._gates[index]
            # The centre ends where the product starts, which is best the side of the next gate.
            order = sorted(range(len(places)), key=places.__getitem__, reverse=not is_leftwards)
            work = self._chain.apply(
                [places[k] for k in order], _cores(matrix, order), [labels[k] for k in order],
                leak, self._threshold(), self._truncation.max_bond,
            )  # fmt: skip
            cuts = max(places) - min(places)
            self._cuts_left -= cuts
            self._guard.pay(PER_GATE + work, cuts)
        self._chain.settle()

    def write(self, chain: Chain) -> None:
        self._chain.write(chain)
        # Rounding in a turn would fill the zeros between the blocks, which readers skip.
        for site, turn in enumerate(np.where(np.abs(self._turns) < ROUNDING, 0, self._turns)):
            chain.turn(site, np.ascontiguousarray(turn))
