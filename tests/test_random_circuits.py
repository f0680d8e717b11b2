"""Random circuits through the whole pipeline, against dense algebra."""

from functools import wraps

import numpy as np
import pytest
import qiskit
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_quantum_channel
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from qiskit_mpo import MPOSimulator, circuit_to_mpo, circuit_to_mps
from qiskit_mpo.primitives import EstimatorV2

from .circuits import (
    add_gates,
    any_gate,
    dynamic_circuit,
    layered,
    pick,
    random_circuit,
    some,
    standard_gate,
)
from .reference import Dense, assert_samples, measured, run, simulate, true_vector
from .tunings import lowered

seeds = st.integers(0, 2**32)


def given_seeds(test):
    """Runs the test for many seeds, each with its own sizes for the engine's methods."""

    @given(seed=seeds)
    @wraps(test)
    def seeded(*, seed, **others):
        with lowered(seed):
            test(seed=seed, **others)

    return seeded


@given_seeds
def test_amplitudes(seed):
    circuit, rng = random_circuit(seed), np.random.default_rng(seed)
    truth = true_vector(circuit)
    for order in "auto", "given", rng.permutation(circuit.num_qubits):
        np.testing.assert_allclose(simulate(circuit, qubit_order=order)[0], truth, atol=1e-9)
    state = circuit_to_mps(circuit, matrix_product_state_truncation_threshold=0)
    np.testing.assert_allclose(state.to_vector(), truth, atol=1e-9)


@given(seeds)
def test_amplitudes_at_large_bonds(seed):
    rng = np.random.default_rng(seed)
    family = pick(rng, ["brickwork", "grid", "qaoa", "pairs"])
    circuit = add_gates(
        layered(family, 12, int(rng.integers(2, 12)), seed % 50), rng, 15, standard_gate
    )
    truth = true_vector(circuit)
    cap = pick(rng, [None, 64, 100])
    vector, _ = simulate(circuit, matrix_product_state_max_bond_dimension=cap)
    np.testing.assert_allclose(vector, truth, atol=1e-9)


@given_seeds
def test_counts_of_some_qubits(seed):
    gates, rng = random_circuit(seed), np.random.default_rng(seed)
    qubits = some(rng, gates.num_qubits, rng.integers(1, gates.num_qubits + 1))
    circuit = QuantumCircuit(gates.num_qubits, len(qubits)).compose(gates)
    circuit.measure(qubits, range(len(qubits)))
    truth = Statevector(true_vector(gates)).probabilities(qubits)
    assert_samples(run(circuit, shots=20_000).get_counts(), truth)


@given_seeds
def test_operators(seed):
    circuit = random_circuit(seed, width=seed % 5 + 1)
    operator = circuit_to_mpo(circuit)
    np.testing.assert_allclose(operator.to_matrix(), Operator(circuit).data, atol=1e-9)


@given_seeds
def test_transpiled_for_this_backend(seed):
    circuit = random_circuit(seed, count=8)
    # The transpiler of Qiskit 2.2.0 panics on these.
    assume(qiskit.__version__ != "2.2.0" or "permutation" not in circuit.count_ops())
    compiled = transpile(measured(circuit), MPOSimulator(), optimization_level=seed % 4)
    assert_samples(run(compiled, shots=5000).get_counts(), np.abs(true_vector(circuit)) ** 2)


