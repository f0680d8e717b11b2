import numpy as np
import pytest
from qiskit.circuit import Delay
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass, depolarizing_error
from qiskit_experiments.library import T1, QuantumVolume, StandardRB, StateTomography

from qiskit_mpo import MPOSimulator, library


def found(experiment, name, **options):
    data = experiment.run(MPOSimulator(seed_simulator=1, **options), backend_run=True)
    data.block_for_results()
    assert not data.errors()
    value = data.analysis_results(name, dataframe=True).iloc[0].value
    return getattr(value, "nominal_value", value)


@pytest.mark.parametrize(("qubits", "gate"), [([0], "sx"), ([0, 1], "cx")])
def test_randomized_benchmarking(qubits, gate):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, len(qubits)), gate)
    experiment = StandardRB(qubits, [1, 5, 15, 40], num_samples=4, seed=1)
    experiment.set_run_options(shots=300)
    assert 0.95 < found(experiment, "alpha", noise_model=model) < 0.995


def test_randomized_benchmarking_without_noise():
    experiment = StandardRB([0, 1], [1, 5], num_samples=2, seed=1)
    data = experiment.run(MPOSimulator(), backend_run=True, analysis=None).block_for_results()
    assert [set(datum["counts"]) for datum in data.data()] == [{"00"}] * 4


def test_tomography():
    assert found(StateTomography(library.bell_circuit()), "state_fidelity") > 0.95


def test_quantum_volume():
    assert found(QuantumVolume([0, 1, 2], trials=100, seed=1), "quantum_volume") == 8


def test_t1():
    model = NoiseModel()
    model._custom_noise_passes.append(RelaxationNoisePass([5e-5], [5e-5], op_types=Delay))
    experiment = T1([0], np.linspace(1e-6, 2e-4, 15))
    assert found(experiment, "T1", noise_model=model) == pytest.approx(5e-5, rel=0.15)
