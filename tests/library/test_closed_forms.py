"""Each closed form against its circuit, and the facts that the paper states."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import QFTGate, UGate
from qiskit.quantum_info import Operator, Statevector

from qiskit_mpo import MPO, InputError, circuit_to_mpo, circuit_to_mps, library


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        *(("bell", kind) for kind in ("phi+", "phi-", "psi+", "psi-")),
        ("ghz", 2),
        ("ghz", 6),
        ("w", 2),
        ("w", 7),
    ],
)
def test_states(name, argument):
    circuit, state = (getattr(library, f"{name}_{form}")(argument) for form in ("circuit", "mps"))
    np.testing.assert_allclose(state.to_vector(), Statevector(circuit).data, atol=1e-12)
    assert circuit_to_mps(circuit).ranks == state.ranks


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("controlled", (UGate(1, 2, 3), [1], 4, 6), {}),
        ("controlled", (UGate(1, 2, 3), [5, 0, 3], 2, 6), {}),
        ("full_adder", (), {}),
        ("adder_network", (2,), {}),
        *(("simon", (hidden,), {}) for hidden in ("0101", "000", "1", "111", "0110", "100")),
        *(
            ("qft_group", (5, qubit), {"inverse": inverse})
            for qubit in (0, 3, 4)
            for inverse in (False, True)
        ),
        ("shor_oracle", (2, 7), {}),
    ],
)
def test_operators(name, arguments, options):
    circuit, operator = (
        getattr(library, f"{name}_{form}")(*arguments, **options) for form in ("circuit", "mpo")
    )
    found = circuit_to_mpo(circuit)
    if name != "shor_oracle":
        np.testing.assert_allclose(operator.to_matrix(), Operator(circuit).data, atol=1e-12)
    assert found.equiv(operator, up_to_phase=False)
    assert MPO(operator.cores).is_unitary()


def test_the_groups_multiply_to_the_fourier_transform():
    product = MPO.identity(5)
    for qubit in range(5):
        product = library.qft_group_mpo(5, qubit) @ product
    reversal = [int(f"{index:05b}"[::-1], 2) for index in range(32)]
    np.testing.assert_allclose(product.to_matrix()[:, reversal], QFTGate(5).to_matrix(), atol=1e-12)
    assert product.adjoint().equiv(circuit_to_mpo(library.qft_circuit(5, inverse=True)))


def test_adder_ranks():
    assert circuit_to_mpo(library.full_adder_circuit()).ranks == (1, 3, 4, 2, 1)
    network = circuit_to_mpo(library.adder_network_circuit(1000))
    assert max(network.ranks) == 4
    assert network.equiv(library.adder_network_mpo(1000))


def test_the_papers_simon_example():
    circuit = library.simon_circuit("0101")  # The paper writes 1010, with qubit 0 first.
    assert circuit_to_mpo(circuit).ranks == (1, 2, 2, 4, 2, 2, 1, 2, 1)
    truth = [1 / 8 if f"{y & 0b0101:b}".count("1") % 2 == 0 else 0 for y in range(16)]
    np.testing.assert_allclose(
        circuit_to_mps(circuit).probabilities([0, 2, 4, 6]), truth, atol=1e-12
    )


@pytest.mark.parametrize(
    ("base", "order"), [(2, 4), (7, 4), (8, 4), (13, 4), (4, 2), (11, 2), (14, 2)]
)
def test_the_papers_shor_table(base, order):
    oracle = library.shor_oracle_circuit(base, 15)
    assert max(circuit_to_mpo(oracle).ranks) == order
    assert circuit_to_mpo(oracle).equiv(library.shor_oracle_mpo(base, 15))
    circuit = QuantumCircuit(12)
    circuit.h(range(8))
    circuit.compose(oracle, inplace=True)
    circuit.append(QFTGate(8).inverse(), range(8))
    truth = [1 / order if y % (256 // order) == 0 else 0 for y in range(256)]
    np.testing.assert_allclose(circuit_to_mps(circuit).probabilities(range(8)), truth, atol=1e-12)


def test_bad_input():
    for call in [
        lambda: library.bell_mps("ghz"),
        lambda: library.w_circuit(1),
        lambda: library.simon_mpo("012"),
        lambda: library.qft_group_mpo(3, 3),
        lambda: library.controlled_mpo(UGate(1, 2, 3), [1], 1, 3),
        lambda: library.shor_oracle_mpo(3, 15),
        lambda: library.shor_oracle_circuit(2, 1003),
    ]:
        with pytest.raises(InputError):
            call()


def test_arguments_of_other_types():
    assert library.adder_network_circuit(np.uint8(100)) == library.adder_network_circuit(100)
    assert library.solve_mod2("101") == library.solve_mod2(["101"]) != []
    with pytest.raises(InputError, match="opaque"):
        library.controlled_mpo(Gate("own", 1, []), [0], 1, 2)
