"""The MPO chain. Its cost shows only as it runs, so its forecast follows its latest rate."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ...compiler.chain import chain_program, compiling_work
from ...compiler.program import Program
from ...errors import UnfitError
from ...execution.goals import Collector, Trial
from ...execution.outcome import Outcome
from ...execution.simulation import Simulation
from ...operators._tape import Tape
from ...operators.channel import Channel
from ...reader.steps import LoadMixture
from ...runtime._guard import StoppedError
from ...runtime._tuning import TUNING
from ...runtime.meter import Meter, within
from ...runtime.types import NO_CAP, Array
from ...states.accuracy import Truncation
from ...states.chain.state import ChainState
from ...states.protocol import State
from ..branching import FEW_BRANCHES, Branches, branches_of, pass_prefix, pilot, refuse_tableau
from ..protocol import Bid, Quality, Question
from ..tolerance import may_spend

# The least nanoseconds for a gate, and the share of a dense branch's overhead that is left here.
PER_GATE = 100
OVERHEAD_SHARE = 0.07
# What each measurement that may part the shots is guessed to add, until a pilot has shown.
PER_COLLAPSE = 20_000
# Where more than a few gates may add so many bits to a cut, each of them takes this long to order.
FEW_GATES, TANGLED_BITS, PER_TANGLED_GATE = 60, 7, 2000
# While the bonds grow, the latest rate understates what is left by up to this factor.
GROWING = 2.5
# For so many nanoseconds a run of small bond stays the favourite, which keeps its metadata exact.
SHORT_RUN = 2e7
# Ordering and fusing may each take this many nanoseconds for each gate and amplitude, which is a
# fiftieth of what a state of full rank would cost.
EFFORT = 0.002
# A branch whose bond passes that of the pilot by this factor shows the forecast to be wrong.
SURPRISE = 4


class Chain(Bid):
    name, forms = "chain", ("auto", "mps")

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        circuit = question.circuit
        refuse_tableau(question)
        if may_spend(question):
            raise UnfitError("It climbs a ladder of accuracies instead.")
        if LoadMixture in circuit.kinds:
            raise UnfitError("The chain cannot hold set_density_matrix.")
        self._program: Program | None = None
        self._running: Simulation | None = None
        self._is_one_run, self._start, self._bond = self._has_few_branches(), 0.0, 1
        self._branches = (
            Branches() if self._is_one_run else branches_of(question, question.chances or {})
        )
        if question.wants_values and not self._branches.is_one:
            self.quality = Quality.SAMPLED
        size = len(circuit.gates)
        self.work = compiling_work(circuit) + self._in_all(PER_GATE * size)
        self.work += PER_COLLAPSE * min(self._branches.steps, 100)
        if size > FEW_GATES and circuit.gates.most_bits() >= TANGLED_BITS:
            census = circuit.census
            if census.phases + census.pairs > 2 * circuit.width:
                self.work += TUNING.least_allowance + PER_TANGLED_GATE * size

    def _in_all(self, work: float) -> float:
        return work * self._branches.side_by_side + OVERHEAD_SHARE * self._branches.overhead

    def _has_few_branches(self) -> bool:
        question = self.question
        if question.circuit.is_certain or question.wants_values:
            return question.circuit.is_certain
        if Channel in question.circuit.kinds:
            return question.trial.all_shots == 1
        return branches_of(question, None).last <= FEW_BRANCHES

    def revise(self, meter: Meter) -> None:
        if not (self._running and self._program):
            return
        bond, done = self._running.peak_bond, meter.spent - self._start
        left = meter.work_left(self._program.cuts, GROWING if bond > self._bond else 1, True)
        self.work, self._bond = self._in_all(left + done) - done, bond
        is_small = bond <= TUNING.small_bond and meter.spent < SHORT_RUN
        if is_small and self.question.circuit.is_certain:
            self.work = 0

    def planned_work(self) -> tuple[float, bool]:
        return compiling_work(self.question.circuit), True

    def _compile(self) -> Program:
        question = self.question
        circuit, settings, sweep = question.circuit, question.settings, question.sweep
        self.guard.pay(compiling_work(circuit))
        effort = math.inf
        if circuit.gates.width < 40 and not settings.asks_for_chain(circuit.gates.width):
            effort = EFFORT * len(circuit.gates) * 2**circuit.gates.width * self._branches.mean
        return chain_program(
            circuit,
            self.guard,
            order=sweep.site_order() if sweep else settings.qubit_order,
            max_bond=settings.truncation.max_bond,
            effort=max(effort, TUNING.least_allowance / 5),
        )

    def _simulation(self, foreseen_bond: int = NO_CAP, is_shown: bool = True) -> Simulation:
        question, program = self.question, self._program
        assert program
        assert isinstance(program.gates, Tape)
        truncation = question.settings.truncation
        if foreseen_bond < NO_CAP:
            truncation = replace(truncation, foreseen_bond=foreseen_bond)
        if program.saves_unitary:  # Its entries are the amplitudes times 2^(n / 2), errors and all.
            truncation = replace(truncation, threshold=0.0)
        new_state = partial(
            ChainState.start, program.gates, program.stops, truncation, start=question.start
        )
        observer = question.observer if is_shown else None
        simulation = Simulation(program, new_state, question.settings, question.engine, observer)
        self.simulation = simulation if is_shown else None
        return simulation

    def _watched(self, trial: Trial) -> Outcome:
        """A run whose work is counted as it goes."""
        meter = self.guard.meter
        self._running = self._simulation(is_shown=trial.all_shots == self.question.trial.all_shots)
        meter.restart_rate()
        self._start = meter.spent
        try:
            return self._running(trial, self._pass_prefix if self._is_one_run else None)
        finally:
            self._running = None

    def _pass_prefix(self, state: State) -> bool:
        """Whether a thread has the prefix already must not matter, so its work is not counted.

        The lead has shown what it may cost. If it costs more here, it is run like any other gates.
        """
        sweep, lead = self.question.sweep, self.question.trial.lead
        if not (sweep and lead and lead.method == self.name):
            return False
        empty, allowance = state.copy(), 2 * lead.work + TUNING.least_allowance
        has_passed, _ = within(self.guard, allowance, partial(pass_prefix, sweep, state))
        if not has_passed:
            state.assign(empty)
        return bool(has_passed)

    def run(self) -> Outcome:
        question, meter = self.question, self.guard.meter
        self._program = self._compile()
        if self._is_one_run:
            return self._watched(question.trial)
        if not meter.is_contested:
            return self._all_branches(0, NO_CAP)
        outcome, is_answer = pilot(question, self._watched)
        if is_answer:
            return outcome
        self._branches = branches_of(question, question.chances)._replace(steps=0)
        return self._all_branches(meter.spent - self._start, outcome.accuracy.peak_bond)

    def _all_branches(self, work: float, bond: int) -> Outcome:
        """One shot has taken the `work` and the `bond`.

        The branches are paid for beforehand, so that threads and machines may share them.
        """
        while True:
            self.report(self._in_all(work), self._branches.is_one)
            self.guard.pay(self.work)
            bond = min(SURPRISE * bond, NO_CAP) if self.guard.meter.is_contested else NO_CAP
            try:
                with Meter(self.guard):
                    return self._simulation(bond)(self.question.trial)
            except StoppedError as stop:
                if not isinstance(stop.owner, Truncation):
                    raise
            work *= SURPRISE**2


class FinalCores(Collector):
    """The cores that the last branch of a run on the chain ends with."""

    def __init__(self, *_: object) -> None:
        found: list[list[Array]] = []

        def finish(state: State, shots: Array) -> None:
            assert isinstance(state, ChainState)
            found.append(state.cores())

        self._found, self.finish = found, finish

    def result(self, is_drawn: bool) -> list[Array]:
        return self._found[-1]
