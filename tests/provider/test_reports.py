"""Instructions of IBM's devices, wide matrices, and Aer's helpers."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, noise

from qiskit_mpo import InputError, MPOSimulator

from ..reference import assert_samples, measured, run, simulate


def test_a_mid_circuit_measurement_has_the_errors_of_its_own_name():
    circuit, model = QuantumCircuit(2, 2), noise.NoiseModel()
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    circuit.measure(1, 1)
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.3), ("I", 0.7)]), "measure_2")
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.1), ("I", 0.9)]), "measure")
    counts = run(circuit, noise_model=model, shots=4000).get_counts()
    assert_samples(counts, np.kron([0.9, 0.1], [0.7, 0.3]))


def test_a_stretch_is_refused_only_under_a_devices_noise():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(circuit.add_stretch("gap"), 0)
    assert run(measured(circuit), shots=5).get_counts() == {"1": 5}
    with pytest.raises(InputError, match="stretch"):
        MPOSimulator.from_backend(GenericBackendV2(2, seed=1)).run(measured(circuit)).result()


@pytest.mark.filterwarnings("ignore:.*noise:UserWarning", "ignore:.*QubitProperties:UserWarning")
def test_aer_takes_our_simulator_for_an_ideal_device():
    assert noise.NoiseModel.from_backend(MPOSimulator()).is_ideal()
    circuit = QuantumCircuit(2)
    circuit.x(0)
    aer = AerSimulator.from_backend(MPOSimulator())
    assert aer.run(measured(circuit), shots=5).result().get_counts() == {"01": 5}


@pytest.mark.parametrize("flaw", [0, 1e-3])
def test_one_wrong_entry_of_a_wide_unitary_is_found(flaw):
    matrix, circuit = np.fft.fft(np.eye(2**10), norm="ortho"), QuantumCircuit(10)
    matrix[700, 3] += flaw
    circuit.x(1)
    circuit.append(UnitaryGate(matrix, check_input=False), range(10))
    if flaw:
        with pytest.raises(InputError, match="unitary"):
            simulate(circuit)
    else:
        np.testing.assert_allclose(simulate(circuit)[0], matrix[:, 2], atol=1e-12)
