"""Tables, JSON and plots of the measurements."""

from __future__ import annotations

import json
import os
import platform
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import psutil
from matplotlib.figure import Figure

from .cases import PEERS, Case
from .measure import Measurement
from .simulators import SIMULATORS, version_of

Rows: TypeAlias = list[tuple[Case, dict[str, Measurement]]]


def _cell(measurement: Measurement) -> str:
    if measurement.trouble or measurement.seconds is None:
        return measurement.trouble.split(":")[0]
    fidelity = f" (F {measurement.fidelity:.4f})" if (measurement.fidelity or 1) < 0.99995 else ""
    return f"{measurement.seconds:.3g}{fidelity}{' ≠' if measurement.agrees is False else ''}"


def _lead(row: dict[str, Measurement], limit: float) -> str:
    """The fastest peer's time over ours."""
    peers, ours = [row[name] for name in PEERS if name in row], row["mpo"].seconds
    times = [peer.seconds for peer in peers if peer.seconds and not peer.trouble]
    if not ours or not (times or any(peer.trouble.startswith(">") for peer in peers)):
        return ""
    lead = min(times, default=limit) / ours
    return f"{'' if times else '>'}{lead:.{0 if lead >= 10 else 1 if lead >= 1 else 2}f}×"


def _seconds(measurement: Measurement) -> float:
    """A run that was stopped ranks after all that ended, and before those that could not start."""
    if measurement.trouble or measurement.seconds is None:
        return 1e6 if measurement.trouble.startswith(">") else 1e9
    return measurement.seconds


def _best(row: dict[str, Measurement], names: Sequence[str], is_named: bool = False) -> str:
    present = [name for name in names if name in row]
    if not present:
        return ""
    name = min(present, key=lambda other: _seconds(row[other]))
    is_shown = is_named and (len(present) == 1 or not row[name].trouble)
    return f"{_cell(row[name])} {name}" if is_shown else _cell(row[name])


def table(rows: Rows, limit: float) -> str:
    """Markdown, in seconds. Of the peers it shows Aer at its best, and the fastest other one."""
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    aers = [name for name in names if name.startswith("aer")]
    others = [name for name in names if name in PEERS and name not in aers]
    columns: dict[str, Callable[[dict[str, Measurement]], str]] = {
        name: partial(_best, names=[name]) for name in names if name not in PEERS
    }
    columns |= {"Aer": partial(_best, names=aers)} if aers else {}
    columns |= {"best other": partial(_best, names=others, is_named=True)} if others else {}
    columns |= {"lead": partial(_lead, limit=limit)} if aers or others else {}
    if names == ["mpo"]:
        columns["peak MB"] = lambda row: f"{row['mpo'].peak_mb:.0f}" if row["mpo"].peak_mb else ""
    if any(row["mpo"].form not in ("", "mps") for _, row in rows):
        columns["form"] = lambda row: row["mpo"].form
    lines = [["case", *columns], ["---", *["--:"] * len(columns)]]
    lines += [[case.name, *(cell(row) for cell in columns.values())] for case, row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _processor() -> str:
    path = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", path.read_text()) if path.exists() else None
    return named[1] if named else platform.processor()


def write_json(path: Path, results: dict[str, Rows], arguments: dict[str, Any]) -> None:
    packages = sorted(
        {"qiskit", "numpy", "scipy", *(simulator.package for simulator in SIMULATORS.values())}
    )
    document = {
        "arguments": arguments,
        "hardware": {
            "processor": _processor(),
            "cores": os.cpu_count(),
            "memory_gb": round(psutil.virtual_memory().total / 2**30),
            "system": f"{platform.system()} {platform.machine()}",
        },
        "versions": {"python": platform.python_version()} | {p: version_of(p) for p in packages},
        "results": [
            {"suite": suite, "case": case.name, "simulator": name}
            | {key: value for key, value in asdict(measurement).items() if key != "summary"}
            for suite, rows in results.items()
            for case, row in rows
            for name, measurement in row.items()
        ],
    }
    path.write_text(json.dumps(document, indent=1), encoding="utf-8")


def plot(path: Path, rows: Rows, limit: float) -> None:
    """One line for each case. A hollow mark on the dashed line is a run that was stopped."""
    figure = Figure(figsize=(8, 1.3 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for order, name in enumerate(dict.fromkeys(name for _, row in rows for name in row)):
        style = {"marker": "osD^vPX*"[order], "color": f"C{order}", "linestyle": ""}
        column = [row.get(name, Measurement()) for _, row in rows]
        done = {k: m.seconds for k, m in enumerate(column) if m.seconds and not m.trouble}
        stopped = [k for k, m in enumerate(column) if m.trouble.startswith(">")]
        axes.plot(list(done.values()), list(done), label=name, zorder=9 - order, **style)
        axes.plot([limit] * len(stopped), stopped, fillstyle="none", **style)
    axes.axvline(limit, color="0.5", linestyle="--", linewidth=1)
    axes.set_yticks(range(len(rows)), [case.name for case, _ in rows])
    axes.set(
        xscale="log", xlabel="seconds (hollow: stopped at the limit)", ylim=(len(rows) - 0.5, -0.5)
    )
    axes.grid(color="0.92")
    figure.legend(
        loc="outside upper center", ncols=8, frameon=False, columnspacing=0.8, handletextpad=0
    )
    figure.savefig(path, dpi=110)
