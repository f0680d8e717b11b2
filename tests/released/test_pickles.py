"""What a release stored still opens. Each folder holds bytes written by that commit."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

from qiskit_mpo import MPO, MPOGate, MPOSimulator, library

from .objects import MATRIX, adding, objects


@pytest.fixture(scope="module", params=["e79b716", "683c195", "today"])
def stored(request):
    if request.param == "today":
        return pickle.loads(pickle.dumps(objects()))
    pytest.importorskip(
        "qiskit", "2.6", "Qiskit reads no circuit that a later version has pickled."
    )
    paths = Path(__file__).with_name(request.param).glob("*.pickle")
    return {path.stem: pickle.loads(path.read_bytes()) for path in paths}


def test_backends(stored):
    backend = stored["backend"]
    assert backend.options.matrix_product_state_max_bond_dimension == 9
    assert set(backend.options) == set(MPOSimulator().options)
    assert backend.run(transpile(adding(), backend)).result().get_counts() == {"0001": 7}
    assert set(stored["shaped"].coupling_map) == {(0, 1), (1, 2)}
    assert stored["provided"].run(adding()).result().get_counts() == {"1110": 3}
    assert stored["provided"].provider.backends()


def test_results(stored):
    result = stored["result"]
    assert result.get_counts(0) == {"1110": 5}
    assert result.get_memory(0) == ["1110"] * 5
    assert result.data(0)["counts"] == {"0xe": 5}
    assert result.data(1)["probabilities"] == pytest.approx({0: 0.5, 3: 0.5})
    np.testing.assert_allclose(result.get_statevector(1).data, np.sqrt([0.5, 0, 0, 0.5]))
    assert result.to_dict()["results"][1]["metadata"]["fidelity_lower_bound"] == 1


def test_plans(stored):
    plan = stored["plan"]
    assert (plan.qubit_order, plan.max_bond_bound) == (tuple(range(6)), 2)
    assert (plan.groups[0].window, plan.groups[0].rank) == ((0, 5), 2)
    assert "bond dimension at most 2" in repr(plan)


def test_tensors(stored):
    state, operator = stored["mps"], stored["mpo"]
    assert state.fidelity_estimate == pytest.approx(abs(state.inner(library.w_mps(5))) ** 2)
    assert state.fidelity_estimate == pytest.approx(0.2)
    assert (operator @ operator).equiv(MPO.from_matrix(MATRIX @ MATRIX), up_to_phase=False)
    assert not operator.is_unitary()


def test_circuits(stored):
    circuit = stored["circuit"]
    assert circuit.data[2].operation == MPOGate(library.full_adder_mpo())
    assert circuit.data[2].label == "adder"
    assert MPOSimulator().run(circuit, shots=2).result().get_counts() == {"1110": 2}


def test_primitives(stored):
    (samples,) = stored["sampler"].run([adding()]).result()
    assert (stored["sampler"].seed, samples.data.meas.get_counts()) == (4, {"0001": 11})
    assert stored["estimator"].options.backend_options == {"precision": "single"}
    assert stored["estimator"].run([(QuantumCircuit(1), "Z")]).result()[0].data.evs == 1


def test_only_public_modules_are_named():
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(objects()))}
    modules = {word for word in words if word.startswith("qiskit_mpo")}
    assert modules == {"qiskit_mpo", "qiskit_mpo.primitives"}
