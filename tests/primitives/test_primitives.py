from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import efficient_su2, real_amplitudes
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer import noise

from qiskit_mpo import InputError, MPOSimulator, TruncationWarning, library
from qiskit_mpo.primitives import EstimatorV2, SamplerV2

from ..circuits import layered
from ..reference import measured


def test_the_sampler_broadcasts_and_packs_like_qiskits():
    sizes = {"a": 3, "b": 5, "c": 11, "empty": 0, "unused": 2}
    registers = [ClassicalRegister(size, name) for name, size in sizes.items()]
    circuit = QuantumCircuit(QuantumRegister(6), *registers)
    circuit.compose(efficient_su2(6, ["rx"], reps=0), inplace=True)
    circuit.measure(range(6), [0, 2, 4, 8, 17, 18])
    values = np.pi * np.random.default_rng(1).integers(2, size=(2, 3, 6))
    ours, theirs = (
        s.run([(circuit, values, 5)]).result()[0] for s in (SamplerV2(), StatevectorSampler())
    )
    assert ours.data.shape == (2, 3)
    assert all(ours.data[name] == theirs.data[name] for name in sizes)
    assert ours.metadata["shots"] == 5


def test_the_samplers_seed():
    circuit = measured(library.w_circuit(70))
    first, second = SamplerV2(seed=3, default_shots=50).run([circuit, circuit]).result()
    assert first.data.meas == SamplerV2(seed=3).run([circuit], shots=50).result()[0].data.meas
    assert first.data.meas != second.data.meas
    assert (first.data.meas.bitcount() == 1).all()


def test_the_estimator_broadcasts_like_qiskits():
    circuit = efficient_su2(5, reps=2, entanglement="circular")
    values = np.random.default_rng(2).normal(size=(3, circuit.num_parameters))
    observables = [SparsePauliOp(["XYZII", "IIIII", "XYIIZ"], [1, 2, -3]), "ZIIIZ", {"IIYII": 0.5}]
    pubs = [
        (circuit, [[o] for o in observables], values),
        (circuit, observables, values),
        (circuit, "IIIII", values[0]),
    ]
    for ours, theirs in zip(
        EstimatorV2().run(pubs).result(), StatevectorEstimator().run(pubs).result(), strict=True
    ):
        assert ours.data.evs.shape == theirs.data.evs.shape
        np.testing.assert_allclose(ours.data.evs, theirs.data.evs, atol=1e-8)
        assert not ours.data.stds.any()


def test_projectors():
    observables = [SparseObservable("1" * 80), SparseObservable("+r" + "I" * 77 + "0")]
    values = EstimatorV2().run([(library.ghz_circuit(80), observables)]).result()[0].data.evs
    np.testing.assert_allclose(values, [0.5, 0.125])


def test_the_estimator_reports_truncation_precision_and_noise():
    capped = EstimatorV2(
        options={"backend_options": {"matrix_product_state_max_bond_dimension": 2}}
    )
    with pytest.warns(TruncationWarning):
        (result,) = capped.run([(layered("pairs", 8, 4), "Z" * 8)]).result()
    assert result.metadata["fidelity_estimate"] < 0.9
    seeded = {"run_options": {"seed_simulator": 1}}
    data = (
        EstimatorV2(options=seeded)
        .run([(library.bell_circuit(), "ZZ")], precision=0.1)
        .result()[0]
        .data
    )
    assert data.stds == 0.1
    assert 0 < abs(data.evs - 1) < 0.5
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.2, 2), "cx")
    noisy = EstimatorV2.from_backend(MPOSimulator(noise_model=model), options=seeded)
    data = noisy.run([(library.bell_circuit(), "ZZ")]).result()[0].data
    assert (data.evs, data.stds) == (pytest.approx(0.8), 0)
    noisy.options.backend_options["form"] = "mps"
    data = noisy.run([(library.bell_circuit(), "ZZ")]).result()[0].data
    assert abs(data.evs - 0.8) < 5 * data.stds < 0.15


def test_from_a_device():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    sampler = SamplerV2.from_backend(GenericBackendV2(2, seed=1), seed=1, default_shots=20_000)
    counts = sampler.run([measured(circuit)]).result()[0].data.meas.get_counts()
    assert 19_000 < counts["01"] < 20_000


def test_bad_options():
    with pytest.raises(InputError, match="backend_options"):
        SamplerV2(options={"shots": 3})
    with pytest.raises(InputError, match="Did you mean 'seed_simulator'"):
        EstimatorV2(options={"backend_options": {"seed": 3}})


def test_qiskits_own_primitives_work_beyond_64_qubits():
    circuit, backend = library.ghz_circuit(70), MPOSimulator()
    bits = BackendSamplerV2(backend=backend).run([measured(circuit)]).result()[0].data.meas
    assert set(bits.get_counts()) == {"0" * 70, "1" * 70}
    job = BackendEstimatorV2(backend=backend).run([(circuit, ["X" * 70, "Z" + "I" * 68 + "Z"])])
    np.testing.assert_allclose(job.result()[0].data.evs, 1)


def test_threads_that_lack_memory_leave_estimates_exact():
    model, circuit = noise.NoiseModel(), real_amplitudes(9, reps=3)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 2), "cx")
    pub = circuit, "Z" * 9, np.random.default_rng(0).uniform(0, 3, (5, circuit.num_parameters))
    options = {"noise_model": model, "max_memory_mb": 3.5}
    one, two = (
        EstimatorV2(options={"run_options": options | {"max_parallel_threads": threads}})
        .run([pub])
        .result()[0]
        for threads in (1, 2)
    )
    np.testing.assert_allclose(two.data.evs, one.data.evs, atol=1e-12)
    assert not two.data.stds.any()


def test_a_backend_option_can_be_taken_back():
    model, circuit = noise.NoiseModel(), QuantumCircuit(1)
    model.add_all_qubit_readout_error([[0, 1], [1, 0]])
    sampler = SamplerV2(options={"backend_options": {"noise_model": model}})
    for expected in "1", "0":
        (result,) = sampler.run([measured(circuit)]).result()
        assert result.data.meas.get_counts().keys() == {expected}
        sampler.options.backend_options = {}


def test_an_empty_sweep_on_an_executor():
    pub = real_amplitudes(2, reps=1), "ZZ", np.zeros((0, 4))
    with ThreadPoolExecutor(1) as pool:
        (result,) = EstimatorV2(options={"run_options": {"executor": pool}}).run([pub]).result()
    assert result.data.evs.shape == (0,)
