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
from ..runtime.meter import within
from .single import Single

# A plan spends at most so many nanoseconds on one forecast.
PLANNING = 2e9
# The nanoseconds of Python around any job.
PER_JOB = 3e5


def _planned(bid: Bid, around: float) -> PlannedBid:
    """`around` is the work that a job takes whichever method answers it."""

    def study() -> tuple[float, bool]:
        bid.study()
        return bid.planned_work()

    work, is_least = within(bid.guard, PLANNING, study)[0] or (PLANNING, True)
    seconds, megabytes = (around + work) / 1e9, bid.memory / 2**20 or None
    return PlannedBid(bid.name, seconds, megabytes, bid.quality.value, is_least=is_least)


def _dense_costs(question: Question, around: float) -> dict[str, float]:
    """The seconds of each dense form that fits, with or without deferring."""
    deferred = question.defer(set()) if question.defer else None
    costs: dict[str, float] = {}
    for form, method in ("statevector", StateVector), ("density_matrix", DensityMatrix):
        for circuit in filter(None, [question.circuit, deferred]):
            forced = replace(
                question, circuit=circuit, settings=replace(question.settings, form=form)
            )
            with suppress(UnfitError, MemoryLimitError):
                costs[form] = min((around + method(forced).price) / 1e9, costs.get(form, math.inf))
    return costs


def make_plan(single: Single) -> Plan:
    question = single.question
    around = PER_JOB + single.guard.spent
    bids, costs = [], _dense_costs(question, around)
    facts: dict[str, Any] = {}
    for method in question.methods:
        try:
            bid = method(question)
            bids.append(_planned(bid, around))
        except (UnfitError, MemoryLimitError) as error:
            bids.append(PlannedBid(method.name, None, None, None, str(error)))
            continue
        facts |= bid.facts()
    plan = summarise(single.program(), costs | facts.get("costs", {}), facts.get("frame"), bids)
    return replace(plan, charges=tuple(map(tuple, facts.get("charges", ()))))
