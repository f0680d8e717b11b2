"""The state vector and the density matrix, whose prices are known once the branches are."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from ...compiler.dense import absorbed_kinds, dense_program
from ...compiler.normal import IN_NUMPY
from ...compiler.program import Program
from ...errors import UnfitError
from ...execution.goals import Trial
from ...execution.outcome import Outcome
from ...execution.simulation import Simulation
from ...operators._script import Script
from ...operators.channel import Channel
from ...reader.steps import LoadMixture, Measure, Reset, Save, Step
from ...runtime._guard import Guard
from ...runtime.engine import Engine
from ...runtime.meter import Meter
from ...states.dense.state import MOST_BITS, PER_ENTRY, DensityState, VectorState
from ...states.protocol import State
from ..branching import FEW_BRANCHES, Branches, branches_of, pass_prefix, pilot, refuse_tableau
from ..protocol import Bid, Quality, Question

# The nanoseconds of Python around a run, and of drawing a shot.
PER_RUN, PER_SHOT = 100_000, 100
_OF_PURE_STATES = {
    "save_amplitudes",
    "save_matrix_product_state",
    "save_statevector",
    "save_statevector_dict",
    "save_unitary",
}


class _Dense(Bid):
    """`price` is that of all shots, for the chances that are known or else for fair coins."""

    # The bits of an index for each site.
    depth: ClassVar[int]
    _absorbed: tuple[type, ...] = ()

    def __init__(self, question: Question, item: int) -> None:
        super().__init__(question)
        refuse_tableau(question)
        circuit = question.circuit
        bits, what = self.depth * circuit.width, f"A {self.name} on {circuit.width} qubits"
        self._fits(item << bits, what)
        if bits > MOST_BITS:
            raise UnfitError(f"No machine holds a {self.name} on {circuit.width} qubits.")
        self.let_the_chain_go_first()
        self._saves = [step for step in circuit.steps if type(step) is Save]
        self.memory = item << bits
        self.price, self._is_priced = self._price(question.chances), True
        self.work = self.price
        if question.chances is None and {Measure, Reset} & circuit.kinds - set(self._absorbed):
            # If it matters how likely the measurements are to part the shots, a pilot finds out.
            least = self._price({})
            if question.wants_values or self.price > FEW_BRANCHES * least:
                self.work, self._is_priced = least, False
        if (
            self._is_priced
            and question.wants_values
            and not branches_of(question, question.chances, self._absorbed).is_one
        ):
            self.quality = Quality.SAMPLED

    def _fits(self, size: int, what: str) -> None:
        Guard(self.guard.whole).require_output(size, what, "Raise the limit.")

    def _price(self, chances: Mapping[Step, float] | None) -> float:
        drawing = PER_SHOT * self.question.trial.all_shots if self.question.keeps_clbits else 0
        branches = branches_of(self.question, chances, self._absorbed)
        return PER_RUN + self._work_for(branches) + drawing

    def planned_work(self) -> tuple[float, bool]:
        return self.work, not self._is_priced

    def _terms(self) -> int:
        """Those of all observables. Another save takes about as long as a few do."""
        saved = (len(save.params) if "expval" in save.name else IN_NUMPY for save in self._saves)
        return self.question.trial.terms + sum(saved)

    @abstractmethod
    def _work_for(self, branches: Branches) -> float: ...

    @abstractmethod
    def _new_state(self, script: Script, program: Program, engine: Engine) -> State: ...

    def _paid_run(self, trial: Trial) -> Outcome:
        question, kept = self.question, self.guard.kept
        with Meter(self.guard):
            mixed, keeps_clbits = self.depth == 2, question.keeps_clbits
            program = dense_program(
                question.circuit, self.guard, mixed=mixed, keeps_clbits=keeps_clbits
            )
            assert isinstance(program.gates, Script)
            start = partial(self._new_state, program.gates, program)
            run = Simulation(program, start, question.settings, question.engine)
            self.simulation = run if trial.all_shots == question.trial.all_shots else None
            outcome = run(trial, partial(pass_prefix, question.sweep) if question.sweep else None)
        self.guard.drop_to(kept)
        return outcome

    def run(self) -> Outcome:
        question = self.question
        self.guard.require(self.memory)
        if not self._is_priced and self.guard.meter.is_contested:
            if question.chances is None:
                alone = branches_of(question, {}, self._absorbed)._replace(mean=1, last=1)
                self.guard.pay(self._work_for(alone))
                outcome, is_answer = pilot(question, self._paid_run)
                if is_answer:
                    return outcome
            self.price, self._is_priced = self._price(question.chances), True
            self.report(self.price, branches_of(question, question.chances, self._absorbed).is_one)
        self.guard.pay(self.price)
        return self._paid_run(question.trial)


class StateVector(_Dense):
    name, forms, depth = "state vector", ("auto", "statevector"), 1

    def __init__(self, question: Question) -> None:
        if LoadMixture in question.circuit.kinds:
            raise UnfitError("A state vector cannot hold set_density_matrix.")
        self._is_single = question.settings.truncation.single_precision
        super().__init__(question, 8 if self._is_single else 16)

    def _work_for(self, branches: Branches) -> float:
        circuit = self.question.circuit
        census, sweeps = circuit.census, circuit.sweeps + 3 * branches.steps
        at_ends = 5 + self._terms() / 2 + (IN_NUMPY / 2 if branches.last > 1 else 0)
        writing = 150 * (census.phases + census.pairs)
        entries = (branches.side_by_side * sweeps + branches.last * at_ends) * 2**circuit.width
        return PER_ENTRY * entries + branches.side_by_side * writing + branches.overhead / 2

    def _new_state(self, script: Script, program: Program, engine: Engine) -> State:
        dtype = np.complex64 if self._is_single else np.complex128
        return VectorState(script, program.stops, program.wide, program.sites, dtype, engine)


class DensityMatrix(_Dense):
    name, forms, depth = "density matrix", ("auto", "density_matrix"), 2

    def __init__(self, question: Question) -> None:
        circuit, settings = question.circuit, question.settings
        saves = [step for step in circuit.steps if type(step) is Save]
        if pure := {save.name for save in saves} & _OF_PURE_STATES:
            raise UnfitError(f"A density matrix cannot give {min(pure)}. Use save_density_matrix.")
        self._absorbed = absorbed_kinds(circuit, question.keeps_clbits)
        super().__init__(question, 8)
        if settings.form != "auto":
            return
        is_mixed = bool(circuit.kinds & {Channel, Reset, LoadMixture})
        if LoadMixture not in circuit.kinds:
            if not is_mixed and (question.keeps_clbits or circuit.is_certain):
                raise UnfitError("The state is pure, and a vector holds it in less.")
            if any(save.mode.endswith(("list", "single")) for save in saves):
                raise UnfitError("A density matrix has no state for each shot to save.")

    def _work_for(self, branches: Branches) -> float:
        """The channels are fused into the gates beside them."""
        circuit = self.question.circuit
        census, width = circuit.census, circuit.width
        pairs = census.phases + census.pairs
        sweeps = width + pairs + sum(4 if size <= 3 else 10 * IN_NUMPY for size, _ in census.others)
        entries = branches.mean * (sweeps + 15 * branches.steps) * 4**width
        return PER_ENTRY * entries + 2500 * (pairs + len(circuit.steps) / 3) + 2 * branches.overhead

    def _new_state(self, script: Script, program: Program, engine: Engine) -> State:
        return DensityState(script, program.stops, program.wide, program.sites, np.float64, engine)
