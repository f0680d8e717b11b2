"""Read and check Aer's save and set instructions."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, DensityMatrix

from ..errors import InputError, MemoryLimitError
from ..operators.channel import Channel
from ..operators.coefficients import to_coefficients
from ..operators.cores import orthonormalise, split_vector
from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, Array
from .steps import Label, Load, LoadMixture, Save, Step
from .writer import Writer

OF_STABILIZERS = {"save_clifford", "save_stabilizer"}
OF_WHOLE_STATE = OF_STABILIZERS | {
    "save_amplitudes",
    "save_amplitudes_sq",
    "save_matrix_product_state",
    "save_state",
    "save_statevector",
    "save_statevector_dict",
    "save_unitary",
    "set_density_matrix",
    "set_matrix_product_state",
    "set_stabilizer",
    "set_statevector",
}
SUPPORTED = OF_WHOLE_STATE | {
    "save_density_matrix",
    "save_expval",
    "save_expval_var",
    "save_probabilities",
    "save_probabilities_dict",
}
# These pass `transpile`, so that the error is ours.
UNSUPPORTED = {"save_superop", "set_superop", "set_unitary"}
# The bits of index per qubit of each dense output.
_DENSE = {
    "save_statevector": 1,
    "save_probabilities": 1,
    "save_density_matrix": 2,
    "save_unitary": 2,
}


class NeedsReferencesError(Exception):
    """The circuit saves its unitary, so it has to be read again with a reference for each qubit."""


def is_save_or_set(operation: Any) -> bool:
    return any(
        str(kind.__module__).startswith("qiskit_aer.library") for kind in type(operation).__mro__
    ) and operation.name.startswith(("save_", "set_"))


class SaveReader:
    """Writes saves and sets. `method` is Aer's option."""

    def __init__(
        self, writer: Writer, width: int, guard: Guard, method: str, with_references: bool
    ) -> None:
        self._writer, self._width, self._guard, self._method = writer, width, guard, method
        self._references = writer.add_references(width) if with_references else None
        self._labels: set[str] = set()
        self._kinds: dict[str, tuple[str, str, int]] = {}
        self.has_tableau = self.tells_resets = False

    def read(self, operation: Any, qubits: list[int], *, repeated: bool) -> None:
        """A label may come again only if the instruction is `repeated` by control flow."""
        name, writer = operation.name, self._writer
        if name not in SUPPORTED:
            raise InputError(
                f"'{name}' is not supported by MPOSimulator. "
                f"Supported are: {', '.join(sorted(SUPPORTED))}."
            )
        if name in OF_WHOLE_STATE and len(qubits) != self._width:
            raise InputError(f"'{name}' must cover all {self._width} qubits, not {len(qubits)}.")
        if not qubits:
            raise InputError(f"'{name}' needs at least one qubit.")
        writer.collapse(list(writer.held))
        self.has_tableau |= name in OF_STABILIZERS
        if name == "set_stabilizer":  # It is resets and gates, which the caller writes.
            return
        if name.startswith("set_"):
            writer.touch(qubits)
            writer.step(_read_state(name, operation.params[0], len(qubits), self._guard), qubits)
            return
        step = self._save(operation, name)
        self._take_label(step, len(qubits), repeated)
        if name == "save_unitary":
            if self._references is None:
                raise NeedsReferencesError
            qubits = [*(self._references[qubit] for qubit in qubits), *qubits]
        # Under truncation, a gate that passed a save would change the state that later ones see.
        writer.step(step, qubits, total=True)
        if operation.label == "_method_" and self._method in ("statevector", "density_matrix"):
            with suppress(MemoryLimitError):
                extra = self._save(operation, f"save_{self._method}")
                writer.step(replace(extra, label=self._method, is_extra=True), qubits)

    def _take_label(self, step: Save, width: int, repeated: bool) -> None:
        """What shares a label is added up, and so has to be data of one kind and size."""
        size = len(step.params) if "amplitudes" in step.name else width
        kind = step.name, step.mode, 0 if "expval" in step.name else size
        if (
            step.label in ("counts", "memory")
            or self._kinds.setdefault(step.label, kind) != kind
            or (step.label in self._labels and not repeated)
        ):
            raise InputError(f"The label '{step.label}' is taken. Give each save its own.")
        if not repeated:
            self._labels.add(step.label)

    def _save(self, operation: Any, name: str) -> Save:
        width = operation.num_qubits
        self._guard.require_output(
            2 * COMPLEX_BYTES << _DENSE.get(name, 0) * width,
            f"'{name}' on {width} qubits",
            "Save fewer qubits, or amplitudes, expectation values or the matrix product state.",
        )
        params, label, mode = tuple(operation.params), operation.label, operation._subtype
        if name.startswith("save_amplitudes"):
            params = tuple(int(index) for index in params)
            if not all(0 <= index < 1 << width for index in params):
                raise InputError(f"'{name}' asks for a basis state that {width} qubits lack.")
        if name.startswith("save_expval") and not np.isfinite([pair for _, pair in params]).all():
            raise InputError(f"The save '{label}' has a coefficient that is NaN or infinite.")
        if name == "save_density_matrix":
            mode = mode.replace("single", "average")
        return Save(name, "matrix_product_state" if label == "_method_" else label, mode, params)

    def finish(self) -> None:
        """Settle what variances mean, and check that a circuit which saves its unitary has one."""
        steps = self._writer.steps
        if self._kinds and any(kind[0] == "save_expval_var" for kind in self._kinds.values()):
            is_noisy = {Channel, LoadMixture} & set(map(type, steps))
            self.tells_resets = not (is_noisy or self._method == "density_matrix")
            steps[:] = steps if self.tells_resets else map(_pooling, steps)
        if self._references is not None and (
            self._writer.held
            or len(self._writer.parents) > self._width
            or not all(isinstance(s, Label) or saves_unitary(s) for s in self._writer.steps)
        ):
            raise InputError(
                "save_unitary needs a circuit of gates alone. Remove its measurements, resets, "
                "conditions, noise and other saves, or run them in a circuit of their own."
            )


