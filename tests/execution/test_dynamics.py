import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Kraus
from qiskit_aer import noise

from qiskit_mpo import InputError, MPOSimulator
from qiskit_mpo.execution.simulation import Simulation
from qiskit_mpo.reader.classical import ClbitIndex
from qiskit_mpo.states.chain import state

from ..circuits import dynamic_circuit, layered
from ..reference import Dense, assert_samples, measured, run
from ..tunings import tuned

FLIP = noise.pauli_error([("X", 1)])


@pytest.fixture
def applied(monkeypatch):
    """The number of groups in each stretch that is run."""
    lengths, apply = [], state.apply

    def counting(chain, tape, start, stop, *rest):
        lengths.append(stop - start)
        apply(chain, tape, start, stop, *rest)

    monkeypatch.setattr(state, "apply", counting)
    return lengths


def test_teleportation_is_deferred(applied):
    circuit = QuantumCircuit(41, 41)
    circuit.ry(1.0, 0)
    for qubit in range(0, 40, 2):
        circuit.h(qubit + 1)
        circuit.cx([qubit + 1, qubit], [qubit + 2, qubit + 1])
        circuit.h(qubit)
        circuit.measure([qubit, qubit + 1], [qubit, qubit + 1])
        for clbit, gate in (qubit + 1, circuit.x), (qubit, circuit.z):
            with circuit.if_test((clbit, 1)):
                gate(qubit + 2)
    circuit.measure(40, 40)
    ones = sum(n for key, n in run(circuit, shots=10**4).get_counts().items() if key[0] == "1")
    assert_samples({"1": ones, "0": 10**4 - ones}, [np.cos(0.5) ** 2, np.sin(0.5) ** 2])
    assert len(applied) == 1


def test_a_prefix_is_run_once_for_all_shots(applied):
    circuit = QuantumCircuit(8, 1).compose(layered("brickwork", 8, 4))
    circuit.measure(3, 0)
    with tuned(large=0):  # Only then does the fixture see each stretch.
        run(measured(circuit.compose(layered("brickwork", 8, 4))), form="mps")
    assert len(applied) == 3


def test_a_prefix_is_run_once_for_a_sweep(applied):
    circuit, t = layered("brickwork", 8, 12), Parameter("t")
    circuit.rx(t, range(8))
    circuit.global_phase = t
    result = run(measured(circuit), parameter_binds=[{t: [0.1, 0.2, 0.3]}])
    assert sum(applied) < 2 * result.results[0].metadata["mpo_groups"]


def test_entangling_deferral_gives_way_to_branching():
    circuit = QuantumCircuit(6, 24)
    for step in range(24):
        circuit.compose(layered("pairs", 6, 1, step), inplace=True)
        circuit.measure(step % 6, step)
    result = run(circuit, shots=50, matrix_product_state_max_bond_dimension=8)
    assert result.results[0].metadata["fidelity_estimate"] == pytest.approx(1)


def test_an_unread_entangled_site_does_not_disturb_later_ones():
    circuit = dynamic_circuit(43)
    assert_samples(run(circuit, shots=4000).get_counts(), Dense().distribution(circuit))


def test_variables_and_wide_registers():
    wide, out = ClassicalRegister(80), ClassicalRegister(4)
    circuit = QuantumCircuit(QuantumRegister(1), wide, out)
    count = circuit.add_var("count", expr.lift(0, types.Uint(4)))
    circuit.x(0)
    circuit.measure(0, wide[79])
    with circuit.while_loop(expr.logic_and(expr.equal(wide, 2**79), expr.less(count, 5))):
        circuit.store(count, expr.add(count, 1))
    circuit.store(out, expr.shift_left(count, 1))
    circuit.store(expr.index(out, 0), expr.cast(expr.greater(count, 4), types.Bool()))
    assert run(circuit, shots=2).get_counts() == {f"1011 1{'0' * 79}": 2}


def test_an_endless_loop_stops():
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.z(0)
        circuit.measure(0, 0)
    with pytest.raises(InputError, match=r"passed 50 iterations.*max_loop_iterations"):
        run(circuit, max_loop_iterations=50)


def test_a_for_loop_too_long_to_unroll_is_refused():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(10**12)):
        circuit.x(0)
    with pytest.raises(InputError, match="use a while loop"):
        run(circuit)


@pytest.mark.parametrize("level", range(4))
def test_control_flow_survives_transpile(level):
    circuit = dynamic_circuit(12)
    assert circuit.has_control_flow_op()
    compiled = transpile(circuit, MPOSimulator(), optimization_level=level)
    assert_samples(run(compiled, shots=4000).get_counts(), Dense().distribution(circuit))


