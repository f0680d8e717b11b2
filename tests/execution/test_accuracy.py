import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import XXPlusYYGate, efficient_su2
from qiskit.quantum_info import Pauli, Statevector

from qiskit_mpo import FidelityError, MemoryLimitError, MPOSimulator, TruncationWarning
from qiskit_mpo.runtime._tuning import TUNING
from qiskit_mpo.states.chain.fit import Fit

from ..circuits import layered
from ..reference import assert_samples, estimate, measured, run, simulate
from ..sizes import sized
from ..tunings import tuned

CAP = "matrix_product_state_max_bond_dimension"
THRESHOLD = "matrix_product_state_truncation_threshold"
CASES = [("brickwork", 16, 16), ("grid", 16, 5), ("qaoa", 16, 2), ("pairs", 14, 4)]
lossy = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")


def true_fidelity(circuit, truth, **options):
    vector, metadata = simulate(circuit, **options)
    assert np.linalg.norm(vector) == pytest.approx(1, abs=1e-6 if "precision" in options else 1e-12)
    return abs(np.vdot(truth, vector)) ** 2, metadata


@lossy
@pytest.mark.parametrize("case", CASES)
def test_estimate_and_bound_track_the_truth(case):
    circuit, compared = layered(*case), 0
    truth = Statevector(circuit).data
    for options in [
        *({CAP: cap} for cap in (4, 8, 16, 32, 48)),
        {THRESHOLD: 1e-4},
        {CAP: 40, "precision": "single"},
    ]:
        fidelity, metadata = true_fidelity(circuit, truth, **options)
        assert metadata["fidelity_lower_bound"] <= fidelity + 1e-12
        assert max(metadata["bond_dimensions"]) <= options.get(CAP, 256)
        if 0.5 < fidelity < 1 - 1e-4:
            assert 1 / 2.5 < (1 - metadata["fidelity_estimate"]) / (1 - fidelity) < 2.5
            assert metadata["discarded_weight"] > 0
            compared += 1
    assert compared > 1


@pytest.mark.parametrize("case", CASES)
def test_target_fidelity(case):
    circuit = layered(*case)
    truth = Statevector(circuit).data
    with tuned(spending_from=0):
        fidelity, metadata = true_fidelity(circuit, truth, target_fidelity=0.99, form="mps")
    assert fidelity >= 0.975
    assert 0.99 <= metadata["fidelity_estimate"] < 0.9999


@lossy
def test_a_higher_cap_helps_even_when_much_is_lost():
    ansatz = efficient_su2(18, entanglement="pairwise", reps=8)
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, ansatz.num_parameters)
    circuit = ansatz.assign_parameters(angles)
    estimates = [simulate(circuit, **{CAP: cap})[1]["fidelity_estimate"] for cap in (24, 32, 48)]
    assert estimates == sorted(estimates)


def test_an_unreachable_target_says_what_was_reached():
    circuit = measured(layered("pairs", 30, 12))
    with pytest.raises(FidelityError, match=r"came to .* at bond dimension 4"):
        run(circuit, target_fidelity=0.99, **{CAP: 4})
    with pytest.raises(MemoryLimitError, match=r"target_fidelity.*the estimate was.*max_memory_mb"):
        run(circuit, target_fidelity=0.99, max_memory_mb=10)


@pytest.mark.parametrize(("threshold", "kept"), [(0.005, 3), (0.05, 2), (0.2, 1)])
@lossy
def test_the_threshold_means_what_it_does_in_aer(threshold, kept):
    weights = np.array([0.9, 0.09, 0.006, 0.004])
    circuit = QuantumCircuit(4)
    circuit.prepare_state(np.diag(np.sqrt(weights)).ravel())
    _, metadata = simulate(circuit, qubit_order="given", **{THRESHOLD: threshold})
    assert metadata["bond_dimensions"][1] == kept


@lossy
@pytest.mark.parametrize("options", [{CAP: 1}, {THRESHOLD: 0.5}, {CAP: 3}, {CAP: 20}])
def test_all_outputs_describe_one_normalised_state(options):
    circuit = layered("pairs", 10, 5)
    circuit.save_statevector()
    circuit.save_amplitudes([0, 5])
    circuit.save_expectation_value(Pauli("XZY"), [7, 0, 3])
    result = run(measured(circuit), shots=20_000, **options)
    state = result.get_statevector()
    assert state.is_valid()
    np.testing.assert_allclose(result.data()["amplitudes"], state.data[[0, 5]], atol=1e-12)
    assert result.data()["expectation_value"] == pytest.approx(
        state.expectation_value(Pauli("XZY"), [7, 0, 3])
    )
    assert_samples(result.get_counts(), state.probabilities())


