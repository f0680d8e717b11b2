"""Measuring early, against exact distributions, and at full width against cones and a parity."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from benchmarks.lattices import heavy_hex, qaoa
from qiskit_mpo.methods.early.method import MeasuringEarly
from qiskit_mpo.primitives import SamplerV2

from ..circuits import any_gate, dynamic_circuit, pick, random_circuit, some
from ..cliffords import READOUTS
from ..reference import assert_samples, estimate, measured, noise_and_truth, run, true_vector
from ..tunings import lowered, preferring, tuned

seeds = st.integers(0, 2**32)
LADDER = qaoa(list(CouplingMap.from_grid(2, 5, False)), 2)


@contextmanager
def forced(seed=0):
    with lowered(seed), tuned(widest_front=2), preferring(MeasuringEarly):
        yield


def early(circuit, seed=0, **options):
    with forced(seed):
        result = run(circuit, **{"shots": 3000} | options)
    metadata = result.results[0].metadata
    assert (metadata["form"], metadata["measured_early"]) == ("mps", True)
    return result


@given(seeds)
def test_any_gates_and_any_measured_qubits(seed):
    rng, circuit = np.random.default_rng(seed), random_circuit(seed, 8, 3 + seed % 12, any_gate)
    qubits = some(rng, 8, rng.integers(1, 9))
    truth = Statevector(true_vector(circuit)).probabilities(qubits)
    circuit = QuantumCircuit(8, len(qubits)).compose(circuit)
    circuit.measure(qubits, range(len(qubits)))
    assert_samples(early(circuit, seed).get_counts(), truth)


@given(seeds)
def test_dynamic_circuits_with_noise_and_readout_errors(seed):
    rng = np.random.default_rng(seed)
    single = [noise.amplitude_damping_error(0.3), noise.thermal_relaxation_error(5, 4, 1)]
    errors = {name: pick(rng, single) for name in ("ry", "h", "measure", "reset")}
    errors |= dict.fromkeys(["cx", "swap", "rzz"], noise.depolarizing_error(0.2, 2))
    errors = {name: error for name, error in errors.items() if rng.random() < 0.4}
    model, truth = noise_and_truth(errors, pick(rng, READOUTS))
    circuit = dynamic_circuit(seed)
    counts = early(circuit, seed, noise_model=model, shots=700).get_counts()
    assert_samples(counts, truth.distribution(circuit))


def test_parameter_sets_in_a_sampler():
    angle, circuit = Parameter("a"), LADDER.copy()
    circuit.ry(angle, range(10))
    with forced():
        sampler = SamplerV2(seed=1)
        (result,) = sampler.run([(measured(circuit), [[0], [0.7], [2]])], shots=4000).result()
    for index, value in enumerate([0, 0.7, 2]):
        truth = Statevector(circuit.assign_parameters([value])).probabilities()
        assert_samples(result.data.meas.get_counts(index), truth)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_seed_gives_the_same_on_any_threads_and_executor(is_noisy):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.05 if is_noisy else 0, 2), "rzz")
    circuit, options = measured(LADDER), {"shots": 350, "memory": True, "noise_model": model}
    alone = early(circuit, max_parallel_threads=1, **options).get_memory()
    assert early(circuit, max_parallel_threads=8, **options).get_memory() == alone
    with ThreadPoolExecutor(2) as pool:
        assert early(circuit, executor=pool, max_shot_size=150, **options).get_memory() == alone


@pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")
def test_a_cap_is_kept_and_its_loss_is_told():
    result = early(measured(LADDER), matrix_product_state_max_bond_dimension=2)
    metadata = result.results[0].metadata
    assert metadata["peak_bond_dimension"] == 2
    assert metadata["fidelity_lower_bound"] <= metadata["fidelity_estimate"] < 0.99


@pytest.mark.parametrize("is_disguised", [False, True])
def test_a_whole_chip_has_the_correlations_of_its_cones_and_its_parity(is_disguised):
    """The product of all X is conserved, and is measured after a layer of Hadamard gates."""
    width, shots, edges = 156, 200, heavy_hex(8, 16)
    if is_disguised:
        edges = np.random.default_rng(0).permutation(width)[edges].tolist()
    circuit = qaoa(edges, 3)
    circuit.h(range(width))
    if is_disguised:
        circuit = transpile(circuit, basis_gates=["rz", "sx", "cz"], optimization_level=1)
    result = run(measured(circuit), shots=shots, memory=True)
    assert result.results[0].metadata["measured_early"]
    assert result.results[0].metadata["peak_bond_dimension"] < 40
    signs = 1 - 2 * np.array([list(map(int, bits[::-1])) for bits in result.get_memory()])
    assert (signs.prod(axis=1) == 1).all()
    groups = [*edges[::16], *([qubit] for qubit in range(0, width, 16))]
    terms = [
        SparsePauliOp.from_sparse_list([("Z" * len(group), group, 1)], width) for group in groups
    ]
    found = [signs[:, group].prod(axis=1).mean() for group in groups]
    scores = (found - estimate(circuit, terms, target_error=0.01).data.evs) * shots**0.5
    assert abs(scores).max() < 4.5
    assert np.mean(scores**2) < 2.5


def test_many_shots_want_the_whole_state():
    result = run(measured(qaoa(heavy_hex(4, 8), 2)), shots=10**5)
    assert "measured_early" not in result.results[0].metadata
