"""The forms of the state: which can run a circuit, and at what known cost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..compiler.dense import absorbed_kinds, dense_program
from ..compiler.normal import Normal
from ..compiler.program import Program
from ..errors import InputError, MemoryLimitError
from ..operators._tape import Tape
from ..operators.channel import Channel
from ..reader.steps import LoadMixture, Reset, Save
from ..runtime._guard import Guard
from ..runtime.engine import Engine
from ..runtime.types import Array
from ..states.accuracy import Truncation
from ..states.chain.state import ChainState
from ..states.dense.state import DensityState, VectorState
from ..states.protocol import State
from .costs import PER_SHOT, density_cost, histories, vector_cost
from .settings import Settings

CHAIN, VECTOR, DENSITY, FRAME = "mps", "statevector", "density_matrix", "clifford"
# No machine holds a dense state of more bits.
MOST_BITS = 40
_OF_PURE_STATES = {
    "save_amplitudes",
    "save_matrix_product_state",
    "save_statevector",
    "save_statevector_dict",
    "save_unitary",
}


def first_state(program: Program, truncation: Truncation, engine: Engine) -> State:
    gates = program.gates
    if isinstance(gates, Tape):
        return ChainState.start(gates, program.stops, truncation, engine)
    if program.form == DENSITY:
        return DensityState(gates, program.stops, program.wide, program.sites, np.float64, engine)
    dtype = np.complex64 if truncation.single_precision else np.complex128
    return VectorState(gates, program.stops, program.wide, program.sites, dtype, engine)


def cores_of(state: State) -> list[Array]:
    """The cores by site, of a run that was made on the chain."""
    assert isinstance(state, ChainState)
    return state.cores()


def asks_for_chain(settings: Settings, width: int) -> bool:
    """Whether an option is set that only the chain can honour."""
    truncation = settings.truncation
    return (
        truncation.max_bond < 2 ** min(width // 2, MOST_BITS // 2)
        or truncation.threshold > Truncation.threshold
        or settings.target_fidelity is not None
        or settings.qubit_order != "auto"
    )


def is_mixed(normal: Normal) -> bool:
    """Whether only a density matrix gives the circuit's state without drawing it."""
    return bool(normal.kinds & {Channel, Reset, LoadMixture})


def needs_density(normal: Normal) -> bool:
    return LoadMixture in normal.kinds


def saves_each_state(normal: Normal) -> bool:
    """Whether a save gives what one shot had, which differs between the forms."""
    saves = (step for step in normal.steps if isinstance(step, Save))
    return any(save.mode.endswith(("list", "single")) for save in saves)


@dataclass(frozen=True)
class Offer:
    """A dense `form` for one reading of a circuit. `keeps_clbits` unless it is for estimates."""

    form: str
    normal: Normal
    keeps_clbits: bool
    shots: int
    terms: int

    def _absorbed(self) -> tuple[type, ...]:
        return absorbed_kinds(self.normal, self.keeps_clbits) if self.form == DENSITY else ()

    def cost(self, measured: Mapping[int, float] | None = None) -> float:
        """`measured` is as for `histories`."""
        normal, drawing = self.normal, PER_SHOT * self.shots * self.keeps_clbits
        branches = histories(normal.steps, self.shots, measured, self._absorbed())
        if self.form == VECTOR:
            return vector_cost(normal.census, normal.width, branches, self.terms) + drawing
        return density_cost(normal.census, normal.width, branches, len(normal.steps)) + drawing

    def is_exact(self, measured: Mapping[int, float] | None = None) -> bool:
        """Whether nothing is left to chance before the end."""
        return histories(self.normal.steps, 2, measured, self._absorbed()).last < 1 + 1e-13

    def obstacle(self, settings: Settings, guard: Guard) -> Exception | None:
        """Why the form cannot run the circuit, if it cannot."""
        width, way_out = self.normal.width, "Leave `form` at 'auto'"
        if self.form == VECTOR and needs_density(self.normal):
            return InputError(f"A state vector cannot hold set_density_matrix. {way_out}.")
        pure = {step.name for step in self.normal.steps if isinstance(step, Save)} & _OF_PURE_STATES
        if self.form == DENSITY and pure:
            return InputError(
                f"A density matrix cannot give {min(pure)}. Use save_density_matrix, or another "
                "form."
            )
        bits, item = width, 8 if settings.truncation.single_precision else 16
        if self.form == DENSITY:
            bits, item = 2 * width, 8
        # Branches wait on a stack, of which each entry has at most half the shots of the last.
        waiting = histories(self.normal.steps, self.shots, None, self._absorbed()).last
        copies = (round(waiting) - 1).bit_length() + 1 if bits <= MOST_BITS else 1
        try:
            # Which forms there are must not depend on how the threads share the memory.
            Guard(guard.whole).require_output(
                min(copies, 1 + len(self.normal.steps)) * item << bits,
                f"form='{self.form}' on {width} qubits",
                f"{way_out}, or raise the limit.",
            )
        except MemoryLimitError as error:
            return error
        return InputError(f"No dense form holds {width} qubits.") if bits > MOST_BITS else None

    def program(self, guard: Guard) -> Program:
        mixed = self.form == DENSITY
        return dense_program(self.normal, guard, mixed=mixed, keeps_clbits=self.keeps_clbits)
