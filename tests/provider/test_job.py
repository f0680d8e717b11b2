import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import noise

from qiskit_mpo import JobCancelledError, MPOSimulator, library
from qiskit_mpo.primitives import EstimatorGradient, EstimatorV2
from qiskit_mpo.provider import queue
from qiskit_mpo.runtime import blas
from qiskit_mpo.runtime._guard import Guard
from qiskit_mpo.runtime.blas import blas_threads
from qiskit_mpo.runtime.engine import Engine

from ..circuits import layered
from ..reference import measured

CAP = "matrix_product_state_max_bond_dimension"
BELL = measured(library.bell_circuit())


@pytest.fixture(scope="module")
def endless():
    """Many minutes of work."""
    return [measured(layered("brickwork", 60, 100))] * 300


@pytest.mark.parametrize("cap", [16, 128])
def test_timeout_then_cancel(endless, cap):
    backend = MPOSimulator(**{CAP: cap})
    job = backend.run(endless)
    with pytest.raises(JobTimeoutError):
        job.result(timeout=0.2)
    with pytest.raises(TimeoutError):
        job.wait_for_final_state(timeout=0.01)
    assert job.status() is JobStatus.RUNNING
    assert job.cancel()
    assert job.cancelled()
    with pytest.raises(JobCancelledError):
        job.result()
    for thread in threading.enumerate():
        if thread.name == "qiskit_mpo job":
            thread.join(60)
            assert not thread.is_alive()
    assert backend.run(BELL).result().success


def test_ctrl_c_cancels(endless):
    job = MPOSimulator(**{CAP: 16}).run(endless)
    # A process that was started in the background ignores SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, _thread.interrupt_main).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            job.result()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert job.cancelled()


def test_a_finished_job_stays_finished():
    job = MPOSimulator().run(BELL)
    job.wait_for_final_state()
    assert not job.cancel()
    assert job.done()
    assert job.result() is job.result()


def test_blas_threads_are_restored():
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        jobs = [MPOSimulator().run(measured(layered("brickwork", 14, 12))) for _ in range(3)]
        assert all(job.result().success for job in jobs)
        assert threadpoolctl.threadpool_info() == before


def test_any_thread_can_limit_blas():
    def counts():
        return {
            i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"
        }

    def limited():
        with blas_threads:
            return counts()

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        assert limited() == pool.submit(limited).result() == {1}
        with threadpoolctl.threadpool_limits(1, "blas"):
            assert counts() == {1}


def test_progress_shows_bond_and_fidelity(capsys):
    circuit = measured(layered("brickwork", 16, 14))
    shown = MPOSimulator(progress=True, seed_simulator=1).run(circuit).result()
    text = capsys.readouterr().err
    assert "100%" in text
    assert f"bond {shown.results[0].metadata['peak_bond_dimension']}, fidelity 1" in text
    assert shown.get_counts() == MPOSimulator(seed_simulator=1).run(circuit).result().get_counts()


def test_a_script_ends_while_its_threads_still_have_work():
    script = """
import threading, time
import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit_mpo.primitives import EstimatorV2

circuit = real_amplitudes(60, reps=12, entanglement="pairwise")
values = np.random.default_rng(0).uniform(0, 3, (3000, circuit.num_parameters))
job = EstimatorV2().run([(circuit, "Z" * 60, values)])
for _ in range(500):
    if sum(thread.name == "qiskit_mpo" for thread in threading.enumerate()):
        break
    time.sleep(0.01)
time.sleep(0.5)
assert job.running()
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0


def test_a_noise_model_that_changes_leaves_a_started_job_alone():
    model, circuit = noise.NoiseModel(), QuantumCircuit(1, 5)
    for clbit in range(4):
        circuit.h(0)
        circuit.measure(0, clbit)
        circuit.reset(0)
    circuit.x(0)
    circuit.measure(0, 4)
    slow = measured(layered("brickwork", 20, 12))
    job = MPOSimulator(noise_model=model, form="mps").run([slow, circuit])
    model.add_readout_error([[0, 1], [1, 0]], [0])
    assert {key[0] for key in job.result().get_counts(1)} == {"1"}


def test_the_jobs_of_a_backend_take_turns_and_a_waiting_one_can_be_cancelled(endless):
    backend = MPOSimulator(**{CAP: 16})
    first, dropped, last = (
        backend.run(circuits) for circuits in (endless[:40], endless[:40], BELL)
    )
    estimate = EstimatorV2.from_backend(backend).run([(library.bell_circuit(), "ZZ")])
    assert [job.status() for job in (dropped, last, estimate)] == [JobStatus.QUEUED] * 3
    assert not estimate.in_final_state()
    assert MPOSimulator().run(BELL).result().success
    assert dropped.cancel()
    assert first.status() is JobStatus.RUNNING
    first.cancel()
    assert last.result(timeout=60).success
    assert estimate.result(timeout=60)[0].data.evs == pytest.approx(1)
    with pytest.raises(JobCancelledError):
        dropped.result()


def test_saving_many_amplitudes_looks_at_the_guard():
    circuit = layered("brickwork", 80, 10)
    circuit.save_amplitudes(list(range(2_000_000)))
    job = MPOSimulator().run(circuit)
    time.sleep(0.5)
    assert job.cancel()
    for thread in threading.enumerate():
        if thread.name == "qiskit_mpo job":
            thread.join(20)
            assert not thread.is_alive()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_runs_its_own_jobs_and_exits():
    script = """
import os, signal, sys, time
from qiskit.circuit.library import quantum_volume
from qiskit_mpo import MPOError, MPOSimulator

backend = MPOSimulator(form="statevector")
job = backend.run(quantum_volume(22, 300, seed=1))
time.sleep(0.2)
if not (child := os.fork()):
    signal.alarm(40)
    try:
        job.result()
    except MPOError as error:
        assert "forked" in str(error)
        sys.exit(not backend.run(quantum_volume(8, seed=1)).result().success)
    sys.exit(1)
job.cancel()
sys.exit(os.waitpid(child, 0)[1] != 0)
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60, check=False).returncode == 0


def test_a_blas_whose_limit_holds_for_one_thread_is_limited_on_each(monkeypatch):
    class Library(threading.local):
        count = 8

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    def limited():
        with Engine(Guard(1e6), 3) as engine:
            inside = engine.together([library.get_num_threads] * 3)
        return inside, library.count

    library = Library()
    monkeypatch.setattr(blas, "_libraries", lambda: ([], [library]))
    with blas_threads, ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == ([1, 1, 1], 8)
        assert library.count == 1
    assert library.count == 8


def test_only_a_job_that_is_sure_to_be_short_runs_inside_run(monkeypatch):
    """Many terms, a gradient or many shots make a job of small bond long."""
    queued = []
    monkeypatch.setattr(queue, "submit", lambda _, task: queued.append(task))
    rng, ansatz = np.random.default_rng(0), real_amplitudes(150, reps=2)
    values = rng.uniform(0, 6, ansatz.num_parameters)
    terms = [("XZ", rng.choice(150, 2, False), 1) for _ in range(3000)]
    energy = SparsePauliOp.from_sparse_list(terms, 150)
    assert EstimatorV2().run([(ansatz, energy[:3], values)]).done()
    EstimatorV2().run([(ansatz, energy, values)])
    EstimatorGradient().run([ansatz], [energy[:300]], [values])
    MPOSimulator().run(measured(ansatz.assign_parameters(values)), shots=10**6)
    assert len(queued) == 3