def _pooling(step: Step) -> Step:
    if isinstance(step, Save) and step.name == "save_expval_var":
        return replace(step, pools=True)
    return step


def clifford_of(operation: Any, width: int) -> Clifford:
    """The Clifford that makes the state of a `set_stabilizer`."""
    given = operation.params[0]
    try:
        clifford = Clifford.from_dict(given) if isinstance(given, dict) else Clifford(given)
    except QiskitError as error:
        raise InputError(f"set_stabilizer needs a valid Clifford: {error}") from None
    if clifford.num_qubits != width:
        raise InputError(f"set_stabilizer needs a Clifford on {width} qubits.")
    return clifford


def saves_unitary(step: Step) -> bool:
    return isinstance(step, Save) and step.name == "save_unitary"


def _read_mixture(given: Any, width: int, guard: Guard) -> LoadMixture:
    guard.require_output(4 * COMPLEX_BYTES << 2 * width, "set_density_matrix", "Set fewer qubits.")
    try:
        state = DensityMatrix(given)
    except QiskitError:
        state = None
    if state is None or state.dim != 2**width or not state.is_valid(atol=1e-6):
        raise InputError(
            f"set_density_matrix needs a positive matrix of trace 1 on {width} qubits."
        )
    return LoadMixture(to_coefficients(state.data[..., None] / state.trace()))


def _read_state(name: str, state: Any, width: int, guard: Guard) -> Load | LoadMixture:
    if name == "set_density_matrix":
        return _read_mixture(state, width, guard)
    try:
        if name == "set_statevector":
            cores = split_vector(np.asarray(state, complex), range(width), guard)
        else:
            cores = _from_vidal_form(*state)
        fits = len(cores) == width and len(cores[0]) == cores[-1].shape[2] == 1
        cores, log_norm = orthonormalise(cores)
    except (ValueError, TypeError, IndexError, ZeroDivisionError):
        fits, log_norm = False, 0.0
    if not fits or not abs(log_norm) < 1e-4:
        raise InputError(
            f"'{name}' needs a state of norm 1 on {width} qubits. A matrix product state has the "
            "form ([(Γ0, Γ1)] * n, [λ] * (n − 1)), with each Γ shaped (left, right)."
        )
    return Load(cores)


def _from_vidal_form(gammas: Any, lambdas: Any) -> list[Array]:
    return [
        np.stack([np.atleast_2d(np.asarray(matrix, complex)) for matrix in pair], axis=1)
        * np.ravel(values)
        for pair, values in zip(gammas, [*lambdas, [1.0]], strict=True)
    ]
