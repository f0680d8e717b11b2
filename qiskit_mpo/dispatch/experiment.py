"""One circuit, read once, and the question that it is at each set of parameter values."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence, Set
from contextlib import suppress
from functools import partial
from random import Random
from typing import Any

from qiskit.circuit import CircuitError, Parameter, QuantumCircuit

from ..compiler.chain import QubitOrder, chain_program
from ..compiler.normal import Normal, normalise
from ..errors import InputError
from ..execution.goals import Trial, Values
from ..execution.settings import Settings
from ..methods import GRADIENTS, METHODS
from ..methods.branching import FEW_BRANCHES
from ..methods.protocol import Question
from ..operators.channel import Channel
from ..reader.definitions import NeedsValuesError
from ..reader.noise.model import Noise
from ..reader.read import Reading, read
from ..reader.steps import Label, Load, Save
from ..runtime._guard import Guard
from ..runtime._tuning import TUNING
from ..runtime.engine import Engine
from ..runtime.lazy import cached_property

TINY_GATES = 1000
# The nanoseconds that a gate takes on a cut, and that a shot takes on a site, at the least bond.
PER_CUT, PER_BIT = 500, 5
# The nanoseconds to read a gate, and to simplify it.
PER_READ, PER_SIMPLIFIED = 800, 150


class Experiment:
    """Reads `circuit` at once, or copies it, so later changes to it have no effect.

    `observed` lists the qubits whose state is wanted at the end. Without it the circuit is sampled.
    With `as_operator`, its gates are right for every input and not only for |0…0⟩.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        settings: Settings,
        guard: Guard,
        observed: Sequence[int] | None = None,
        as_operator: bool = False,
    ) -> None:
        self.settings, self._observed, self._as_operator = settings, observed, as_operator
        self._guard = guard
        self._noise = None if settings.noise_model is None else Noise(settings.noise_model)
        self._plain: Reading | None = None
        self._deferred: dict[frozenset[int], Reading] = {}
        with suppress(NeedsValuesError):
            self._plain = self._read(circuit)
            guard.pay(PER_READ * (len(self._plain.gates) + len(self._plain.final)))
        if self._plain is None or self._plain.repeats_angles or self._may_defer(self._plain):
            self._template = circuit.copy()

    def _read(self, circuit: QuantumCircuit, certain: Set[int] | None = None) -> Reading:
        return read(
            circuit,
            self._guard,
            noise=self._noise,
            certain=certain,
            from_zero=not self._as_operator,
            observed=self._observed or (),
            method=self.settings.method,
        )

    def _assigned(self, values: Values) -> QuantumCircuit:
        try:
            return self._template.assign_parameters(dict(values))
        except (ArithmeticError, CircuitError) as error:
            raise InputError(
                f"The circuit cannot take the values {dict(values)}: {error}"
            ) from None

    def with_only(self, parameters: Container[Parameter], values: Values) -> Experiment | None:
        """The experiment in which all other parameters have their values, if there are others."""
        others = {key: value for key, value in values.items() if key not in parameters}
        if not others:
            return None
        return Experiment(self._assigned(others), self.settings, self._guard, self._observed)

    def _may_defer(self, plain: Reading) -> bool:
        """Branches are drawn by chance, so only deferring keeps expectation values exact."""
        return 2 ** min(plain.deferrable, 60) > (FEW_BRANCHES if self._observed is None else 1)

    def _normal(
        self, reading: Reading, values: Values, guard: Guard, parameters: Any = None
    ) -> Normal:
        observed = self._observed
        if observed is None:
            # A circuit that reads nothing is run whole, so that its metadata means something.
            silent = not reading.final and all(isinstance(s, Label | Load) for s in reading.steps)
            observed = range(reading.qubits) if silent else ()
        guard.pay(
            PER_SIMPLIFIED * len(reading.gates) + (reading.angles.work if reading.slots else 0)
        )
        return normalise(reading, values, observed, self._as_operator, parameters)

    def _defer(
        self, trial: Trial, guard: Guard, plain: Reading, certain: Set[int]
    ) -> Normal | None:
        key, values = frozenset(certain), trial.values
        found = self._deferred.get(key)
        if not found and plain is self._plain:
            with suppress(NeedsValuesError):
                found = self._read(self._template, key)
                self._deferred = {key: found}
        if not found and trial.parameters is None:
            found = self._read(self._assigned(values), key)
        if not found or len(found.steps) >= len(plain.steps):
            return None
        return self._normal(found, values, guard, trial.parameters)

    def question(self, trial: Trial, engine: Engine) -> Question:
        values = trial.values
        reading = self._plain or self._read(self._assigned(values))
        defer = (
            partial(self._defer, trial, engine.guard, reading) if self._may_defer(reading) else None
        )
        circuit = self._normal(reading, values, engine.guard, trial.parameters)
        methods = METHODS if circuit.slopes is None else GRADIENTS
        keeps_clbits = self._observed is None
        return Question(
            circuit, trial, self.settings, engine, methods, keeps_clbits, defer, METHODS
        )

    @property
    def takes_probes(self) -> bool:
        """Whether every parameter is in the angles of gates that each act at most once."""
        return self._plain is not None and not self._plain.repeats_angles

    @property
    def wants_values(self) -> bool:
        """Whether it gives expectation values and nothing else."""
        reading = self._plain
        if self._observed is not None or not reading or reading.final:
            return self._observed is not None
        names = [step.name for step in reading.steps if isinstance(step, Save)]
        return bool(names) and all(name.startswith("save_expval") for name in names)

    @property
    def splits_by_shots(self) -> bool:
        """Whether blocks of shots can be run apart with the same result, and gain from it."""
        kinds = set(map(type, self._plain.steps if self._plain else ()))
        return (
            Channel in kinds
            and Save not in kinds
            and self._observed is None
            and self.settings.target_fidelity is None
        )

    def bounds(self, trial: Trial) -> tuple[float, float]:
        """Upper bounds on log₂ of the bonds, and on the nanoseconds that the chain takes.

        They are infinite unless the circuit is short and plain.
        """
        reading = self._plain
        if not (
            reading
            and not (reading.steps or reading.blocks)
            and max(reading.gates.width, len(reading.gates)) <= TINY_GATES
            and isinstance(self.settings.qubit_order, str)
            and self.settings.form in ("auto", "mps")
        ):
            return math.inf, math.inf
        bits, width = reading.gates.most_bits(), reading.gates.width
        bond = 2.0 ** min(bits, 60)
        # A gate, a term and a shot may each go along the whole chain.
        passes: float = reading.gates.cuts() + trial.terms * width
        if trial.parameters is not None:
            passes *= 1 + trial.terms / TUNING.energy_rank
        drawing = 0 if trial.observables else trial.all_shots * width * (PER_BIT + bond**2 / 4)
        return bits, passes * (PER_CUT + bond**3) + drawing

    def site_order(self) -> QubitOrder:
        """One for a whole sweep, found at values that make no gate trivial."""
        return self._site_order

    @cached_property
    def _site_order(self) -> QubitOrder:
        order, reading = self.settings.qubit_order, self._plain
        if order != "auto" or not reading or self._may_defer(reading):
            return order
        if not reading.slots or reading.parents:
            return order
        try:
            found = {parameter for _, angle, _ in reading.slots for parameter in angle.parameters}
            guard, cap = self.settings.new_guard(), self.settings.truncation.max_bond
            normal = self._normal(reading, generic_values(sorted(found, key=str)), guard)
            return chain_program(normal, guard, max_bond=cap).qubit_order
        except InputError:  # An angle is not defined there.
            return order


def generic_values(parameters: Sequence[Parameter]) -> Values:
    """Fixed values with nothing special about them."""
    generator = Random(0)
    return {parameter: generator.uniform(0.4, 0.9) for parameter in parameters}
