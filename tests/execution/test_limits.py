"""The memory limit is one account, and no number depends on the threads or their shares of it."""

import os
import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import noise

from qiskit_mpo import MemoryLimitError, MPOError
from qiskit_mpo.execution import interpreter
from qiskit_mpo.execution._parting import Tickets
from qiskit_mpo.runtime._tuning import TUNING

from ..circuits import layered
from ..reference import assert_samples, estimate, measured, run

CAP = "matrix_product_state_max_bond_dimension"
THRESHOLD = "matrix_product_state_truncation_threshold"
THREADS = 1, 2, 3, 8, 32

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_mpo.TruncationWarning")


@pytest.fixture
def many_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)


def branching(width, depth, measurements):
    """Its last clbit always reads 1."""
    circuit = QuantumCircuit(width + 1, measurements + 1)
    circuit.compose(layered("pairs", width, depth), range(width), inplace=True)
    for qubit in range(measurements):
        circuit.measure(qubit, qubit)
        with circuit.if_test((qubit, 1)):
            circuit.reset(qubit)
    circuit.x(width)
    circuit.measure(width, measurements)
    return circuit


@pytest.mark.parametrize("limit", [12, 18, 400])
def test_branches_give_the_same_on_any_threads(many_cores, limit):
    circuit = branching(12, 6, 7)
    options = {THRESHOLD: 1e-2, "max_memory_mb": limit, "shots": 300, "memory": True}
    circuit.append(noise.pauli_error([("Z", 0.5), ("I", 0.5)]), [7])
    circuit.measure(7, 0)
    TUNING.methods_taken()
    # In a race, paused rivals may hold the memory that a second thread would need.
    for form in "auto", "mps":
        results = [run(circuit, form=form, max_parallel_threads=k, **options) for k in THREADS]
        found = [(result.get_memory(), result.results[0].metadata) for result in results]
        assert found == found[:1] * len(THREADS)
        assert {shot[0] for shot in found[0][0]} == {"1"}
    assert "shared branches" in TUNING.methods_taken()


def test_equal_sets_give_equal_values_on_any_threads(many_cores):
    circuit = QuantumCircuit(16)
    circuit.ry(Parameter("t"), range(16))
    circuit.compose(layered("brickwork", 16, 14), inplace=True)
    options = {CAP: 32, "max_memory_mb": 4}
    values = [
        estimate(circuit, "Z" * 16, [[0.3]] * 5, max_parallel_threads=count, **options).data.evs
        for count in THREADS
    ]
    assert np.ptp(values) == 0


def test_a_shot_that_does_not_end_once_is_noticed(monkeypatch):
    start, circuit = interpreter.Interpreter._help, branching(8, 3, 7)
    expected = run(circuit, form="mps", max_parallel_threads=1).get_counts()

    def astray(self, engine):
        self._trial = interpreter.Trial.whole(None, {}, 5, self._trial.all_shots)
        start(self, engine)

    monkeypatch.setattr(interpreter.Interpreter, "_help", astray)
    assert run(circuit, form="mps", max_parallel_threads=2).get_counts() == expected
    assert not Tickets(3).all_ended_once()
    monkeypatch.setattr(interpreter, "Walker", lambda *a: _Idle())
    with pytest.raises(MPOError, match="exactly once"):
        run(measured(layered("pairs", 4, 1)))


class _Idle:
    def walk(self, position):
        pass


def peak_of(work):
    """The megabytes that it held at most, and what it gave or raised."""
    tracemalloc.start()
    try:
        answer = work()
    except MemoryLimitError as error:
        answer = error
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return peak, answer


@pytest.mark.parametrize("is_sweep", [False, True])
def test_the_outputs_of_a_job_add_up(is_sweep):
    angle, circuit = Parameter("a"), layered("brickwork", 16, 1)
    circuit.rx(angle if is_sweep else 0.3, 0)
    circuit.save_statevector()
    circuits, binds = ([circuit], [{angle: np.arange(40)}]) if is_sweep else ([circuit] * 40, None)
    peak, answer = peak_of(lambda: run(circuits, parameter_binds=binds, max_memory_mb=10))
    assert peak < 12
    assert "in use" in str(answer)
    assert run(circuits, parameter_binds=binds, max_memory_mb=100).success


def test_many_amplitudes_need_little_room():
    gates = layered("brickwork", 16, 12)
    circuit = gates.copy()
    circuit.save_amplitudes(list(range(20_000)))
    peak, result = peak_of(lambda: run(circuit, form="mps", max_memory_mb=12))
    assert peak < 12
    truth = Statevector(gates).data[:20_000]
    np.testing.assert_allclose(result.data()["amplitudes"], truth, atol=1e-7)


def test_trajectories_keep_no_value_for_each_branch():
    circuit, model = layered("brickwork", 8, 4), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.5, 2), "cz")
    options = {"noise_model": model, "form": "statevector", "shots": 600}
    peak, result = peak_of(lambda: estimate(circuit, [Pauli("I" * 8)] * 4000, **options))
    assert peak < 8
    np.testing.assert_allclose(result.data.evs, 1)


def test_the_gates_of_a_density_matrix_count():
    rng, circuit = np.random.default_rng(0), QuantumCircuit(4)
    for index in range(400):
        circuit.ry(0.3, index % 4)
        circuit.ccx(*rng.choice(4, 3, replace=False).tolist())
    result = run(measured(circuit), form="density_matrix", max_memory_mb=3, shots=4000)
    assert_samples(result.get_counts(), Statevector(circuit).probabilities())
    with pytest.raises(MemoryLimitError, match="gates of the density matrix"):
        run(measured(layered("brickwork", 4, 2000)), form="density_matrix", max_memory_mb=3)
