"""How time and memory grow with one quantity: `python -m benchmarks.growth [name ...]`."""

from __future__ import annotations

import sys
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_mpo import MPOSimulator
from qiskit_mpo.linalg._gemm import product
from qiskit_mpo.linalg._split import Splitter
from qiskit_mpo.primitives import EstimatorV2, SamplerV2
from qiskit_mpo.runtime.blas import blas_threads
from qiskit_mpo.runtime.engine import default_guard

from . import noises
from . import workloads as w
from .simulators import in_stim, version_of

# Stim is several times faster in batches that fit the cache.
STIM_BATCH = 1024


def best(run: Callable[[], Any], repeats: int = 3) -> float:
    return min(timeit.repeat(run, number=1, repeat=repeats))


def _result(primitive: Any, *pub: Any) -> Any:
    return primitive.run([pub]).result()[0]


def doped() -> Iterator[str]:
    """The estimator on scrambled qubits, for a Z on each."""
    for n, t_gates in (100, 100), (1000, 500):
        circuit = w.scrambled(n, 0, t_gates).remove_final_measurements(inplace=False)
        observable = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(n)], n)
        run = partial(_result, EstimatorV2(), circuit, observable)
        yield f"{n} qubits, {t_gates} T gates: {best(run):.3g} s as {run().metadata['form']}"


def _in_stim(circuit: QuantumCircuit, shots: int) -> float:
    native = in_stim(circuit, True)

    def run() -> list[Any]:
        sampler, batches = native.compile_sampler(), range(0, shots, STIM_BATCH)
        return [sampler.sample(min(STIM_BATCH, shots - done), bit_packed=True) for done in batches]

    return best(run)


def surface() -> Iterator[str]:
    """The sampler on a surface code of distance 25, with noisy CX gates."""
    circuit, model = w.surface_code(25), noises.pauli(25)
    sampler = SamplerV2.from_backend(MPOSimulator(noise_model=model))
    for shots in 10**3, 10**5, 2 * 10**5, 4 * 10**5:
        run = partial(_result, sampler, circuit, None, shots)
        peer = f", Stim {_in_stim(circuit, shots):.3g} s" if version_of("stim") else ""
        seconds = best(run)
        tracemalloc.start()
        output, peak = run().data.c.array.nbytes / 1e6, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield f"{shots:,} shots: {seconds:.3g} s{peer}; {peak:.0f} MB for {output:.0f} MB of output"


def _counts(backend: MPOSimulator, circuit: QuantumCircuit, shots: int = 1000) -> Any:
    return backend.run(circuit, shots=shots).result().get_counts()


def shots() -> Iterator[str]:
    """Milliseconds for 1, 4, 20, 100, 1,000 and 10,000 shots."""
    noisy = MPOSimulator(noise_model=noises.of_device(30))
    cases = {
        "ansatz with device noise": (noisy, noises.on_device(w.ansatz, 30)),
        "teleportation": (MPOSimulator(), w.teleport_chain(20)),
        "parity checks": (MPOSimulator(), w.parity_checks(40)),
        "certain resets": (MPOSimulator(), w.cleaned_ladder(20)),
    }
    for name, (backend, circuit) in cases.items():
        times = (best(partial(_counts, backend, circuit, n)) for n in (1, 4, 20, 100, 1000, 10_000))
        yield f"{name}: {', '.join(f'{1000 * seconds:.3g}' for seconds in times)}"


def rounds() -> Iterator[str]:
    """Milliseconds for 10, 100, 1,000 and 10,000 rounds of measuring and resetting, 100 shots."""
    circuits = [w.parity_checks(count) for count in (10, 100, 1000, 10_000)]
    times = (best(partial(_counts, MPOSimulator(), circuit, 100)) for circuit in circuits)
    yield ", ".join(f"{1000 * seconds:.3g}" for seconds in times)


def model() -> Iterator[str]:
    """A Bell circuit on a device of 127 qubits, after a first job."""
    noisy = MPOSimulator(noise_model=noises.of_device(127))
    circuit = noises.on_device(lambda *_: w.ghz_fanout(2), 127)
    for name, backend in ("with noise", noisy), ("without", MPOSimulator()):
        yield f"{name}: {1000 * best(partial(_counts, backend, circuit), 20):.3g} ms"


def kernels() -> Iterator[str]:
    """The two kernels of a fit on one thread, beside NumPy's, for a group of rank 8."""
    rng, splitter = np.random.default_rng(0), Splitter(default_guard())
    with blas_threads:
        for bond in 32, 64, 256:
            bras, wide = (
                rng.normal(size=(rows, 2 * cols)).view(complex)
                for rows, cols in ((bond, 2 * bond), (2 * bond, 8 * bond))
            )
            flops = 8e-9 * bras.size * wide.shape[1]
            rates = [flops / best(partial(run, bras, wide), 20) for run in (product, np.matmul)]
            ours, theirs = best(partial(splitter.basis, bras)), best(partial(np.linalg.qr, bras.T))
            yield (
                f"bond {bond}: product {rates[0]:.0f} against {rates[1]:.0f} GFLOP/s, "
                f"QR {1000 * ours:.3g} against {1000 * theirs:.3g} ms"
            )


SERIES = {series.__name__: series for series in (doped, surface, shots, rounds, model, kernels)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SERIES):
        sys.exit(f"There is no series {', '.join(unknown)}. Choose from {', '.join(SERIES)}.")
    for name in sys.argv[1:] or SERIES:
        print(f"{name}: {SERIES[name].__doc__}")
        for line in SERIES[name]():
            print(f"  {line}", flush=True)
