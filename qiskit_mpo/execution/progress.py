"""The progress bar of a job."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..tensor._chain import Chain
from .accuracy import Accuracy

_FORMAT = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"


class ProgressBar:
    """Counts in trials. A trial that loops or is run again waits at its end until it is done."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._done = bar, 0.0

    def observe(self, chain: Chain, share: float) -> None:
        self._show(min(self._bar.n + share, self._done + 1), chain.peak_bond, chain.log_fidelity)

    def finish(self, trials: float, accuracy: Accuracy) -> None:
        self._done += trials
        self._show(self._done, accuracy.peak_bond, math.log(max(accuracy.fidelity, 1e-300)))

    def _show(self, position: float, bond: int, log_fidelity: float) -> None:
        self._bar.set_postfix_str(f"bond {bond}, fidelity {math.exp(log_fidelity):.4g}", False)
        self._bar.update(min(position, self._bar.total * (1 - 1e-12)) - self._bar.n)


@contextmanager
def progress_bar(wanted: bool, trials: int) -> Iterator[ProgressBar | None]:
    if not wanted:
        yield None
        return
    # Imported late: in a notebook this loads the widgets, or warns that there are none.
    from tqdm.auto import tqdm

    with tqdm(total=trials, desc="qiskit_mpo", bar_format=_FORMAT, miniters=0) as bar:
        yield ProgressBar(bar)
