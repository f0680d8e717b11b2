"""The way into the pipeline for what looks at one circuit and starts no job."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..compiler.program import Program
from ..execution.experiment import CircuitExperiment, Values, generic_values
from ..execution.goals import Collector, FinalCores, Trial
from ..execution.progress import progress_bar
from ..execution.runner import Runner
from ..execution.runs import Observer, Outcome
from ..execution.ways import Ways
from ..reader.parameters import free_parameters
from ..reader.read import Reading
from .binds import circuit_list, parameter_sets
from .options import DEFAULTS, checked, seed_of, settings_of


class Single:
    """A circuit under the backend's `options`.

    With `generic`, free parameters get values that make no gate trivial; otherwise they are an
    error. `observed` and `as_operator` are as for `CircuitExperiment`. `fixed` overrides settings.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        options: Mapping[str, Any],
        *,
        generic: bool = False,
        observed: Sequence[int] | None = None,
        as_operator: bool = False,
        **fixed: Any,
    ) -> None:
        circuits = circuit_list([circuit])
        self._values: Values = (
            generic_values(free_parameters(circuit))
            if generic
            else parameter_sets(circuits, None)[0][0]
        )
        chosen = checked({**DEFAULTS, **options})
        self._settings = replace(settings_of(chosen), form="mps", **fixed)
        self._seed, self._shots = seed_of(chosen), int(chosen["shots"])
        self.guard = self._settings.new_guard()
        self._experiment = CircuitExperiment(
            circuit, self._settings, self.guard, observed, as_operator
        )

    def reading(self) -> Reading:
        return self._experiment.reading(self._values)

    def program(self) -> Program:
        """The program for the chain."""
        normal = self._experiment.normalise(self.reading(), self._values)
        return self._experiment.for_chain(normal, self.guard)

    def others(self) -> tuple[dict[str, float], tuple[int, int] | None]:
        """The seconds of each other form that fits, and a frame's rotations and active qubits."""
        trial = Trial.whole(Collector, self._values, 0, self._shots)
        ways = Ways(self._experiment, trial, self.guard)
        costs, frame = ways.costs(), ways.planned_frame()
        seconds = {form: cost / 1e9 for form, cost in costs.items()}
        return seconds, (frame.rotations, frame.active_qubits) if frame else None

    def run(self, observer: Observer | None = None) -> Outcome:
        """One shot on the chain, whose data are the cores that it ends with."""
        settings = self._settings
        with settings.engine(self.guard) as engine, progress_bar(settings.progress, 1) as bar:
            runner = Runner(self._experiment, engine, observer or (bar.observe if bar else None))
            return runner.run(Trial.whole(FinalCores, self._values, self._seed, 1))
