"""A tableau for each branch, against density matrices and at width against Stim."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    partial_trace,
    random_clifford,
)
from qiskit_aer import noise

from qiskit_mpo import InputError, JobCancelledError
from qiskit_mpo.methods.clifford._tableau import Tableau as Images
from qiskit_mpo.methods.clifford.tableau.method import Tableau
from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import dynamic_circuit, pick, some
from ..cliffords import READOUTS, bits_of, for_stim, mixed_circuit, rank, scrambled
from ..reference import Dense, assert_samples, estimate, measured, noise_and_truth, run
from ..tunings import preferring

seeds = st.integers(0, 2**32)

NAMES = ["h", "s", "sdg", "sx", "x", "y", "cx", "cz", "cy", "ecr", "swap", "iswap", "dcx"]


def clifford_gate(rng, room):
    if rng.random() < 0.15:
        return library.UnitaryGate(random_clifford(int(rng.integers(1, 3)), rng).to_matrix())
    return library.get_standard_gate_name_mapping()[pick(rng, NAMES)]


def clifford_noise(rng):
    turns = [(random_clifford(size, rng).to_matrix(), 0.2) for size in (1, 2)]
    single = [
        noise.reset_error(0.1, 0.2),
        noise.thermal_relaxation_error(10, 8, 2, 0.2),
        noise.phase_damping_error(0.3),
        noise.mixed_unitary_error([turns[0], (np.eye(2), 0.8)]),
    ]
    double = [
        noise.depolarizing_error(0.1, 2),
        single[0].tensor(single[1]),
        noise.mixed_unitary_error([turns[1], (np.eye(4), 0.8)]),
    ]
    errors = {name: pick(rng, single) for name in ("h", "x", "sx", "ry", "measure", "reset")}
    errors |= {name: pick(rng, double) for name in ("cx", "ecr", "swap")}
    errors = {name: error for name, error in errors.items() if rng.random() < 0.4}
    return noise_and_truth(errors, pick(rng, READOUTS))


def drawn_case(seed):
    rng = np.random.default_rng(seed)
    model, truth = clifford_noise(rng) if seed % 3 else (None, Dense())
    return rng, dynamic_circuit(seed, clifford_gate, np.pi / 2), model, truth


@given(seeds)
def test_counts_with_any_control_flow_and_noise(seed):
    _, circuit, model, truth = drawn_case(seed)
    TUNING.methods_taken()
    with preferring(Tableau):
        result = run(circuit, shots=2000, noise_model=model)
    assert "tableau" in TUNING.methods_taken()
    assert result.results[0].metadata["form"] == "clifford"
    assert_samples(result.get_counts(), truth.distribution(circuit))


@given(seeds)
def test_estimates_and_saves(seed):
    rng = np.random.default_rng(seed)
    circuit = mixed_circuit(rng, 0, dynamics=0.25 * (seed % 2))
    model, truth = clifford_noise(rng) if seed % 2 else (None, Dense())
    width, states = circuit.num_qubits, list(truth.states(circuit).values())
    mixture, tolerance = sum(states[1:], states[0]), 0.12 * (seed % 2) + 1e-9
    labels = ["".join(rng.choice(list(letters), width)) for letters in ["IIXYZ", "IZ01+-rl"] * 6]
    sums = [SparsePauliOp.from_sparse_observable(SparseObservable(label)) for label in labels]
    qubits, options = some(rng, width, 3), {"noise_model": model, "shots": 2000}
    with preferring(Tableau):
        values = estimate(circuit, labels, **options).data.evs
        circuit.save_probabilities(qubits)
        circuit.save_probabilities_dict(qubits, "dictionary")
        circuit.save_amplitudes_squared(range(2**width))
        circuit.save_density_matrix([0, 2])
        saved = run(circuit, **options).data()
    for found, expected in [
        (values, list(map(mixture.expectation_value, sums))),
        (saved["probabilities"], mixture.probabilities(qubits)),
        ([saved["dictionary"].get(key, 0) for key in range(8)], mixture.probabilities(qubits)),
        (saved["amplitudes_squared"], mixture.probabilities()),
        (saved["density_matrix"].data, partial_trace(mixture, [1, *range(3, width)]).data),
    ]:
        np.testing.assert_allclose(found, expected, atol=tolerance)


def test_a_seed_gives_the_same_on_any_threads_and_blocks():
    circuit, model = measured(scrambled(70, 3, 0)), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.reset_error(0.02), "h")
    options = {"shots": 700, "memory": True, "noise_model": model, "form": "clifford"}
    alone = run(circuit, max_parallel_threads=1, **options).get_memory()
    assert run(circuit, max_parallel_threads=8, **options).get_memory() == alone
    with ThreadPoolExecutor(2) as pool:
        assert run(circuit, executor=pool, max_shot_size=300, **options).get_memory() == alone


def test_the_support_is_stims_beside_a_loop():
    rng, circuit, layers = np.random.default_rng(0), QuantumCircuit(131, 261), scrambled(130, 6, 0)
    for turn, part in enumerate([layers, layers.inverse()]):
        circuit.compose(part, inplace=True)
        qubits = rng.integers(30 + 100 * turn, size=130).tolist()
        circuit.measure(qubits, range(130 * turn, 130 * turn + 130))
        circuit.reset(qubits[:5])
    theirs = for_stim(circuit).compile_sampler(seed=1).sample(600)
    with circuit.while_loop((260, 0)):
        circuit.h(130)
        circuit.measure(130, 260)
    ours, flags = np.hsplit(bits_of(circuit, 600), [260])
    ranks = [rank(lines ^ lines[0]) for lines in (ours, theirs, np.vstack([ours, theirs]))]
    assert flags.all()
    assert 20 < ranks[0] == ranks[1] == ranks[2] < 260


def test_reset_errors_in_a_wide_mirror_are_stims():
    layers, rate, shots = scrambled(80, 4, 0), 0.05, 1500
    circuit = layers.copy()
    for qubit in range(0, 80, 8):
        circuit.append(noise.reset_error(rate), [qubit])
    ours = bits_of(measured(circuit.compose(layers.inverse())), shots).mean(axis=0)
    rng, theirs = np.random.default_rng(1), np.zeros(80)
    forth, back = for_stim(layers), for_stim(measured(layers.inverse()))
    for shot in range(shots):
        simulator = stim.TableauSimulator(seed=shot)
        simulator.do(forth)
        simulator.reset(*8 * np.flatnonzero(rng.random(10) < rate))
        simulator.do(back)
        theirs += np.array(simulator.current_measurement_record()) / shots
    assert theirs.max() > 0.04
    assert (abs(ours - theirs) <= 5 * np.sqrt((ours + theirs) / shots)).all()


@given(seeds)
def test_outcomes_of_a_circuit_with_t_gates(seed):
    rng, circuit = np.random.default_rng(seed), scrambled(10, 1 + seed % 4, seed, seed % 5)
    state = Statevector(circuit)
    labels = ["".join(rng.permutation([*rng.choice(list("01+-rl"), 9), last])) for last in "IXYZ0"]
    labels.append("IIIIIIIIXZ")
    found = estimate(circuit, labels, form="clifford").data.evs
    expected = []
    for label in labels:
        image = state
        for qubit, letter in enumerate(reversed(label)):
            image = image.evolve(Operator.from_label(letter), [qubit])
        expected.append(state.inner(image))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    indices = rng.integers(1024, size=40).tolist()
    circuit.save_amplitudes_squared(indices)
    found = run(circuit, form="clifford").data()["amplitudes_squared"]
    np.testing.assert_allclose(found, state.probabilities()[indices], atol=1e-12)


def test_an_outcome_of_a_wide_circuit_with_t_gates():
    """Only the identity's share of each T gate comes back to where it started."""
    layers = scrambled(60, 12, 0)
    circuit = layers.copy()
    circuit.t(range(5))
    circuit.barrier()
    circuit.compose(layers.inverse(), inplace=True)
    truth = pytest.approx(np.cos(np.pi / 8) ** 10)
    assert estimate(circuit, "0" * 60).data.evs == truth
    circuit.save_amplitudes_squared([0])
    assert run(circuit).data()["amplitudes_squared"][0] == truth


def test_what_it_cannot_hold_is_named():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.append(noise.amplitude_damping_error(0.1), [0])
    with pytest.raises(InputError, match="no mixture of Cliffords and resets"):
        run(measured(circuit), form="clifford")


def test_writing_out_a_tableau_can_be_cancelled():
    guard = Guard(2**30)
    guard.cancel()
    with pytest.raises(JobCancelledError):
        Images(100).qiskit_form(range(100), guard)
