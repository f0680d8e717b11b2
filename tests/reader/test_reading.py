"""Qiskit's less common instructions, and circuits at the edge of being one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as gates
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_hermitian,
    random_statevector,
    random_unitary,
)

from qiskit_mpo import MPOSimulator

from ..circuits import layered
from ..reference import measured, run, simulate, true_vector


class MatrixOnly(Gate):
    def __init__(self):
        super().__init__("matrix_only", 2, [])

    def __array__(self, dtype=None, copy=None):
        return random_unitary(4, 5).data


def _bound_controlled():
    t, inner, outer = Parameter("t"), QuantumCircuit(1), QuantumCircuit(2)
    inner.ry(t, 0)
    outer.append(inner.to_gate().control(annotated=False), [0, 1])
    return outer.assign_parameters([0.4]).data[0].operation


OPERATIONS = {
    "clifford": lambda: random_clifford(3, 1),
    "hamiltonian": lambda: gates.HamiltonianGate(random_hermitian(8, seed=1), 0.3),
    "multiplexer": lambda: gates.UCGate([random_unitary(2, k).data for k in range(4)]),
    "ucry": lambda: gates.UCRYGate([0.1, 0.2, 0.3, 0.4]),
    "isometry": lambda: gates.Isometry(random_unitary(4, 1).data[:, :2], 0, 0),
    "linear": lambda: gates.LinearFunction([[1, 1, 0], [0, 1, 0], [1, 1, 1]]),
    "graph": lambda: gates.GraphStateGate([[0, 1, 1], [1, 0, 0], [1, 0, 0]]),
    "adder": lambda: gates.ModularAdderGate(2),
    "oracle": lambda: gates.PhaseOracleGate("(a | b) & ~c"),
    "pauli": lambda: gates.PauliGate("XIY"),
    "rv": lambda: gates.RVGate(0.1, 0.2, 0.3),
    "c4x": lambda: gates.C4XGate(ctrl_state=5),
    "mcmt": lambda: gates.MCMTGate(gates.HGate(), 2, 2, ctrl_state=1),
    "controlled unitary": lambda: gates.UnitaryGate(random_unitary(4, 1)).control(
        2, annotated=False
    ),
    "controlled cu": lambda: gates.CUGate(1, 2, 3, 4).control(2, annotated=False),
    "controlled qft": lambda: gates.QFTGate(3).control(1, annotated=True),
    "controlled permutation": lambda: gates.PermutationGate([2, 0, 1]).control(1, annotated=True),
    "controlled evolution": lambda: gates.PauliEvolutionGate(SparsePauliOp("XY"), 0.3).control(2),
    "projector evolution": lambda: gates.PauliEvolutionGate(SparseObservable("+1Z"), 0.3),
    "unprepare": lambda: gates.StatePreparation(random_statevector(8, 1)).inverse(),
    "prepare label": lambda: gates.StatePreparation("+r"),
    "prepare integer": lambda: gates.StatePreparation(5, 3),
    "matrix only": MatrixOnly,
    "bound controlled": _bound_controlled,
    "high power": lambda: gates.RXXGate(0.3).power(40, annotated=True),
}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("start", [QuantumCircuit(6), layered("pairs", 6, 1)], ids=["zero", "any"])
def test_operations(name, start):
    circuit, operation = start.copy(), OPERATIONS[name]()
    circuit.append(operation, [4, 0, 5, 2, 1][: operation.num_qubits])
    assert Statevector(simulate(circuit)[0]).equiv(Statevector(true_vector(circuit)), atol=1e-9)


@pytest.mark.parametrize("state", ["1", "+l", "0-r1", 2])
def test_initialize_from_a_label_or_an_integer(state):
    circuit = QuantumCircuit(len(state) if isinstance(state, str) else 2)
    circuit.initialize(state)
    np.testing.assert_allclose(simulate(circuit)[0], Statevector(circuit).data, atol=1e-12)


def test_empty_circuits():
    assert run([]).results == []
    assert run([QuantumCircuit(), QuantumCircuit(0, 2), QuantumCircuit(3)]).success
    assert run(measured(QuantumCircuit(2)), shots=3).get_counts() == {"00": 3}


def test_barriers_delays_and_stretches_do_nothing():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(circuit.add_stretch("wait"), 0)
    circuit.delay(10, 1, "ns")
    circuit.barrier()
    assert run(transpile(measured(circuit), MPOSimulator()), shots=3).get_counts() == {"01": 3}


def test_a_matrix_rounded_to_eight_digits_is_applied_at_large_bonds():
    circuit, exact = layered("brickwork", 14, 14), layered("brickwork", 14, 14)
    for qubit in range(13):
        matrix = random_unitary(4, qubit).data
        circuit.append(gates.UnitaryGate(matrix.round(8), check_input=False), [qubit, qubit + 1])
        exact.unitary(Operator(matrix), [qubit, qubit + 1])
    np.testing.assert_allclose(simulate(circuit)[0], Statevector(exact).data, atol=1e-7)
