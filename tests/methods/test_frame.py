"""The Clifford frame, against dense algebra at small sizes and against Stim at large ones."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import (
    Clifford,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    StabilizerState,
    Statevector,
    random_clifford,
    random_unitary,
)
from qiskit_aer import AerSimulator, noise

from qiskit_mpo import InputError, MPOSimulator

from ..circuits import pick, some
from ..cliffords import (
    READOUTS,
    bits_of,
    for_stim,
    mixed_circuit,
    rank,
    scrambled,
)
from ..reference import Dense, assert_samples, estimate, measured, noise_and_truth, run
from ..tunings import lowered

seeds = st.integers(0, 2**32)


def pauli_noise(rng, under_conditions):
    single = [
        noise.depolarizing_error(0.1, 1),
        noise.pauli_error([("X", 0.1), ("Z", 0.05), ("I", 0.85)]),
        noise.pauli_error([("Y", 0.4), ("X", 0.6)]),
        noise.phase_damping_error(0.3),
    ]
    lindblad = noise.PauliLindbladError(["XI", "ZY", "IZ"], [0.05, 0.1, 0.02]).to_quantum_error()
    double = [noise.depolarizing_error(0.1, 2), lindblad, single[1].tensor(single[0])]
    names = ["h", "t", "sx", "measure", "reset", *"xz" * under_conditions]
    errors = {name: pick(rng, single) for name in names}
    errors |= {name: pick(rng, double) for name in ("cx", "ecr", "swap", "cp")}
    errors = {name: error for name, error in errors.items() if rng.random() < 0.4}
    return noise_and_truth(errors, pick(rng, READOUTS[: 2 + under_conditions]))


def drawn_case(seed):
    """Noise that depends on the record is held only as long as nothing rotated is measured."""
    rng = np.random.default_rng(seed)
    doping = pick(rng, [0, 0, 0.05, 0.25])
    circuit = mixed_circuit(rng, doping)
    model, truth = pauli_noise(rng, not doping) if rng.random() < 0.7 else (None, Dense())
    return rng, circuit, model, truth


def form_of(result):
    return result.results[0].metadata["form"]


@pytest.mark.parametrize("form", ["clifford", "auto"])
@given(seed=seeds)
def test_counts(form, seed):
    rng, circuit, model, truth = drawn_case(seed)
    circuit.measure(some(rng, circuit.num_qubits, 2), [0, 1])
    with lowered(seed):
        result = run(circuit, shots=600, noise_model=model, form=form)
    assert form in ("auto", form_of(result))
    assert_samples(result.get_counts(), truth.distribution(circuit))


@given(seeds)
def test_estimates_and_saves(seed):
    rng, circuit, model, truth = drawn_case(seed)
    width, states = circuit.num_qubits, list(truth.states(circuit).values())
    mixture = sum(states[1:], states[0])
    alphabets = ["IXYZ", "IIZ", "IIIX", "IZ01+-rl"] * 3
    labels = ["".join(rng.choice(list(letters), width)) for letters in alphabets]
    sums = [SparsePauliOp.from_sparse_observable(SparseObservable(label)) for label in labels]
    options = {"form": "clifford", "noise_model": model, "shots": 500}
    data = estimate(circuit, labels, **options).data
    errors = np.abs(data.evs - list(map(mixture.expectation_value, sums)))
    assert (errors <= 6 * data.stds + 1e-9).all()
    qubits = some(rng, width, rng.integers(1, width + 1))
    circuit.save_probabilities(qubits)
    circuit.save_probabilities_dict(qubits, "dictionary")
    circuit.save_expectation_value(sums[-1], range(width))
    circuit.h(0)
    saved = run(circuit, **options).data()
    is_exact = not {"if_else", "measure", "reset"} & set(circuit.count_ops()) and not model
    tolerance = 1e-9 if is_exact else 0.12
    listed = [saved["dictionary"].get(key, 0) for key in range(2 ** len(qubits))]
    for found in saved["probabilities"], listed:
        np.testing.assert_allclose(found, mixture.probabilities(qubits), atol=tolerance)
    expected = mixture.expectation_value(sums[-1]).real
    assert saved["expectation_value"] == pytest.approx(expected, abs=2 * tolerance)


@given(seeds)
def test_gates_alone_are_exact(seed):
    rng = np.random.default_rng(seed)
    circuit = mixed_circuit(rng, 0.3, dynamics=0)
    state, width = Statevector(circuit), circuit.num_qubits
    labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(30)]
    found = estimate(circuit, labels, form="clifford").data.evs
    np.testing.assert_allclose(
        found, [state.expectation_value(Pauli(p)) for p in labels], atol=1e-9
    )
    circuit.save_probabilities()
    found = run(circuit, form="clifford").data()["probabilities"]
    np.testing.assert_allclose(found, state.probabilities(), atol=1e-9)


@given(seeds)
def test_pauli_noise_on_a_clifford_circuit_is_exact(seed):
    rng = np.random.default_rng(seed)
    circuit, (model, truth) = mixed_circuit(rng, 0), pauli_noise(rng, False)
    states = list(truth.states(circuit).values())
    mixture = sum(states[1:], states[0])
    labels = ["".join(rng.choice(list("IIXYZZ"), circuit.num_qubits)) for _ in range(40)]
    data = estimate(circuit, labels, noise_model=model, shots=1, form="clifford").data
    expected = [mixture.expectation_value(Pauli(label)) for label in labels]
    np.testing.assert_allclose(data.evs, expected, atol=1e-9)
    assert not data.stds.any()
    circuit.save_probabilities()
    found = run(circuit, noise_model=model, shots=1, form="clifford").data()["probabilities"]
    np.testing.assert_allclose(found, mixture.probabilities(), atol=1e-9)


@pytest.mark.parametrize("basis", [["u", "cx"], ["rz", "sx", "cz"], ["rz", "sx", "x", "ecr"]])
@given(seed=seeds)
def test_cliffords_in_any_spelling(basis, seed):
    rng = np.random.default_rng(seed)
    circuit = mixed_circuit(rng, 0, dynamics=0)
    circuit.rzz(np.pi / 2, 0, 2)
    circuit.append(random_clifford(3, rng), [2, 0, 1])
    circuit.unitary(random_clifford(2, rng).to_matrix(), [1, 2])
    compiled = transpile(circuit, basis_gates=basis, optimization_level=seed % 4, seed_transpiler=1)
    circuit.unitary(random_clifford(3, rng).to_matrix(), [1, 2, 0])
    for spelling in circuit, compiled:
        truth = Clifford.from_matrix(Operator(spelling).data)
        spelling.save_clifford()
        assert run(spelling).data()["clifford"] == truth


def test_parameters_bound_to_clifford_angles():
    angle, circuit = Parameter("a"), scrambled(60, 10, 0)
    for qubit in range(60):
        circuit.rx(angle, qubit)
    circuit.compose(scrambled(60, 10, 1), inplace=True)
    values = [0, np.pi / 2, 3 * np.pi]
    bound = [Clifford(circuit.assign_parameters([value])) for value in values]
    labels = [[clifford.to_labels(mode="S")[0][1:]] for clifford in bound]
    found = estimate(circuit, labels, np.reshape(values, (1, 3, 1))).data.evs
    np.testing.assert_allclose(np.abs(found.diagonal()), 1)


@pytest.mark.parametrize("name", ["rz", "rx", "rzz", "cp"])
@pytest.mark.parametrize("quarters", [0, 1, 2])
def test_angles_near_clifford_are_not_rounded(name, quarters):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.sx(1)
    getattr(circuit, name)(quarters * np.pi / 2 + 1e-9, *([0, 1] if name in ("rzz", "cp") else [1]))
    labels = [first + second for first in "IXYZ" for second in "IXYZ"]
    truth = [Statevector(circuit).expectation_value(Pauli(label)) for label in labels]
    options = {"form": "clifford", "matrix_product_state_truncation_threshold": 0}
    np.testing.assert_allclose(
        estimate(circuit, labels, **options).data.evs, truth, atol=1e-12, rtol=0
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_support_is_stims(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(130, 390)
    layers = scrambled(130, 6, seed)
    for turn, part in enumerate([layers, layers.inverse(), scrambled(130, 2, seed)]):
        circuit.compose(part, inplace=True)
        qubits = rng.integers(10 + 60 * turn, size=130).tolist()
        circuit.measure(qubits, range(130 * turn, 130 * turn + 130))
        circuit.reset(qubits[:5])
    ours, theirs = bits_of(circuit, 600), for_stim(circuit).compile_sampler(seed=1).sample(600)
    ranks = [rank(lines ^ lines[0]) for lines in (ours, theirs, np.vstack([ours, theirs]))]
    assert 20 < ranks[0] == ranks[1] == ranks[2] < 390


def test_the_detection_rates_are_stims():
    data, rounds, shots = 60, 4, 20_000
    circuit = QuantumCircuit(2 * data - 1, rounds * (data - 1))
    circuit.h(range(data))
    ancillas = range(data, 2 * data - 1)
    for turn in range(rounds):
        for side in range(2):
            circuit.cx(range(side, data - 1 + side), ancillas)
        circuit.measure(ancillas, range(turn * (data - 1), (turn + 1) * (data - 1)))
        circuit.reset(ancillas)
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), "cx")

    def rates(bits):
        events = bits[:, data - 1 :] ^ bits[:, : 1 - data]
        return np.array([events.mean(), (events[:, 1:] & events[:, :-1]).mean()])

    ours = rates(bits_of(circuit, shots, noise_model=model))
    theirs, off = (
        rates(for_stim(circuit, rate).compile_sampler(seed=1).sample(shots))
        for rate in (0.02, 0.022)
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.03)
    assert (np.abs(ours / off - 1) > 0.03).all()


def test_a_wide_mirror_with_t_gates_returns():
    circuit = scrambled(100, 12, 0, t_gates=12)
    circuit.barrier()
    circuit.compose(transpile(circuit.inverse(), basis_gates=["rz", "sx", "cz"]), inplace=True)
    assert run(measured(circuit), form="clifford").get_counts().keys() == {"0" * 100}


def test_the_plan_counts_rotations_and_active_qubits():
    plan = MPOSimulator().plan(measured(scrambled(40, 20, 0, t_gates=0)))
    assert (plan.rotations, plan.active_qubits) == (0, 0)
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    circuit.ccz(0, 1, 2)
    circuit.h(range(3))
    plan = MPOSimulator().plan(circuit)
    assert (plan.rotations, plan.active_qubits) == (7, 3)
    assert "7 rotations, 3 active qubits" in repr(plan)
    assert "clifford" in plan.costs


def test_wide_probabilities():
    circuit = QuantumCircuit(200)
    circuit.ry(1.0, 0)
    circuit.cx(0, range(1, 200))
    circuit.append(noise.pauli_error([("X", 0.25), ("I", 0.75)]), [1])
    circuit.save_probabilities_dict()
    zero, ones = np.cos(0.5) ** 2, 2**200 - 1
    truth = {0: 0.75 * zero, 2: 0.25 * zero, ones: 0.75 * (1 - zero), ones - 2: 0.25 * (1 - zero)}
    assert run(circuit, form="clifford").data()["probabilities"] == pytest.approx(truth)


def test_stabilizer_instructions_are_aers():
    circuit = QuantumCircuit(4)
    circuit.set_stabilizer(random_clifford(4, 1))
    circuit.save_stabilizer(label="set")
    circuit.swap(0, 3)
    circuit.cx(3, 1)
    circuit.save_clifford()
    circuit.save_stabilizer(pershot=True)
    ours = run(transpile(circuit, MPOSimulator(), optimization_level=0), shots=1).data()
    theirs = AerSimulator(method="stabilizer").run(circuit, shots=1).result().data()
    assert ours == theirs
    assert [type(ours[key]) for key in theirs] == list(map(type, theirs.values()))


def test_stabilizers_follow_each_shot():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.save_stabilizer(pershot=True)
    circuit.save_stabilizer(label="given", conditional=True)
    result = run(circuit, shots=40, memory=True)
    for bit, state in zip(result.get_memory(), result.data()["stabilizer"], strict=True):
        assert state.probabilities_dict() == {2 * bit: 1}
        assert result.data()["given"][hex(int(bit))].equiv(state)


@pytest.mark.parametrize("form", ["auto", "mps", "statevector", "density_matrix", "clifford"])
def test_a_stabilizer_state_is_set_in_any_form(form):
    clifford, circuit = random_clifford(3, 2), QuantumCircuit(3)
    circuit.ry(0.3, 1)
    circuit.set_stabilizer(clifford)
    circuit.save_probabilities()
    found = run(circuit, form=form).data()["probabilities"]
    np.testing.assert_allclose(found, StabilizerState(clifford).probabilities(), atol=1e-12)


def _conditional_t(circuit):
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.t(1)


def _loop(circuit):
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.ry(1, 0)
        circuit.measure(0, 0)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (_conditional_t, "no Pauli"),
        (_loop, "classical logic"),
        (lambda circuit: circuit.append(noise.amplitude_damping_error(0.1), [0]), "of Paulis"),
        (lambda circuit: circuit.unitary(random_unitary(8, 1), [0, 1, 2]), "not Clifford"),
        (lambda circuit: circuit.save_statevector(), "save_statevector"),
    ],
)
def test_what_it_cannot_hold_goes_to_another_form(add, cause):
    circuit = QuantumCircuit(3, 3)
    circuit.h(0)
    add(circuit)
    circuit.measure(range(3), range(3))
    assert form_of(run(circuit)) != "clifford"
    with pytest.raises(InputError, match=cause):
        run(circuit, form="clifford")


def test_a_stabilizer_save_needs_a_clifford_circuit():
    circuit = QuantumCircuit(1)
    circuit.t(0)
    circuit.save_stabilizer()
    with pytest.raises(InputError, match="not Clifford"):
        run(circuit)
    with pytest.raises(InputError, match="form='auto'"):
        run(circuit, form="mps")


@given(st.integers(0, 8))
def test_a_seed_gives_the_same_on_any_threads_and_blocks(seed):
    rng = np.random.default_rng(seed)
    circuit, model = mixed_circuit(rng, 0.1), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.05, 1), ["h", "s", "sx"])
    circuit.measure([0, 1], [0, 1])
    options = {"shots": 1100, "memory": True, "noise_model": model, "form": "clifford"}
    alone = run(circuit, max_parallel_threads=1, **options).get_memory()
    with ThreadPoolExecutor(2) as pool:
        assert run(circuit, executor=pool, max_shot_size=300, **options).get_memory() == alone


@pytest.mark.parametrize("kind", ["quarters", "eighths", "small", "large", "between"])
def test_rounding_does_not_pile_up_in_a_long_clifford_run(kind):
    circuit, plain = QuantumCircuit(2), QuantumCircuit(2)
    for target in circuit, plain:
        target.h([0, 1])
    turns = {"quarters": [np.pi / 2], "eighths": [np.pi / 4], "small": [np.pi / 4000]}
    for angle in [8000 * np.pi / 2] if kind == "large" else turns.get(kind, [np.pi / 2]) * 8000:
        circuit.rz(angle, 0)
        if kind == "between":
            circuit.cz(0, 1)
    for target in circuit, plain:
        target.cx(0, 1)
    circuit.save_clifford(label="c")
    assert run(circuit, shots=1).data()["c"] == Clifford(plain)
