"""Time one simulator on one case, in a process of its own under a time and a memory limit."""

from __future__ import annotations

import multiprocessing
import sys
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from .cases import Case
from .simulators import SIMULATORS, UnsupportedError
from .workloads import scrambled

# The best of this many runs counts, or of as many as start within the time.
MOST_RUNS = 5
REPEAT_SECONDS = 0.5
# Building and converting a circuit is not timed, but must end too.
SETUP_SECONDS = 600
POLL_SECONDS = 0.05
# After a fork, BLAS starts its threads when their number is first set, and they spin for a while.
SETTLING_SECONDS = 0.3
# A server that has done the imports starts a process ten times faster.
START_METHOD = "forkserver" if sys.platform == "linux" else "spawn"
# Two frequencies may differ by this many standard errors.
SIGMAS = 6
# What the peers say when their method cannot hold a circuit.
TOO_WIDE = "insufficient memory", "more memory", "coupling_map", "no counts for"


@dataclass
class Measurement:
    """`trouble` says why there is no time. `summary` is what answers are compared by."""

    seconds: float | None = None
    fidelity: float | None = None
    form: str = ""
    peak_mb: float = 0.0
    trouble: str = ""
    agrees: bool | None = None
    summary: list[float] = field(default_factory=list, repr=False)


def frequencies(counts: Mapping[str, int], width: int, reversed_keys: bool) -> list[float]:
    """How often each clbit is 1, and how often it differs from the next."""
    step = 1 if reversed_keys else -1
    keys = "".join(key.replace(" ", "")[::step][:width].ljust(width, "0") for key in counts)
    bits = np.frombuffer(keys.encode(), np.uint8).reshape(len(counts), width) & 1
    shares = np.array(list(counts.values())) / sum(counts.values())
    return [
        float(shares @ column) for table in (bits, bits[:, 1:] ^ bits[:, :-1]) for column in table.T
    ]


def agree(case: Case, ours: Measurement, theirs: Measurement) -> bool:
    """Whether two answers differ by no more than chance and the reported truncation allow."""
    first, second = np.array(ours.summary), np.array(theirs.summary)
    if case.sweep:
        return np.allclose(first, second, atol=max(1e-5, 2 * (case.target_error or 0)))
    mean = (first + second) / 2
    chance = SIGMAS * np.sqrt(2 * mean * (1 - mean) / case.shots) + 1e-9
    truncation = sum(max(1 - (side.fidelity or 1), 0) ** 0.5 for side in (ours, theirs))
    return bool((np.abs(first - second) <= chance + truncation).all())


def _work(pipe: Any, case: Case, name: str, seed: int) -> None:
    warnings.simplefilter("ignore")
    simulator = SIMULATORS[name]
    try:
        with suppress(UnsupportedError):
            simulator.prepare(Case("warm-up", scrambled, 6, shots=10), scrambled(6))()
        with threadpool_limits(1):
            pass
        time.sleep(SETTLING_SECONDS)
        circuit = case.circuit(seed)
        run, spent = simulator.prepare(case, circuit), 0.0
        for repeat in range(MOST_RUNS):
            pipe.send(("running", True))
            start = time.perf_counter()
            answer, metadata = run()
            seconds = time.perf_counter() - start
            pipe.send(("running", False))
            pipe.send(
                ("timing", (seconds, metadata.get("fidelity_estimate"), metadata.get("form")))
            )
            if case.sweep:
                pipe.send(("summary", answer.tolist()))
            elif sum(answer.values()) != case.shots:
                raise ValueError("the counts do not add up to the shots")
            elif not repeat:
                pipe.send(
                    ("summary", frequencies(answer, circuit.num_clbits, simulator.reversed_keys))
                )
            del answer
            spent += seconds
            if spent > REPEAT_SECONDS:
                break
    except UnsupportedError:
        pipe.send(("trouble", "n/a"))
    except Exception as error:
        is_too_wide = name != "mpo" and any(words in str(error).lower() for words in TOO_WIDE)
        pipe.send(("trouble", "n/a" if is_too_wide else f"failed: {error!r}"))


def measure(case: Case, name: str, seed: int, limit: float, memory_mb: float) -> Measurement:
    context = multiprocessing.get_context(START_METHOD)
    context.set_forkserver_preload([__name__, "qiskit_mpo"])
    pipe, far_end = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(far_end, case, name, seed))
    process.start()
    far_end.close()
    result, watched = Measurement(), psutil.Process(process.pid)
    running, deadline = False, time.monotonic() + SETUP_SECONDS
    with suppress(EOFError, psutil.NoSuchProcess):
        while not result.trouble:
            if not pipe.poll(POLL_SECONDS):
                megabytes = watched.memory_info().rss / 2**20
                result.peak_mb = max(result.peak_mb, megabytes * running)
                if megabytes > memory_mb:
                    result.trouble = "memory"
                elif time.monotonic() > deadline:
                    result.trouble = f">{limit:g}" if running else "failed: setup did not end"
                continue
            match pipe.recv():
                case "running", running:
                    deadline = time.monotonic() + (limit if running else SETUP_SECONDS)
                case "timing", (seconds, fidelity, form):
                    result.seconds = min(seconds, result.seconds or seconds)
                    result.fidelity, result.form = fidelity, form or ""
                case "summary", summary:
                    result.summary = summary
                case "trouble", trouble:
                    result.trouble = trouble
    process.kill()
    process.join()
    if result.seconds is None and not result.trouble:
        result.trouble = "failed: the process died"
    return result
