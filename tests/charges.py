"""Seeded random circuits that conserve charges, in many disguises."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import random_unitary

from .circuits import pick, some

BASES = [["u", "cx"], ["rz", "sx", "cz"], ["rz", "sx", "x", "ecr"], ["rx", "ry", "rz", "rzz"]]


def add_conserving(circuit, rng, species, ancilla):
    first, second = rng.choice(pick(rng, species), 2, replace=False).tolist()
    other = pick(rng, [q for q in range(circuit.num_qubits) if q not in (first, second)])
    angle, kind = rng.uniform(0.3, 2.5), rng.integers(7 if ancilla is None else 9)
    if kind < 2:
        circuit.append(XXPlusYYGate(angle, rng.uniform(0, 3)), [first, second])
    elif kind < 4:
        for name in ["rxx", "ryy", "rzz"][:kind]:
            getattr(circuit, name)(angle, first, second)
    elif kind == 4:
        getattr(circuit, pick(rng, ["cp", "rzz", "crz"]))(angle, other, first)
    elif kind == 5:
        circuit.rz(angle, first)
    elif kind == 6:
        getattr(circuit, pick(rng, ["swap", "iswap"]))(first, second)
    elif kind == 7:
        circuit.ry(angle, ancilla)
        circuit.cp(angle, ancilla, first)
    else:
        circuit.cswap(ancilla, first, second)


def conserving(seed, width=8, may_lower=True):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    qubits = rng.permutation(width).tolist()
    ancilla = qubits.pop() if rng.random() < 0.3 else None
    species = pick(rng, [[qubits], [qubits[::2], qubits[1::2]]])
    for members in species:
        circuit.x(members[::2])
        if rng.random() < 0.3:
            circuit.h(members[0])
            circuit.x(members[1])
            circuit.cx(members[0], members[1])
    for count in range(50):
        add_conserving(circuit, rng, species, ancilla if count > 20 else None)
    for _ in range(pick(rng, [0, 0, 3])):
        circuit.unitary(random_unitary(4, rng), some(rng, width, 2))
    if rng.random() < 0.3:
        circuit.h(range(width))
    if not may_lower or rng.random() < 0.3:
        return circuit
    options = {"basis_gates": pick(rng, BASES), "optimization_level": int(rng.integers(4))}
    return transpile(circuit, seed_transpiler=1, **options)
