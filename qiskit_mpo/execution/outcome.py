"""What a trial gives, by whichever method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..reader.steps import Step
from ..runtime._guard import Guard
from ..states.accuracy import Accuracy
from .goals import Lead
from .saved import bytes_of


@dataclass
class Outcome:
    """`data` is the result of the trial's goal, and `saved` that of the circuit's saves.

    It `is_drawn` if chance could have given a shot another history. `chances` has, for each
    measurement and reset, that of its rarer outcome. `lead` says which method answered.

    `noise` is the largest standard error of a saved expectation value. A method that spent some of
    the tolerance gives the `bias` that the values may have for it, and whether that `is_bound`.
    """

    data: Any
    saved: dict[str, Any]
    accuracy: Accuracy
    form: str
    qubit_order: list[int]
    measure_sampling: bool = False
    is_drawn: bool = False
    chances: Mapping[Step, float] | None = None
    noise: float = 0.0
    bias: Any = None
    is_bound: bool = True
    lead: Lead | None = None
    seconds: float = 0.0
    warning: str | None = None
    # Metadata that only some methods have.
    details: dict[str, Any] = field(default_factory=dict)

    def count_against(self, guard: Guard) -> None:
        """The outputs of a job add up for as long as it runs."""
        size = bytes_of(self.data) + (bytes_of(list(self.saved.values())) if self.saved else 0)
        guard.keep(size, "The output of one more experiment", "Run fewer in one job.")

    def metadata(self) -> dict[str, Any]:
        return self.accuracy.metadata() | {
            "form": self.form,
            "qubit_order": self.qubit_order,
            "measure_sampling": self.measure_sampling,
            **self.details,
        }
