"""The progress bar of a job."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from ..states.accuracy import Accuracy
from ..states.protocol import State

_FORMAT = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"


class ProgressBar:
    """Counts in trials. A trial that loops or is run again waits at its end until it is done."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._done = bar, 0.0

    def observe(self, state: State, share: float) -> None:
        self._show(min(self._bar.n + share, self._done + 1), state.peak_bond, state.fidelity)

    def finish(self, trials: float, accuracy: Accuracy) -> None:
        self._done += trials
        self._show(self._done, accuracy.peak_bond, accuracy.fidelity)

    def _show(self, position: float, bond: int, fidelity: float) -> None:
        self._bar.set_postfix_str(f"bond {bond}, fidelity {fidelity:.4g}", False)
        self._bar.update(min(position, self._bar.total * (1 - 1e-12)) - self._bar.n)


def progress_bar(wanted: bool, trials: int) -> AbstractContextManager[ProgressBar | None]:
    return _shown_bar(trials) if wanted else nullcontext()


@contextmanager
def _shown_bar(trials: int) -> Iterator[ProgressBar]:
    # Imported late: in a notebook this loads the widgets, or warns that there are none.
    from tqdm.auto import tqdm

    with tqdm(total=trials, desc="qiskit_mpo", bar_format=_FORMAT, miniters=0) as bar:
        yield ProgressBar(bar)
