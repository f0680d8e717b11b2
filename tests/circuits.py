"""Seeded random circuits that mix the features of the simulator."""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, PowerModifier
from qiskit.circuit import library as gates
from qiskit.circuit.classical import expr
from qiskit.quantum_info import SparsePauliOp, random_statevector, random_unitary

STANDARD = [
    gate
    for name, gate in gates.get_standard_gate_name_mapping().items()
    if name not in ("measure", "reset", "delay")
]


def angle(rng):
    """Mostly generic, but often at or very near a special value."""
    if rng.random() < 0.6:
        return rng.uniform(-7, 7)
    offset = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-12, -3)
    return float(rng.choice([0, np.pi, -np.pi, np.pi / 2, 2 * np.pi]) + offset)


def pick(rng, items):
    return items[rng.integers(len(items))]


def some(rng, width, count):
    return rng.permutation(width)[:count].tolist()


def standard_gate(rng, room):
    gate = pick(rng, [gate for gate in STANDARD if gate.num_qubits <= room])
    return gate.base_class(*(angle(rng) for _ in gate.params))


def _visible_gate(rng, room):
    while not (gate := standard_gate(rng, room)).num_qubits:
        pass
    return gate


def _controlled(rng, room):
    base = _visible_gate(rng, min(room - 1, 2)) if rng.random() < 0.7 else _custom(rng, room - 1)
    count = int(rng.integers(1, room - base.num_qubits + 1))
    state = int(rng.integers(2**count))
    annotated = count > 2 or rng.random() < 0.5 or base.name == "custom"
    return base.control(count, ctrl_state=state, annotated=annotated)


def _custom(rng, room):
    circuit = QuantumCircuit(int(rng.integers(1, min(room, 3) + 1)), name="custom")
    circuit.global_phase = angle(rng)
    for _ in range(3):
        gate = any_gate(rng, circuit.num_qubits) if rng.random() < 0.2 else None
        if gate is None or isinstance(gate, AnnotatedOperation):
            gate = _visible_gate(rng, circuit.num_qubits)
        circuit.append(gate, some(rng, circuit.num_qubits, gate.num_qubits))
    return circuit.to_gate()


def _annotated(rng, room):
    base = gates.UnitaryGate(random_unitary(2 ** int(rng.integers(1, min(room, 3))), rng))
    modifiers = [
        InverseModifier(),
        PowerModifier(pick(rng, [2, -3, 0.5, 0])),
        ControlModifier(1, 0),
    ]
    return AnnotatedOperation(base, [modifiers[k] for k in some(rng, 3, rng.integers(1, 4))])


def _evolution(rng, size):
    """Its terms commute, so that the synthesis is exact."""
    letters = rng.choice(list("XYZ"), size)
    labels = ["".join(np.where(rng.random(size) < 0.7, letters, "I")) for _ in range(2)]
    return gates.PauliEvolutionGate(SparsePauliOp(labels, rng.normal(size=2)), rng.uniform(0, 2))


def any_gate(rng, room):
    if room < 2 or rng.random() < 0.55:
        return standard_gate(rng, room)
    size, controls = int(rng.integers(1, min(room, 4) + 1)), int(rng.integers(1, room))
    state = int(rng.integers(2**controls))
    makers = [
        lambda: _controlled(rng, room),
        lambda: _custom(rng, room),
        lambda: _annotated(rng, room),
        lambda: _evolution(rng, size),
        lambda: gates.MCXGate(controls, ctrl_state=state),
        lambda: gates.MCPhaseGate(rng.uniform(0, 6), controls, ctrl_state=state),
        lambda: gates.MCMTGate(gates.RYGate(rng.uniform(0, 6)), 1, controls),
        lambda: gates.UnitaryGate(random_unitary(2 ** min(size, 3), rng)),
        lambda: gates.DiagonalGate(np.exp(1j * rng.uniform(0, 7, 2**size))),
        lambda: gates.PermutationGate(rng.permutation(size)),
        lambda: gates.StatePreparation(random_statevector(2 ** min(size, 3), rng)),
        lambda: gates.QFTGate(size),
        lambda: gates.PauliGate("".join(rng.choice(list("IXYZ"), size))).definition.to_gate(),
    ]
    return pick(rng, makers)()


def add_gates(circuit, rng, count, make=any_gate, qubits=None):
    qubits = list(range(circuit.num_qubits) if qubits is None else qubits)
    for _ in range(count):
        gate = make(rng, len(qubits))
        circuit.append(gate, [qubits[k] for k in some(rng, len(qubits), gate.num_qubits)])
    return circuit


def random_circuit(seed, width=None, count=None, make=any_gate):
    """Gates on scrambled qubits, of which one may stay idle."""
    rng = np.random.default_rng(seed)
    width = width or int(rng.integers(1, 8))
    circuit = QuantumCircuit(width, global_phase=angle(rng))
    busy = some(rng, width, max(width - rng.integers(2), 1))
    return add_gates(circuit, rng, count or rng.integers(1, 30), make, busy)


