"""What a long job says of itself."""

import sys
import threading
import time
import warnings
from importlib import import_module

import pytest
import tqdm

from qiskit_mpo import MPOSimulator
from qiskit_mpo.dispatch import progress
from qiskit_mpo.primitives import EstimatorV2

from ..circuits import layered
from ..reference import measured, run

ENDLESS = layered("pairs", 50, 20)
CAP = "matrix_product_state_max_bond_dimension"


@pytest.fixture
def warning_of(caplog, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.5)
    monkeypatch.setattr(progress, "LARGE_BOND", 1)

    def wait(job):
        while not (caplog.records or job.in_final_state()):
            time.sleep(0.02)
        time.sleep(3 * progress.TICK)
        job.cancel()
        (record,) = caplog.records
        assert (record.name, record.levelname) == ("qiskit_mpo", "WARNING")
        return record.getMessage()

    return wait


def test_counts_are_advised_a_cap_or_a_fidelity(warning_of):
    text = warning_of(MPOSimulator().run(measured(ENDLESS)))
    assert all(part in text for part in ("% done", "bond dimension", CAP, "target_fidelity"))


def test_an_option_that_is_set_is_not_advised(warning_of):
    assert CAP not in warning_of(MPOSimulator(**{CAP: 2000}).run(measured(ENDLESS)))


def test_values_are_advised_a_target_error(warning_of):
    assert "target_error" in warning_of(EstimatorV2().run([(ENDLESS, "Z" * 50)]))


@pytest.mark.parametrize(
    ("is_terminal", "options", "is_shown"),
    [(True, {}, True), (False, {}, False), (True, {"progress": False}, False)],
)
def test_the_bar_appears_by_itself(warning_of, capsys, monkeypatch, is_terminal, options, is_shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    warning_of(MPOSimulator(**options).run(measured(ENDLESS)))
    assert ("qiskit_mpo:" in capsys.readouterr().err) == is_shown


def test_a_short_job_says_nothing(caplog, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(measured(layered("brickwork", 10, 4)))
    assert not caplog.records
    assert not capsys.readouterr().err


def test_bars_leave_the_warning_filters_alone(monkeypatch):
    """Saving and restoring them on two threads at once can leave those of the wrong thread."""
    savers, enter = [], warnings.catch_warnings.__enter__

    def noted(self):
        savers.append(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noted)
    monkeypatch.delitem(sys.modules, "tqdm.auto", raising=False)
    run([measured(layered("brickwork", 8, 4))] * 2, progress=True)
    assert set(savers) == {threading.current_thread()}


@pytest.mark.parametrize("is_disabled", [False, True])
def test_a_bar_ends_full_or_is_switched_off(monkeypatch, is_disabled):
    """A notebook paints a bar red that ends short of its total. TQDM_DISABLE switches it off."""
    bars = []

    class Recorded(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(disable=is_disabled, **options)
            bars.append(self)

    monkeypatch.setattr(import_module("tqdm.auto"), "tqdm", Recorded)
    assert run(measured(layered("brickwork", 4, 2)), progress=True, shots=9).results[0].shots == 9
    assert [bar.n for bar in bars] == [0 if is_disabled else 1]
