"""The chain rule, from the probes of a circuit to its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Parameter

from ..reader._gates import Gates
from ..reader.read import Reading
from ..runtime.types import Array
from ._probes import with_probes


@dataclass(frozen=True)
class Slopes:
    """Probe k has the share `weights[k]` in the generator of the angle `angles[k]`.

    The angle `columns[k]` grows with the parameter `rows[k]` at `rates[k]`. There are `count`
    parameters.
    """

    angles: Array
    weights: Array
    rows: Array
    columns: Array
    rates: Array
    count: int

    @property
    def probes(self) -> int:
        return len(self.angles)

    def gradient(self, values: Array, shape: Callable[[Array], Array] = np.positive) -> Array:
        """From a value for each probe. The factors pass through `shape` first."""
        by_angle = np.bincount(self.angles, shape(self.weights) * values, len(self.columns))
        terms = shape(self.rates) * by_angle[self.columns]
        return np.bincount(self.rows, terms, self.count).astype(float, copy=False)

    def sizes(self) -> Array:
        """How far each derivative can be off, if each probe is off by 1."""
        return self.gradient(np.ones(self.probes), np.abs)


def probed(
    reading: Reading, values: Mapping[Parameter, float], parameters: Mapping[Parameter, int]
) -> tuple[Gates, Slopes]:
    """The gates at these values, with probes for the angles that depend on the `parameters`."""
    gates = reading.bound(values)
    positions, rows, columns, rates = reading.angles.slopes(values, parameters)
    gates, angles, weights = with_probes(gates, positions)
    matrix = np.array(rows, int), np.array(columns, int), np.array(rates, float)
    return gates, Slopes(angles, weights, *matrix, len(parameters))
