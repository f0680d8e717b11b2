"""The bids of the methods, for a plan. Nothing is simulated."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..compiler.plan import Plan, PlannedBid, summarise
from ..errors import MemoryLimitError, UnfitError
from ..methods.dense.method import DensityMatrix, StateVector
from ..methods.protocol import Bid, Question
from ..runtime.meter import Meter, OverrunError, stop
from .single import Single

# A plan spends at most so many nanoseconds on one forecast.
PLANNING = 2e9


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
    bids, costs = [], _dense_costs(question)
    facts: dict[str, Any] = {}
    for method in question.methods:
        try:
            bid = _studied(method, question)
        except (UnfitError, MemoryLimitError) as error:
            bids.append(PlannedBid(method.name, None, None, None, str(error)))
            continue
        facts |= bid.facts()
        memory = bid.memory / 2**20 or None
        bids.append(PlannedBid(method.name, bid.work / 1e9, memory, bid.quality.value))
    plan = summarise(single.program(), costs | facts.get("costs", {}), facts.get("frame"), bids)
    return replace(plan, charges=tuple(map(tuple, facts.get("charges", ()))))
