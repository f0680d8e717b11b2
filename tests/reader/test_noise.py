"""Noise means what it means in Aer."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, Delay, Instruction, Measure, PowerModifier, Reset
from qiskit.circuit import library as gates
from qiskit.quantum_info import Pauli, PauliList, random_statevector, random_unitary
from qiskit_aer import AerSimulator, noise

from qiskit_mpo import InputError, MPOSimulator
from qiskit_mpo.primitives import EstimatorV2

from ..circuits import pick, some
from ..reference import assert_samples, measured, run

AER = AerSimulator()
AER_TARGET = AER.target
DENSITY_GATES = {*AerSimulator(method="density_matrix").configuration().basis_gates}
WIDTHS = {
    **dict.fromkeys(["x", "h", "s", "sdg", "ry", "t", "reset", "delay", "one", "unitary"], 1),
    **dict.fromkeys(["cx", "cz", "crz", "cry", "cu", "cp", "two", "diagonal", "multiplexer"], 2),
    "ccx": 3,
    "XY": 2,
    "initialize": 1,
    "measure": 1,
}


def labelled(rng, gate, chance=0.3):
    if rng.random() < chance:
        gate = gate.to_mutable()
        # Aer aborts if the X gates of an open control get a label with a wider error.
        is_narrow = gate.num_qubits == 1 or "_o" in gate.name
        gate.label = pick(rng, ["one" if is_narrow else "two", "unused"])
    return gate


def plain_gate(rng, room):
    angle, state = rng.uniform(0, 6), int(rng.integers(2))
    choices = [gates.XGate(), gates.HGate(), gates.SGate(), gates.RYGate(angle)]
    if room > 1:
        choices += [gates.CXGate(ctrl_state=state), gates.CPhaseGate(angle, ctrl_state=state)]
    if room > 2:
        choices += [gates.CCXGate(ctrl_state=int(rng.integers(4)))]
    return pick(rng, choices)


def custom_gate(rng):
    inner = QuantumCircuit(int(rng.integers(1, 3)))
    for _ in range(3):
        gate = plain_gate(rng, inner.num_qubits)
        inner.append(gate, some(rng, inner.num_qubits, gate.num_qubits))
    gate, state = inner.to_gate(), int(rng.integers(2))
    makers = [
        lambda: gate,
        lambda: gate.control(1, ctrl_state=state, annotated=False),
        lambda: gate.control(1, ctrl_state=state, annotated=True),
        lambda: gate.inverse(annotated=True),
        lambda: AnnotatedOperation(gate, PowerModifier(pick(rng, [2, -2, 18]))),
    ]
    return pick(rng, makers)()


def instruction(rng):
    makers = [
        *[lambda: labelled(rng, plain_gate(rng, 3))] * 4,
        *[lambda: custom_gate(rng)] * 3,
        lambda: labelled(rng, gates.UnitaryGate(random_unitary(2 ** int(rng.integers(1, 3)), rng))),
        lambda: labelled(rng, gates.DiagonalGate(np.exp(1j * rng.uniform(0, 6, 4)))),
        lambda: labelled(rng, gates.UCGate([random_unitary(2, rng).data for _ in range(2)])),
        lambda: gates.PauliGate(pick(rng, ["XY", "ZX"])),
        lambda: gates.Initialize(pick(rng, ["1", "+l", "r0"])),
        lambda: gates.Initialize(random_statevector(2, rng)),
        lambda: labelled(rng, Reset()),
        lambda: labelled(rng, Delay(5)),
    ]
    return pick(rng, makers)()


def random_error(rng, width):
    strings = PauliList(["".join(rng.choice(list("XYZ"), width)) for _ in range(2)])
    choices = [
        noise.pauli_error([(strings[0], 0.3), ("I" * width, 0.7)]),
        noise.coherent_unitary_error(random_unitary(2**width, rng)),
        noise.PauliError(strings, [0.4, 0.6]),
    ]
    if width == 1:
        choices.append(noise.amplitude_damping_error(0.4))
    return pick(rng, choices)


@given(st.integers(0, 2**32))
def test_random_instructions_get_the_errors_that_aer_gives_them(seed):
    rng, circuit, model = np.random.default_rng(seed), QuantumCircuit(3, 3), noise.NoiseModel()
    for _ in range(rng.integers(2, 7)):
        operation = instruction(rng)
        circuit.append(operation, some(rng, 3, operation.num_qubits))
    for qubit in range(3):
        circuit.append(labelled(rng, Measure()), [qubit], [qubit])
    for key, width in WIDTHS.items():
        if rng.random() < 0.5:
            model.add_all_qubit_quantum_error(random_error(rng, width), key, warnings=False)
        if rng.random() < 0.3:
            model.add_quantum_error(random_error(rng, width), key, some(rng, 3, width), False)
    native = circuit.copy_empty_like()
    for item in circuit.data:
        if parts := with_labelled_error(item, circuit, model):
            for part in parts:
                native._append(part)
        elif item.name.split("_o")[0] in AER_TARGET:
            native._append(item)
        else:
            native.compose(for_aer(item.operation), item.qubits, inplace=True)
    # The density-matrix method lacks some gates, and then Aer draws trajectories too.
    is_exact = {name.split("_o")[0] for name in native.count_ops()} <= {*DENSITY_GATES, "measure"}
    aer = AerSimulator(method="density_matrix" if is_exact else "statevector", noise_model=model)
    shots = 100_000 if is_exact else 10_000
    truth = aer.run(native, shots=shots, seed_simulator=1).result().get_counts()
    counts = run(circuit, noise_model=model, shots=1000).get_counts()
    assert_samples(counts, {k: (truth.get(f"{k:03b}", 0) + 1) / (shots + 8) for k in range(8)})


def with_labelled_error(item, circuit, model):
    """Aer passes over these labels, so it gets that error in the circuit, and none by the name."""
    qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
    local = model._local_quantum_errors.get(item.label, {})
    error = local.get(qubits, model._default_quantum_errors.get(item.label))
    if item.name not in ("measure", "reset", "diagonal") or error is None:
        return []
    assume(item.name != "measure" or "measure" not in model.noise_instructions)
    bare = {
        "reset": lambda: noise.reset_error(1).to_instruction(),
        "diagonal": lambda: gates.UnitaryGate(np.diag(item.params), label="unused"),
    }.get(item.name, Measure)()
    noisy = item.replace(error.to_instruction(), item.qubits[: error.num_qubits], ())
    return [item.replace(bare), noisy][:: -1 if item.name == "measure" else 1]


def for_aer(operation):
    """Custom gates are opened and modified ones lowered, which leaves open controls as they are."""
    if operation.name.startswith("circuit"):
        return operation.definition
    circuit = QuantumCircuit(operation.num_qubits).compose(operation)
    return transpile(circuit, target=AER_TARGET, optimization_level=0, qubits_initially_zero=False)


def flipping(letters, key):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([(letters, 1)]), key)
    return model


def test_saves_barriers_and_control_flow_get_no_errors():
    circuit = QuantumCircuit(1, 1)
    circuit.save_expectation_value(Pauli("X"), [0], label="x")
    circuit.barrier(label="x")
    with circuit.if_test((0, 0), label="x"):
        circuit.z(0)
    circuit.measure(0, 0)
    assert run(circuit, noise_model=flipping("X", "x"), shots=9).get_counts() == {"0": 9}


@pytest.mark.parametrize("in_model", [False, True])
def test_a_thousand_lindblad_generators_on_a_hundred_qubits(in_model):
    rng, x, z = np.random.default_rng(0), np.zeros((1000, 100), bool), np.zeros((1000, 100), bool)
    for row in range(1000):
        x[row, row % 99 : row % 99 + 2], z[row, row % 99 : row % 99 + 2] = rng.integers(
            2, size=(2, 2)
        )
    rates = rng.uniform(0, 4e-3, 1000)
    error = noise.PauliLindbladError(PauliList.from_symplectic(z, x), rates)
    circuit, model = QuantumCircuit(100), noise.NoiseModel()
    circuit.append(QuantumCircuit(100, name="layer").to_gate() if in_model else error, range(100))
    model.add_all_qubit_quantum_error(error, "layer")
    memory = run(measured(circuit), noise_model=model, shots=2000, memory=True).get_memory()
    bits = np.array([list(map(int, shot[::-1])) for shot in memory])
    # A parity flips with each generator that has an odd number of X or Y on it.
    for qubits in [0], [50], [3, 4], list(range(0, 100, 10)):
        chance = -np.expm1(-2 * rates[x[:, qubits].sum(axis=1) % 2 == 1].sum()) / 2
        odd = int((bits[:, qubits].sum(axis=1) % 2).sum())
        assert_samples({"1": odd, "0": 2000 - odd}, [1 - chance, chance])


@pytest.mark.parametrize(
    ("added", "method", "outcome"),
    [
        (gates.XGate(), "append", "1"),
        (gates.ZGate(), "prepend", "1"),
        (QuantumCircuit(1).compose(gates.YGate()), "replace", "1"),
        (noise.PauliError(["X"], [1]), "append", "1"),
        (Delay(3), "append", "0"),
        (None, "append", "0"),
    ],
)
def test_a_pass_adds_anything_to_a_delay(added, method, outcome):
    circuit, model = QuantumCircuit(1), flipping("X", "z")
    circuit.delay(10, 0)
    model._custom_noise_passes.append(noise.LocalNoisePass(lambda *_: added, Delay, method))
    for backend in MPOSimulator(), AER:
        result = backend.run(measured(circuit), noise_model=model, shots=5).result()
        assert result.get_counts() == {outcome: 5}


def test_one_measurement_of_several_qubits():
    circuit, model = QuantumCircuit(3, 3), noise.NoiseModel()
    matrix = np.random.default_rng(0).dirichlet(np.ones(4), 4)
    model.add_readout_error(matrix, [2, 0])
    circuit.x([1, 2])
    circuit.append(Instruction("reset", 2, 0, []), [0, 1])
    circuit.append(Instruction("measure", 2, 2, []), [2, 0], [0, 1])
    assert run(circuit, shots=5).get_counts() == {"001": 5}
    assert run(circuit, shots=5, noise_model=flipping("X", "measure")).get_counts() == {"010": 5}
    assert_samples(run(circuit, shots=9000, noise_model=model).get_counts(), matrix[1])
    with pytest.warns(UserWarning, match="together with others is not applied"):
        assert run(measured(QuantumCircuit(3)), noise_model=model).get_counts() == {"000": 1024}


def test_an_error_that_aer_passes_over_is_reported():
    circuit = QuantumCircuit(2).compose(gates.PauliGate("ZZ"))
    with pytest.warns(UserWarning, match="only the error under its letters"):
        assert "00" in run(measured(circuit), noise_model=flipping("XX", "pauli")).get_counts()


def test_noise_that_cannot_be_honoured_is_refused():
    def with_pass(*arguments):
        model = noise.NoiseModel()
        model._custom_noise_passes.append(noise.LocalNoisePass(*arguments))
        return model

    circuit, negative = QuantumCircuit(1), noise.NoiseModel()
    circuit.delay(1, 0)
    circuit.unitary(np.eye(2), 0)
    negative.add_all_qubit_quantum_error(noise.PauliLindbladError(["X"], [-0.1]), "unitary")
    for model, cause in [
        (flipping("XX", "unitary"), "2-qubit error for 'unitary'"),
        (with_pass(lambda *_: None, gates.XGate), "only a LocalNoisePass on delays"),
        (with_pass(lambda *_: gates.CXGate(), Delay), "on 1 qubit"),
        (negative, "negative rate"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(circuit, noise_model=model)


@pytest.mark.parametrize("chance", [1e-9, 2e-4])
def test_a_sampled_value_has_an_error_even_if_all_shots_agree(chance):
    circuit, model = QuantumCircuit(40), noise.NoiseModel()
    circuit.x(range(40))
    model.add_all_qubit_quantum_error(noise.depolarizing_error(chance / 40, 1), "x")
    options = {"backend_options": {"noise_model": model, "seed_simulator": 1, "form": "mps"}}
    data = EstimatorV2(options=options).run([(circuit, ["Z" * 40, "I" * 40])]).result()[0].data
    assert abs(data.evs[0] - (1 - chance / 40) ** 40) < 3 * data.stds[0] < 0.02
    assert (data.evs[1], data.stds[1]) == (1, 0)


def test_the_error_under_a_label_replaces_that_of_a_measurement():
    model, circuit = flipping("X", "measure"), QuantumCircuit(3, 3)
    model.add_quantum_error(noise.pauli_error([("Z", 1)]), "gentle", [1])
    for qubit in range(3):
        circuit.append(Measure(label="gentle" if qubit else None), [qubit], [qubit])
    assert run(circuit, noise_model=model, shots=9).get_counts() == {"101": 9}


def test_an_error_that_is_edited_in_place_is_read_again():
    error, circuit = noise.QuantumError([([(gates.XGate(), [0])], 1)]), QuantumCircuit(1)
    model, (inner,) = noise.NoiseModel(), error.circuits
    model.add_all_qubit_quantum_error(error, "id")
    circuit.id(0)
    turn = gates.UnitaryGate(np.eye(2))
    for change, outcome in [
        (lambda: None, "1"),
        (lambda: inner.x(0), "0"),
        (lambda: inner.data.__setitem__(0, inner.data[0].replace(turn)), "1"),
        (lambda: inner.data.__setitem__(0, inner.data[0].replace(gates.RXGate(np.pi))), "0"),
        (lambda: inner.data.__setitem__(0, inner.data[0].replace(gates.RXGate(0))), "1"),
    ]:
        change()
        assert run(measured(circuit), noise_model=model, shots=5).get_counts() == {outcome: 5}