def _condition(rng, register):
    bit, other = (pick(rng, register) for _ in range(2))
    value = int(rng.integers(2**register.size))
    return pick(
        rng,
        [
            (bit, int(rng.integers(2))),
            (bit, 1),
            (register, value),
            expr.bit_xor(bit, other),
            expr.less(register, value),
            expr.logic_not(expr.equal(expr.bit_and(register, value), 0)),
        ],
    )


def _add_dynamics(circuit, rng, count, depth, make, in_loop=False, grain=0.0):
    register, width = circuit.cregs[0], circuit.num_qubits

    def body(loop=in_loop):
        if rng.random() < 0.6:
            add_gates(circuit, rng, 2, make)
        else:
            _add_dynamics(circuit, rng, 3, depth - 1, make, loop, grain)

    for _ in range(count):
        choice = rng.random() * (1 if depth else 0.75)
        if choice < 0.45:
            add_gates(circuit, rng, 2, make)
        elif choice < 0.66:
            circuit.measure(int(rng.integers(width)), pick(rng, register))
        elif choice < 0.7:
            circuit.reset(int(rng.integers(width)))
        elif choice < 0.72 and not grain:
            size = int(rng.integers(1, 3))
            circuit.initialize(random_statevector(2**size, rng), some(rng, width, size))
        elif choice < 0.73:
            circuit.store(pick(rng, register), expr.logic_not(pick(rng, register)))
        elif choice < 0.75:
            if in_loop:
                with circuit.if_test((pick(rng, register), 1)):
                    pick(rng, [circuit.break_loop, circuit.continue_loop])()
        elif choice < 0.9:
            with circuit.if_test(_condition(rng, register)) as otherwise:
                body()
            if rng.random() < 0.4:
                with otherwise:
                    body()
        elif choice < 0.93:
            with circuit.switch(register) as case:
                for values in (0, 3), (1,), (case.DEFAULT,):
                    with case(*values):
                        body()
        elif choice < 0.96:
            with circuit.for_loop(range(2)) as index:
                circuit.rx(index * grain if grain else index + 0.3, int(rng.integers(width)))
                body(True)
        elif choice < 0.98:
            qubit, bit = int(rng.integers(width)), pick(rng, register)
            with circuit.while_loop((bit, 1)):
                add_gates(circuit, rng, 1, make)
                circuit.reset(qubit)
                circuit.ry(grain or 0.9, qubit)
                circuit.measure(qubit, bit)
        else:
            with circuit.box():
                body(False)


def dynamic_circuit(seed, make=standard_gate, grain=0.0):
    """Measurements, resets and nested control flow between gates, and some final measurements.

    With a `grain`, its own angles are multiples of that.
    """
    rng = np.random.default_rng(seed)
    width = int(rng.integers(2, 5))
    circuit = QuantumCircuit(QuantumRegister(width), ClassicalRegister(3), ClassicalRegister(2))
    circuit.ry(grain or rng.uniform(1, 2), range(width))
    _add_dynamics(circuit, rng, rng.integers(3, 20), 2, make, grain=grain)
    circuit.measure(some(rng, width, 2), circuit.cregs[1])
    return circuit


def cleaned_circuit(seed, make=standard_gate):
    """Gates between certain measurements and resets of an ancilla. Some end with an open one."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5, 5)
    for _ in range(rng.integers(1, 25)):
        add_gates(circuit, rng, 2, make, range(4))
        first, second, third = some(rng, 4, 3)
        circuit.ccx(first, second, 4)
        circuit.cry(rng.uniform(0, 6), 4, third)
        circuit.ccx(first, second, 4)
        if rng.random() < 0.3:
            circuit.x(4)
            circuit.measure(4, 4)
        circuit.reset(4)
    if rng.random() < 0.3:
        circuit.reset(0)
        circuit.cx(1, 0)
    circuit.measure(range(4), range(4))
    return circuit


def layered(family, width, depth, seed=0):
    """An entangling circuit: "brickwork", "grid", "qaoa" or "pairs"."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    ring = rng.permutation(width)
    edges = [*zip(ring, np.roll(ring, 1), strict=True), *rng.permutation(width).reshape(-1, 2)]
    if family == "grid":
        edges = [(q, q + 4) for q in range(width - 4)]
        edges += [(q, q + 1) for q in range(width - 1) if q % 4 < 3]
    if family == "qaoa":
        circuit.h(range(width))
    for layer in range(depth):
        if family == "brickwork":
            for qubit in range(width):
                circuit.u(*rng.uniform(0, 2 * np.pi, 3), qubit)
            circuit.cz(range(layer % 2, width - 1, 2), range(layer % 2 + 1, width, 2))
        elif family == "pairs":
            for pair in rng.permutation(width).reshape(-1, 2):
                circuit.unitary(random_unitary(4, rng), pair.tolist())
        else:
            for first, second in edges:
                circuit.rzz(0.5, int(first), int(second))
            circuit.rx(0.6 + 0.01 * seed, range(width))
    return circuit
