"""Plots of states, runs and plans. They need the extra `plot`, and each returns its figure."""

from __future__ import annotations

import math
from typing import Any

from qiskit.circuit import QuantumCircuit

from .compiler.plan import Plan
from .errors import InputError
from .provider.single import Single
from .states.protocol import State
from .tensor.mps import MPS

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError('Plots need matplotlib: pip install "qiskit-mpo[plot]".') from error

__all__ = ["plot_bond_growth", "plot_bonds", "plot_plan"]

# With more qubits than this, not every site gets its label.
MOST_LABELS = 32


def _figure(height: float = 3.2) -> tuple[Figure, Axes]:
    figure, axes = pyplot.subplots(figsize=(7, height), layout="constrained")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure, axes


def _beside_bonds(axes: Axes, places: Any, bonds: Any, values: Any, label: str) -> None:
    """Draw bond dimensions against the left axis, and `values` against the right."""
    axes.plot(places, bonds, ".-", color="C0")
    axes.set_ylabel("bond dimension", color="C0")
    axes.set_ylim(bottom=0)
    twin = axes.twinx()
    twin.plot(places, values, ".--", color="C1")
    twin.set_ylabel(label, color="C1")
    twin.set_ylim(0, 1.15 * max([1, *values]))


def plot_bonds(state: MPS) -> Figure:
    """Plot the bond dimension and the entanglement entropy of each cut.

    Args:
        state: The state.

    Returns:
        A new figure.

    Raises:
        InputError: If `state` is no `MPS`, or is zero.
    """
    if not isinstance(state, MPS):
        raise InputError(f"plot_bonds takes an MPS, not {type(state).__name__}.")
    figure, axes = _figure()
    cuts = range(state.num_qubits - 1)
    _beside_bonds(axes, cuts, state.ranks[1:-1], state.entropies(), "entropy (bits)")
    axes.set_xlabel("cut after qubit")
    return figure


def plot_bond_growth(circuit: QuantumCircuit, **options: Any) -> Figure:
    """Run one shot on the chain, and plot its largest bond and its fidelity estimate on the way.

    Args:
        circuit: Any circuit without free parameters.
        **options: The options of `MPOSimulator`.

    Returns:
        A new figure.

    Raises:
        MPOError: For whatever would fail a job of the backend.
    """
    history = [(0.0, 1, 1.0)]

    def record(state: State, share: float) -> None:
        bond = max(state.accuracy(1).bonds, default=1)
        history.append((history[-1][0] + 100 * share, bond, state.fidelity))

    Single(circuit, options).run(record)
    figure, axes = _figure()
    places, bonds, fidelities = zip(*history, strict=True)
    _beside_bonds(axes, places, bonds, fidelities, "fidelity estimate")
    axes.set_xlabel("MPO groups applied (%)")
    return figure


def plot_plan(plan: Plan) -> Figure:
    """Plot each group as a line over its window, with a dot for each core.

    Args:
        plan: The result of `MPOSimulator.plan`.

    Returns:
        A new figure.

    Raises:
        InputError: If `plan` is no `Plan`.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plot_plan takes the result of backend.plan, not {type(plan).__name__}.")
    sites = len(plan.qubit_order)
    figure, axes = _figure(min(max(sites / 4, 2.5), 6))
    size = min(30, 3000 / max(len(plan.groups), sites, 1) ** 1.3)
    for colour, rank in enumerate(sorted({group.rank for group in plan.groups})):
        of_rank = {index: group for index, group in enumerate(plan.groups) if group.rank == rank}
        if rank > 1:
            lows, highs = zip(*(group.window for group in of_rank.values()), strict=True)
            axes.vlines(list(of_rank), lows, highs, color=f"C{colour}", linewidth=1)
        places, heights = zip(*((k, s) for k, g in of_rank.items() for s in g.sites), strict=True)
        axes.scatter(places, heights, size, f"C{colour}", label=f"rank {rank}", zorder=3)
    labelled = range(0, sites, math.ceil(sites / MOST_LABELS) or 1)
    axes.set_yticks(labelled, [str(plan.qubit_order[site]) for site in labelled])
    axes.invert_yaxis()
    axes.grid(axis="y", color="0.9")
    axes.set(xlabel="MPO group", ylabel="qubit, by site", axisbelow=True)
    if plan.groups:
        figure.legend(loc="outside right upper")
    return figure
