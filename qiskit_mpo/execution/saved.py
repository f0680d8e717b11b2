"""Work out what Aer's save instructions ask for, and gather it over the branches."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from qiskit import quantum_info
from qiskit.result import ProbDistribution

from ..reader.steps import Save
from ..runtime._guard import Guard
from ..runtime.sums import Moments, sampling_error
from ..runtime.types import Array
from ..states.observables import Observables, Term
from ..states.protocol import State

# What it takes to sort a shot's value into a list.
BYTES_PER_LISTED_SHOT = 120
BYTES_PER_ENTRY = 100
_TYPES = {
    "save_statevector": "Statevector",
    "save_density_matrix": "DensityMatrix",
    "save_unitary": "Operator",
}


def state_class(name: str) -> Any:
    """Aer's states are Qiskit's, with the methods of an array added."""
    return getattr(sys.modules.get("qiskit_aer.backends.compatibility", quantum_info), name)


def stabilizer_value(step: Save, clifford: quantum_info.Clifford) -> Any:
    if step.name == "save_clifford":
        return clifford
    return state_class("StabilizerState")(clifford, validate=False)


def _wrapped(step: Save, value: Any) -> Any:
    if step.name in _TYPES:
        return state_class(_TYPES[step.name])(value)
    return ProbDistribution(value) if step.name == "save_probabilities_dict" else value


def sums_of(step: Save, qubits: Sequence[int]) -> list[list[Term]]:
    """O and O². Each parameter is (label, (coefficient in O, coefficient in O²))."""
    return [
        [(text[::-1], qubits, pair[k]) for text, pair in step.params if pair[k]] for k in (0, 1)
    ]


def size_of(step: Save) -> float:
    """A bound on how far a saved expectation value, or variance, can be from a constant."""
    first, second = (
        sum(abs(pair[k]) for text, pair in step.params if text.strip("I")) for k in (0, 1)
    )
    return first if step.name == "save_expval" else max(first, second + 2 * first**2)


def observables_of(step: Save, width: int) -> Observables:
    return Observables(sums_of(step, range(width)))


def expectation_of(step: Save, means: Array) -> Any:
    mean, square = means.real
    return float(mean) if step.name == "save_expval" else np.array([mean, square - mean**2])


def _vidal_form(state: State, sites: list[int]) -> tuple[list[tuple[Array, Array]], list[Array]]:
    cores, values = state.schmidt_form(sites)
    gammas = [core / right for core, right in zip(cores, [*values, 1.0], strict=True)]
    return [(gamma[:, 0].copy(), gamma[:, 1].copy()) for gamma in gammas], values


def _evaluate(step: Save, state: State, sites: list[int], floor: float) -> Any:
    match step.name:
        case "save_expval" | "save_expval_var":
            return expectation_of(step, state.expectations(observables_of(step, len(sites)), sites))
        case "save_probabilities":
            return state.probabilities(sites)
        case "save_probabilities_dict":
            return state.likely_outcomes(sites, floor)
        case "save_density_matrix":
            return state.density_matrix(sites)
        case "save_statevector":
            return state.vector(sites)
        case "save_clifford" | "save_stabilizer":
            return stabilizer_value(step, state.clifford(sites))  # type: ignore[attr-defined]
        case "save_unitary":
            size = 2 ** (len(sites) // 2)
            return state.vector(sites).reshape(size, size) * size**0.5
        case "save_statevector_dict":
            indices = list(state.likely_outcomes(sites, max(floor**2, 1e-28)))
            values = state.amplitudes(sites, indices)
            return dict(zip(map(hex, indices), values.tolist(), strict=True))
        case "save_amplitudes" | "save_amplitudes_sq":
            values = state.amplitudes(sites, step.params)
            return values if step.name == "save_amplitudes" else np.abs(values) ** 2
    return _vidal_form(state, sites)


def _combine(total: Any, weight: float, value: Any) -> Any:
    """total + weight · value, for numbers, arrays and dictionaries. None stands for zero."""
    if not isinstance(value, dict):
        return weight * value if total is None else total + weight * value
    result = dict(total or {})
    for key, entry in value.items():
        result[key] = result.get(key, 0.0) + weight * entry
    return result


def bytes_of(value: Any) -> int:
    """About what a saved value takes, or a list or dictionary of them."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, tuple | list):
        return 8 * len(value) + sum(map(bytes_of, {id(item): item for item in value}.values()))
    if isinstance(value, dict):
        is_flat = np.isscalar(next(iter(value.values()), 0))
        return BYTES_PER_ENTRY * len(value) + (0 if is_flat else sum(map(bytes_of, value.values())))
    parts = getattr(value, "clifford", value)
    return getattr(getattr(parts, "tableau", getattr(parts, "data", None)), "nbytes", 0)


