"""Light cones against the whole state."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import noise

from qiskit_mpo.methods.cones.method import Cones
from qiskit_mpo.primitives import EstimatorV2
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import add_gates, any_gate, pick, some, standard_gate
from ..reference import Dense, estimate, run
from ..tunings import preferring, tuned


@contextmanager
def in_cones(seed):
    """Cones wherever they exist, split finely and for some seeds pushed back."""
    sizes = {"least_allowance": 1, "pushing_from": [2, 2, 22][seed % 3], "most_strings": 200}
    with preferring(Cones), tuned(**sizes):
        yield


def shallow_case(seed):
    rng, circuit, errors = np.random.default_rng(seed), QuantumCircuit(7, 1), {}
    circuit.ry(1.1, range(7))
    for _ in range(rng.integers(3, 10)):
        first = int(rng.integers(5))
        add_gates(
            circuit, rng, 1, pick(rng, [standard_gate] * 3 + [any_gate]), range(first, first + 3)
        )
        if seed % 2 and rng.random() < 0.25:
            circuit.reset(first) if rng.random() < 0.6 else circuit.measure(first, 0)
    if seed % 4 == 1:
        errors = {"ry": pick(rng, [noise.amplitude_damping_error(0.2), noise.reset_error(0.1)])}
        circuit.data = [
            item for item in circuit.data if item.is_standard_gate() or item.name == "reset"
        ]
    model = noise.NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    states = list(Dense(errors).states(circuit).values())
    letters = list("XYZ" if seed % 5 else "XYZ01+-rl")
    terms = [
        ("".join(rng.choice(letters, size)), some(rng, 7, size), rng.normal())
        for size in rng.integers(0, 3, 8)
    ]
    observables = [SparseObservable.from_sparse_list(terms[k : k + 4], 7) for k in (0, 3, 4)]
    sums = list(map(SparsePauliOp.from_sparse_observable, observables))
    return circuit, model if errors else None, observables, sums, sum(states[1:], states[0])


def check(seed):
    circuit, model, observables, sums, truth = shallow_case(seed)
    options = {"noise_model": model, "matrix_product_state_truncation_threshold": 0}
    expected = [truth.expectation_value(observable).real for observable in sums]
    with in_cones(seed):
        data = estimate(circuit, observables, **options).data
        circuit.save_expectation_value(sums[0], range(7))
        circuit.save_expectation_value_variance(sums[1], range(7))
        # With this method, a variance is that of the mixture that resets leave.
        saved = run(circuit, method="density_matrix", **options).data()
    np.testing.assert_allclose(data.evs, expected, atol=1e-9)
    assert not data.stds.any()
    if "measure" not in circuit.count_ops():
        variance = truth.expectation_value(sums[1] @ sums[1]).real - expected[1] ** 2
        found = saved["expectation_value"], *saved["expectation_value_variance"]
        np.testing.assert_allclose(found, [*expected[:2], variance], atol=1e-8)


@given(st.integers(0, 2**32))
def test_cones_agree_with_the_whole_state(seed):
    check(seed)


def test_the_random_circuits_reach_the_cones():
    TUNING.methods_taken()
    for seed in range(10):
        check(seed)
    assert {"cones", "pushed back"} <= TUNING.methods_taken()


def cut_circuit(width, gamma, beta=0.4):
    """One QAOA layer on a ring with chords and no triangles."""
    edges = [(q, (q + step) % width) for q in range(width) for step in (1, 7, 31)]
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for edge in edges:
        circuit.rzz(gamma, *edge)
    circuit.rx(2 * beta, range(width))
    return circuit, SparsePauliOp.from_sparse_list([("ZZ", e, 1) for e in edges], width)


def test_a_sweep_of_a_state_that_is_out_of_reach():
    circuit, energy = cut_circuit(120, Parameter("gamma"))
    gammas = np.array([0.2, 0.0, 0.5, 1.0])
    truth = 360 * np.sin(1.6) * np.sin(gammas) * np.cos(gammas) ** 5
    for threads in 1, 2:
        with preferring(Cones):
            result = estimate(circuit, energy, gammas[:, None], max_parallel_threads=threads)
        np.testing.assert_allclose(result.data.evs, truth, atol=1e-9)
        assert sorted(result.metadata["qubit_order"]) == list(range(120))
        assert len(result.metadata["bond_dimensions"]) == 119


@preferring(Cones)
def test_saves_and_noise_on_a_state_that_is_out_of_reach():
    circuit, energy = cut_circuit(120, 0.5)
    model, fields = (
        noise.NoiseModel(),
        SparsePauliOp.from_sparse_list([("X", [3], 1), ("X", [70], 1)], 120),
    )
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.19), "rx")
    data = estimate(circuit, fields, noise_model=model).data
    assert (data.evs, data.stds) == (pytest.approx(2 * 0.9 * np.cos(0.5) ** 6), 0)
    circuit.save_expectation_value(fields + energy[:40], range(120))
    truth = 2 * np.cos(0.5) ** 6 + 40 * np.sin(1.6) * np.sin(0.5) * np.cos(0.5) ** 5
    assert run(circuit).data()["expectation_value"] == pytest.approx(truth)


def test_a_save_before_a_gate_is_not_taken_for_the_last():
    circuit, both = QuantumCircuit(6), SparsePauliOp(["IZ", "ZI"])
    circuit.h(5)
    circuit.save_expectation_value(both, [0, 1], "before")
    circuit.x(0)
    circuit.reset(5)
    circuit.save_expectation_value(both, [0, 1], "after")
    with in_cones(0):
        assert run(circuit).data() == pytest.approx({"before": 2, "after": 0})


def test_nothing_stale_is_kept_between_calls():
    angle, estimator = Parameter("a"), EstimatorV2()
    circuit, observable = QuantumCircuit(2), SparsePauliOp(["ZX", "IZ"], [1, 2])
    circuit.ry(angle, 0)
    changes = [
        lambda: None,
        lambda: circuit.cx(0, 1),
        lambda: observable.coeffs.__setitem__(1, 3),
        lambda: observable.paulis.__setitem__(0, "XX"),
        lambda: circuit.data.__setitem__(1, circuit.data[1].replace(qubits=circuit.qubits[::-1])),
    ]
    for change in changes:
        change()
        truth = Statevector(circuit.assign_parameters([0.7])).expectation_value(observable)
        found = estimator.run([(circuit, observable, [0.7])]).result()[0].data.evs
        assert found == pytest.approx(truth)


def test_wide_cones_on_a_line_share_a_state_without_the_last_layer():
    circuit = efficient_su2(50, entanglement="pairwise", reps=7)
    circuit.assign_parameters(np.random.default_rng(1).uniform(0, 6, 800), inplace=True)
    energy = SparsePauliOp.from_sparse_list([("ZZ", [q, q + 1], 1) for q in range(49)], 50)
    found, whole = (estimate(circuit, energy, form=form) for form in ("auto", "mps"))
    assert found.data.evs == pytest.approx(whole.data.evs, abs=1e-7)
    assert [result.metadata["peak_bond_dimension"] for result in (found, whole)] == [64, 128]
