"""Circuits with a structure that random gates never have. Each is (rng, width) -> circuit."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library as gates
from qiskit.quantum_info import random_clifford, random_unitary

from .circuits import add_gates, any_gate, pick, some


def _scramble(circuit, rng, qubits):
    for layer in range(rng.integers(1, 5)):
        for pair in zip(qubits[layer % 2 :: 2], qubits[layer % 2 + 1 :: 2], strict=False):
            circuit.unitary(random_unitary(4, rng), pair)


def _between_layers(rng, width, add_middle):
    """The first or the last qubit meets the others only in the middles."""
    circuit, inner = QuantumCircuit(width), list(pick(rng, [range(1, width), range(width - 1)]))
    (outer,) = set(range(width)) - set(inner)
    for _ in range(2):
        _scramble(circuit, rng, inner)
        circuit.h(range(width))
        add_middle(circuit, [*rng.permutation(inner)[:2].tolist(), outer])
    _scramble(circuit, rng, inner)
    return circuit


def every_gate(rng, width):
    circuit = QuantumCircuit(width)
    for _ in range(2):
        _scramble(circuit, rng, list(range(width)))
        add_gates(circuit, rng, rng.integers(1, 8), any_gate)
    return circuit


def cancelling_pairs(rng, width):
    def add_middle(circuit, qubits):
        gate = pick(rng, [gates.CCXGate(), gates.UnitaryGate(random_unitary(8, rng))])
        circuit.append(gate, qubits)
        circuit.append(gate.inverse(), qubits)

    return _between_layers(rng, width, add_middle)


def product_blocks(rng, width):
    def add_middle(circuit, qubits):
        first, second, third = (random_unitary(2, rng) for _ in range(3))
        circuit.unitary(first ^ second ^ third, qubits)

    return _between_layers(rng, width, add_middle)


def _nested_pairs(width, count):
    circuit = QuantumCircuit(width)
    circuit.h(range(count))
    circuit.cx(range(count), range(2 * count - 1, count - 1, -1))
    return circuit


def flat_spectra(rng, width):
    circuit = _nested_pairs(width, width // 2)
    for _ in range(3):
        circuit.compose(random_clifford(2, rng).to_circuit(), some(rng, width, 2), inplace=True)
    return circuit


def rare_branches(rng, width):
    """Branches of weight 1e-10 to 1 reach from a flat spectrum to the far end."""
    circuit = _nested_pairs(width, (width - 1) // 2)
    for _ in range(rng.integers(1, 4)):
        control = int(rng.integers(width - 1))
        circuit.h(control)
        circuit.crx(pick(rng, [np.pi, 10 ** rng.uniform(-5, 0)]), control, width - 1)
    return circuit


def real_gates(rng, width):
    """Real but for a phase, and now and then not to the end."""
    circuit = QuantumCircuit(width, global_phase=pick(rng, [0, 0.3]))
    for layer in range(rng.integers(4, 9)):
        for qubit in range(width):
            circuit.ry(rng.uniform(0, 6), qubit)
        for qubit in range(layer % 2, width - 1, 2):
            pick(rng, [circuit.cx, circuit.cz])(qubit, qubit + 1)
        pick(rng, [circuit.y, circuit.h, circuit.z])(rng.integers(width))
    return add_gates(circuit, rng, pick(rng, [0, 0, 2]))


FAMILIES = [every_gate, real_gates, cancelling_pairs, product_blocks, flat_spectra, rare_branches]


def stretched(circuit, rng):
    """The circuit with 50 to 70 more qubits on one of its cuts, and where its own qubits are.

    The new qubits are idle, in a product state, or in pairs, and return to |0⟩ at the end.
    """
    cut, count = int(rng.integers(1, circuit.num_qubits)), 2 * int(rng.integers(25, 36))
    places = [qubit + count if qubit >= cut else qubit for qubit in range(circuit.num_qubits)]
    filler, size = QuantumCircuit(circuit.num_qubits + count), pick(rng, [0, 1, 2])
    for first in range(cut, cut + count, size) if size else ():
        filler.unitary(random_unitary(2**size, rng), range(first, first + size))
    wide = filler.copy()
    wide.save_amplitudes([0], label="keeps the filler apart from its inverse")
    wide.compose(circuit, places, inplace=True)
    wide.save_amplitudes([0], label="keeps the filler in place")
    return wide.compose(filler.inverse()), places