def test_errors_follow_labels_and_qubits_not_fusion():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(FLIP, ["z", "marked"])
    model.add_quantum_error(noise.pauli_error([("Z", 1)]), "z", [1])
    circuit = QuantumCircuit(4)
    circuit.z([0, 1, 3, 3, 3])
    circuit.append(XGate(label="marked"), [2])
    assert run(measured(circuit), noise_model=model, shots=5).get_counts() == {"1001": 5}


def test_noise_instructions():
    circuit = QuantumCircuit(3, 3)
    circuit.x(1)
    circuit.append(FLIP, [0])
    circuit.append(Kraus(noise.amplitude_damping_error(0.25).to_quantumchannel()), [1])
    circuit.measure(range(3), range(3))
    circuit.append(noise.ReadoutError([[0, 1], [1, 0]]), [], [2])
    compiled = transpile(circuit, MPOSimulator())
    assert_samples(run(compiled, shots=5000).get_counts(), {0b101: 0.25, 0b111: 0.75})


def test_values_that_do_not_exist_are_refused():
    captured = QuantumCircuit(1, 1, captures=[expr.Var.new("flag", types.Bool())])
    with pytest.raises(InputError, match="flag"):
        run(captured)
    circuit, large = QuantumCircuit(1), expr.lift(1e308)
    circuit.add_var("whole", expr.cast(expr.mul(large, large), types.Uint(8)))
    with pytest.raises(InputError, match="cannot be cast"):
        run(circuit)


@pytest.mark.parametrize("angle", [0, 1])
def test_certain_resets_take_one_run_and_an_uncertain_one_still_parts_the_shots(angle, monkeypatch):
    circuit, runs, original = QuantumCircuit(40, 2), [], Simulation.__call__
    for _ in range(20):
        circuit.ry(0.1, [0, 1])
        for _ in range(2):
            circuit.ccx(0, 1, 2)
            circuit.crz(0.3, 2, 3)
        circuit.reset(2)
    circuit.h(range(4, 40))
    circuit.cp(0.4, range(4, 39), range(5, 40))
    circuit.ry(angle, 2)
    circuit.measure(2, 0)
    circuit.reset(2)
    circuit.measure(2, 1)
    monkeypatch.setattr(Simulation, "__call__", lambda *a, **k: runs.append(1) or original(*a, **k))
    counts = run(circuit, shots=4000, form="mps").get_counts()
    assert_samples(counts, [np.cos(angle / 2) ** 2, np.sin(angle / 2) ** 2, 0, 0])
    assert len(runs) == 1 + angle


def counting_loop(circuit, length):
    pytest.importorskip("qiskit", "2.6", "An earlier Qiskit may have no variables as counters.")
    return circuit.for_loop(range(length), expr.Var.new("i", types.Uint(32)))


@pytest.mark.parametrize("length", [6, 5000])
def test_a_loop_that_indexes_a_register(length, monkeypatch):
    """Each round handles one clbit, and not the whole register."""
    last, record = ClassicalRegister(1), ClassicalRegister(length)
    circuit = QuantumCircuit(QuantumRegister(2), last, record)
    with counting_loop(circuit, length) as index:
        circuit.x(0)
        circuit.measure(0, last[0])
        circuit.store(expr.index(record, index), last[0])
        with circuit.if_test(expr.index(record, index)):
            circuit.x(1)
    circuit.measure(1, last[0])
    lookups = []
    look_up = lambda self, bit: lookups.append(bit) or dict.__getitem__(self, bit)  # noqa: E731
    monkeypatch.setattr(ClbitIndex, "__getitem__", look_up, raising=False)
    assert run(circuit, shots=1).get_counts() == {f"{'01' * (length // 2)} {length // 2 % 2}": 1}
    assert length < len(lookups) < 20 * length


def test_an_index_that_is_known_only_while_running():
    scattered = ClassicalRegister(bits=(record := ClassicalRegister(6))[::-2])
    circuit = QuantumCircuit(QuantumRegister(1), record)
    circuit.add_register(scattered)
    with counting_loop(circuit, 2) as index:
        circuit.store(expr.index(record, index), True)
        circuit.store(index, expr.add(index, 1))
        circuit.store(expr.index(scattered, expr.sub(index, 1)), True)
    assert run(circuit, shots=1).data()["counts"] == {hex(0b101011): 1}


def test_an_index_out_of_range_fails_only_if_it_is_reached():
    record = ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(1), record)
    with counting_loop(circuit, 3) as index, circuit.if_test(expr.less(index, 2)):
        circuit.store(expr.index(record, index), True)
    assert run(circuit, shots=1).get_counts() == {"11": 1}
    with counting_loop(circuit, 3) as index:
        circuit.store(expr.index(record, index), True)
    with pytest.raises(InputError, match="bit 2"):
        run(circuit)
