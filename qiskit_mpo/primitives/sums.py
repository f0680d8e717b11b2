"""An estimator's observables, prepared once for as long as their content comes again."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList, SparsePauliOp

from ..states.observables import Observables

KEPT = 8
# Larger observables take longer to evaluate than to prepare, and would hold on to much memory.
MOST_LETTERS = 1 << 20


class Sums:
    """`stand_in` has the shape and the width of the observables, and is quick to check."""

    def __init__(self, array: ObservablesArray, stand_in: ObservablesArray) -> None:
        self.stand_in = stand_in
        self._sums = [own.to_sparse_list() for own in array.sparse_observables_array().flat]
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
    operator = SparsePauliOp(paulis, np.frombuffer(coefficients, complex))
    return Sums(ObservablesArray.coerce(operator), ObservablesArray.coerce("I" * width))


def known_sums(given: Any) -> Sums | None:
    """For a `SparsePauliOp`. It is looked up by its content, which may have changed in place."""
    if type(given) is not SparsePauliOp or given.coeffs.dtype != complex:
        return None
    paulis = given.paulis
    if not 0 < paulis.x.size <= MOST_LETTERS:
        return None
    parts = paulis.x, paulis.z, paulis.phase.astype(np.int64), given.coeffs
    return _of_content(given.num_qubits, *(part.tobytes() for part in parts))
