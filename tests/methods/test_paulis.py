"""Observables pushed back as Pauli strings, against density matrices and free fermions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_quantum_channel,
    random_statevector,
)
from qiskit_aer import noise

from qiskit_mpo import InputError, MemoryLimitError
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import add_gates, any_gate, layered, pick, some
from ..reference import estimate, run
from ..tunings import lowered, tuned


def any_channel(rng, size):
    strings = PauliList(["".join(rng.choice(list("XYZ"), size)) for _ in range(2)])
    kraus = noise.QuantumError(random_quantum_channel(2**size, rank=2, seed=rng))
    damping = noise.thermal_relaxation_error(5, 7, 1)
    return pick(rng, [kraus, noise.PauliLindbladError(strings, [0.1, 0.3]), damping])


def check(seed):
    rng, width = np.random.default_rng(seed), 5
    circuit = QuantumCircuit(width, 1)
    if seed % 3 == 0:
        circuit.initialize(random_statevector(8, rng), some(rng, width, 3))
    truth = DensityMatrix(circuit)
    for size in rng.integers(1, 4, 4).tolist():
        gates = add_gates(QuantumCircuit(width), rng, 4, any_gate)
        error = any_channel(rng, size)
        qubits = some(rng, width, error.num_qubits)
        circuit.compose(gates, inplace=True)
        circuit.append(error, qubits)
        truth = truth.evolve(Operator(gates)).evolve(error.to_quantumchannel(), qubits)
        if rng.random() < 0.3:
            circuit.reset(qubits[0])
            truth = truth.reset(qubits[:1])
    labels = ["".join(rng.choice(list(letters), width)) for letters in ("IXYZ", "IXZ01+-rl") * 2]
    sums = [SparsePauliOp.from_sparse_observable(SparseObservable(label)) for label in labels]
    expected = [truth.expectation_value(observable).real for observable in sums]
    with lowered(seed):
        result = estimate(circuit, labels, form="paulis", shots=1)
        circuit.save_expectation_value(sums[1], range(width))
        saved = run(circuit, form="paulis").data()["expectation_value"]
    np.testing.assert_allclose([*result.data.evs, saved], [*expected, expected[1]], atol=1e-8)
    assert (result.metadata["form"], result.data.stds.any()) == ("paulis", False)


@given(st.integers(0, 2**32))
def test_any_gate_channel_and_observable(seed):
    check(seed)


def test_the_random_circuits_reach_wide_transfers():
    TUNING.methods_taken()
    for seed in range(4):
        check(seed)
    assert {"paulis", "wide transfer"} <= TUNING.methods_taken()


def test_conditions_are_deferred():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    found = estimate(circuit, ["ZI", "ZZ", "IX"], form="paulis").data.evs
    np.testing.assert_allclose(found, [np.cos(1), 1, 0], atol=1e-12)


@pytest.mark.parametrize("basis", [None, ["rz", "sx", "cz"]])
def test_free_fermions_at_any_depth(basis):
    width, angle, site = 70, 0.2, 35
    circuit, orbitals = QuantumCircuit(width), np.eye(width, dtype=complex)
    hop = np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * np.eye(2)[::-1]
    circuit.x(range(0, width, 2))
    for low in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * 30:
        circuit.rxx(angle, low, low + 1)
        circuit.ryy(angle, low, low + 1)
        orbitals[low : low + 2] = hop @ orbitals[low : low + 2]
    if basis:
        circuit = transpile(circuit, basis_gates=basis, optimization_level=1)
    observable = SparsePauliOp.from_sparse_list([("Z", [site], 1)], width)
    result = estimate(circuit, observable)
    truth = 1 - 2 * np.sum(np.abs(orbitals[site, ::2]) ** 2)
    assert (result.data.evs, result.metadata["form"]) == (pytest.approx(truth, abs=1e-8), "paulis")


def test_what_is_dropped_stays_within_the_bound():
    circuit = QuantumCircuit(10)
    circuit.ry(0.8, range(10))
    for _ in range(6):
        circuit.rzz(0.01, range(9), range(1, 10))
        circuit.rx(0.3, range(10))
    observable = SparsePauliOp.from_sparse_list([("Z", [5], 3), ("XX", [1, 2], 1)], 10)
    TUNING.methods_taken()
    with tuned(dropping_from=0):
        found = estimate(circuit, observable, form="paulis").data.evs
    assert "dropped strings" in TUNING.methods_taken()
    assert found == pytest.approx(Statevector(circuit).expectation_value(observable), abs=4e-11)


def test_its_limits_are_named():
    with pytest.raises(MemoryLimitError, match="Pauli strings"):
        estimate(layered("pairs", 30, 8), "Z" * 30, form="paulis", max_memory_mb=20)
    circuit = QuantumCircuit(14)
    circuit.h(range(13))
    circuit.mcx(list(range(13)), 13)
    with pytest.raises(InputError, match="14 qubits"):
        estimate(circuit, "Z" + "I" * 13, form="paulis")
