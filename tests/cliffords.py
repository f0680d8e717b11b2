"""Random circuits that are mostly Clifford, and their translation for Stim."""

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.quantum_info import (
    random_unitary,
)

from .circuits import pick, some
from .reference import run

SINGLE = ["h", "s", "sdg", "sx", "x", "y", "z"]

DOUBLE = ["cx", "cz", "cy", "ecr", "swap", "iswap"]

READOUTS = [None, np.array([[0.9, 0.1], [0.1, 0.9]]), np.array([[0.95, 0.05], [0.3, 0.7]])]


def add_clifford(circuit, rng):
    size = int(rng.integers(1, 3))
    qubits = some(rng, circuit.num_qubits, size)
    getattr(circuit, pick(rng, [SINGLE, DOUBLE][size - 1]))(*qubits)


def add_rotation(circuit, rng):
    a, b, c = some(rng, circuit.num_qubits, 3)
    angle = rng.uniform(-4, 4)
    name, arguments = pick(
        rng,
        [
            ("t", [a]),
            ("rx", [angle, a]),
            ("u", [*rng.uniform(-3, 3, 3), a]),
            ("cp", [angle, a, b]),
            ("ryy", [angle, a, b]),
            ("crx", [angle, a, b]),
            ("ccx", [a, b, c]),
            ("mcp", [angle, [a, b], c]),
            ("unitary", [random_unitary(4, rng), [a, b]]),
        ],
    )
    getattr(circuit, name)(*arguments)


def add_feed_forward(circuit, rng):
    first, second = (circuit.clbits[k] for k in some(rng, circuit.num_clbits, 2))
    conditions = [(first, 1), (first, 0), expr.bit_xor(first, second), expr.equal(first, second)]
    with circuit.if_test(pick(rng, [*conditions, expr.logic_not(first)])) as otherwise:
        for qubit in some(rng, circuit.num_qubits, 2):
            getattr(circuit, pick(rng, "xyz"))(qubit)
    if rng.random() < 0.3:
        with otherwise:
            getattr(circuit, pick(rng, "xyz"))(0)


def mixed_circuit(rng, doping, dynamics=0.25):
    width = int(rng.integers(3, 6))
    circuit = QuantumCircuit(width, 3)
    for _ in range(rng.integers(5, 45)):
        qubit, clbit = int(rng.integers(width)), int(rng.integers(3))
        if rng.random() < doping:
            add_rotation(circuit, rng)
        elif rng.random() >= dynamics:
            add_clifford(circuit, rng)
        elif (kind := rng.integers(4)) < 2:
            circuit.measure(qubit, clbit)
        elif kind == 2:
            circuit.reset(qubit)
        else:
            add_feed_forward(circuit, rng)
    return circuit


def scrambled(width, depth, seed, t_gates=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    doped = rng.choice(width * depth, t_gates, replace=False)
    for layer in range(depth):
        for qubit in range(width):
            getattr(circuit, pick(rng, ["h", "s", "sx"]))(qubit)
            if layer * width + qubit in doped:
                circuit.t(qubit)
        for pair in rng.permutation(width).reshape(-1, 2).tolist():
            circuit.cx(*pair)
    return circuit


def for_stim(circuit, rate=0.0):
    names = {"h": "H", "s": "S", "sx": "SQRT_X", "cx": "CX", "measure": "M", "reset": "R"}
    names |= {"sdg": "S_DAG", "sxdg": "SQRT_X_DAG"}
    lines = []
    for item in circuit.data:
        qubits = " ".join(str(circuit.find_bit(qubit).index) for qubit in item.qubits)
        lines += [f"{names[item.name]} {qubits}"] if item.name != "barrier" else []
        lines += [f"DEPOLARIZE2({rate * 15 / 16}) {qubits}"] if rate and item.name == "cx" else []
    return stim.Circuit("\n".join(lines))


def bits_of(circuit, shots, **options):
    result = run(circuit, shots=shots, memory=True, **options)
    assert result.results[0].metadata["form"] == "clifford"
    text = np.frombuffer("".join(result.get_memory()).encode(), np.uint8)
    return text.reshape(shots, -1)[:, ::-1] == ord("1")


def rank(lines):
    basis = []
    for line in lines:
        number = int.from_bytes(np.packbits(line).tobytes(), "big")
        for other in basis:
            number = min(number, number ^ other)
        if number:
            basis.append(number)
    return len(basis)
