"""Both states in one chain, whose first site tells them apart."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...compiler.chain import chain_program, compiling_work
from ...compiler.program import Program
from ...errors import UnmetError
from ...execution.outcome import Outcome
from ...operators._tape import Tape
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter
from ...runtime.types import NO_CAP, Array
from ...states.accuracy import Truncation, worst_of
from ...states.chain.state import ChainState
from ..protocol import Question
from ..tolerance import best_values, bias_of
from .adjoint import PER_PROBE, PER_STOP, Adjoint, RoundTrip
from .energy import AFTER, BEFORE, Energy, energy_in_parts

# The least nanoseconds for a gate, and how much dearer than the latest the cuts may yet become.
PER_GATE, GROWING = 2000, 2.5
# The way back takes at least this many times the work of the way there.
WAY_BACK = 10
# With a tolerance, the first run may lose at most this, and each further one so many times less.
# Two runs tell their error only if the second lost a quarter at most.
MOST_BUDGET, TIGHTENING, CLEARLY_LESS = 0.02, 20, 0.25
# Their difference counts this many times, once it is scaled by the root of the fall in infidelity.
CHANGE = 3
# The share of the budget that may go into making the pair.
PAIRING_SHARE = 0.25
# With less than this share of the pair, |λ⟩ is scaled up.
LIGHT = 0.02


def _paired(
    state: ChainState, part: Energy, sites: int, truncation: Truncation
) -> tuple[ChainState, float]:
    """|0⟩|ψ⟩ + |1⟩|λ⟩ / size with norm 1, and the factor that undoes both scalings.

    |λ⟩ = (H − ⟨H⟩)|ψ⟩ gives the same derivatives as H|ψ⟩, and loses far less to truncation.
    """
    mean, size = state.means(part.strings) @ part.coefficients, math.hypot(*part.coefficients)
    cores = [part.core(site) for site in range(1, sites)]
    cores[-1] = cores[-1][..., [AFTER]]
    lost = math.log(state.fidelity or 1e-300)
    threshold = truncation.spending(NO_CAP, lost, PAIRING_SHARE, sites)

    def pair_at(size: float) -> tuple[ChainState, Array]:
        first = np.zeros((1, 2, 2, 2), complex)
        first[0, :, 0, AFTER], first[0, 1, 0, BEFORE] = (1, -mean / size), 1 / size
        pair = state.copy(truncation)
        pair.multiply([first, *cores], range(sites), threshold)
        return pair, pair.probabilities([0])

    pair, weights = pair_at(size)
    if weights[1] < LIGHT:  # Near an eigenstate, truncation would take all from |λ⟩.
        del pair
        size *= max(weights[1], LIGHT**3) ** 0.5
        pair, weights = pair_at(size)
    return pair, size / max(weights[0], 1e-100)


class ChainGradient(Adjoint):
    """Each state may take the bond cap, and so the pair twice that."""

    name, forms = "adjoint on the chain", ("auto", "mps")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        self.work = 3 * compiling_work(circuit) + PER_GATE * WAY_BACK * circuit.size
        self.work += PER_PROBE * self.slopes.probes + TUNING.least_allowance
        self._program: Program | None = None
        # The cuts of the run that is under way, and whether it is on its way back.
        self._cuts, self._is_back = 0.0, False

    def revise(self, meter: Meter) -> None:
        if self._cuts:
            left = meter.work_left(self._cuts, GROWING)
            self.work = max(left, 0 if self._is_back else WAY_BACK * meter.spent)

    def _compile(self) -> Program:
        circuit, cap = self.question.circuit, self.question.settings.truncation.max_bond
        self._wires = self.wires_by_site()
        self.guard.pay(2 * compiling_work(circuit) + PER_PROBE * self.slopes.probes)
        self._trip, order = RoundTrip(circuit), [circuit.gates.width, *self._wires]
        program = chain_program(self._trip.normal, self.guard, order=order, max_bond=cap)
        sites = self._trip.lay_out(program.end_sites)
        self._parts = (
            energy_in_parts(self.observables, sites, self.guard) if self._trip.stops else []
        )
        return program

    def _run(self, truncation: Truncation) -> Outcome:
        program, trip, shots = self._program, self._trip, self.question.trial.all_shots
        assert program
        assert isinstance(program.gates, Tape)
        there = program.gates.cuts_between(0, program.stops[0])
        self._cuts = there + len(self._parts) * (program.cuts - there + program.sites)
        self._is_back = False
        self.guard.meter.restart_rate()
        state = ChainState.start(program.gates, program.stops, truncation, self.question.engine)
        state.advance(0, 0)
        doubled = replace(truncation, max_bond=min(2 * truncation.max_bond, NO_CAP))
        probes, accuracies = np.zeros(self.slopes.probes), [state.accuracy(shots)]
        factors = 0.0
        for part in self._parts:
            self.guard.pay(PER_STOP * (trip.stops + 1) + PER_PROBE * program.sites)
            pair, factor = _paired(state, part, program.sites, doubled)
            self._is_back = True
            probes += factor * trip.go_back(pair.advance, pair.means)
            accuracies.append(pair.accuracy(shots))
            factors += factor
            del pair
        accuracy = worst_of(accuracies, shots)
        accuracy.bonds = accuracies[0].bonds[1:]
        outcome = self.outcome(probes, accuracy, "mps", self._wires, state.fidelity)
        if tolerance := self.question.trial.tolerance:
            sizes, size = self.slopes.sizes(), factors + 4 * self.observables.ranges()[0]
            outcome.bias, outcome.is_bound = bias_of(outcome, size * sizes, tolerance)
            if not outcome.is_bound:  # A derivative is linear in the amplitude that was lost.
                outcome.bias += factors * sizes * math.sqrt(accuracy.discarded_weight)
        return outcome

    def run(self) -> Outcome:
        self._program = self._compile()
        settings, tolerance = self.question.settings, self.question.trial.tolerance
        if not tolerance or settings.truncation.budget:
            return self._run(settings.truncation)
        coefficients = self.observables.products[1].data
        size = float(self.slopes.sizes().max(initial=0) * np.linalg.norm(coefficients))
        budget, earlier = min(tolerance / max(size, tolerance), MOST_BUDGET), None
        while True:
            spending = replace(
                settings.truncation, budget=budget, spending_from=TUNING.climbing_from
            )
            outcome = self._run(spending)
            if np.all(outcome.bias <= tolerance):
                return outcome
            if earlier:
                if (ratio := _loss(outcome) / _loss(earlier)) > CLEARLY_LESS:
                    return self._at_the_limit(outcome)
                change = np.abs(outcome.data[0] - earlier.data[0]).max()
                if (error := CHANGE * change * ratio**0.5) <= tolerance:
                    return replace(outcome, bias=np.minimum(outcome.bias, error), is_bound=False)
            budget, earlier = min(budget, _loss(outcome)) / TIGHTENING, outcome

    def _at_the_limit(self, outcome: Outcome) -> Outcome:
        """The options allow no more accuracy. Only `target_error` demands it."""
        if self.question.settings.target_error:
            raise UnmetError(
                f"target_error cannot be vouched for at bond dimension "
                f"{outcome.accuracy.peak_bond}. {best_values(outcome.data[0], outcome.bias)}"
            )
        return outcome


def _loss(outcome: Outcome) -> float:
    return max(outcome.accuracy.discarded_weight, 1e-30)