@pytest.mark.parametrize("device", [CouplingMap.from_line(7), CouplingMap.from_heavy_hex(3)])
@given_seeds
def test_routed_circuits(device, seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(seed, int(rng.integers(2, 7)), make=standard_gate)
    basis = pick(rng, [["u", "cx"], ["rz", "sx", "x", "cz"], ["rz", "sx", "x", "ecr"]])
    routed = transpile(
        circuit,
        basis_gates=basis,
        coupling_map=device,
        optimization_level=seed % 4,
        seed_transpiler=1,
    )
    used = sorted({routed.find_bit(q).index for item in routed.data for q in item.qubits})
    narrow = QuantumCircuit(max(len(used), 1), global_phase=routed.global_phase)
    for item in routed.data:
        narrow.append(item.operation, [used.index(routed.find_bit(q).index) for q in item.qubits])
    indices = [sum((k >> at & 1) << q for at, q in enumerate(used)) for k in range(2 ** len(used))]
    routed.save_amplitudes(indices)
    found = run(routed, matrix_product_state_truncation_threshold=0).data()["amplitudes"]
    np.testing.assert_allclose(found, Statevector(narrow).data[: len(indices)], atol=1e-9)


@given_seeds
def test_dynamic_circuits(seed):
    circuit = dynamic_circuit(seed, any_gate if seed % 3 == 0 else standard_gate)
    assert_samples(run(circuit, shots=4000).get_counts(), Dense().distribution(circuit))


@given_seeds
def test_noisy_dynamic_circuits(seed):
    rng, circuit = np.random.default_rng(seed), dynamic_circuit(seed)
    single = [
        noise.depolarizing_error(0.2, 1),
        noise.amplitude_damping_error(0.3),
        noise.reset_error(0.1, 0.2),
        noise.thermal_relaxation_error(5, 7, 1),
        noise.coherent_unitary_error(Operator.from_label("H")),
    ]
    double = [
        noise.depolarizing_error(0.2, 2),
        noise.QuantumError(random_quantum_channel(4, rank=2, seed=rng)),
        pick(rng, single).tensor(pick(rng, single)),
    ]
    errors = {name: pick(rng, single) for name in ("ry", "h", "u", "sx", "measure", "reset")}
    errors |= {name: pick(rng, double) for name in ("cx", "swap", "rzz", "cp", "cu", "ecr")}
    errors = {name: error for name, error in errors.items() if rng.random() < 0.5}
    readout = np.array([[0.9, 0.1], [0.25, 0.75]]) if seed % 2 else None
    model = noise.NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    if readout is not None:
        model.add_all_qubit_readout_error(readout)
    circuit.data = [item for item in circuit.data if item.name != "initialize"]
    counts = run(circuit, shots=1500, noise_model=model).get_counts()
    assert_samples(counts, Dense(errors, readout).distribution(circuit))


@given_seeds
def test_saves_and_estimates_after_dynamics(seed):
    rng, circuit = np.random.default_rng(seed), dynamic_circuit(seed)
    states = Dense().states(circuit)
    mixture = sum(list(states.values())[1:], next(iter(states.values())))
    observable = SparsePauliOp(["".join(rng.choice(list("IXYZ"), circuit.num_qubits))])
    estimator = EstimatorV2(options={"run_options": {"seed_simulator": 1, "shots": 2000}})
    data = estimator.run([(circuit, observable)]).result()[0].data
    # A branch too rare to be drawn adds nothing to the standard error.
    slack = 6 * data.stds + (0.02 if data.stds or circuit.has_control_flow_op() else 1e-9)
    assert abs(data.evs - mixture.expectation_value(observable)) <= slack
    circuit.save_density_matrix()
    saved = run(circuit, shots=4000).data()["density_matrix"]
    np.testing.assert_allclose(saved.data, mixture.data, atol=0.05)


@given_seeds
def test_parameter_sweeps(seed):
    rng, (a, b) = np.random.default_rng(seed), (Parameter("a"), Parameter("b"))
    circuit = random_circuit(seed, 4, 20)
    inner = QuantumCircuit(2, global_phase=a / 3)
    inner.rzx(a * b, 0, 1)
    circuit.append(inner.to_gate().control(annotated=bool(seed % 2)), some(rng, 4, 3))
    add_gates(circuit, rng, 3)
    circuit.cu(a, b, a + b, a.sin(), *some(rng, 4, 2))
    circuit.mcp(2 * b, [0, 1, 3], 2)
    circuit.global_phase += b
    values = {a: [0, np.pi, 0.7], b: [0, 1.1, -2.0]}
    truths = [
        true_vector(circuit.assign_parameters({a: x, b: y}))
        for x, y in zip(*values.values(), strict=True)
    ]
    circuit.save_statevector()
    result = run(circuit, parameter_binds=[values], matrix_product_state_truncation_threshold=0)
    for index, truth in enumerate(truths):
        np.testing.assert_allclose(result.get_statevector(index).data, truth, atol=1e-9)
