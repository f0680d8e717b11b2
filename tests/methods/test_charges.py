"""The block-sparse chain, on conserving circuits in many disguises, against state vectors."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from benchmarks.lattices import xxz_quench
from qiskit_mpo import MemoryLimitError, MPOSimulator, circuit_to_mps
from qiskit_mpo.methods.charges.method import ChargedChain
from qiskit_mpo.runtime._tuning import TUNING

from ..charges import BASES, conserving
from ..circuits import layered, some
from ..reference import Dense, assert_samples, estimate, measured, run, simulate
from ..tunings import lowered, preferring, tuned

CAP = "matrix_product_state_max_bond_dimension"
THRESHOLD = "matrix_product_state_truncation_threshold"
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")
seeds = st.integers(0, 2**32)


@contextmanager
def forced(seed=0):
    with lowered(seed), preferring(ChargedChain):
        yield


def test_most_random_circuits_run_in_blocks():
    with preferring(ChargedChain):
        found = [
            "conserved_charges" in simulate(conserving(seed), form="mps")[1] for seed in range(30)
        ]
    assert sum(found) >= 29


@given(seeds)
def test_exact_and_truncated_states(seed):
    rng, circuit = np.random.default_rng(seed), conserving(seed)
    truth = Statevector(circuit).data
    with forced(seed):
        vector, metadata = simulate(circuit, form="mps")
        np.testing.assert_allclose(vector, truth, atol=1e-7)
        for options in {CAP: int(rng.integers(2, 8))}, {THRESHOLD: 1e-3}, {"target_fidelity": 0.9}:
            vector, metadata = simulate(circuit, **options)
            assert np.linalg.norm(vector) == pytest.approx(1)
            assert metadata["fidelity_lower_bound"] <= abs(np.vdot(truth, vector)) ** 2 + 1e-12
            assert metadata["peak_bond_dimension"] <= options.get(CAP, 16)
            assert metadata["fidelity_estimate"] >= options.get("target_fidelity", 0)


@given(seeds)
def test_counts_estimates_and_public_states(seed):
    rng, circuit = np.random.default_rng(seed), conserving(seed)
    truth, qubits = Statevector(circuit), some(rng, 8, 3)
    labels = ["".join(rng.choice(list("IIIIIIXYZZ"), 8)) for _ in range(2)]
    sampled = QuantumCircuit(8, 3).compose(circuit)
    sampled.measure(qubits, range(3))
    with forced(seed):
        assert_samples(run(sampled, shots=3000).get_counts(), truth.probabilities(qubits))
        np.testing.assert_allclose(circuit_to_mps(circuit).to_vector(), truth.data, atol=1e-6)
        for target in None, 1e-2:
            found = estimate(circuit, labels, form="mps", target_error=target).data.evs
            expected = [truth.expectation_value(Pauli(label)) for label in labels]
            np.testing.assert_allclose(found, expected, atol=target or 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_plain_chain_goes_on_after_noise_and_measurements(seed):
    circuit = QuantumCircuit(6, 3).compose(conserving(seed, 6, False))
    circuit.append(noise.amplitude_damping_error(0.3).to_quantumchannel().to_instruction(), [2])
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.ch(2, 3)
    circuit.measure([2, 3], [1, 2])
    with forced(seed):
        result = run(circuit, shots=3000, form="mps")
    assert result.results[0].metadata["conserved_charges"]
    assert_samples(result.get_counts(), Dense().distribution(circuit))


def hubbard(sites, steps, angle=0.5):
    circuit = QuantumCircuit(2 * sites)
    circuit.x([site + sites * (site % 2) for site in range(sites)])
    for _ in range(steps):
        for low in [*range(0, sites - 1, 2), *range(1, sites - 1, 2)]:
            for start in low, sites + low:
                circuit.rxx(angle, start, start + 1)
                circuit.ryy(angle, start, start + 1)
        circuit.cp(0.8, range(sites), range(sites, 2 * sites))
    return circuit


def test_a_sweep_that_starts_at_zero():
    circuit, values = hubbard(4, 3, Parameter("a")), [[0], [0.4], [np.pi / 2], [1]]
    with forced():
        found = estimate(circuit, "IIIIIIZZ", values).data.evs
    states = [Statevector(circuit.assign_parameters(row)) for row in values]
    expected = [state.expectation_value(Pauli("ZZ"), [0, 1]) for state in states]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("level", range(4))
def test_both_spins_are_found_after_routing(level):
    options = {"basis_gates": BASES[level % 3], "coupling_map": CouplingMap.from_line(12)}
    circuit = transpile(hubbard(6, 4), optimization_level=level, seed_transpiler=1, **options)
    places = circuit.layout.final_index_layout()
    assert MPOSimulator().plan(circuit).charges == tuple(
        sorted(tuple(sorted(species)) for species in (places[:6], places[6:]))
    )


def test_a_charge_that_is_slightly_broken_is_not_conserved():
    circuit = QuantumCircuit(8)
    circuit.x(range(0, 8, 2))
    for low in [*range(0, 7, 2), *range(1, 7, 2)] * 6:
        circuit.rxx(0.5, low, low + 1)
        circuit.ryy(0.5 + 1e-6, low, low + 1)
    assert MPOSimulator().plan(circuit).charges == ()
    with forced():
        vector, _ = simulate(circuit)
    np.testing.assert_allclose(vector, Statevector(circuit).data, atol=1e-10)


def test_three_particles_on_a_grid_keep_their_small_bond():
    circuit = QuantumCircuit(36)
    circuit.x([7, 21, 28])
    for edge in list(CouplingMap.from_grid(6, 6, False)) * 8:
        circuit.rxx(0.3, *edge)
        circuit.ryy(0.3, *edge)
    result = run(measured(circuit))
    metadata = result.results[0].metadata
    assert (metadata["form"], metadata["conserved_charges"]) == ("mps", [list(range(36))])
    assert metadata["peak_bond_dimension"] <= 38
    assert {key.count("1") for key in result.get_counts()} == {3}


def test_free_fermions_at_width_on_any_threads():
    width, angle = 40, 0.25
    circuit, orbitals = QuantumCircuit(width), np.eye(width, dtype=complex)[:, ::2]
    circuit.x(range(0, width, 2))
    for low in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * 12:
        circuit.append(XXPlusYYGate(2 * angle), [low, low + 1])
        orbitals[low : low + 2] = (
            XXPlusYYGate(2 * angle).to_matrix()[1:3, 1:3] @ orbitals[low : low + 2]
        )
    terms = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], width) for q in range(width)]
    options = {"form": "mps", THRESHOLD: 1e-11}
    alone, shared = (estimate(circuit, terms, max_parallel_threads=k, **options) for k in (1, 5))
    assert alone.metadata["conserved_charges"]
    np.testing.assert_allclose(alone.data.evs, 1 - 2 * (abs(orbitals) ** 2).sum(axis=1), atol=1e-5)
    assert (alone.data.evs == shared.data.evs).all()


def test_small_bonds_and_other_circuits_stay_on_the_plain_chain():
    for circuit in hubbard(20, 1), layered("brickwork", 30, 10):
        assert "conserved_charges" not in run(measured(circuit)).results[0].metadata
    assert MPOSimulator().plan(layered("brickwork", 30, 10)).charges == ()


def test_the_memory_limit_holds():
    with pytest.raises(MemoryLimitError, match="bond dimension"):
        run(measured(hubbard(15, 12)), form="mps", max_memory_mb=8)


def test_threads_share_the_sectors_and_change_nothing():
    circuit, found = conserving(3, may_lower=False), []
    circuit.save_statevector()
    for threads in 1, 3:
        TUNING.methods_taken()
        with tuned(parallel_sectors_from=0), preferring(ChargedChain):
            found.append(run(circuit, max_parallel_threads=threads).get_statevector().data)
    assert "shared sectors" in TUNING.methods_taken()
    np.testing.assert_array_equal(*found)


def test_samples_and_values_skip_the_zeros_between_blocks():
    circuit, labels = xxz_quench(14, 8), ["IIIIIIXXIIIIII", "IIIZIIIIIIIIZI", "IIIIYZZXIIIIII"]
    circuit.append(XXPlusYYGate(0.8, 0.5), [6, 9])
    state = Statevector(circuit)
    with preferring(ChargedChain):
        TUNING.methods_taken()
        values = estimate(circuit, labels).data.evs
        assert "sparse product" in TUNING.methods_taken()
        counts = run(measured(circuit), shots=20_000).get_counts()
        assert "sparse product" in TUNING.methods_taken()
    truth = [state.expectation_value(SparsePauliOp(label)).real for label in labels]
    np.testing.assert_allclose(values, truth, atol=1e-7)
    assert_samples(counts, state.probabilities())
