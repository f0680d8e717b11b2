import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.circuit import Parameter
from qiskit_aer import noise

from qiskit_mpo import MemoryLimitError, MPOError, MPOSimulator
from qiskit_mpo.primitives import EstimatorV2

from ..circuits import dynamic_circuit, layered
from ..reference import measured, run

MODEL = noise.NoiseModel()
MODEL.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), "cz")
MODEL.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.05), "ry")
MODEL.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])


def everything(**options):
    t, swept = Parameter("t"), layered("brickwork", 8, 5)
    swept.rx(t, range(8))
    circuits, binds = [measured(swept), dynamic_circuit(5)], [{t: [0, 0.4, 1.1]}, {}]
    results = [
        run(circuits, parameter_binds=binds, memory=True, shots=400, noise_model=model, **options)
        for model in (None, MODEL)
    ]
    estimator = EstimatorV2(options={"run_options": options})
    values = estimator.run([(swept, "ZZIIXIII", np.linspace(0, 1, 20)[:, None])]).result()[0]
    return [r.get_memory(k) for r in results for k in range(4)], values.data.evs.tolist()


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        yield client


def test_pools_give_the_local_results():
    local = everything()
    with ThreadPoolExecutor(2) as pool:
        assert everything(executor=pool) == local
        assert everything(executor=pool, max_shot_size=37, max_job_size=2) == local
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert everything(executor=pool) == local
        with pytest.raises(MemoryLimitError):
            run(measured(layered("pairs", 30, 12)), executor=pool, max_memory_mb=5)


def test_a_closed_executor_is_named():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(MPOError, match="executor failed"):
        run(dynamic_circuit(5), executor=pool)


def test_dask_gives_the_local_results(client):
    assert everything(executor=client) == everything()


def test_dask_survives_the_loss_of_a_worker(client):
    circuit = measured(layered("brickwork", 20, 8))
    options = {"noise_model": MODEL, "shots": 1500, "memory": True, "seed_simulator": 1}
    job = MPOSimulator(executor=client, **options).run(circuit)
    pids = client.run(lambda: multiprocessing.current_process().pid)
    while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
        assert job.running()
        time.sleep(0.01)
    (victim,) = (p for p in multiprocessing.active_children() if p.pid == pids[busy[0]])
    victim.kill()
    assert job.running()
    assert job.result().get_memory() == run(circuit, **options).get_memory()
