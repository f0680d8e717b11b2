"""The objects that users can store, made with public names alone.

Run this file under a release to write its pickles: `python objects.py <folder>`.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer.noise import NoiseModel, pauli_error

from qiskit_mpo import MPO, MPOGate, MPOProvider, MPOSimulator, circuit_to_mps, library
from qiskit_mpo.primitives import EstimatorV2, SamplerV2

MATRIX = np.arange(16).reshape(4, 4) * (1 + 2j)


def adding():
    circuit = QuantumCircuit(4)
    circuit.x([1, 2])
    circuit.append(MPOGate(library.full_adder_mpo(), label="adder"), range(4))
    return circuit.measure_all(inplace=False)


def objects():
    flips = NoiseModel()
    flips.add_all_qubit_quantum_error(pauli_error([("X", 1)]), "measure")
    backend = MPOSimulator(shots=7, noise_model=flips, matrix_product_state_max_bond_dimension=9)
    transpile(adding(), backend)  # It now holds a target too.
    saving = library.bell_circuit()
    saving.save_statevector()
    saving.save_probabilities_dict()
    saving.measure_all()
    return {
        "backend": backend,
        "shaped": MPOSimulator(coupling_map=[[0, 1], [1, 2]], basis_gates=["u", "cx"]),
        "provided": MPOProvider().get_backend(shots=3),
        "result": MPOSimulator().run([adding(), saving], shots=5, memory=True).result(),
        "plan": MPOSimulator().plan(library.ghz_circuit(6)),
        "mps": circuit_to_mps(library.w_circuit(5)).truncate(1),
        "mpo": MPO.from_matrix(MATRIX),
        "circuit": adding(),
        "sampler": SamplerV2.from_backend(backend, default_shots=11, seed=4),
        "estimator": EstimatorV2(options={"backend_options": {"precision": "single"}}),
    }


if __name__ == "__main__":
    for name, stored in objects().items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(stored))
