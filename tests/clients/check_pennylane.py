import numpy as np
import pennylane as qml
import pytest

from qiskit_mpo import MPOSimulator


def test_a_remote_device_wider_than_aer_allows():
    device = qml.device("qiskit.remote", wires=70, backend=MPOSimulator(seed_simulator=1))

    @qml.set_shots(4000)
    @qml.qnode(device)
    def circuit(angle):
        qml.RY(angle, 0)
        qml.CNOT([0, 69])
        return qml.expval(qml.Z(69)), qml.probs([0, 69])

    mean, probabilities = circuit(0.8)
    assert mean == pytest.approx(np.cos(0.8), abs=0.06)
    assert probabilities == pytest.approx([np.cos(0.4) ** 2, 0, 0, np.sin(0.4) ** 2], abs=0.04)