@dataclass
class _Entry:
    """One label's data, for one value of the clbits if the save is conditional."""

    total: Any = None
    shots: int = 0
    # A single value is that of the lowest shot, and so a fair draw.
    lowest: float = math.inf
    by_shot: list[tuple[Array, Any]] = field(default_factory=list)

    # For a variance that pools: the means of the shots, by their clbits.
    pools: dict[int, Moments] = field(default_factory=lambda: defaultdict(Moments))

    # For an averaged expectation value: that of each shot, and the least that its error is.
    values: Moments = field(default_factory=Moments)
    error: float = 0.0

    def result(self, step: Save) -> Any:
        wrap = partial(_wrapped, step)
        if self.pools:
            spread = sum(pool.count * pool.variance() for pool in self.pools.values())
            self.total, self.pools = self.total + np.array([0, spread]), {}
        if step.mode.endswith("list"):
            wrapped = [(shots.tolist(), wrap(value)) for shots, value in self.by_shot]
            pairs = [(shot, value) for shots, value in wrapped for shot in shots]
            values = [value for _, value in sorted(pairs, key=lambda pair: pair[0])]
            return np.array(values) if step.name == "save_expval" else values
        if step.mode.endswith("average"):
            return wrap(_combine(None, 1 / self.shots, self.total))
        return wrap(self.total)


class SavedData:
    """Dictionaries leave out the probabilities and amplitudes up to `floor`."""

    def __init__(self, floor: float, guard: Guard) -> None:
        self._floor, self._guard = floor, guard
        self._steps: dict[tuple[str, bool], Save] = {}
        self._entries: dict[Any, dict[int, _Entry]] = defaultdict(lambda: defaultdict(_Entry))

    def save(self, step: Save, state: State, sites: list[int], shots: Array, clbits: int) -> None:
        self.add(step, _evaluate(step, state, sites, self._floor), shots, clbits)

    def add(
        self, step: Save, value: Any, shots: Array | range, clbits: int, error: float = 0.0
    ) -> None:
        """A value that is itself a mean over shots comes with its standard `error`."""
        self._guard.check()
        self._steps[step.label, step.is_extra] = step
        entry = self._entries[step.label, step.is_extra][
            clbits if step.mode.startswith("c_") else 0
        ]
        if entry.total is None:
            size = bytes_of(value)
            if step.mode.endswith("list"):
                size += BYTES_PER_LISTED_SHOT * len(shots)
            self._guard.keep(size, "The saved data", "Save less, or less often.")
        entry.shots += len(shots)
        if step.mode.endswith("list"):
            entry.by_shot.append((np.asarray(shots), value))
        elif step.mode.endswith("single"):
            if (lowest := int(np.min(shots))) <= entry.lowest:
                entry.total, entry.lowest = value, lowest
        else:
            entry.total = _combine(entry.total, len(shots), value)
            if step.mode == "average" and step.name.startswith("save_expval"):
                entry.values.add(value, len(shots))
                entry.error = max(entry.error, error)
            if step.pools:
                entry.pools[clbits].add(value[0], len(shots))

    def noise(self) -> float:
        """The largest standard error of an averaged expectation value or variance."""
        errors = [0.0]
        for key, step in self._steps.items():
            if (entry := self._entries[key].get(0)) and (shots := entry.values.count):
                spread = math.sqrt(np.max(entry.values.variance()) / max(shots - 1, 1))
                errors += float(sampling_error(spread, size_of(step), shots)), entry.error
        return max(errors)

    def results(self) -> dict[str, Any]:
        data = {}
        for key, step in self._steps.items():
            self._guard.check()
            if not (step.is_extra and (step.label, False) in self._steps):
                values = {hex(bits): part.result(step) for bits, part in self._entries[key].items()}
                data[step.label] = values if step.mode.startswith("c_") else values["0x0"]
        return data