def test_one_warning_for_a_job():
    job = MPOSimulator(**{CAP: 2}).run([measured(layered("pairs", 12, 6))] * 3)
    with pytest.warns(TruncationWarning, match="estimated fidelity") as caught:
        assert job.result() is job.result()
    assert [warning.filename for warning in caught] == [__file__]


@lossy
def test_a_failed_svd_falls_back():
    circuit = layered("brickwork", 10, 12)
    expected, _ = simulate(circuit, **{CAP: 6})
    with tuned(divide_and_conquer=False):
        found, _ = simulate(circuit, **{CAP: 6})
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_hopeless_circuit_is_refused():
    with pytest.raises(MemoryLimitError, match=rf"bond dimension \d+.*max_memory_mb.*{CAP}"):
        run(measured(layered("pairs", 50, 50)), max_memory_mb=sized(8, 30))


def test_a_deep_circuit_of_small_bond_is_not_refused():
    circuit, amplitudes = QuantumCircuit(70), np.eye(70, dtype=complex)[35]
    circuit.x(35)
    for layer in range(14):
        for qubit in range(layer % 2, 69, 2):
            circuit.append(XXPlusYYGate(1.1), [qubit, qubit + 1])
            amplitudes[qubit : qubit + 2] = (
                XXPlusYYGate(1.1).to_matrix()[1:3, 1:3] @ amplitudes[qubit : qubit + 2]
            )
    result = run(measured(circuit), max_memory_mb=5, shots=5000)
    assert result.results[0].metadata["peak_bond_dimension"] == 2
    assert_samples(result.get_counts(), {1 << q: abs(a) ** 2 for q, a in enumerate(amplitudes)})


def test_each_figure_of_a_pub_holds_for_all_its_sets():
    """A cap of 1 freezes many weak hops, which the estimate hardly sees."""
    hop, kick, circuit = Parameter("hop"), Parameter("kick"), QuantumCircuit(5)
    circuit.x(0)
    for pair in [[0, 1], [1, 2]] * 100:
        circuit.append(XXPlusYYGate(hop), pair)
    circuit.rxx(kick, 3, 4)
    sets, options = [[0.045, 0.0], [0.0, 0.5]], {"matrix_product_state_max_bond_dimension": 1}
    whole, *parts = (
        estimate(circuit, "ZZIIZ", values, **options).metadata for values in [sets, *sets]
    )
    assert parts[0]["fidelity_estimate"] > parts[1]["fidelity_estimate"]
    assert parts[0]["fidelity_lower_bound"] < parts[1]["fidelity_lower_bound"]
    for key, worst in (
        ("fidelity_estimate", min),
        ("fidelity_lower_bound", min),
        ("discarded_weight", max),
    ):
        assert whole[key] == pytest.approx(worst(part[key] for part in parts))


def test_the_bound_does_not_rest_on_a_probe(monkeypatch):
    circuit, options = layered("brickwork", 16, 14), {"form": "mps", "precision": "single"}
    options |= {"matrix_product_state_truncation_threshold": 1e-9}
    measured_loss = Fit.measured_loss.fget
    monkeypatch.setattr(Fit, "measured_loss", property(lambda fit: measured_loss(fit) + 2e-5))
    monkeypatch.setattr(Fit, "probed_loss", lambda fit: 0.0)
    assert simulate(circuit, **options)[1]["fidelity_lower_bound"] < 1 - 2e-5


def test_a_long_tail_behind_few_spare_vectors_repeats_no_fit():
    """One spare vector shows as little of the tail at a cap of 96 as the usual four do at 384."""
    circuit = layered("brickwork", 18, 24)
    TUNING.methods_taken()
    with tuned(slack=1):
        true, metadata = true_fidelity(circuit, Statevector(circuit).data, form="mps", **{CAP: 96})
    assert {"fit", "repeated fit"} & TUNING.methods_taken() == {"fit"}
    assert true > 0.997
    assert 1 - metadata["fidelity_estimate"] == pytest.approx(1 - true, rel=0.05)


def test_single_precision_fits_without_a_cap_and_sums_in_double():
    TUNING.methods_taken()
    run(layered("brickwork", 30, 14), form="mps", precision="single")
    assert {"fit", "repeated fit"} & TUNING.methods_taken() == {"fit"}
    circuit = QuantumCircuit(22)
    circuit.ry(1.3, range(22))
    circuit.cp(0.3, range(21), range(1, 22))
    labels, options = ["1" + "I" * 20 + "0", "X" * 22], {"form": "statevector"}
    found = estimate(circuit, labels, precision="single", **options).data.evs[0]
    assert found == pytest.approx(np.sin(1.3) ** 2 / 4, abs=3e-6)
