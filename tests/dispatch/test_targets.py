"""The accuracy that a run spends: on counts by itself, and on values under `target_error`."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import noise

from benchmarks.calibration import calibrate
from qiskit_mpo import FidelityError, InputError, MemoryLimitError, MPOSimulator
from qiskit_mpo.primitives import EstimatorV2
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import pick
from ..families import FAMILIES
from ..reference import Dense, estimate, measured, run, true_vector
from ..tunings import lowered

CAP = "matrix_product_state_max_bond_dimension"
THRESHOLD = "matrix_product_state_truncation_threshold"
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")


def quench(width, steps, angle=0.3):
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for low in [*range(0, width - 1, 2), *range(1, width - 1, 2)] * steps:
        circuit.rxx(angle, low, low + 1)
        circuit.ryy(0.7 * angle, low, low + 1)
        circuit.rzz(0.4 * angle, low, low + 1)
    return circuit


def middle(width):
    return SparsePauliOp.from_sparse_list([("Z", [width // 2], 1)], width)


def loss_and_bond(result):
    metadata = result.results[0].metadata
    return 1 - metadata["fidelity_estimate"], metadata["peak_bond_dimension"]


@pytest.mark.parametrize(("shots", "unseen"), [(100, 1e-6), (10**5, 1e-7)])
def test_counts_spend_what_their_shots_cannot_show(shots, unseen):
    circuit = measured(quench(24, 8))
    loss, bond = loss_and_bond(run(circuit, shots=shots, form="mps", qubit_order="given"))
    exact = run(circuit, shots=shots, form="mps", qubit_order="given", **{THRESHOLD: 1e-16})
    assert unseen / 100 < loss <= unseen
    assert loss_and_bond(exact)[0] < 1e-11
    assert bond < loss_and_bond(exact)[1]


def test_saves_and_small_circuits_stay_exact():
    saving = quench(24, 8)
    saving.save_probabilities([0])
    for circuit in saving, quench(14, 12), quench(40, 2):
        assert loss_and_bond(run(measured(circuit), shots=100, form="mps"))[0] < 1e-11


@pytest.mark.parametrize("options", [{}, {THRESHOLD: 1e-16}])
def test_a_stored_backend_knows_whether_its_threshold_was_given(options):
    backend = pickle.loads(pickle.dumps(MPOSimulator(form="mps", qubit_order="given", **options)))
    assert getattr(backend.options, THRESHOLD) == 1e-16
    loss, _ = loss_and_bond(backend.run(measured(quench(24, 8)), shots=10).result())
    assert (loss < 1e-11) == bool(options)


@given(st.integers(0, 2**32))
def test_any_circuit_and_form_meets_its_target(seed):
    rng = np.random.default_rng(seed)
    circuit, target = pick(rng, FAMILIES)(rng, 8), 10 ** rng.uniform(-6, -1)
    labels = ["".join(rng.choice(list("IIIXYZ"), 8)) for _ in range(4)]
    sums = [SparsePauliOp(labels[:count], rng.normal(size=count)) for count in (1, 4)]
    truth = [
        Statevector(true_vector(circuit)).expectation_value(observable).real for observable in sums
    ]
    options = {"target_error": target, "form": pick(rng, ["mps", "mps", "auto", "paulis"])}
    with lowered(seed):
        result = estimate(circuit, sums, **options)
        circuit.save_expectation_value(sums[1], range(8))
        saved = run(circuit, **options).data()["expectation_value"]
    assert abs(np.append(result.data.evs, saved) - [*truth, truth[1]]).max() <= target
    assert result.data.stds.max() <= result.metadata["error_estimate"] * (1 + 1e-9) <= 1.01 * target
    if result.metadata["error_is_bound"]:
        assert (abs(result.data.evs - truth) <= result.data.stds + 1e-7).all()


def test_a_calibration():
    TUNING.methods_taken()
    runs = list(calibrate(36, seed=5))
    assert "ladder" in TUNING.methods_taken()
    assert max(case.error / case.target for case in runs) <= 1
    assert sum(case.error > 1e-3 * case.target for case in runs) > 8


def test_a_looser_target_needs_a_smaller_bond():
    circuit = quench(24, 10)
    results = [
        estimate(circuit, middle(24), form="mps", target_error=target) for target in (1e-2, 1e-5)
    ]
    assert results[0].metadata["peak_bond_dimension"] < results[1].metadata["peak_bond_dimension"]
    assert 0 < abs(results[0].data.evs - results[1].data.evs) <= results[0].data.stds <= 1e-2


@pytest.mark.parametrize(
    ("kind", "options"), [(FidelityError, {CAP: 6}), (MemoryLimitError, {"max_memory_mb": 2})]
)
def test_a_target_out_of_reach_gives_the_best_value(kind, options):
    circuit = quench(16, 16, 0.6)
    with pytest.raises(kind, match="best value is") as caught:
        estimate(circuit, middle(16), form="mps", target_error=1e-7, **options)
    value, error = map(float, re.search(r"is (\S+) ± (\S+)\. ", str(caught.value)).groups())
    assert 1e-7 < abs(value - Statevector(circuit).expectation_value(middle(16))) < error


def test_trajectories_go_on_unless_shots_are_given():
    circuit, error, model = (
        quench(4, 2, 0.8),
        noise.amplitude_damping_error(0.2),
        noise.NoiseModel(),
    )
    model.add_all_qubit_quantum_error(error.tensor(error), "rzz")
    truth = Dense({"rzz": error.tensor(error)}).states(circuit)[0].expectation_value(middle(4))
    options = {"form": "mps", "noise_model": model, "target_error": 0.01}
    result = estimate(circuit, middle(4), **options)
    assert 0.001 < result.data.stds < 0.01 / 3 + 0.001
    assert abs(result.data.evs - truth) < 0.015
    assert not result.metadata["error_is_bound"]
    assert estimate(circuit, middle(4), shots=50, **options).data.stds > 0.02
    circuit.save_expectation_value(middle(4), range(4))
    result = run(measured(circuit), **options)
    assert abs(result.data()["expectation_value"] - truth) < 0.015
    assert sum(result.get_counts().values()) == 1024


def test_a_precision_permits_an_error_and_demands_nothing():
    def answer(precision, **options):
        estimator = EstimatorV2(
            options={"run_options": {"form": "mps", "seed_simulator": 1} | options}
        )
        return estimator.run([(quench(24, 10), middle(24))], precision=precision).result()[0]

    exact, rough = answer(0, matrix_product_state_truncation_threshold=1e-16), answer(0.03)
    assert rough.metadata["peak_bond_dimension"] < exact.metadata["peak_bond_dimension"] / 2
    assert abs(rough.data.evs - exact.data.evs) < 0.15
    assert answer(1e-9, **{CAP: 2}).metadata["peak_bond_dimension"] == 2


@pytest.mark.parametrize("target", [0, -1, float("nan"), "small", True])
def test_a_bad_target_is_refused(target):
    with pytest.raises(InputError, match="target_error"):
        MPOSimulator(target_error=target)


@pytest.mark.parametrize("chance", [0.0016, 0.004])
def test_trajectories_allow_for_a_rare_event(chance):
    """Three standard errors allow 0.3% of misses."""
    circuit = QuantumCircuit(1)
    circuit.append(noise.pauli_error([("X", chance), ("I", 1 - chance)]), [0])
    values = [
        estimate(circuit, "Z", form="mps", target_error=1.9 * chance, seed_simulator=seed).data.evs
        for seed in range(200)
    ]
    assert np.sum(np.abs(np.array(values) - (1 - 2 * chance)) > 1.9 * chance) <= 2


@pytest.mark.parametrize("form", ["mps", "statevector"])
@pytest.mark.parametrize("target", [1e-7, 1e-14, 5e-324])
def test_too_many_trajectories_are_named(form, target):
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, range(3))
    circuit.cx([0, 1], [1, 2])
    circuit.append(noise.depolarizing_error(0.01, 2), [1, 2])
    with pytest.raises(MemoryLimitError, match=f"target_error={target} .* trajectories"):
        estimate(circuit, "ZZI", form=form, target_error=target, max_memory_mb=100)


def test_a_target_under_rounding_is_refused_and_such_a_precision_is_not():
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    with pytest.raises(FidelityError, match="finer than the rounding"):
        estimate(circuit, "XX", target_error=1e-20)
    for form in "auto", "mps", "paulis", "graph":
        estimator = EstimatorV2(options={"backend_options": {"form": form}})
        (result,) = estimator.run([(circuit, "XX")], precision=5e-324 * 4).result()
        assert result.data.evs == pytest.approx(np.sin(0.7))


@pytest.mark.parametrize("options", [{"target_error": 1e-10}, {"target_error": 1e-6}])
def test_a_bound_counts_a_loss_under_rounding(options):
    """The weak gate makes a weight of 2.5e-17, and the value is linear in its amplitude."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(11)
    circuit.h(10)
    for first in [0, 2, 4, 6, 8, 1, 3, 5, 7] * 2:
        circuit.unitary(random_unitary(4, rng), [first, first + 1])
    circuit.rzz(1e-8, 9, 10)
    circuit.cx(9, 8)
    circuit.ry(0.3, 8)
    result = estimate(circuit, "YZ" + "I" * 9, form="mps", **options)
    assert result.metadata["error_is_bound"]
    assert abs(result.data.evs - 1e-8) <= result.metadata["error_estimate"] + 1e-14
