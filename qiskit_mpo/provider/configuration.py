"""The description of a backend that libraries written for `BackendV1` ask for."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any


class Unlimited(int):
    """The width of a backend that has no limit.

    Libraries want a number, and build lists and circuits of that size, so it has to be modest.
    `transpile` refuses a circuit that is wider than the backend, so no number counts as larger.
    """

    def __lt__(self, other: int) -> bool:
        return False


NOMINAL_WIDTH = Unlimited(1024)


@dataclass
class Configuration:
    """The fields of Aer's configuration that apply here."""

    backend_name: str
    backend_version: str
    description: str
    n_qubits: int
    basis_gates: list[str]
    coupling_map: list[list[int]] | None
    dt: float | None
    max_shots: int = 10**9
    simulator: bool = True
    local: bool = True
    conditional: bool = True
    memory: bool = True
    open_pulse: bool = False

    @property
    def num_qubits(self) -> int:
        return self.n_qubits

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
