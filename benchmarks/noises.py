"""Noise models for a given size, and the device that one of them comes from."""

from __future__ import annotations

from collections.abc import Callable

from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, depolarizing_error, thermal_relaxation_error

PAULI_RATE = 1e-3


def pauli(size: int) -> NoiseModel:
    """A CX is followed by one of the 15 errors with the chance `PAULI_RATE`."""
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(PAULI_RATE * 16 / 15, 2), "cx")
    return model


def depolarizing(size: int) -> NoiseModel:
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.0005, 1), ["u"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), ["cz"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    return model


def _device(size: int) -> GenericBackendV2:
    return GenericBackendV2(size, coupling_map=CouplingMap.from_line(size), seed=0)


def of_device(size: int) -> NoiseModel:
    """Depolarizing noise, thermal relaxation and readout errors, on a line of qubits."""
    return NoiseModel.from_backend(_device(size))


def on_device(
    build: Callable[[int, int], QuantumCircuit], size: int, seed: int = 0
) -> QuantumCircuit:
    return transpile(build(size, seed), _device(size), optimization_level=1, seed_transpiler=seed)


def relaxing(size: int) -> NoiseModel:
    """With T₂ < T₁, this is a mixture of Z and reset."""
    model, error = NoiseModel(), thermal_relaxation_error(1, 0.8, 2e-3)
    model.add_all_qubit_quantum_error(error.tensor(error), "cx")
    return model
