"""Analytic answers far beyond any state vector."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_mpo import library

from ..reference import assert_samples, measured, run
from ..sizes import sized

EXACT = {"matrix_product_state_truncation_threshold": 0}


def test_ghz_on_20000_qubits():
    counts = run(measured(library.ghz_circuit(20_000)), shots=200).get_counts()
    assert_samples(counts, {0: 0.5, 2**20_000 - 1: 0.5})


def test_w_on_1500_qubits():
    circuit = library.w_circuit(1500)
    circuit.save_amplitudes([1, 1 << 1499, 3])
    result = run(measured(circuit), shots=30_000)
    np.testing.assert_allclose(result.data()["amplitudes"], [1500**-0.5] * 2 + [0], atol=1e-11)
    assert_samples(result.get_counts(), {1 << qubit: 1 / 1500 for qubit in range(1500)})


def test_a_wide_qft_then_its_inverse():
    half = sized(150, 500)
    circuit, qft = library.ghz_circuit(2 * half), library.qft_circuit(2 * half)
    circuit.x(range(0, 2 * half, 2))
    circuit.compose(qft, inplace=True)
    circuit.compose(qft.inverse(), inplace=True)
    assert set(run(measured(circuit), shots=50).get_counts()) == {"01" * half, "10" * half}


def test_uniform_bits_on_3000_qubits_do_not_underflow():
    circuit = QuantumCircuit(3000)
    circuit.h(range(3000))
    circuit.cx(range(2999), range(1, 3000))
    circuit.rx(0.3, range(3000))
    bits = "".join(run(measured(circuit), shots=20).get_counts())
    assert bits.count("1") / len(bits) == pytest.approx(0.5, abs=0.01)


def test_200_controls_at_bond_2():
    circuit = QuantumCircuit(201)
    circuit.ry(np.pi - 0.1, range(200))
    circuit.mcx(list(range(200)), 200)
    result = run(measured(circuit), matrix_product_state_max_bond_dimension=2, shots=5000)
    counts, fires = result.get_counts(), np.cos(0.05) ** 400
    assert all((key[0] == "1") == (key[1:] == "1" * 200) for key in counts)
    assert_samples({"1": counts["1" * 201], "0": 5000 - counts["1" * 201]}, [1 - fires, fires])
    assert result.results[0].metadata["fidelity_estimate"] == pytest.approx(1)


def test_one_grover_step_on_60_qubits_triples_the_marked_amplitude():
    circuit, marked = QuantumCircuit(60), 0x5A5A5A5A5A5A5A5
    circuit.h(range(60))
    for state in marked, 0:
        zeros = [qubit for qubit in range(60) if not state >> qubit & 1]
        circuit.x(zeros)
        circuit.mcp(np.pi, list(range(59)), 59)
        circuit.x(zeros)
        circuit.h(range(60))
    circuit.save_amplitudes([marked, marked + 1])
    found = run(circuit, **EXACT).data()["amplitudes"]
    np.testing.assert_allclose(found * 2**30, [-3, -1], rtol=1e-5)


def test_two_adders_give_the_papers_sums():
    circuit = QuantumCircuit(7, 3)
    circuit.h([1, 2, 4, 5])
    circuit.compose(library.adder_network_circuit(2), inplace=True)
    circuit.measure([0, 3, 6], range(3))
    assert_samples(run(circuit, shots=10**5).get_counts(), np.array([1, 2, 3, 4, 3, 2, 1, 0]) / 16)
