"""No part of what is given to a primitive is passed over."""

import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp, Statevector

from qiskit_mpo import InputError, MPOSimulator, library
from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2, SamplerV2

from ..reference import estimate, measured


def tilted(angle=0.3):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.rx(0.9, 1)
    return circuit


def spellings(coefficient):
    """Of coefficient · IZ + ZI."""
    terms = [("IZ", coefficient), ("ZI", 1)]
    by_pauli = {Pauli(label): factor for label, factor in terms}
    return [
        SparsePauliOp.from_list(terms),
        SparseObservable.from_list(terms),
        dict(terms),
        by_pauli,
    ]


@pytest.mark.parametrize("coefficient", [np.nan, np.inf, complex(1, np.nan)])
def test_a_coefficient_that_is_no_number_is_refused(coefficient):
    with np.errstate(invalid="ignore"):
        observables = spellings(coefficient)
    for observable in observables:
        for given in observable, [observable, "ZZ"]:
            with pytest.raises(InputError, match="NaN or infinite"):
                EstimatorV2().run([(tilted(), given)])
        with pytest.raises(InputError, match="NaN or infinite"):
            EstimatorGradient().run([tilted(Parameter("a"))], [observable], [[0.1]])


def test_a_saved_coefficient_that_is_no_number_is_refused():
    circuit = tilted()
    circuit.save_expectation_value(SparsePauliOp("ZZ"), [0, 1])
    circuit.data[-1].operation.params = [("ZZ", (np.nan, 0))]
    with pytest.raises(InputError, match="NaN or infinite"):
        MPOSimulator().run(circuit)


def test_a_small_coefficient_counts():
    for observable in spellings(1e-9):
        found = estimate(tilted(), observable).data.evs
        assert (found - np.cos(0.9)) / 1e-9 == pytest.approx(np.cos(0.3), abs=1e-5)
    in_joules = SparsePauliOp(["IZ", "ZI"], [2e-200, 1e-200])
    found = estimate(tilted(), [in_joules, 0 * in_joules]).data.evs
    np.testing.assert_allclose(found, [1e-200 * (2 * np.cos(0.3) + np.cos(0.9)), 0], rtol=1e-12)


def test_the_sign_of_a_pauli_counts():
    built = SparsePauliOp(PauliList(["-ZI", "IZ", "-YI"]), ignore_pauli_phase=True)
    changed = SparsePauliOp(["ZI", "IZ", "YI"])
    changed.paulis[0], changed.paulis[2] = "-ZI", "-YI"
    by_pauli = {Pauli("-ZI"): 1, Pauli("iIZ"): -1j, Pauli("YI"): -1}
    matrix = SparsePauliOp(["ZI", "IZ", "YI"], [-1, 1, -1]).to_matrix()
    truth = Statevector(tilted()).expectation_value(matrix).real
    for observable in built, changed, by_pauli:
        assert estimate(tilted(), observable).data.evs == pytest.approx(truth)
        assert estimate(tilted(), [[observable]]).data.evs[0, 0] == pytest.approx(truth)
    assert estimate(tilted(), Pauli("-IZ")).data.evs == pytest.approx(-np.cos(0.3))
    for observable in Pauli("iZZ"), SparsePauliOp(PauliList(["iZZ"]), ignore_pauli_phase=True):
        with pytest.raises(InputError, match="not Hermitian"):
            EstimatorV2().run([(tilted(), observable)])


def test_a_pub_that_qiskit_has_coerced():
    pub = EstimatorPub.coerce((tilted(), [["IZ"], ["0I"]]))
    (result,) = EstimatorV2().run([pub]).result()
    np.testing.assert_allclose(result.data.evs, [[np.cos(0.3)], [np.cos(0.45) ** 2]])


def test_observables_of_two_widths_are_refused():
    with pytest.raises(InputError, match=r"widths \[2, 3\]"):
        EstimatorV2().run([(tilted(), ["ZZ", "ZZZ"])])


def test_an_option_acts_as_an_attribute():
    estimator, sampler = EstimatorV2(options={"run_options": {"form": "mps"}}), SamplerV2()
    estimator.options.target_error, estimator.options.form = 0.01, "statevector"
    sampler.options.update(default_shots=7, seed=3)
    estimator, sampler = pickle.loads(pickle.dumps((estimator, sampler)))
    metadata = estimator.run([(tilted(), "ZZ")]).result()[0].metadata
    assert (metadata["form"], metadata["error_is_bound"]) == ("statevector", True)
    assert (estimator.options.target_error, sampler.options.seed_simulator) == (0.01, 3)
    assert sampler.run([measured(tilted())]).result()[0].data.meas.num_shots == 7


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("resilience_level", 1, "no option 'resilience_level'"), ("target_error", -1, "must be")],
)
def test_a_wrong_attribute_is_refused(name, value, message):
    with pytest.raises(InputError, match=message):
        setattr(EstimatorV2().options, name, value)


def test_a_copy_of_the_options_changes_alone():
    """qiskit-machine-learning does this for each gradient."""
    estimator = EstimatorV2()
    options = copy.copy(estimator.options)
    options.update_options(shots=5, default_precision=0.1)
    assert (options.shots, options.default_precision) == (5, 0.1)
    assert (estimator.options.run_options, estimator.default_precision) == ({}, 0)


def test_the_default_precision_is_an_attribute_and_no_bound():
    estimator = EstimatorV2(options={"run_options": {"seed": 2}})
    estimator.default_precision = 0.05
    (result,) = estimator.run([(library.bell_circuit(), "ZZ")]).result()
    assert estimator.options.default_precision == result.metadata["target_precision"] == 0.05
    assert 0 < abs(result.data.evs - 1) < 5 * result.metadata["error_estimate"]
    assert not result.metadata["error_is_bound"]
    with pytest.raises(ValueError, match="precision"):
        estimator.run([(library.bell_circuit(), "ZZ")], precision=np.nan)
