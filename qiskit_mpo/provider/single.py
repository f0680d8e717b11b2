"""The way into the pipeline for what looks at one circuit and starts no job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..compiler.chain import chain_program
from ..compiler.program import Program
from ..dispatch.experiment import Experiment, generic_values
from ..dispatch.progress import Progress
from ..dispatch.trials import Trials
from ..execution.goals import Samples, Trial, Values
from ..execution.outcome import Outcome
from ..execution.simulation import Observer
from ..methods.chain.method import FinalCores
from ..methods.protocol import Question
from ..reader.parameters import free_parameters
from ..runtime.engine import Engine
from ..runtime.lazy import cached_property
from ..states.observables import Observables
from .binds import circuit_list, parameter_sets
from .options import DEFAULTS, checked, seed_of, settings_of


class Single:
    """A circuit under the backend's `options`.

    With `generic`, free parameters get values that make no gate trivial; otherwise they are an
    error. `observed` and `as_operator` are as for `Experiment`. `fixed` overrides settings.
    With `observables`, those are estimated and the circuit is not sampled.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        options: Mapping[str, Any],
        *,
        generic: bool = False,
        observed: Sequence[int] | None = None,
        as_operator: bool = False,
        observables: Observables | None = None,
        **fixed: Any,
    ) -> None:
        circuits = circuit_list([circuit])
        self._values: Values = (
            generic_values(free_parameters(circuit))
            if generic
            else parameter_sets(circuits, None)[0][0]
        )
        chosen = checked({**DEFAULTS, **options})
        self._settings = replace(settings_of(chosen), **{"form": "mps", **fixed})
        self._seed, self._shots = seed_of(chosen), int(chosen["shots"])
        self._observables = observables
        self.guard = self._settings.new_guard()
        self._experiment = Experiment(circuit, self._settings, self.guard, observed, as_operator)

    @cached_property
    def question(self) -> Question:
        """That of a job on the circuit."""
        trial = Trial.whole(Samples, self._values, self._seed, self._shots)
        if self._observables:
            tolerance = self._settings.target_error or 0.0
            trial = Trial.estimating(
                self._observables, self._values, self._seed, self._shots, tolerance
            )
        return self._experiment.question(trial, Engine(self.guard))

    def program(self) -> Program:
        """The program for the chain."""
        order, cap = self._settings.qubit_order, self._settings.truncation.max_bond
        return chain_program(self.question.circuit, self.guard, order=order, max_bond=cap)

    def run(self, observer: Observer | None = None) -> Outcome:
        """One shot on the chain, whose data are the cores that it ends with."""
        settings = self._settings
        with (
            Progress(settings, self.guard, 1, False) as progress,
            settings.engine(self.guard) as engine,
        ):
            progress.engine, trial = engine, Trial.whole(FinalCores, self._values, self._seed, 1)
            outcome = Trials(self._experiment, engine, observer).answer(trial)
            progress.finish(1, outcome.accuracy)
            return outcome
