"""From normal form to the program of a state vector or a density matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..operators._script import Script
from ..operators.blocks import DiagonalBlock, MatrixBlock
from ..operators.channel import DEPHASING, RESETTING, Channel
from ..operators.coefficients import conjugated, to_coefficients, to_matrix
from ..operators.wide import WideGate
from ..reader.steps import Jump, LoadMixture, Measure, Reset, Save, Step
from ..runtime._guard import Guard
from ..runtime._tuning import TUNING
from ..runtime.types import Array
from ._lower import lower
from .normal import Normal
from .program import Program

# The share of the memory limit up to which a script takes matrices on more than two sites. The
# transfer matrix of a Toffoli gate has 32 kB. Beyond it they act through NumPy, as wider ones do.
SCRIPT_SHARE = 1 / 8


def _transfer_bytes(normal: Normal) -> int:
    """The least that the gates on two sites take in the script of a density matrix."""
    census = normal.census
    return 8 * 256 * (census.phases + census.pairs - len(census.others))


def absorbed_kinds(normal: Normal, keeps_clbits: bool) -> tuple[type, ...]:
    """The steps that are gates to a density matrix. A measurement is one if nothing reads it."""
    if normal.reading.tells_resets:
        return ()
    is_read = keeps_clbits or any(isinstance(step, Jump) for step in normal.steps)
    return (Channel, Reset, LoadMixture) if is_read else (Channel, Reset, LoadMixture, Measure)


class _Lowering:
    """Gathers what the script itself cannot hold."""

    def __init__(
        self, normal: Normal, script: Script, absorbed: tuple[type, ...], guard: Guard
    ) -> None:
        self._reading, self._script, self._absorbed = normal.reading, script, absorbed
        self._guard, self._room = guard, SCRIPT_SHARE * guard.whole
        self.steps: list[Step] = []
        self.step_sites: list[list[int]] = []
        self.stops: list[int] = []
        self.wide: list[WideGate] = []

    def _is_narrow(self, sites: list[int]) -> bool:
        """Whether a gate goes into the script. Large matrices stop once it fills its share."""
        self._guard.check()
        bits, is_full = len(sites) * self._script.depth, self._script.nbytes > self._room
        return bits <= TUNING.widest_kernel and not (is_full and len(sites) > 2)

    def _add_wide(self, act: Callable[[Array], Array], sites: list[int]) -> None:
        self.wide.append(WideGate(len(self.steps), len(self._script), sites, act))

    def _add_map(self, change: Callable[[Array], Array], sites: list[int]) -> None:
        self._add_wide(lambda block: to_coefficients(change(to_matrix(block))), sites)

    def _add_gate(self, act: Callable[[Array], Array], sites: list[int]) -> None:
        if self._is_narrow(sites):
            self._script.append(act(np.eye(2 ** len(sites), dtype=complex)), sites)
        elif self._script.depth == 1:
            self._add_wide(act, sites)
        else:
            self._add_map(partial(conjugated, act), sites)

    def block(self, index: int, sites: list[int]) -> None:
        self._add_gate(self._reading.blocks[index].act, sites)

    def phase(self, index: int, factor: complex, sites: list[int]) -> None:
        diagonal = np.ones(2 ** len(sites), complex)
        diagonal[index] = factor
        self._add_gate(DiagonalBlock(diagonal).act, sites)

    def step(self, index: int, sites: list[int]) -> None:
        step = self._reading.steps[index]
        if not isinstance(step, self._absorbed):
            for move in step.events.drift if isinstance(step, Channel) else ():
                self._add_gate(
                    MatrixBlock(move.operators[0]).act, [sites[k] for k in move.positions]
                )
            self._keep(step, sites)
        elif isinstance(step, Channel):
            if self._is_narrow(sites):
                self._script.append(step.transfer, sites, True)
            else:
                self._add_map(step.act, sites)
        elif isinstance(step, LoadMixture):
            self._add_wide(step.act, sites)
        else:
            self._script.append(RESETTING if isinstance(step, Reset) else DEPHASING, sites, True)

    def _keep(self, step: Step, sites: list[int]) -> None:
        if self._script.depth == 2 and isinstance(step, Save) and step.name == "save_state":
            label = "density_matrix" if step.label == "matrix_product_state" else step.label
            mode = step.mode.replace("single", "average")
            step = replace(step, name="save_density_matrix", label=label, mode=mode)
        self.steps.append(step)
        self.step_sites.append(sites)
        self.stops.append(len(self._script))


def dense_program(normal: Normal, guard: Guard, *, mixed: bool, keeps_clbits: bool) -> Program:
    """The wires that stay |0⟩ get the last sites, beyond those of the script."""
    reading, busy = normal.reading, normal.census.busy
    wires = sorted(normal.ends, key=lambda wire: not busy[wire])
    sites = np.argsort(wires).tolist()
    script = Script(normal.width, 2 if mixed else 1)
    if mixed:  # The array starts as I, and this makes it |0⟩⟨0|.
        for site in range(normal.width):
            script.append(RESETTING, [site], True)
    absorbed = absorbed_kinds(normal, keeps_clbits) if mixed else ()
    lowering = _Lowering(normal, script, absorbed, guard)
    counted = _transfer_bytes(normal) if mixed else 0
    guard.require_output(counted, "The gates of the density matrix", "Raise the limit.")
    lower(normal.gates, sites, script, lowering)
    if mixed:
        guard.keep(script.nbytes, "The gates of the density matrix", "Raise the limit.")
    form, stops = "density_matrix" if mixed else "statevector", [*lowering.stops, len(script)]
    return Program.of(
        reading, normal.ends, wires, sites, form, script, stops, lowering.steps,
        lowering.step_sites, lowering.wide,
    )  # fmt: skip
