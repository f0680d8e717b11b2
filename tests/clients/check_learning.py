import numpy as np
from qiskit.circuit.library import real_amplitudes, zz_feature_map
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_machine_learning.algorithms import NeuralNetworkRegressor
from qiskit_machine_learning.gradients import ParamShiftEstimatorGradient
from qiskit_machine_learning.kernels import FidelityQuantumKernel
from qiskit_machine_learning.neural_networks import EstimatorQNN, SamplerQNN
from qiskit_machine_learning.optimizers import L_BFGS_B
from qiskit_machine_learning.state_fidelities import ComputeUncompute

from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2, SamplerV2

FEATURES, ANSATZ = zz_feature_map(3, reps=1), real_amplitudes(3, reps=1)
RNG = np.random.default_rng(0)
INPUTS, WEIGHTS = RNG.uniform(0, 1, (12, 3)), RNG.uniform(0, 2, 6)


def network(gradient, labels, **arguments):
    estimator = EstimatorV2()
    return EstimatorQNN(
        circuit=FEATURES.compose(ANSATZ),
        estimator=estimator,
        observables=[SparsePauliOp(label) for label in labels],
        input_params=FEATURES.parameters,
        weight_params=ANSATZ.parameters,
        gradient=gradient(estimator),
        default_precision=0,
        **arguments,
    )


def test_the_backward_pass_is_that_of_the_library():
    ours, theirs = (
        network(gradient, ["ZZZ", "XIY"], input_gradients=True).backward(INPUTS, WEIGHTS)
        for gradient in (EstimatorGradient, ParamShiftEstimatorGradient)
    )
    for found, wanted in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_a_regressor_learns_what_another_network_gives():
    qnn = network(EstimatorGradient, ["ZZZ"])
    targets = qnn.forward(INPUTS, WEIGHTS)
    regressor = NeuralNetworkRegressor(qnn, optimizer=L_BFGS_B(), initial_point=WEIGHTS + 0.4)
    assert regressor.fit(INPUTS, targets).score(INPUTS, targets) > 0.999


def test_a_kernel_and_a_network_that_sample():
    sampler = SamplerV2(default_shots=4000, seed=1)
    states = [Statevector(FEATURES.assign_parameters(row)).data for row in INPUTS[:3]]
    fidelity = ComputeUncompute(sampler)
    kernel = FidelityQuantumKernel(feature_map=FEATURES, fidelity=fidelity).evaluate(INPUTS[:3])
    np.testing.assert_allclose(kernel, abs(np.conj(states) @ np.transpose(states)) ** 2, atol=0.04)
    qnn = SamplerQNN(circuit=FEATURES, sampler=sampler, input_params=FEATURES.parameters)
    np.testing.assert_allclose(qnn.forward(INPUTS[:3], None), np.abs(states) ** 2, atol=0.04)
    assert isinstance(fidelity.options, type(sampler.options))
    assert isinstance(ParamShiftEstimatorGradient(EstimatorV2()).options.default_precision, float)
