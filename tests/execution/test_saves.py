import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Clbit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector, partial_trace, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

from qiskit_mpo import InputError, MemoryLimitError, MPOSimulator, library

from ..circuits import layered
from ..reference import run, simulate


def scrambled():
    circuit = layered("pairs", 6, 2)
    circuit.swap(0, 4)
    return circuit


def test_every_save_matches_quantum_info():
    circuit, observable = scrambled(), SparsePauliOp(["XZ", "YI"], [0.5, -2])
    state = Statevector(circuit)
    circuit.save_expectation_value(observable, [5, 1], "mean")
    circuit.save_expectation_value_variance(observable, [5, 1], "both")
    circuit.save_probabilities([4, 0, 2])
    circuit.save_probabilities_dict([4, 0], "dict")
    circuit.save_amplitudes_squared([3, 62], "squares")
    circuit.save_density_matrix([1, 4], "rho")
    circuit.save_statevector_dict()
    circuit.h(range(6))
    data = run(circuit, qubit_order=[3, 5, 0, 1, 4, 2]).data()
    mean, square = (
        state.expectation_value(op, [5, 1]) for op in (observable, observable @ observable)
    )
    for found, truth in [
        (data["mean"], mean),
        (data["both"], [mean, square - mean**2]),
        (data["probabilities"], state.probabilities([4, 0, 2])),
        ([data["dict"][key] for key in range(4)], state.probabilities([4, 0])),
        (data["squares"], state.probabilities()[[3, 62]]),
        (data["rho"].data, partial_trace(state, [0, 2, 3, 5]).data),
        ([data["statevector"][hex(key)] for key in range(64)], state.data),
    ]:
        np.testing.assert_allclose(found, truth, atol=1e-9)


@pytest.mark.parametrize("order", ["auto", [3, 5, 0, 1, 4, 2]])
def test_the_vidal_form_goes_to_and_from_aer(order):
    circuit, aer = scrambled(), AerSimulator(method="matrix_product_state")
    truth = Statevector(circuit).data
    circuit.save_matrix_product_state()
    ours = run(circuit, qubit_order=order).data()["matrix_product_state"]
    theirs = aer.run(circuit).result().data()["matrix_product_state"]
    for saved, backend in (ours, aer), (theirs, MPOSimulator(qubit_order=order)):
        loading = QuantumCircuit(6)
        loading.set_matrix_product_state(saved)
        loading.save_statevector()
        np.testing.assert_allclose(
            backend.run(loading).result().get_statevector(), truth, atol=1e-7
        )


def test_set_statevector_replaces_what_came_before():
    circuit, state = scrambled(), random_statevector(64, 1)
    circuit.set_statevector(state)
    circuit.swap(0, 5)
    circuit.swap(0, 5)
    np.testing.assert_allclose(simulate(circuit)[0], state.data, atol=1e-12)


def test_pershot_conditional_and_unnormalised():
    circuit = QuantumCircuit(2, 1).compose(library.bell_circuit())
    circuit.measure(0, 0)
    circuit.barrier()
    circuit.save_expectation_value(Pauli("Z"), [1], "each", pershot=True)
    circuit.save_expectation_value(Pauli("Z"), [1], "given", conditional=True)
    circuit.save_probabilities([1], "sum", unnormalized=True)
    circuit.save_statevector(conditional=True)
    result = run(transpile(circuit, MPOSimulator()), shots=40, memory=True)
    data, counts = result.data(), result.get_counts()
    assert data["each"] == pytest.approx([1 - 2 * int(bit) for bit in result.get_memory()])
    assert data["given"] == pytest.approx({"0x0": 1, "0x1": -1})
    assert data["sum"] == pytest.approx([counts["0"], counts["1"]])
    assert data["statevector"]["0x1"].equiv(Statevector.from_label("11"))


def test_an_amplitude_beyond_64_qubits():
    circuit = QuantumCircuit(72)
    circuit.x([1, 69])
    circuit.p(0.25, [1, 69])
    circuit.save_amplitudes([2 + 2**69, 2])
    np.testing.assert_allclose(run(circuit).data()["amplitudes"], [np.exp(0.5j), 0], atol=1e-12)


