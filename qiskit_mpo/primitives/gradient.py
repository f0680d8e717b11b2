"""The gradient of an estimator's values."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter, QuantumCircuit

from ..dispatch.request import Request
from ..errors import InputError
from ..execution.goals import Trial
from ..execution.outcome import Outcome
from ..provider.options import seed_of
from ..provider.sums import sums_of
from ..reader.parameters import Row, free_parameters
from ..runtime._random import derive_seed
from ..runtime.types import Array
from .base import PrimitiveJob, pub_metadata
from .estimator import HIDDEN_SHARE, EstimatorV2


@dataclass(frozen=True)
class EstimatorGradientResult:
    """For each circuit its `gradients` and their `metadata`, and the `precision` asked for."""

    gradients: list[Array]
    metadata: list[dict[str, Any]]
    precision: float | Sequence[float]


class _Group(NamedTuple):
    """The `places` in the job that differ only in their values, and so make one request.

    A parameter may be asked for twice, so `rows` says which derivative each one gets.
    """

    places: list[int]
    parameters: list[Parameter]
    rows: Array
    precision: float
    circuit_metadata: Any


class EstimatorGradient:
    """Finds all derivatives of an expectation value, for the price of a few values.

    It can be handed to qiskit-algorithms' `VQE` and to qiskit-machine-learning's `EstimatorQNN`.
    With noise or control flow it falls back on parameter shifts.

    Args:
        estimator: Our `EstimatorV2`, whose options are read at each run. None gives the defaults.

    Raises:
        InputError: If `estimator` is of another kind.

    Example:
        >>> from qiskit.circuit import Parameter
        >>> circuit = library.ghz_circuit(100)
        >>> _ = circuit.rz(Parameter("θ"), range(100))
        >>> result = EstimatorGradient().run([circuit], ["Y" + "X" * 99], [[0.0]]).result()
        >>> result.gradients[0].round(9).tolist()
        [100.0]
    """

    def __init__(self, estimator: EstimatorV2 | None = None) -> None:
        if not isinstance(estimator, EstimatorV2 | None):
            raise InputError(
                f"EstimatorGradient needs qiskit_mpo.primitives.EstimatorV2 or None, and not "
                f"{type(estimator).__module__}.{type(estimator).__name__}."
            )
        self._estimator = estimator or EstimatorV2()

    def run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter] | None] | None = None,
        *,
        precision: float | Sequence[float] | None = None,
    ) -> PrimitiveJob[EstimatorGradientResult]:
        """Start a job.

        Args:
            circuits: The circuits, or a single one.
            observables: One for each circuit.
            parameter_values: For each circuit, the values in the order of its `parameters`.
            parameters: For each circuit, those to differentiate by. None means all.
            precision: One for all circuits, or one for each, in place of the estimator's
                `default_precision`. It permits a third of that as error, and adds no noise.

        Returns:
            The running job. Its result has `gradients`, `metadata` and `precision`.

        Raises:
            InputError: If the arguments do not match, or one cannot be honoured.
            ValueError: If Qiskit cannot read an observable.
        """
        circuits = _listed(
            "circuits", [circuits] if isinstance(circuits, QuantumCircuit) else circuits
        )
        is_listed = isinstance(observables, Sequence | np.ndarray) and type(observables) is not str
        given = self._estimator.options.default_precision if precision is None else precision
        precisions = _precisions(given)
        columns = {
            "observables": observables if is_listed else [observables],
            "parameter_values": parameter_values,
            "parameters": [None] * len(circuits) if parameters is None else parameters,
            "precision": precisions
            if isinstance(precisions, list)
            else [precisions] * len(circuits),
        }
        columns = {name: _listed(name, column) for name, column in columns.items()}
        for name, column in columns.items():
            if len(column) != len(circuits):
                raise InputError(f"{name} needs one entry for each of {len(circuits)} circuits.")
        entries: list[Any] = list(zip(circuits, *columns.values(), strict=True))
        alike = defaultdict(list)
        for place, (circuit, observable, _, wanted, pub_precision) in enumerate(entries):
            alike[id(circuit), id(observable), id(wanted), pub_precision].append(place)
        chosen = self._estimator._run_options()
        found = [
            _request(entries, places, seed_of(chosen), int(chosen["shots"]))
            for places in alike.values()
        ]
        finish = partial(_result, [group for _, group in found], precisions)
        return self._estimator._start([request for request, _ in found], chosen, finish)


def _listed(name: str, given: Any) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        raise InputError(f"{name} must be a sequence, and not {type(given).__name__}.") from None


def _precisions(given: Any) -> float | list[float]:
    with suppress(TypeError, ValueError):
        array = np.asarray(given, float)
        if array.ndim < 2 and np.all((array >= 0) & np.isfinite(array)):
            return array.tolist()
    raise InputError(f"precision must be one or more numbers of at least 0, and not {given!r}.")


def _table(rows: list[Any], count: int) -> Array:
    try:
        table = np.array(rows, complex)
    except (TypeError, ValueError):
        table = np.zeros(0, complex)
    if table.shape != (len(rows), count) or table.imag.any():
        raise InputError(
            f"A circuit has {count} parameters, so its parameter_values must be that many reals."
        )
    return table.real


def _request(
    entries: list[Any], places: list[int], seed: int, shots: int
) -> tuple[Request, _Group]:
    circuit, observable, _, wanted, precision = entries[places[0]]
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(f"circuits must hold QuantumCircuits, and not {type(circuit).__name__}.")
    parameters = free_parameters(circuit)
    table = _table([entries[place][2] for place in places], len(parameters))
    sums = sums_of(observable)
    if sums.stand_in.shape or sums.stand_in.num_qubits != circuit.num_qubits:
        raise InputError(
            f"A circuit of {circuit.num_qubits} qubits takes one observable of that width. For "
            "several, list it once for each. After transpiling, call apply_layout."
        )
    distinct = columns = {parameter: column for column, parameter in enumerate(parameters)}
    rows = list(range(len(parameters)))
    if wanted is not None:
        parameters, distinct = _listed("Each entry of parameters", wanted), {}
        if unknown := [
            parameter
            for parameter in parameters
            if not (isinstance(parameter, Parameter) and parameter in columns)
        ]:
            raise InputError(f"The circuit '{circuit.name}' has no parameter {unknown[0]}.")
        rows = [distinct.setdefault(parameter, len(distinct)) for parameter in parameters]
    first = Trial.estimating(sums.chosen((0,)), {}, seed, shots, HIDDEN_SHARE * precision)
    trials = [
        replace(first, values=Row(columns, row), seed=derive_seed(seed, place), parameters=distinct)
        for place, row in zip(places, table.tolist(), strict=True)
    ]
    group = _Group(places, parameters, np.array(rows, int), precision, copy.copy(circuit.metadata))
    return Request(circuit, trials, sums.qubits), group


def _result(
    groups: list[_Group], precision: float | Sequence[float], outcomes: list[list[Outcome]]
) -> EstimatorGradientResult:
    gradients, metadata = {}, {}
    for group, found in zip(groups, outcomes, strict=True):
        for place, outcome in zip(group.places, found, strict=True):
            gradients[place] = outcome.data[0][group.rows]
            metadata[place] = {
                "parameters": group.parameters,
                "stds": outcome.data[1][group.rows],
                "target_precision": group.precision,
                **pub_metadata(group.circuit_metadata, [outcome]),
            }
    places = range(len(gradients))
    return EstimatorGradientResult(
        [gradients[place] for place in places], [metadata[place] for place in places], precision
    )
