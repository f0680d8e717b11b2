import _thread
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from qiskit import QuantumCircuit
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit_aer import noise

from qiskit_mpo import JobCancelledError, MPOSimulator, library
from qiskit_mpo.runtime.machine import blas_threads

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
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        job.result()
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
