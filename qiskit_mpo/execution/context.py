"""What a way of running needs if it is made of other runs, as a frame and light cones are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ..runtime.engine import Engine
from .experiment import Experiment
from .goals import Trial
from .runs import Outcome
from .settings import Settings

# Gives the function that runs the trials of an experiment.
InnerRunner: TypeAlias = Callable[[Experiment, Engine], Callable[[Trial], Outcome]]


@dataclass(frozen=True)
class Context:
    settings: Settings
    trial: Trial
    engine: Engine
    runner: InnerRunner
