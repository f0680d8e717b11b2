"""Cancelling keeps the operator, and empties what is a circuit and its inverse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import quantum_volume
from qiskit.quantum_info import Operator

from qiskit_mpo import MPOSimulator, circuit_to_mpo

from ..circuits import add_gates, any_gate, pick, random_circuit, standard_gate
from ..reference import Dense, assert_samples, measured, run

BASES = [["u", "cx"], ["rz", "sx", "cz"], ["rz", "sx", "x", "ecr"]]


def entangling_groups(circuit):
    return sum(group.rank > 1 for group in MPOSimulator().plan(circuit).groups)


@given(st.integers(0, 2**32))
def test_the_operator_is_kept(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(5)
    for turn in range(3):
        half = random_circuit(seed + turn, 5, 8, pick(rng, [standard_gate, any_gate]))
        circuit.compose(half, inplace=True)
        add_gates(circuit, rng, int(rng.integers(2)), standard_gate)
        circuit.barrier()
        circuit.compose(half.inverse(), inplace=True)
    found = circuit_to_mpo(circuit).to_matrix()
    np.testing.assert_allclose(found, Operator(circuit).data, atol=1e-9)


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 1), (1, 2)])
def test_halves_that_were_lowered_apart(first, second, level):
    half, circuit = quantum_volume(30, 60, seed=first), QuantumCircuit(30)
    circuit.x(3)
    for part, basis in (half, BASES[first]), (half.inverse(), BASES[second]):
        circuit.compose(transpile(part, basis_gates=basis, optimization_level=level), inplace=True)
        circuit.barrier()
    assert entangling_groups(circuit) == 0
    assert run(measured(circuit)).get_counts().keys() == {f"{8:030b}"}


def test_toffolis_and_swaps_cancel():
    rng, half = np.random.default_rng(0), QuantumCircuit(12)
    for _ in range(60):
        a, b, c = rng.choice(12, 3, replace=False).tolist()
        half.ry(rng.uniform(0, 3), a)
        pick(rng, [lambda *pins: half.ccx(*pins), lambda x, y, _: half.swap(x, y)])(a, b, c)
    assert entangling_groups(half.compose(half.inverse())) == 0


@pytest.mark.parametrize("name", ["rzz", "mcp"])
def test_what_differs_by_a_billionth_stays(name):
    def half(angle):
        circuit = quantum_volume(4, 2, seed=1)
        circuit.rzz(angle, 0, 2) if name == "rzz" else circuit.mcp(angle, [0, 1], 2)
        return circuit.compose(quantum_volume(4, 2, seed=2))

    circuit = half(0.5).compose(half(0.5 + 1e-9).inverse())
    truth = Operator(circuit).data
    assert np.abs(truth - np.eye(16)).max() > 5e-11
    np.testing.assert_allclose(circuit_to_mpo(circuit).to_matrix(), truth, atol=5e-12, rtol=0)


def test_nothing_cancels_across_a_step():
    half, circuit = quantum_volume(4, 4, seed=3), QuantumCircuit(4, 5)
    circuit.compose(half, inplace=True)
    circuit.measure(1, 4)
    with circuit.if_test((4, 1)):
        circuit.cx(1, 2)
        circuit.cx(1, 2)
        circuit.h(2)
    circuit.compose(half.inverse(), inplace=True)
    circuit.measure(range(4), range(4))
    assert_samples(run(circuit, shots=20_000).get_counts(), Dense().distribution(circuit))
