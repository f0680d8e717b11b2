"""The choice of form, and what each form promises."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Pauli,
    PauliList,
    Statevector,
    random_density_matrix,
    random_quantum_channel,
    random_statevector,
)
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from qiskit_mpo import InputError, JobCancelledError, MemoryLimitError, MPOSimulator, library
from qiskit_mpo.primitives import EstimatorV2

from ..circuits import add_gates, layered, pick, some
from ..reference import assert_samples, measured, run
from ..tunings import lowered

FORMS = ["mps", "statevector", "density_matrix"]
CAP = "matrix_product_state_max_bond_dimension"


def form_of(circuit, **options):
    return run(circuit, **options).results[0].metadata["form"]


def depolarizing(chance=0.02):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(chance, 2), "cz")
    return model


@pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")
def test_the_choice():
    full, noisy = measured(layered("pairs", 14, 10)), {"noise_model": depolarizing()}
    for circuit, options, form in [
        (measured(library.bell_circuit()), {}, "mps"),
        (measured(library.qft_circuit(20)), {}, "mps"),
        (measured(library.ghz_circuit(100)), {"method": "statevector"}, "mps"),
        (full, {}, "statevector"),
        (full, {CAP: 128}, "statevector"),
        (full, {CAP: 127}, "mps"),
        (full, {"matrix_product_state_truncation_threshold": 1e-10}, "mps"),
        (full, {"target_fidelity": 0.99}, "statevector"),
        (full, {"qubit_order": "given"}, "mps"),
        (measured(layered("brickwork", 6, 30)), noisy, "density_matrix"),
        (measured(layered("brickwork", 16, 16)), noisy | {"shots": 10}, "statevector"),
        (measured(layered("brickwork", 24, 2)), noisy, "mps"),
    ]:
        assert form_of(circuit, **options) == form, (circuit.num_qubits, options)


def test_only_the_qubits_that_matter_count():
    device = GenericBackendV2(115, coupling_map=CouplingMap.from_heavy_hex(7), seed=1)
    circuit = transpile(measured(layered("pairs", 4, 4)), device, seed_transpiler=1)
    metadata = MPOSimulator.from_backend(device).run(circuit).result().results[0].metadata
    assert metadata["form"] == "density_matrix"
    assert (len(metadata["bond_dimensions"]), sorted(metadata["qubit_order"])) == (
        114,
        [*range(115)],
    )
    wide = QuantumCircuit(200).compose(layered("pairs", 12, 10), range(100, 112))
    assert form_of(measured(wide)) == "statevector"


@pytest.mark.parametrize("form", FORMS)
def test_metadata_keeps_its_types(form):
    def types(form):
        metadata = run(measured(layered("pairs", 4, 3)), form=form).results[0].metadata
        return {key: type(value) for key, value in metadata.items()}, metadata["bond_dimensions"]

    assert types(form) == types("auto")


def test_the_plan_shows_the_costs():
    costs = [MPOSimulator().plan(layered("pairs", n, 4)).costs for n in (10, 24, 60)]
    dense = [[form for form in by_form if form != "clifford"] for by_form in costs]
    assert dense == [["statevector", "density_matrix"], ["statevector"], []]
    assert costs[0]["statevector"] < costs[0]["density_matrix"] < costs[1]["statevector"]


def test_a_forced_form_refuses_before_it_allocates():
    pure, mixed = library.bell_circuit(), QuantumCircuit(1)
    pure.save_statevector()
    mixed.set_density_matrix(np.eye(2) / 2)
    tracemalloc.start()
    for circuit, form, error, cause in [
        (measured(library.ghz_circuit(24)), "statevector", MemoryLimitError, "24 qubits.*256 MB"),
        (measured(library.ghz_circuit(500)), "density_matrix", MemoryLimitError, "500 qubits"),
        (pure, "density_matrix", InputError, "cannot give save_statevector"),
        (mixed, "statevector", InputError, "cannot hold set_density_matrix"),
        (mixed, "mps", InputError, "cannot hold set_density_matrix"),
    ]:
        with pytest.raises(error, match=cause):
            run(circuit, form=form, max_memory_mb=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_a_vector_needs_little_more_than_its_own_memory():
    circuit = measured(layered("pairs", 22, 3))
    tracemalloc.start()
    run(circuit, form="statevector", max_memory_mb=65)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    assert 64 < peak < 72


@pytest.mark.parametrize("options", [{"method": "density_matrix"}, {}])
def test_one_shot_gives_the_exact_noisy_state(options):
    circuit, model = QuantumCircuit(1), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.3, 1), "x")
    circuit.x(0)
    circuit.save_density_matrix()
    found = run(circuit, noise_model=model, shots=1, **options).data()["density_matrix"]
    np.testing.assert_allclose(found.data, np.diag([0.15, 0.85]), atol=1e-14)


def test_a_wish_for_exact_values_that_cannot_be_met_warns():
    circuit = layered("brickwork", 30, 2)
    circuit.save_expectation_value(Pauli("Z" * 30), range(30))
    with pytest.warns(UserWarning, match="averages over 20 random trajectories.*30 qubits"):
        run(circuit, noise_model=depolarizing(), method="density_matrix", shots=20)


@given(st.integers(0, 2**32))
def test_a_density_matrix_is_exact_under_any_channel(seed):
    rng, width = np.random.default_rng(seed), seed % 3 + 4
    circuit, truth = QuantumCircuit(width, 1), DensityMatrix.from_int(0, (2,) * width)
    if seed % 2:
        mixed = seed % 4 == 1
        start = (random_density_matrix if mixed else random_statevector)(2**width, seed=rng)
        circuit.h(0)
        (circuit.set_density_matrix if mixed else circuit.set_statevector)(start)
        truth = DensityMatrix(start)
    for size in rng.integers(1, 5, 4).tolist():
        gates, qubits = add_gates(QuantumCircuit(width), rng, 3), some(rng, width, size)
        strings = PauliList(["".join(rng.choice(list("XYZ"), size)) for _ in range(2)])
        kraus = noise.QuantumError(random_quantum_channel(2**size, rank=2, seed=rng))
        error = pick(rng, [kraus, noise.PauliLindbladError(strings, [0.1, 0.3])])
        circuit.compose(gates, inplace=True)
        circuit.append(error, qubits)
        circuit.reset(qubits[0])
        truth = truth.evolve(Operator(gates)).evolve(error.to_quantumchannel(), qubits)
        truth = truth.reset(qubits[:1])
    label = "".join(rng.choice(list("IXYZ"), width))
    estimator = EstimatorV2(options={"run_options": {"method": "density_matrix", "shots": 1}})
    with lowered(seed):
        data = estimator.run([(circuit, label)]).result()[0].data
        circuit.save_state()
        saved = run(circuit, shots=1, form="density_matrix").data()["density_matrix"]
    assert (data.evs, data.stds) == (
        pytest.approx(truth.expectation_value(Pauli(label)), abs=1e-9),
        0,
    )
    np.testing.assert_allclose(saved.data, truth.data, atol=1e-9)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 2, 0, 3, 1]])
def test_a_vector_takes_and_gives_chains(order):
    start, circuit = random_statevector(32, 1), QuantumCircuit(5)
    circuit.swap(order[0], order[1])
    circuit.set_statevector(start)
    circuit.compose(layered("pairs", 4, 2), order[:4], inplace=True)
    circuit.save_matrix_product_state()
    loading = QuantumCircuit(5)
    loading.set_matrix_product_state(
        run(circuit, form="statevector").data()["matrix_product_state"]
    )
    loading.save_statevector_dict()
    found = run(loading, form="statevector").data()["statevector"]
    truth = start.evolve(layered("pairs", 4, 2), order[:4]).data
    np.testing.assert_allclose([found[hex(k)] for k in range(32)], truth, atol=1e-9)


@pytest.mark.parametrize(
    ("form", "width"), [("statevector", 18), ("density_matrix", 10), ("auto", 12)]
)
def test_a_seed_gives_one_result_on_any_threads_and_executor(form, width):
    circuit = measured(layered("brickwork", width, 10))
    options = {"form": form, "noise_model": depolarizing(0.002), "shots": 200, "memory": True}
    with ThreadPoolExecutor(2) as pool:
        ways = [{"max_parallel_threads": 1}, {}, {"executor": pool, "max_shot_size": 70}]
        first, *others = (run(circuit, **options, **way).get_memory() for way in ways)
    assert others == [first, first]


def test_every_piece_of_a_sweep_chooses_alike():
    ansatz = efficient_su2(12, reps=8, entanglement="pairwise")
    circuit = measured(layered("brickwork", 12, 4).compose(ansatz))
    generic = np.random.default_rng(0).uniform(0, 6, ansatz.num_parameters)
    for values in [generic, 0 * generic, generic], [0 * generic, generic, 0 * generic]:
        binds = [dict(zip(ansatz.parameters, np.transpose(values), strict=True))]
        with ThreadPoolExecutor(2) as pool:
            apart = run(circuit, parameter_binds=binds, executor=pool, max_job_size=1)
        whole = run(circuit, parameter_binds=binds)
        assert whole.get_counts() == apart.get_counts()
        truth = Statevector(circuit.assign_parameters(values[2]).remove_final_measurements(False))
        assert_samples(whole.get_counts(2), truth.probabilities())


@pytest.mark.parametrize("form", FORMS[1:])
def test_a_dense_run_shows_progress_and_can_be_cancelled(form, capsys):
    run(measured(layered("pairs", 8, 3)), form=form, progress=True)
    assert "100%" in capsys.readouterr().err
    width = 24 if form == "statevector" else 12
    job = MPOSimulator(form=form).run(measured(layered("brickwork", width, 1500)))
    assert job.cancel()
    with pytest.raises(JobCancelledError):
        job.result()
