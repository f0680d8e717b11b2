"""An estimator's observables, checked, and prepared once for as long as their content comes again.

Qiskit's own coercion is not used, as it silently drops a term whose coefficient is NaN or under
1e-8, and the signs that the Paulis of a `SparsePauliOp` may carry.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.primitives.containers.object_array import object_array
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from ..errors import InputError
from ..states.observables import Observables, Term

KEPT = 8
# Larger observables take longer to evaluate than to prepare, and would hold on to much memory.
MOST_LETTERS = 1 << 20
# Under this share of the largest coefficient, a sum of like terms is the rounding of terms that
# cancel.
ROUNDING = 1e-15
# An imaginary part is taken for rounding under this share of the largest coefficient, or of 1. The
# figure is the one under which Qiskit's estimators pass over a term.
IMAGINARY_ROUNDING = 1e-8


def _observable(given: Any) -> SparseObservable:
    if isinstance(given, SparsePauliOp):
        if given.coeffs.dtype == object:
            raise TypeError("An observable has parameters. Call its assign_parameters first.")
        if given.paulis.phase.any():  # The constructor moves them into the coefficients.
            given = SparsePauliOp(given.paulis, given.coeffs)
        return SparseObservable.from_sparse_pauli_op(given)
    if isinstance(given, Mapping):
        return SparseObservable.from_list([_labelled(*term) for term in given.items()])
    if isinstance(given, str | Pauli):
        return SparseObservable(given)
    return (
        given if isinstance(given, SparseObservable) else ObservablesArray.coerce_observable(given)
    )


def _labelled(key: Any, coefficient: complex) -> tuple[str, complex]:
    if isinstance(key, Pauli):
        return key.to_label().lstrip("-i"), (-1j) ** int(key.phase) * coefficient
    return key, coefficient


def _terms(observable: SparseObservable) -> list[Term]:
    """With like terms added up, and real coefficients."""
    largest = np.abs(observable.coeffs).max(initial=0)
    if not np.isfinite(largest):
        raise InputError("An observable has a coefficient that is NaN or infinite.")
    if not largest:
        return [("", [], 0.0)]
    # Qiskit squares the coefficients, so they are scaled, by a power of 2 that rounds nothing.
    scale = 2.0 ** np.clip(np.frexp(largest)[1], -1000, 1000)
    simple = (observable * (1 / scale)).simplify(ROUNDING) * scale
    if np.abs(np.imag(simple.coeffs)).max(initial=0) > IMAGINARY_ROUNDING * max(largest, 1):
        raise InputError("An observable is not Hermitian: a coefficient has an imaginary part.")
    terms = simple.to_sparse_list() or [("", [], 0.0)]
    return [(letters, qubits, coefficient.real) for letters, qubits, coefficient in terms]


class Sums:
    """`stand_in` has the shape and the width of the observables, and is quick to check."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, ObservablesArray):
            given = given.sparse_observables_array()
        array = object_array(given, list_types=(PauliList,))
        observables = list(map(_observable, array.flat))
        widths = {observable.num_qubits for observable in observables} or {0}
        if len(widths) > 1:
            raise InputError(f"The observables of one pub have the widths {sorted(widths)}.")
        identities = np.empty(array.shape, object)
        identities.fill(SparseObservable.identity(min(widths)))
        self.stand_in = ObservablesArray(identities, min(widths), copy=False, validate=False)
        self._sums = list(map(_terms, observables))
        self.count = len(self._sums)
        self.qubits = sorted({q for terms in self._sums for _, qubits, _ in terms for q in qubits})
        self._chosen: dict[tuple[int, ...], Observables] = {}

    def chosen(self, indices: tuple[int, ...]) -> Observables:
        if indices not in self._chosen:
            self._chosen[indices] = Observables(self._sums[k] for k in indices)
        return self._chosen[indices]


@lru_cache(KEPT)
def _of_content(width: int, x: bytes, z: bytes, phases: bytes, coefficients: bytes) -> Sums:
    bits = [np.frombuffer(part, bool).reshape(-1, width).copy() for part in (z, x)]
    paulis = PauliList.from_symplectic(*bits, np.frombuffer(phases, np.int64).copy())
    values = np.frombuffer(coefficients, complex)
    return Sums(SparsePauliOp(paulis, values, ignore_pauli_phase=True))


def sums_of(given: Any) -> Sums:
    """A `SparsePauliOp` is looked up by its content, as that may have changed in place."""
    is_plain = type(given) is SparsePauliOp and given.coeffs.dtype == complex
    if not (is_plain and 0 < given.paulis.x.size <= MOST_LETTERS):
        return Sums(given)
    paulis = given.paulis
    parts = paulis.x, paulis.z, paulis.phase.astype(np.int64), given.coeffs
    return _of_content(given.num_qubits, *(part.tobytes() for part in parts))
