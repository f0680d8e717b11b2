import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import COBYLA, L_BFGS_B

from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2


def test_noisy_vqe_with_the_options_of_the_tutorial():
    device = GenericBackendV2(2, seed=1)
    model = NoiseModel.from_backend(device)
    shape = {"coupling_map": device.coupling_map, "basis_gates": model.basis_gates}
    estimator = EstimatorV2(
        options={
            "backend_options": {"method": "density_matrix", "noise_model": model, **shape},
            "run_options": {"seed": 1, "shots": 1024},
        }
    )
    ansatz = generate_preset_pass_manager(1, device).run(real_amplitudes(2, reps=1))
    vqe = VQE(estimator, ansatz, COBYLA(maxiter=80), initial_point=[0.3] * 4)
    result = vqe.compute_minimum_eigenvalue(SparsePauliOp(["XX", "ZZ"], [1, 1]))
    assert -2 < result.eigenvalue < -1.9


def test_vqe_trains_with_our_gradient():
    """L-BFGS gets no further than its start with a wrong gradient."""
    terms = [("ZZ", [q, q + 1], -1) for q in range(3)] + [("X", [q], -1) for q in range(4)]
    hamiltonian, ansatz = SparsePauliOp.from_sparse_list(terms, 4), real_amplitudes(4, reps=3)
    estimator, gradient = EstimatorV2(), EstimatorGradient()
    vqe = VQE(
        estimator,
        ansatz,
        L_BFGS_B(),
        gradient=gradient,
        initial_point=[0.1] * 16,
    )
    result = vqe.compute_minimum_eigenvalue(hamiltonian)
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(hamiltonian)[0], abs=1e-3)
    assert result.cost_function_evals < 300
