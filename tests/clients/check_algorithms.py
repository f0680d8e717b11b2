import numpy as np
import pytest
import qiskit_algorithms as algorithms
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel
from qiskit_algorithms import VQE, gradients
from qiskit_algorithms.optimizers import COBYLA, L_BFGS_B
from qiskit_algorithms.time_evolvers import variational

from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2, SamplerV2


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


ANSATZ, POINT = efficient_su2(2, reps=1), np.linspace(0.1, 1, 8)
ENERGY = SparsePauliOp(["ZZ", "XI", "IY"], [1, 0.5, 0.3])


def evolved(evolver):
    problem = algorithms.TimeEvolutionProblem(ENERGY, 0.05, aux_operators=[SparsePauliOp("XY")])
    return evolver.evolve(problem).aux_ops_evaluated[0][0]


def test_variational_evolutions_move():
    """Their solver swallows an error from the estimator, and then returns the starting state."""

    def values(estimator, gradient):
        imaginary = variational.ImaginaryMcLachlanPrinciple(gradient=gradient)
        real = variational.RealMcLachlanPrinciple(
            gradient=gradients.LinCombEstimatorGradient(
                estimator, derivative_type=gradients.DerivativeType.IMAG
            )
        )
        return [
            evolved(kind(ANSATZ, POINT, principle, estimator, num_timesteps=2))
            for kind, principle in ((algorithms.VarQITE, imaginary), (algorithms.VarQRTE, real))
        ]

    wanted = values(StatevectorEstimator(), None)
    np.testing.assert_allclose(values(EstimatorV2(), EstimatorGradient()), wanted, atol=1e-5)


def test_algorithms_that_sample():
    preparing = QuantumCircuit(1)
    preparing.ry(2 * np.arcsin(0.2**0.5), 0)
    problem, sampler = algorithms.EstimationProblem(preparing, 0), SamplerV2(seed=1)
    for estimating in (
        algorithms.MaximumLikelihoodAmplitudeEstimation(3, sampler=sampler),
        algorithms.IterativeAmplitudeEstimation(0.01, 0.05, sampler=sampler),
        algorithms.FasterAmplitudeEstimation(0.01, 3, sampler=sampler),
    ):
        assert estimating.estimate(problem).estimation == pytest.approx(0.2, abs=0.02)
    assert algorithms.AmplitudeEstimation(4, sampler=sampler).estimate(problem).mle == (
        pytest.approx(0.2, abs=0.02)
    )
    qaoa = algorithms.QAOA(sampler, COBYLA(maxiter=20), initial_point=[0.4, 0.4])
    assert qaoa.compute_minimum_eigenvalue(SparsePauliOp("ZZ")).best_measurement["value"] == -1
