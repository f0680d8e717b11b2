"""What scripts and libraries written for Aer expect."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import qiskit_aer.library as aer
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Pauli, SuperOp
from qiskit.transpiler import CircuitTooWideForTarget
from qiskit_aer import AerSimulator, noise

from qiskit_mpo import InputError, MPOSimulator, library
from qiskit_mpo.primitives import EstimatorV2, SamplerV2

from ..circuits import random_circuit
from ..reference import measured, run

BELL = measured(library.bell_circuit())


def test_the_save_methods_come_with_the_import():
    code = "import qiskit, qiskit_mpo; qiskit.QuantumCircuit(1).save_statevector()"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_options_that_clients_pass():
    options = {"meas_level": 2, "meas_return": "avg", "rep_delay": None, "job_tags": ["a"]}
    options |= {"coupling_map": [[0, 1]], "fusion_cost_factor": 1.8, "shots": 1e3, "seed": 5}
    result = MPOSimulator().run(BELL, **options).result()
    assert (result.results[0].shots, result.results[0].seed_simulator) == (1000, 5)
    for wrong in {"meas_level": 1}, {"fusion_cost": 1}, {"shots": 1e-3}:
        with pytest.raises(InputError, match=next(iter(wrong))):
            run(BELL, **wrong)


def test_options_of_primitives():
    shape = {"coupling_map": [[0, 1]], "basis_gates": ["u", "cx"]}
    options = {"backend_options": shape, "run_options": {"shots": 7.0, "seed": 1}}
    first, second = (SamplerV2(options=options).run([BELL]).result()[0] for _ in range(2))
    assert (first.data.meas.num_shots, first.data.meas) == (7, second.data.meas)
    (result,) = EstimatorV2(options=options).run([(library.bell_circuit(), "ZZ")]).result()
    assert result.data.evs == pytest.approx(1)


def test_one_table_of_values_serves_several_circuits():
    (a, b), circuit = map(Parameter, "ab"), QuantumCircuit(1)
    circuit.rx(a, 0)
    binds = [{a: [0, np.pi], b: [1, 2, 3]}] * 2
    result = run([measured(circuit), measured(QuantumCircuit(1))], parameter_binds=binds, shots=2)
    assert result.get_counts() == [{"0": 2}, {"1": 2}, {"0": 2}]


def test_the_index_of_a_loop_needs_no_value():
    angle, circuit = Parameter("angle"), QuantumCircuit(1)
    with circuit.for_loop(range(1, 4)) as index:
        circuit.rx(index * angle, 0)
    bound = measured(circuit.assign_parameters({angle: np.pi / 6}))
    assert run(bound, shots=2).get_counts() == {"1": 2}
    assert run(measured(circuit), parameter_binds=[{angle: [0]}], shots=2).get_counts() == {"0": 2}
    assert SamplerV2().run([bound], shots=2).result()[0].data.meas.get_counts() == {"1": 2}
    assert EstimatorV2().run([(circuit, "Z", [np.pi / 6])]).result()[0].data.evs == pytest.approx(
        -1
    )


def types(value):
    if isinstance(value, dict):
        return type(value), {(type(key), types(entry)) for key, entry in value.items()}.pop()
    if isinstance(value, list):
        return list, types(value[0])
    return type(value), getattr(value, "dtype", None) if isinstance(value, np.ndarray) else None


@pytest.mark.parametrize("pershot", [False, True])
@pytest.mark.parametrize("conditional", [False, True])
def test_saved_data_has_the_types_of_aer(pershot, conditional):
    circuit, mode = QuantumCircuit(2, 1), {"pershot": pershot, "conditional": conditional}
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.save_expectation_value(Pauli("Z"), [0], **mode)
    circuit.save_expectation_value_variance(Pauli("Z"), [0], **mode)
    circuit.save_probabilities(**mode)
    circuit.save_probabilities_dict(label="dictionary", **mode)
    circuit.save_amplitudes([0, 1], **mode)
    circuit.save_amplitudes_squared([0], **mode)
    circuit.save_statevector(**mode)
    circuit.save_statevector_dict(label="entries", **mode)
    circuit.save_density_matrix(**mode)
    ours, theirs = run(circuit).data(), AerSimulator().run(circuit).result().data()
    assert {k: types(v) for k, v in ours.items()} == {k: types(v) for k, v in theirs.items()}


def test_counts():
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.save_statevector()
    assert run(circuit, shots=3).get_counts() == {"00": 3}
    counts = copy.deepcopy(run(measured(circuit), shots=3).get_counts())
    assert (counts, counts.int_raw, counts.hex_raw) == ({"01 00": 3}, {4: 3}, {"0x4": 3})


@given(st.integers(0, 2**32))
def test_save_unitary(seed):
    first, second = (random_circuit(seed + k, seed % 4 + 1, 8) for k in range(2))
    second.global_phase = 0
    circuit = first.copy()
    circuit.save_unitary("first")
    circuit.compose(second, inplace=True)
    circuit.save_unitary()
    result = run(circuit, method="unitary")
    np.testing.assert_allclose(result.data()["first"].data, Operator(first).data, atol=1e-9)
    np.testing.assert_allclose(result.get_unitary().data, Operator(first & second).data, atol=1e-9)


def test_save_state_follows_the_method_where_that_fits():
    narrow, wide = library.bell_circuit(), library.ghz_circuit(100)
    narrow.save_state()
    wide.save_state()
    result = run(narrow, method="statevector")
    np.testing.assert_allclose(result.get_statevector().data, np.sqrt([0.5, 0, 0, 0.5]))
    np.testing.assert_allclose(result.data()["matrix_product_state"][1], np.sqrt([[0.5, 0.5]]))
    assert run(narrow, method="density_matrix").data()["density_matrix"].purity() == pytest.approx(
        1
    )
    assert list(run(wide, method="statevector").data()) == ["matrix_product_state"]
    narrow.x(0)
    narrow.save_statevector()
    assert run(narrow, method="statevector").get_statevector().data[1] == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    "operation", [aer.SaveSuperOp(1), aer.SetUnitary(np.eye(2)), aer.SetSuperOp(SuperOp(np.eye(4)))]
)
def test_what_cannot_run_passes_transpile_and_gets_our_error(operation):
    circuit = transpile(QuantumCircuit(1).compose(operation), MPOSimulator())
    with pytest.raises(InputError, match=f"'{operation.name}' is not supported"):
        run(circuit)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda job: pickle.loads(pickle.dumps(job))])
def test_jobs_can_be_copied(duplicate):
    wide = library.ghz_circuit(400)
    sampled, run_job = SamplerV2().run([measured(wide)]), MPOSimulator().run(measured(wide))
    assert duplicate(sampled).result()[0].data.meas == sampled.result()[0].data.meas
    assert duplicate(run_job).result().get_counts() == run_job.result().get_counts()
    estimated = duplicate(EstimatorV2().run([(wide, "Z" * 400)]))
    assert (estimated.done(), estimated.cancel()) == (True, False)
    assert estimated.result()[0].data.evs == pytest.approx(1)


def test_measure_sampling():
    again = BELL.compose(BELL)
    flags = [result.metadata["measure_sampling"] for result in run([BELL, again]).results]
    assert flags == [True, False]


def test_the_width_is_a_number_and_no_limit():
    backend = MPOSimulator()
    assert len(range(backend.num_qubits)) == backend.configuration().num_qubits == 1024
    assert transpile(library.ghz_circuit(3000), backend).num_qubits == 3000
    assert "cx" in [getattr(operation, "name", None) for operation in backend.target.operations]
    assert copy.deepcopy(backend.target).operation_names == backend.target.operation_names
    with pytest.raises(CircuitTooWideForTarget):
        transpile(library.ghz_circuit(6), MPOSimulator(n_qubits=5))


def test_a_coupling_map_alone_shapes_the_target_and_can_change():
    backend, circuit = MPOSimulator(coupling_map=[[0, 1], [1, 2]]), QuantumCircuit(3)
    circuit.x([0, 1])
    circuit.ccx(0, 1, 2)
    assert run(transpile(measured(circuit), backend), shots=2).get_counts() == {"111": 2}
    backend.set_options(coupling_map=[[0, 2], [2, 1]])
    assert sorted(backend.configuration().coupling_map) == [[0, 2], [2, 1]]


def test_a_noisy_unitary_survives_a_coupling_map():
    circuit, model = QuantumCircuit(2), noise.NoiseModel()
    circuit.unitary(np.diag([1, 1j]), [0])
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 1)]), "unitary")
    backend = MPOSimulator(noise_model=model, coupling_map=[[0, 1], [1, 0]])
    compiled = transpile(measured(circuit), backend, optimization_level=0)
    assert backend.run(compiled, shots=2).result().get_counts() == {"01": 2}
