"""Give a program the state that it runs on. No other module of this folder names a form."""

from __future__ import annotations

from ..compiler.program import Program
from ..runtime.engine import Engine
from ..runtime.types import Array
from ..states.accuracy import Truncation
from ..states.chain.state import ChainState
from ..states.protocol import State


def first_state(program: Program, truncation: Truncation, engine: Engine) -> State:
    return ChainState.start(program.tape, program.stops, truncation, engine)


def cores_of(state: State) -> list[Array]:
    """The cores by site, of a run that was made on the chain."""
    assert isinstance(state, ChainState)
    return state.cores()
