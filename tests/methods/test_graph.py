"""The network on the coupling graph: exact on trees, and honest where there are loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import noise

from benchmarks.calibration import calibrate
from benchmarks.lattices import by_colour, heavy_hex, qaoa
from qiskit_mpo import FidelityError, InputError, MemoryLimitError
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import layered, pick
from ..reference import estimate, measured, run
from ..tunings import lowered, tuned

CAP = "matrix_product_state_max_bond_dimension"
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")


def true_mean(state, label):
    image = state
    for qubit, letter in enumerate(reversed(label)):
        image = image.evolve(Operator.from_label(letter), [qubit])
    return state.inner(image).real


def single(letter, qubit, width):
    return SparsePauliOp.from_sparse_list([(letter, [qubit], 1)], width)


@given(st.integers(0, 2**32))
def test_a_forest_is_exact_for_any_gates_and_observables(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(8)
    edges = [[int(rng.integers(q)), q] for q in range(1, 8) if rng.random() < 0.9] or [[0, 1]]
    for _ in range(rng.integers(1, 40)):
        pair, angle = rng.permutation(pick(rng, edges)).tolist(), rng.uniform(0, 3)
        circuit.unitary(random_unitary(2, rng), [int(rng.integers(8))])
        if rng.random() < 0.3:
            circuit.unitary(random_unitary(4, rng), pair)
        else:
            getattr(circuit, pick(rng, ["crx", "rzz", "cp", "ryy"]))(angle, *pair)
    circuit.swap(0, 5)
    labels = [
        "".join(rng.choice(list(letters), 8)) for letters in ("IIIIIXYZ", "XYZ", "IIZ01+-rl") * 2
    ]
    truth = [true_mean(Statevector(circuit), label) for label in labels]
    TUNING.methods_taken()
    with lowered(seed):
        exact = estimate(circuit, labels, form="graph")
        close = estimate(circuit, labels, form="graph", target_error=1e-3)
        circuit.save_expectation_value(SparsePauliOp(labels[0]), range(8))
        circuit.save_expectation_value(SparsePauliOp("X"), [3], "other")
        saved = run(circuit, form="graph").data()["expectation_value"]
    assert "graph" in TUNING.methods_taken()
    np.testing.assert_allclose([*exact.data.evs, saved], [*truth, truth[0]], atol=1e-7)
    np.testing.assert_allclose(close.data.evs, truth, atol=1e-3)
    assert (exact.metadata["form"], exact.data.stds.any()) == ("graph", False)


def test_a_calibration():
    runs = list(calibrate(30, seed=5, form="graph"))
    answered = [run for run in runs if run.error is not None]
    assert 10 < len(answered) < 30
    assert max(run.error / run.target for run in answered) <= 1


@pytest.mark.parametrize("tail", [0, 3])
@pytest.mark.parametrize("has_rungs", [False, True])
def test_a_ghz_ring_is_declined_and_then_answered_by_another(tail, has_rungs):
    """The last CX leaves qubit 0 in |0⟩, where belief propagation sees a coin."""
    circuit = QuantumCircuit(12 + tail)
    circuit.h(0)
    circuit.cx(range(11), range(1, 12))
    circuit.cx(11, 0)
    for qubit in range(1, 5 * has_rungs):
        circuit.rxx(1e-3, qubit, 11 - qubit)
    for qubit in range(12, 12 + tail):
        circuit.cx(0 if qubit == 12 else qubit - 1, qubit)
    observable = single("Z", 11 + tail if tail else 0, 12 + tail)
    everything = observable + SparsePauliOp("X" * (12 + tail), 1e-9)
    with pytest.raises(FidelityError, match="loops"):
        estimate(circuit, everything, form="graph", target_error=0.1)
    forced = estimate(circuit, everything, form="graph")
    assert abs(forced.data.evs - 1) < forced.data.stds
    assert forced.metadata["fidelity_lower_bound"] == 0
    assert estimate(circuit, everything, target_error=0.1).data.evs == pytest.approx(1, abs=0.1)


def test_a_stabilizer_that_winds_round_a_ring_is_not_missed():
    circuit = QuantumCircuit(8)
    circuit.h(range(8))
    circuit.cz(range(8), [*range(1, 8), 0])
    data = estimate(circuit, "X" * 8, form="graph").data
    assert (
        abs(data.evs - Statevector(circuit).expectation_value(SparsePauliOp("X" * 8))) < data.stds
    )


def kicked(edges, steps, angle):
    circuit = QuantumCircuit(max(map(max, edges)) + 1)
    for _ in range(steps):
        circuit.rx(angle, circuit.qubits)
        for edge in by_colour(edges):
            circuit.rzz(-1.2, *edge)
    return circuit


def test_a_whole_chip_against_its_light_cones_on_any_threads():
    circuit = kicked(heavy_hex(8, 16), 4, 0.7)
    terms = [single("Z", qubit, 156) for qubit in range(3, 156, 30)]
    options = {"form": "graph", "target_error": 1e-3}
    alone, shared = (estimate(circuit, terms, max_parallel_threads=k, **options) for k in (1, 5))
    np.testing.assert_allclose(alone.data.evs, estimate(circuit, terms).data.evs, atol=1e-3)
    assert (alone.data.evs == shared.data.evs).all()


def test_a_deep_circuit_takes_it_only_under_a_target():
    circuit, observable = kicked(heavy_hex(8, 16), 12, 0.3), single("Z", 70, 156)
    result = estimate(circuit, observable, target_error=1e-3)
    assert (result.metadata["form"], result.metadata["error_is_bound"]) == ("graph", False)
    assert 0 < result.data.stds <= 1e-3
    assert estimate(circuit, observable, **{CAP: 8}).metadata["form"] != "graph"


def test_a_sweep_on_a_routed_circuit():
    angle, edges = Parameter("a"), [[(q - 1) // 2, q] for q in range(1, 7)]
    circuit, values = kicked(edges, 3, angle), [[0], [0.4], [np.pi / 2]]
    routed = transpile(
        circuit, coupling_map=CouplingMap.from_line(9), optimization_level=1, seed_transpiler=1
    )
    observable = single("Z", 1, 7)
    found = estimate(routed, observable.apply_layout(routed.layout), values, form="graph").data.evs
    states = [Statevector(circuit.assign_parameters(row)) for row in values]
    np.testing.assert_allclose(found, [s.expectation_value(observable) for s in states], atol=1e-7)


def test_its_limits_are_named():
    circuit = qaoa(heavy_hex(2, 8), 2)
    observable = "Z" * circuit.num_qubits
    with pytest.raises(InputError, match="no counts"):
        run(measured(circuit), form="graph")
    deep = kicked(heavy_hex(3, 8), 12, 1)
    with pytest.raises(MemoryLimitError):
        estimate(deep, "Z" * deep.num_qubits, form="graph", max_memory_mb=5)
    with pytest.raises(FidelityError, match=r"at bond dimension 4\. The best value is"):
        estimate(deep, single("Z", 9, deep.num_qubits), form="graph", target_error=1e-6, **{CAP: 4})
    toffoli = circuit.copy()
    toffoli.ccx(0, 1, 2)
    with pytest.raises(InputError, match="transpile"):
        estimate(toffoli, observable, form="graph")
    circuit.append(noise.depolarizing_error(0.1, 1), [0])
    with pytest.raises(InputError, match="noise"):
        estimate(circuit, observable, form="graph")


def test_threads_share_the_edges_and_change_nothing():
    circuit, found = layered("brickwork", 8, 3), []
    for threads in 1, 3:
        TUNING.methods_taken()
        with tuned(parallel_edges_from=0):
            found.append(estimate(circuit, "IIXZYIII", form="graph", max_parallel_threads=threads))
    assert "shared edges" in TUNING.methods_taken()
    assert found[0].data.evs == found[1].data.evs


def _twice(circuit, source, ways, target, angle):
    """The bit of `source` reaches the target by two ways, and so cancels there."""
    circuit.ry(angle, source)
    for way in ways:
        circuit.cx(source, way)
        circuit.cx(way, target)


@pytest.mark.parametrize("angle", [np.pi / 2, 1.4])
@pytest.mark.parametrize("tails", [0, 1, 2])
def test_two_loops_that_are_seen_only_together(angle, tails):
    """Belief propagation gives 0, each loop alone adds nothing, and the truth is 1."""
    circuit = QuantumCircuit(10)
    for source, end in (1, 7), (4, 8):
        _twice(circuit, source, [source + 1, source + 2], end if tails else 0, angle)
        if tails:
            circuit.cx(end, 9 if tails == 2 else 0)
    circuit.cx(9, 0)
    circuit.ry(1e-3, range(10))
    truth, label = true_mean(Statevector(circuit), "I" * 9 + "Z"), "I" * 9 + "Z"
    found = estimate(circuit, label, form="graph").data
    assert 0.9 < abs(found.evs - truth) < 1.5 * found.stds
    with pytest.raises(FidelityError, match="such loops"):
        estimate(circuit, label, form="graph", target_error=0.1)


def test_the_spread_of_a_few_probes_is_no_reason_to_decline(monkeypatch):
    circuit = QuantumCircuit(20)
    for _ in range(9):
        circuit.rx(0.6, range(20))
        circuit.rz(0.1, range(20))
        for edge in heavy_hex(2, 9):
            circuit.rzz(1.0, *edge)
    mean = sum(single("Z", qubit, 20) for qubit in range(20)) / 20
    found = estimate(circuit, mean, form="graph", target_error=2.5e-3).data
    assert abs(found.evs - estimate(circuit, mean, form="statevector").data.evs) < found.stds

    def first_declined():
        """Which probes a seed draws depends on the gauge, and so on the CPU's rounding."""
        for target in 2.5e-3 * 0.88 ** np.arange(20):
            try:
                estimate(circuit, mean, form="graph", target_error=target)
            except FidelityError as error:
                return target, str(error)
        raise AssertionError

    finest, _ = first_declined()
    monkeypatch.setattr("qiskit_mpo.methods.graph.method.MOST_BATCHES", 1)
    target, reason = first_declined()
    assert target > finest
    assert "such loops" in reason
