"""What the estimator is asked, for a given circuit."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp


def ising_ring(circuit: QuantumCircuit) -> SparsePauliOp:
    """With a transverse field: two terms for each qubit."""
    n = circuit.num_qubits
    terms = [term for q in range(n) for term in (("ZZ", [q, (q + 1) % n], 1), ("X", [q], 0.5))]
    return SparsePauliOp.from_sparse_list(terms, n)


def cut_energy(circuit: QuantumCircuit) -> SparsePauliOp:
    """ZZ on each pair that a gate joins."""
    pins = (tuple(circuit.find_bit(q).index for q in item.qubits) for item in circuit.data)
    terms = [("ZZ", pair, 0.5) for pair in sorted(set(pins)) if len(pair) == 2]
    return SparsePauliOp.from_sparse_list(terms, circuit.num_qubits)


def mean_z(circuit: QuantumCircuit) -> SparsePauliOp:
    n = circuit.num_qubits
    return SparsePauliOp.from_sparse_list([("Z", [q], 1 / n) for q in range(n)], n)


def middle_z(circuit: QuantumCircuit) -> SparsePauliOp:
    n = circuit.num_qubits
    return SparsePauliOp.from_sparse_list([("Z", [(n - 2) // 2], 1)], n)
