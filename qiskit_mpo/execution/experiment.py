"""One circuit, read once and compiled for any number of parameter sets."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from functools import cached_property
from random import Random
from typing import Any, TypeAlias

from qiskit.circuit import Parameter, QuantumCircuit

from ..compiler.chain import QubitOrder, chain_program
from ..compiler.normal import Normal, normalise
from ..compiler.program import Program
from ..errors import InputError
from ..operators.channel import Channel
from ..reader.definitions import NeedsValuesError
from ..reader.noise.model import Noise
from ..reader.parameters import free_parameters
from ..reader.read import Reading, read
from ..reader.steps import Label, Load, Save
from ..runtime._guard import Guard
from .settings import Settings

Values: TypeAlias = Mapping[Any, float]

# With no more branches than this, deferring measurements is not worth a try.
FEW_BRANCHES = 4
TINY_GATES = 1000


class Experiment(ABC):
    """Gives readings at any values, and compiles them.

    `observed` lists the qubits whose state is wanted at the end. Without it the circuit is sampled.
    With `as_operator`, its programs are right for every input and not only for |0…0⟩.
    `short_bits` is log₂ of a bound on the bonds, if the circuit is short and plain. A part of a
    larger run does not take that run's way again: `may_frame` or `may_split` into cones is off.
    """

    may_frame = may_split = True
    short_bits = math.inf

    def __init__(
        self,
        settings: Settings,
        observed: Sequence[int] | None = None,
        as_operator: bool = False,
    ) -> None:
        self.settings, self._observed = settings, observed
        self._as_operator = as_operator

    @abstractmethod
    def reading(self, values: Values) -> Reading:
        """The circuit as it is."""

    @abstractmethod
    def deferred(self, values: Values, plain: Reading, certain: Set[int]) -> Reading | None:
        """The circuit with its measurements deferred, if that may help. `certain` resets stay."""

    @property
    def keeps_clbits(self) -> bool:
        return self._observed is None

    def normalise(self, reading: Reading, values: Values) -> Normal:
        observed = self._observed
        if observed is None:
            # A circuit that reads nothing is run whole, so that its metadata means something.
            silent = not reading.final and all(isinstance(s, Label | Load) for s in reading.steps)
            observed = range(reading.qubits) if silent else ()
        return normalise(reading, values, observed, self._as_operator)

    def for_chain(
        self, normal: Normal, guard: Guard, in_sweep: bool = False, effort: float = math.inf
    ) -> Program:
        """`effort` is as for `chain_program`."""
        cap = self.settings.truncation.max_bond
        order = self._shared_order if in_sweep else self.settings.qubit_order
        return chain_program(normal, guard, order=order, max_bond=cap, effort=effort)

    @cached_property
    def _shared_order(self) -> QubitOrder:
        return self.settings.qubit_order


class CircuitExperiment(Experiment):
    """Reads `circuit` at once, or copies it, so later changes to it have no effect."""

    def __init__(
        self,
        circuit: QuantumCircuit,
        settings: Settings,
        guard: Guard,
        observed: Sequence[int] | None = None,
        as_operator: bool = False,
    ) -> None:
        super().__init__(settings, observed, as_operator)
        self._guard = guard
        self._parameters = free_parameters(circuit)
        self._noise = None if settings.noise_model is None else Noise(settings.noise_model)
        self._plain: Reading | None = None
        self._deferred: dict[frozenset[int], Reading] = {}
        with suppress(NeedsValuesError):
            self._plain = self._read(circuit)
        if self._plain is None or self._may_defer(self._plain):
            self._template = circuit.copy()
        self.short_bits = self._short_bits()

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

    def _may_defer(self, plain: Reading) -> bool:
        """Branches are drawn by chance, so only deferring keeps expectation values exact."""
        return 2 ** min(plain.deferrable, 60) > (FEW_BRANCHES if self.keeps_clbits else 1)

    def reading(self, values: Values) -> Reading:
        return self._plain or self._read(self._template.assign_parameters(dict(values)))

    def deferred(self, values: Values, plain: Reading, certain: Set[int]) -> Reading | None:
        if not self._may_defer(plain):
            return None
        key = frozenset(certain)
        if plain is self._plain and key not in self._deferred:
            with suppress(NeedsValuesError):
                self._deferred = {key: self._read(self._template, key)}
        found = self._deferred.get(key) or self._read(
            self._template.assign_parameters(dict(values)), key
        )
        return found if len(found.steps) < len(plain.steps) else None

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

    def _short_bits(self) -> float:
        if not (reading := self._plain):
            return math.inf
        is_short = (
            not (reading.steps or reading.blocks)
            and max(reading.gates.width, len(reading.gates)) <= TINY_GATES
            and isinstance(self.settings.qubit_order, str)
            and self.settings.form in ("auto", "mps")
        )
        return reading.gates.most_bits() if is_short else math.inf

    @cached_property
    def _shared_order(self) -> QubitOrder:
        """One site order for a whole sweep, found at values that make no gate trivial."""
        order, reading = self.settings.qubit_order, self._plain
        if order != "auto" or not reading or self._may_defer(reading):
            return order
        if not reading.slots or reading.parents:
            return order
        try:
            normal = self.normalise(reading, generic_values(self._parameters))
            cap = self.settings.truncation.max_bond
            return chain_program(normal, self.settings.new_guard(), max_bond=cap).qubit_order
        except InputError:  # An angle is not defined there.
            return order


def generic_values(parameters: Sequence[Parameter]) -> Values:
    """Fixed values with nothing special about them."""
    generator = Random(0)
    return {parameter: generator.uniform(0.4, 0.9) for parameter in parameters}
