"""Hold the work that jobs count against the clock: `python -m benchmarks.work [SUITE ...]`.

The race of the methods gives out counted work, so it is fair only while the two agree.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from unittest import mock

from qiskit_mpo.dispatch.batch import Batch

from .cases import SUITES
from .simulators import SIMULATORS

# Shorter jobs are mostly the Python around them, which is not counted.
SHORTEST = 0.1


def counted_and_timed(run: Callable[[], object]) -> tuple[float, float]:
    """The seconds that the jobs of a call count, and those from their submission to their end."""
    start_batch, run_batch = Batch.__init__, Batch.run
    totals, began = [0.0, 0.0], {}

    def started(batch: Batch, *arguments: object) -> None:
        began[id(batch)] = time.perf_counter()
        start_batch(batch, *arguments)

    def ran(batch: Batch) -> object:
        outcomes = run_batch(batch)
        totals[0] += batch.guard.spent / 1e9
        totals[1] += time.perf_counter() - began.pop(id(batch))
        return outcomes

    with mock.patch.multiple(Batch, __init__=started, run=ran):
        run()
    return totals[0], totals[1]


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Case | Seconds | Counted / timed |\n| --- | --: | --: |")
    for name in sys.argv[1:] or SUITES:
        for case in SUITES[name].cases:
            run = SIMULATORS["mpo"].prepare(case, case.circuit(0))
            counted, timed = counted_and_timed(run)
            if timed > SHORTEST:
                print(f"| {case.name} | {timed:.2g} | {counted / timed:.2g} |", flush=True)


if __name__ == "__main__":
    main()
