"""Every method of the engine, on every family of circuits, against dense algebra."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.quantum_info import Pauli, partial_trace, random_unitary
from qiskit.synthesis import synth_qft_full
from qiskit_aer.noise import depolarizing_error

from qiskit_mpo import circuit_to_mps
from qiskit_mpo.runtime._tuning import METHODS, TUNING
from qiskit_mpo.states.chain.fitter import Fitter

from ...circuits import (
    cleaned_circuit,
    dynamic_circuit,
    layered,
    pick,
    random_circuit,
    some,
    standard_gate,
)
from ...families import FAMILIES, every_gate, real_gates, stretched
from ...reference import Dense, assert_samples, measured, run, simulate, true_vector
from ...tunings import BEYOND_THE_CHAIN, SWEEPS_ONLY, lowered, tuned

CAP = "matrix_product_state_max_bond_dimension"
THRESHOLD = "matrix_product_state_truncation_threshold"
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")
seeds = st.integers(0, 2**32)
families = pytest.mark.parametrize("family", FAMILIES)


class Case:
    def __init__(self, family, seed, stretch=False):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        circuit = family(self.rng, int(self.rng.integers(5, 9)))
        self.truth, qubits = true_vector(circuit), range(circuit.num_qubits)
        if stretch:
            circuit, qubits = stretched(circuit, self.rng)
        places = range(len(self.truth))
        circuit.save_amplitudes(
            [sum((k >> at & 1) << q for at, q in enumerate(qubits)) for k in places]
        )
        self.circuit = circuit

    def loss(self, tuning=None, **options):
        """The true infidelity of a run, whose report must be no better than the truth."""
        with tuning or lowered(self.seed):
            result = run(self.circuit, shots=1, form="mps", qubit_order="given", **options)
        found, self.metadata = result.data()["amplitudes"], result.results[0].metadata
        loss = 1 - abs(np.vdot(self.truth, found)) ** 2
        assert self.metadata["fidelity_lower_bound"] <= 1 - loss + 1e-12
        assert self.metadata["peak_bond_dimension"] <= options.get(CAP, np.inf)
        self.error = np.linalg.norm(found - self.truth)
        return loss

    def check_exact(self):
        self.loss(tuned(**SWEEPS_ONLY), **{THRESHOLD: 0})
        sufficient = self.metadata["peak_bond_dimension"]
        self.loss(**{THRESHOLD: 0})
        assert self.error < 1e-9
        self.loss(precision="single")
        assert self.error < 5e-5
        self.loss(**{CAP: sufficient})
        # Groups that are fused or taken in another order may pass through a larger bond.
        assert self.error < 1e-6 or self.metadata["peak_bond_dimension"] == sufficient
        return sufficient

    def check_truncated(self):
        """A fit may lose a little more than the sweeps, which take the groups in another order."""
        threshold, cap = 10 ** self.rng.uniform(-12, -3), int(self.rng.integers(2, 9))
        precision = pick(self.rng, ["single", "double"])
        for options in {THRESHOLD: threshold}, {CAP: cap, "precision": precision}:
            by_sweeps = self.loss(tuned(**SWEEPS_ONLY), **options)
            # Every group may drop up to the threshold, and a sketch misjudges weights severalfold.
            allowed = options.get(THRESHOLD, 0) * max(3 * self.metadata["mpo_groups"], 10)
            assert self.loss(**options) < 10 * by_sweeps + allowed + 1e-9
        assert self.loss(target_fidelity=0.9) < 0.2


@families
@given(seed=seeds)
def test_exact_runs(family, seed):
    Case(family, seed).check_exact()


@families
@given(seed=seeds)
def test_truncated_runs(family, seed):
    Case(family, seed).check_truncated()


@families
@given(seed=seeds)
@settings(max_examples=settings().max_examples // 3)
def test_gates_across_a_long_stretch(family, seed):
    case = Case(family, seed, stretch=True)
    case.check_exact()
    case.check_truncated()


def test_the_mix_of_all_gates_reaches_every_method():
    TUNING.methods_taken()
    for seed in range(40):
        case = Case(every_gate, seed)
        case.check_exact()
        case.check_truncated()
        Case(real_gates, seed).loss()
        for form in "mps", "statevector", "auto":
            with lowered(seed):
                counts = run(measured(case.circuit), shots=5000, form=form).get_counts()
            assert_samples(counts, np.abs(case.truth) ** 2)
        circuit = random_circuit(seed, 5, 12, standard_gate)
        counts = run(measured(circuit), shots=5000, form="clifford").get_counts()
        assert_samples(counts, np.abs(true_vector(circuit)) ** 2)
    for seed in range(20):
        circuit = (cleaned_circuit if seed % 2 else dynamic_circuit)(seed)
        with lowered(seed):
            counts = run(circuit, shots=4000).get_counts()
        assert_samples(counts, Dense().distribution(circuit))
    noisy = random_circuit(0, 5, 40, standard_gate)
    noisy.append(depolarizing_error(0.9, 3), [0, 1, 2])
    run(measured(noisy), form="mps", max_parallel_threads=2)
    echo = random_circuit(1, 6, 30, standard_gate)
    assert run(measured(echo.compose(echo.inverse()))).get_counts().keys() == {"0" * 6}
    # Gradients have a mix of their own.
    elsewhere = BEYOND_THE_CHAIN | {"energy in parts"}
    assert TUNING.methods_taken() | elsewhere == set(METHODS)


@families
@given(seed=seeds)
@settings(max_examples=settings().max_examples // 3)
def test_saves_in_a_row_describe_one_state(family, seed):
    rng = np.random.default_rng(seed)
    circuit, (first, second, third) = family(rng, 7), some(rng, 7, 3)
    circuit.add_bits([Clbit()])
    with circuit.if_test((0, 0)) if seed % 2 else nullcontext():
        circuit.save_expectation_value(Pauli("X"), [first], label="x")
    circuit.save_probabilities([second], label="p")
    circuit.save_density_matrix([third], label="rho")
    circuit.save_statevector()
    with lowered(seed):
        data = run(circuit, shots=1, **{CAP: 2}).data()
    state = data["statevector"]
    assert data["x"] == pytest.approx(state.expectation_value(Pauli("X"), [first]), abs=1e-9)
    np.testing.assert_allclose(data["p"], state.probabilities([second]), atol=1e-9)
    others = [qubit for qubit in range(7) if qubit != third]
    np.testing.assert_allclose(data["rho"].data, partial_trace(state, others).data, atol=1e-9)


@pytest.mark.parametrize("idle", [50, 300])
@pytest.mark.parametrize(
    ("angle", "options"),
    [(np.pi, {CAP: 64}), (6e-3, {"precision": "single"}), (3e-3, {THRESHOLD: 1e-8}), (1e-6, {})],
)
def test_a_far_rotation_from_a_flat_spectrum_of_64(angle, options, idle):
    circuit = QuantumCircuit(12 + idle)
    circuit.h(range(6))
    circuit.cx(range(6), range(11, 5, -1))
    circuit.h(0)
    circuit.crx(angle, 0, 11 + idle)
    found = circuit_to_mps(circuit, **options).probabilities([11 + idle])[1]
    assert found == pytest.approx(np.sin(angle / 2) ** 2 / 2, rel=1e-3, abs=0)


def test_many_truncations_of_nothing_add_up_within_the_bound():
    """Each rotation is dropped, so the error in the amplitudes is far above the 1e-8 of one."""
    circuit = QuantumCircuit(3)
    for _ in range(5000):
        circuit.rxx(1e-8, 0, 1)
        circuit.rxx(1e-8, 1, 2)
        circuit.save_probabilities([1], label=str(len(circuit.data)))
    vector, metadata = simulate(circuit, form="mps", **{THRESHOLD: 1e-16})
    error = np.linalg.norm(vector - [np.cos(2.5e-5) ** 2, 0, 0, -2.5e-5j, 0, 0, -2.5e-5j, 0])
    assert 1e-5 < error < np.sqrt(1 - metadata["fidelity_lower_bound"])


def test_layers_that_fall_into_pieces_are_fitted_whole(monkeypatch):
    """No product of rank 8 joins these blocks of four sites, in whatever order they are written."""
    circuit, windows, original = QuantumCircuit(40), [], Fitter.apply
    circuit.ry(1, range(40))
    for _ in range(4):
        for start, reach in (0, 1), (2, 1), (1, 3), (3, 3):
            for site in np.random.default_rng(start).permutation(range(start, 40 - reach, 4)):
                circuit.append(random_unitary(4, site), [site, site + reach])

    def fit(fitter, tape, index, *others):
        windows.append(np.ptp(tape.window(index)))
        return original(fitter, tape, index, *others)

    monkeypatch.setattr(Fitter, "apply", fit)
    run(circuit, shots=1, qubit_order="given", **{CAP: 16})
    assert 0 < len(windows) <= 16
    assert np.median(windows) > 30


def test_fits_leave_no_rounding_that_swells_the_bonds():
    circuit = layered("brickwork", 40, 4).compose(synth_qft_full(40))
    peaks = []
    for tuning in SWEEPS_ONLY, {"large": 16}:
        with tuned(**tuning):
            peaks.append(run(circuit, shots=1).results[0].metadata["peak_bond_dimension"])
    assert peaks[1] < 1.3 * peaks[0]


def test_shots_in_single_precision_keep_their_parity_on_any_threads():
    rng, circuit = np.random.default_rng(0), QuantumCircuit(14)
    for layer in range(16):
        for qubit in range(layer % 2, 13, 2):
            circuit.rxx(rng.uniform(0, 3), qubit, qubit + 1)
        for qubit in range(14):
            circuit.rz(rng.uniform(0, 3), qubit)
    truth = np.abs(true_vector(circuit)) ** 2
    with tuned(product_bytes=16):
        TUNING.methods_taken()
        first, second = (
            run(measured(circuit), shots=20_000, form="mps", max_parallel_threads=count)
            for count in (1, 2)
        )
        assert "single-precision sampling" in TUNING.methods_taken()
    assert first.get_counts() == second.get_counts()
    assert all(key.count("1") % 2 == 0 for key in first.get_counts())
    assert_samples(first.get_counts(), truth)
