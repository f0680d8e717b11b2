"""Choose which wire goes on which site."""

from __future__ import annotations

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from ..reader._gates import Gates
from ..runtime._guard import Guard
from ._order import Hypergraph

# Another order replaces the user's only if it leaves at most these shares of the strain and of
# the total load. The second test keeps nested stars in line, which fuse better than they look.
CLEAR_STRAIN = 0.85
CLEAR_SPAN = 0.98
# The search may take this many steps per complex product that the run is predicted to need,
# and at most this many in all, which is some tens of milliseconds.
EFFORT = 0.001
MOST_WORK = 2e7
# The nanoseconds of one step.
PER_STEP = 2.5
# Fresh starts in a row that may fail to help.
PATIENCE = 12


class _Rated(NamedTuple):
    strain: float
    span: float
    run: float
    order: list[int]


def choose_order(
    groups: Gates,
    given: list[int],
    ends: Sequence[int],
    max_bond: int,
    effort: float,
    guard: Guard,
    clear_strain: float = CLEAR_STRAIN,
) -> list[int]:
    """The wires by site: `given`, unless another order is clearly cheaper.

    `ends` lists the wires in the order of the qubits they end on, which is worth a try. The search
    takes at most about `effort` nanoseconds.
    """
    graph = Hypergraph(groups)

    def rate(order: list[int]) -> _Rated:
        return _Rated(*graph.measure(order, max_bond), order)

    baseline = rate(given)
    if graph.least_span >= CLEAR_SPAN * baseline.span:
        return given

    def is_clear(candidate: _Rated) -> bool:
        return (
            candidate.strain < clear_strain * baseline.strain
            and candidate.span < CLEAR_SPAN * baseline.span
        )

    degrees = graph.degrees()
    idle = [wire for wire in given if not degrees[wire]]
    busy = [wire for wire in given if degrees[wire]]
    grown = graph.grow(sorted(busy, key=degrees.__getitem__) + idle)
    # The wire placed last lies at a far end of the graph, and so makes a better start.
    regrown = graph.grow(grown[: len(busy)][::-1] + idle)
    starts = [busy + idle, [wire for wire in ends if degrees[wire]] + idle, grown, regrown]
    best = min(map(rate, starts))

    shuffler = Random(0)
    start, failures, paid = best.order, 0, graph.work
    while failures < PATIENCE and graph.least_span < CLEAR_SPAN * best.span:
        limit = min(EFFORT * best.run, MOST_WORK, effort / PER_STEP)
        if graph.work >= limit:
            break
        before = graph.work
        candidate = rate(graph.refine(start, limit))
        # While the user's order holds, it is probably right: give up sooner.
        weight = 1 if is_clear(best) else PATIENCE // 3
        failures += weight
        if candidate.strain < 0.99 * best.strain:
            best, failures = candidate, 0
        # Paying ahead for the starts that are sure to follow tells the chooser of them.
        ahead = (graph.work - before) * max(PATIENCE - failures, 0) / weight
        due = max(min(graph.work + ahead, limit), graph.work, paid)
        guard.pay(PER_STEP * (due - paid))
        paid, first = due, shuffler.randrange(len(busy))
        start = graph.grow(busy[first:] + busy[:first] + idle)
    return best.order if is_clear(best) else given
