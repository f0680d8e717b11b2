"""Read and check Aer's save and set instructions."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from ..operators.cores import orthonormalise, split_vector
from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, Array
from .steps import Load, Save

OF_WHOLE_STATE = {
    "save_amplitudes",
    "save_amplitudes_sq",
    "save_matrix_product_state",
    "save_state",
    "save_statevector",
    "save_statevector_dict",
    "set_matrix_product_state",
    "set_statevector",
}
SUPPORTED = OF_WHOLE_STATE | {
    "save_density_matrix",
    "save_expval",
    "save_expval_var",
    "save_probabilities",
    "save_probabilities_dict",
}
# The bits of index per qubit of each dense output.
_DENSE = {"save_statevector": 1, "save_probabilities": 1, "save_density_matrix": 2}


def is_save_or_set(operation: Any) -> bool:
    return any(
        str(kind.__module__).startswith("qiskit_aer.library") for kind in type(operation).__mro__
    ) and operation.name.startswith(("save_", "set_"))


def read_save_or_set(operation: Any, circuit_width: int, guard: Guard) -> Save | Load:
    name, width = operation.name, operation.num_qubits
    if name not in SUPPORTED:
        raise InputError(
            f"'{name}' does not apply to a matrix product state. "
            f"Supported are: {', '.join(sorted(SUPPORTED))}."
        )
    if name in OF_WHOLE_STATE and width != circuit_width:
        raise InputError(f"'{name}' must cover all {circuit_width} qubits, not {width}.")
    if name.startswith("set_"):
        return _read_state(name, operation.params[0], width, guard)
    guard.require_output(
        2 * COMPLEX_BYTES << _DENSE.get(name, 0) * width,
        f"'{name}' on {width} qubits",
        "Save fewer qubits, or amplitudes, expectation values or the matrix product state.",
    )
    params = tuple(operation.params)
    if name.startswith("save_amplitudes"):
        params = tuple(int(index) for index in params)
        if not all(0 <= index < 1 << width for index in params):
            raise InputError(f"'{name}' asks for a basis state that {width} qubits do not have.")
    label = operation.label
    return Save(
        name, "matrix_product_state" if label == "_method_" else label, operation._subtype, params
    )


def _read_state(name: str, state: Any, width: int, guard: Guard) -> Load:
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
