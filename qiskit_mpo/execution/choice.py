"""Choose how to run a trial: in which form, and with its measurements deferred or not.

The other forms have prices that are known beforehand. The chain goes first, on an allowance. Where
shots part, one shot of a fixed seed stands in for them, so that every block of shots chooses alike.
Without noise all shots go with it until they would part, which may be never.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from ..compiler.normal import Normal
from ..compiler.program import Program
from ..errors import MemoryLimitError
from ..operators.channel import Channel
from ..runtime._tuning import TUNING
from .allowance import Allowance, OverspentError, Rival
from .cones import CONES, ConeOffer
from .context import Context, InnerRunner
from .costs import branching_cost, compile_cost, histories
from .experiment import FEW_BRANCHES
from .forms import CHAIN, FRAME, Offer
from .frame.offer import FrameOffer
from .goals import Collector, Trial
from .runs import Outcome, Runs
from .ways import Ways

# Each of the compiler's searches may cost this share of the best known price. With only a few
# gates, asking for that cost would take longer than they do.
COMPILING_SHARE = 0.02
FEW_GATES = 60
# With more steps to defer than this, a try costs more than a probe does.
FEW_SPARES = 16


class Way(NamedTuple):
    """`certain` is as for `Ways`."""

    form: str
    defers: bool
    certain: frozenset[int] = frozenset()


class Choice:
    """`decide` finds the way for one trial, and `run` takes any way. `runner` runs its parts."""

    def __init__(self, runs: Runs, trial: Trial, budget: float, runner: InnerRunner) -> None:
        self._runs, self._trial, self._budget, self._runner = runs, trial, budget, runner
        self._guard = runs.engine.guard
        self.ways = Ways(runs.experiment, trial, self._guard)
        self._programs: dict[bool, Program] = {}
        self._outcome: Outcome | None = None
        self._measured: Mapping[int, float] | None = None
        self._best_dense: tuple[float, Offer | None] | None = None

    def _normal(self, defers: bool) -> Normal:
        return (defers and self.ways.deferred) or self.ways.plain

    def _program(self, defers: bool) -> Program:
        if defers not in self._programs:
            normal, effort = self._normal(defers), math.inf
            if len(normal.gates) > FEW_GATES:
                effort = max(COMPILING_SHARE * self._known_price(0), TUNING.least_allowance / 5)
            experiment, in_sweep = self._runs.experiment, bool(self._trial.lead)
            self._programs[defers] = experiment.for_chain(normal, self._guard, in_sweep, effort)
        return self._programs[defers]

    def _dense(self) -> tuple[float, Offer | None]:
        self._best_dense = self._best_dense or self.ways.cheapest_dense(self._measured)
        return self._best_dense

    def _known_price(self, stake: float) -> float:
        price, _ = self._dense()
        return min(price, *self.ways.other_prices(stake, price))

    def _best_known(self) -> Way | None:
        price, offer = self._dense()
        in_frame, in_cones = self.ways.other_prices(math.inf, price)
        if in_frame < min(price, in_cones):
            return Way(FRAME, False)
        if in_cones < price:
            return Way(CONES, False)
        if offer is None:
            return None
        return Way(offer.form, offer.normal is not self.ways.plain, self.ways.certain)

    def decide(self) -> Way:
        ways = self.ways
        if ways.easy_frame():
            return Way(FRAME, False)
        has_few_branches = self._has_few_branches()
        if self._outcome:
            return Way(CHAIN, False)
        if not has_few_branches and ways.deferred:
            with suppress(OverspentError, MemoryLimitError):
                self._try_chain(True, lambda at: min(self._branching_price, self._known_price(at)))
                return Way(CHAIN, True, ways.certain)
        try:
            if self._is_one_run(False):
                self._try_chain(False, self._known_price)
            elif ways.has_others and (price := self._branching_price) > self._known_price(price):
                raise OverspentError
        except (OverspentError, MemoryLimitError):
            if not (way := self._best_known()):
                raise
            TUNING.note("change of form")
            return way
        return Way(CHAIN, False)

    def _has_few_branches(self) -> bool:
        """Where deferring would take many spares, one shot shows first how much is uncertain."""
        plain = self.ways.plain
        if plain.reading.deferrable <= FEW_SPARES or self._branching_price == math.inf:
            return False
        branches = histories(plain.steps, self._trial.all_shots, self._measured).last
        return branches < 1 + 1e-9 if self.ways.wants_values else branches <= FEW_BRANCHES

    def _is_one_run(self, defers: bool) -> bool:
        """Whether the trial is hardly dearer than a probe, never split, and priced by its cost."""
        normal, shots = self._normal(defers), self._trial.all_shots
        if normal.is_certain or self.ways.wants_values:
            return normal.is_certain
        is_noisy = Channel in normal.kinds
        return shots == 1 or (not is_noisy and histories(normal.steps, shots).last <= FEW_BRANCHES)

    def _try_chain(self, defers: bool, rival: Rival) -> None:
        if self._is_one_run(defers):
            self._outcome = self._within(defers, self._trial, Allowance(self._guard, rival))
        elif (price := self._probe(defers, rival)) > rival(price):
            raise OverspentError

    @cached_property
    def _branching_price(self) -> float:
        try:
            return self._probe(False, self._known_price)
        except (OverspentError, MemoryLimitError):
            return math.inf

    def _probe(self, defers: bool, rival: Rival) -> float:
        """The price of all shots on the chain, from the work of one. Small ones count as 0."""
        steps, shots = self._normal(defers).steps, self._trial.all_shots
        fewest = histories(steps, shots, {})
        least = compile_cost(self._normal(defers)) + branching_cost(fewest, True)
        least = self.ways.price(least * (least > TUNING.least_allowance), fewest.last == 1)
        if least > rival(least):
            raise OverspentError
        allowance = Allowance(self._guard, rival, fewest.mean)
        probe = Trial.whole(Collector, self._trial.values, 0, 1)
        if not (defers or self._trial.lead or Channel in self.ways.plain.kinds):
            probe = replace(self._trial, scouts=True)
        outcome = self._within(defers, probe, allowance, is_probe=True)
        if probe.scouts and not outcome.is_drawn:
            TUNING.note("scouting")
            self._outcome = outcome
        if not defers:
            self._measured, self._best_dense = outcome.measured, None
            if self.ways.plain.reading.deferrable > FEW_SPARES:
                self.ways.learn(outcome.measured)
        branches = histories(steps, shots, outcome.measured)
        cost = allowance.spent * branches.mean + branching_cost(branches._replace(steps=0), True)
        return self.ways.price(cost * (cost > TUNING.least_allowance), not outcome.is_drawn)

    def _within(
        self,
        defers: bool,
        trial: Trial,
        allowance: Allowance,
        *,
        is_probe: bool = False,
        follows: bool = False,
    ) -> Outcome:
        """Run on the chain. A trial that `follows` a lead is stopped only by what it has spent."""
        cap, runs = self._runs.experiment.settings.truncation.max_bond, self._runs
        # Deferring must not bring on a cap that branches would stay under.
        too_large = cap if defers and runs.experiment.keeps_clbits else math.inf

        def is_small(bond: int) -> bool:
            if bond >= too_large:
                raise OverspentError
            return bond <= TUNING.small_bond and not (defers or is_probe)

        with allowance:
            if defers:
                allowance.watch(0, is_small, lambda: 1)
                self._guard.charge(compile_cost(self._normal(defers)))
            program = self._program(defers)
            begin = partial(allowance.watch, 0 if follows else program.cuts, is_small)
            is_quiet = is_probe and not trial.scouts
            outcome = runs.run(program, trial, self._budget, begin, follows, quiet=is_quiet)
        is_small(outcome.accuracy.peak_bond)
        return outcome

    def run(self, way: Way) -> Outcome:
        """Take the way that `decide` found."""
        if self._outcome:
            return self._outcome
        if way.form == CHAIN:
            return self._runs.run(self._program(way.defers), self._trial, self._budget)
        frame = self.ways.frame(0) if way.form == FRAME else None
        cones = self.ways.cones if way.form == CONES else None
        return self.take(frame or cones or self.ways.offer(way.form, self._normal(way.defers)))

    def take(self, offer: Offer | FrameOffer | ConeOffer) -> Outcome:
        runs = self._runs
        if not isinstance(offer, Offer):
            settings = runs.experiment.settings
            return offer.run(Context(settings, self._trial, runs.engine, self._runner))
        return runs.run(offer.program(self._guard), self._trial, self._budget)

    def follow(self, way: Way) -> Outcome:
        """Take the way of a sweep's lead, and choose again only if that fails these values."""
        self.ways.certain = way.certain
        normal = self._normal(way.defers)
        if way.form == FRAME:  # Other angles are other rotations, so its price says nothing here.
            return self.run(self._afresh())
        if way.form == CONES:
            return self.run(way if self.ways.cones else self._afresh())
        if way.form != CHAIN:
            fits = any((o.form, o.normal) == (way.form, normal) for o in self.ways.offers)
            return self.run(way if fits else self._afresh())
        if not normal.is_certain:
            return self.run(way)
        try:
            allowance = Allowance(self._guard, self._known_price)
            return self._within(way.defers, self._trial, allowance, follows=True)
        except (OverspentError, MemoryLimitError):
            return self.run(self._afresh())

    def _afresh(self) -> Way:
        self._runs.forget_prefix()
        self._programs.pop(True, None)
        return self.decide()
