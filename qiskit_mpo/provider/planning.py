"""The bids of the methods, for a plan. Nothing is simulated."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from ..compiler.plan import Plan, PlannedBid, summarise
from ..errors import MemoryLimitError, UnfitError
from ..methods.chain.charged import ChargedChain
from ..methods.dense import DensityMatrix, StateVector
from ..methods.frame.method import Frame
from ..methods.protocol import Bid, Question
from ..runtime.meter import Meter, OverrunError, stop
from .single import Single

# A plan spends at most so many nanoseconds on one forecast.
PLANNING = 2e9
# A frame is not worth describing if its rotations would take so many nanoseconds on a vector. More
# active qubits than these count as no dearer, since a chain may well be cheaper.
HOPELESS, MOST_PRICED = 1e11, 28


def _studied(method: type[Bid], question: Question) -> Bid:
    bid = method(question)
    with suppress(OverrunError), Meter(question.engine.guard, PLANNING, stop):
        bid.study()
    return bid


def _dense_costs(question: Question) -> dict[str, float]:
    """The seconds of each dense form that fits, with or without deferring."""
    deferred = question.defer(set()) if question.defer else None
    costs: dict[str, float] = {}
    for form, method in ("statevector", StateVector), ("density_matrix", DensityMatrix):
        for circuit in filter(None, [question.circuit, deferred]):
            forced = replace(
                question, circuit=circuit, settings=replace(question.settings, form=form)
            )
            with suppress(UnfitError, MemoryLimitError):
                costs[form] = min(method(forced).price / 1e9, costs.get(form, math.inf))
    return costs


def make_plan(single: Single) -> Plan:
    question = single.question
    bids, costs, frame = [], _dense_costs(question), None
    charges: list[list[int]] = []
    for method in question.methods:
        try:
            bid = _studied(method, question)
        except (UnfitError, MemoryLimitError) as error:
            bids.append(PlannedBid(method.name, None, None, None, str(error)))
            continue
        if isinstance(bid, Frame) and bid.rotations >= 0:
            bid.work = bid.price
            dear = (bid.rotations - bid.active_qubits) * 2 ** min(bid.active_qubits, MOST_PRICED)
            if 0.2 * dear < HOPELESS:
                costs["clifford"], frame = bid.price / 1e9, (bid.rotations, bid.active_qubits)
        charges = bid.charges if isinstance(bid, ChargedChain) else charges
        memory = bid.memory / 2**20 or None
        bids.append(PlannedBid(method.name, bid.work / 1e9, memory, bid.quality.value))
    plan = summarise(single.program(), costs, frame, bids)
    return replace(plan, charges=tuple(map(tuple, charges)))