def test_an_expectation_on_a_subset():
    circuit = QuantumCircuit(12)
    circuit.ry(0.9, 2)
    circuit.cx(2, [4, 6, 7, 9])
    circuit.ry(0.3, 11)
    circuit.cx([4, 9], 11)
    circuit.save_expectation_value(Pauli("Z"), [11])
    assert run(circuit).data()["expectation_value"] == pytest.approx(np.cos(0.3))


def test_initialize_on_a_subset():
    circuit = QuantumCircuit(6)
    circuit.ry(0.7, 1)
    circuit.cx(1, 5)
    circuit.initialize(random_statevector(8, 3), [4, 0, 2])
    np.testing.assert_allclose(simulate(circuit)[0], Statevector(circuit).data, atol=1e-12)


def test_a_global_phase_comes_before_a_save():
    np.testing.assert_allclose(simulate(QuantumCircuit(1, global_phase=np.pi / 2))[0], [1j, 0])


def test_a_wide_dictionary_of_probabilities():
    circuit = library.ghz_circuit(100)
    circuit.save_probabilities_dict()
    assert run(circuit).data()["probabilities"] == pytest.approx({0: 0.5, 2**100 - 1: 0.5})


def test_refusals():
    wide, twice, unitary = QuantumCircuit(60), QuantumCircuit(1), QuantumCircuit(1)
    wide.save_statevector()
    twice.save_statevector()
    twice.save_statevector()
    unitary.save_unitary()
    unitary.measure_all()
    with pytest.raises(MemoryLimitError, match="60 qubits"):
        run(wide)
    with pytest.raises(InputError, match="label 'statevector' is taken"):
        run(twice)
    with pytest.raises(InputError, match="save_unitary needs a circuit of gates alone"):
        run(unitary)


@pytest.mark.parametrize("label", ["taken", "counts"])
def test_a_save_in_a_loop_cannot_take_the_label_of_other_data(label):
    circuit = QuantumCircuit(1)
    circuit.save_expectation_value(Pauli("Z"), [0], label="taken")
    with circuit.for_loop(range(1)):
        circuit.save_probabilities(label=label)
    with pytest.raises(InputError, match="is taken"):
        run(circuit)


def test_a_single_saved_state_is_that_of_the_first_shot():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(1.2, 0)
    circuit.measure(0, 0)
    circuit.save_statevector()
    results = [run(circuit, shots=200, memory=True, seed_simulator=seed) for seed in range(30)]
    saved = [round(result.get_statevector().probabilities()[1]) for result in results]
    assert saved == [int(result.get_memory()[0]) for result in results]
    assert 0 < sum(saved) < 30


def test_saved_cores_count_against_the_memory():
    circuit = layered("brickwork", 14, 14)
    circuit.add_bits([Clbit()])
    for qubit in range(9):
        circuit.measure(qubit, 0)
        circuit.h(qubit)
    circuit.compose(layered("brickwork", 14, 14), inplace=True)
    circuit.save_matrix_product_state(pershot=True)
    with pytest.raises(MemoryLimitError, match="The saved data"):
        run(circuit, shots=200, max_memory_mb=12)


@pytest.mark.parametrize("form", ["auto", "mps", "statevector", "density_matrix", "clifford"])
@pytest.mark.parametrize(
    ("event", "is_noisy", "variance"),
    [
        ("measure", False, 0),
        ("reset", False, 0),
        ("id", False, 1),
        ("measure", True, 0.64),
        ("reset", True, 1),
    ],
)
def test_a_variance_is_the_same_in_every_form(form, event, is_noisy, variance):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    getattr(circuit, event)(*([0, 0] if event == "measure" else [0]))
    if is_noisy:
        circuit.append(pauli_error([("X", 0.2), ("I", 0.8)]), [1])
    circuit.save_expectation_value_variance(Pauli("Z"), [1], label="v")
    mean, found = run(circuit, form=form, shots=20_000).data()["v"]
    assert mean == pytest.approx(0, abs=0.04)
    assert found == pytest.approx(variance, abs=0.03 if is_noisy else 1e-12)
