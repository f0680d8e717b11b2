"""Keep the user of a long job informed: by a progress bar, and by one warning with advice.

No result depends on the times that are taken here.
"""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

from ..execution.settings import Settings
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from ..runtime.types import NO_CAP
from ..states.accuracy import Accuracy

LOGGER = logging.getLogger("qiskit_mpo")
# In seconds. A job is watched from a thread of its own once it has lasted the first, is looked at
# in steps of the second, and is spoken of after the third if at least the fourth seems to be left.
WATCHED_FROM, TICK, PATIENCE, LONG = 0.1, 0.1, 3.0, 10.0
# The rate is taken over so many steps. Growing bonds make the rest about so many times as long.
RECENT_TICKS, GROWING = 20, 4
# Under this bond, truncating would not help much.
LARGE_BOND = 16
# A running job is shown as at most this far.
NEARLY_DONE = 0.99
_FORMAT = "{l_bar}{bar}| {elapsed}{postfix}"


def _is_in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def bar_class(settings: Settings) -> Any:
    """The kind of bar that the job may show, or None. Call this on the user's thread.

    Importing `tqdm.auto` saves and restores the warning filters of the whole process, which would
    undo what another thread does to them meanwhile.
    """
    is_notebook, is_terminal = _is_in_notebook(), getattr(sys.stderr, "isatty", bool)
    with suppress(ValueError):  # The stream may be closed.
        if settings.progress or (settings.progress is None and (is_notebook or is_terminal())):
            # Without the widgets, `tqdm.auto` would warn and then write text.
            lacks_widgets = is_notebook and not find_spec("ipywidgets")
            return import_module("tqdm.std" if lacks_widgets else "tqdm.auto").tqdm
    return None


def advice(settings: Settings, wants_values: bool, bond: int) -> str:
    """The one or two options that would get a job an answer. None of them is set already."""
    if wants_values:
        if settings.target_error:
            return "A larger target error, or fewer observables, would end it sooner."
        return "Set target_error to the error that each expectation value may have, such as 1e-3."
    if bond < LARGE_BOND:
        return "Fewer shots or circuits would end it sooner."
    if settings.form not in ("auto", "mps"):
        return "With form='auto', a bond cap or target_fidelity would approximate it."
    if settings.truncation.max_bond < NO_CAP:
        return "A lower bond cap would end it sooner, at a lower fidelity."
    cap = "matrix_product_state_max_bond_dimension (such as 64)"
    other = "lower the target" if settings.target_fidelity else "set target_fidelity (such as 0.9)"
    return f"For an approximate answer, set {cap}, or {other}."


class Progress:
    """Counts in trials. `engine` is the one that runs them here, if any."""

    def __init__(self, settings: Settings, guard: Guard, trials: int, wants_values: bool) -> None:
        self._settings, self._guard, self._trials = settings, guard, trials
        self._wants_values, self._done, self._bond, self._fidelity = wants_values, 0.0, 1, 1.0
        self.engine: Engine | None = None
        self._watcher: tuple[threading.Thread, threading.Event] | None = None
        self._lock = threading.Lock()
        self._bar_class = bar_class(settings)
        self._bar: Any = None

    def __enter__(self) -> Self:
        self._start, self._guard.on_check = time.monotonic(), self._watch_if_long
        if self._settings.progress and self._bar_class:
            self._open_bar()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._guard.on_check = self.engine = None
        if self._watcher:
            self._watcher[1].set()
            self._watcher[0].join()
        if self._bar is not None:
            if not kind:
                self._show(1, self._bond)
            self._bar.close()

    def finish(self, trials: float, accuracy: Accuracy) -> None:
        with self._lock:
            self._done += trials
            self._bond = max(self._bond, accuracy.peak_bond)
            self._fidelity = min(self._fidelity, accuracy.fidelity)

    def _watch_if_long(self) -> None:
        if not self._watcher and time.monotonic() - self._start > WATCHED_FROM:
            with self._lock:
                if not self._watcher:
                    ended = threading.Event()
                    thread = threading.Thread(None, self._watch, "qiskit_mpo watch", (ended,))
                    self._watcher, thread.daemon = (thread, ended), True
                    thread.start()

    def _watch(self, ended: threading.Event) -> None:
        has_warned, bond, grown_at = False, 1, 0.0
        recent: deque[tuple[float, float]] = deque([(0.0, 0.0)], RECENT_TICKS)
        while not ended.wait(TICK):
            engine, guard, elapsed = self.engine, self._guard, time.monotonic() - self._start
            share = (self._done + (engine.share_done() if engine else 0)) / max(self._trials, 1)
            now = max(self._bond, *(each.bond for each in (guard, *guard.children)))
            bond, grown_at = now, elapsed if now > bond else grown_at
            recent.append((elapsed, share))
            is_due = elapsed >= PATIENCE
            if is_due and self._bar_class:
                self._open_bar()
            # While the bonds grow, the rate will fall.
            limit = LONG / GROWING if grown_at > elapsed / 2 and bond >= LARGE_BOND else LONG
            is_long = (1 - share) * (elapsed - recent[0][0]) > limit * abs(share - recent[0][1])
            if is_due and is_long and not has_warned:
                has_warned = True
                self._warn(elapsed, share, bond)
            if self._bar is not None:
                self._show(min(share, NEARLY_DONE), bond)

    def _warn(self, elapsed: float, share: float, bond: int) -> None:
        if self._bar is not None:
            self._bar.clear()
        LOGGER.warning(
            "This job may take long: after %.0f s it is %.0f%% done, at bond dimension %d. %s",
            elapsed, 100 * share, bond, advice(self._settings, self._wants_values, bond),
        )  # fmt: skip

    def _open_bar(self) -> None:
        kind, self._bar_class = self._bar_class, None
        bar = kind(total=1, desc="qiskit_mpo", bar_format=_FORMAT, miniters=0)
        if not bar.disable:  # It is, under TQDM_DISABLE.
            bar.start_t -= time.monotonic() - self._start
            self._bar = bar

    def _show(self, share: float, bond: int) -> None:
        fidelity = f", fidelity {self._fidelity:.4g}" if self._done else ""
        self._bar.set_postfix_str(f"bond {bond}{fidelity}", False)
        self._bar.n = share
        self._bar.refresh()
