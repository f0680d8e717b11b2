"""The `options` of the sampler and the estimator."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..provider.options import checked


@dataclass
class SamplerOptions:
    """Setting any other attribute sets the run option of that name, or raises `InputError`."""

    backend_options: dict[str, Any] = field(default_factory=dict)
    run_options: dict[str, Any] = field(default_factory=dict)

    # What the options of Qiskit's other primitives call ours.
    _SYNONYMS: ClassVar[dict[str, str]] = {"default_shots": "shots", "seed": "seed_simulator"}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dataclass_fields__:
            super().__setattr__(name, value)
            return
        name = self._SYNONYMS.get(name, name)
        checked({name: value})
        # Libraries change shallow copies of the options, which share this dictionary.
        self.run_options = self.run_options | {name: value}

    def __getattr__(self, name: str) -> Any:
        stored, option = vars(self), self._SYNONYMS.get(name, name)
        given = stored.get("backend_options", {}) | stored.get("run_options", {})
        if option not in given:
            raise AttributeError(f"The option '{name}' has not been set.")
        return given[option]

    def update_options(self, **options: Any) -> None:
        """Set each option as an attribute."""
        for name, value in options.items():
            setattr(self, name, value)

    # Its name on the options of IBM's Runtime.
    update = update_options


@dataclass
class EstimatorOptions(SamplerOptions):
    default_precision: float = 0.0
