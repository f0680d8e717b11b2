"""The estimator."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    DataBin,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike

from ..dispatch.request import Request
from ..errors import InputError
from ..execution.goals import Trial, Values
from ..execution.outcome import Outcome
from ..provider.options import seed_of
from ..provider.sums import Sums, sums_of
from ..runtime._random import derive_seed
from .base import (
    Primitive,
    PrimitiveJob,
    coerced,
    parameter_sets,
    pub_metadata,
    pub_results,
)
from .options import EstimatorOptions

# An error of this share of the precision hides under the noise that was asked for.
HIDDEN_SHARE = 1 / 3


class EstimatorV2(Primitive, BaseEstimatorV2):
    """Finds expectation values, as Aer's `EstimatorV2` does.

    They are exact, but for three things that show in `stds`. The option `target_error` allows each
    value that error. As in Aer, a precision above 0 adds Gaussian noise of that size, and it also
    permits a third of that as error. And noise or measurements in mid-circuit are averaged over
    `shots` trajectories, where no exact way is within reach.

    Args:
        options: A dictionary that may hold "default_precision", and "backend_options" and
            "run_options", each with options of `MPOSimulator`.

    Raises:
        InputError: If an option has a wrong name or value.

    Example:
        >>> (result,) = EstimatorV2().run([(library.ghz_circuit(100), "X" * 100)]).result()
        >>> round(float(result.data.evs), 9)
        1.0
    """

    def __init__(self, *, options: Mapping[str, Any] | None = None) -> None:
        self._configure(EstimatorOptions, options)

    @property
    def options(self) -> EstimatorOptions:
        """`default_precision`, `backend_options` and `run_options`, which may be changed.

        An option of `MPOSimulator` can also be set as an attribute of this object.
        """
        return self._options

    @property
    def default_precision(self) -> float:
        """The precision of a pub that has none of its own."""
        return self._options.default_precision

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self._options.default_precision = precision

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> PrimitiveJob:
        """Start a job.

        Args:
            pubs: Each a tuple (circuit, observables, parameter values, precision), of which the
                last two may be left out.
            precision: For the pubs that have none, in place of `default_precision`.

        Returns:
            The running job. Its result holds `evs` and `stds` for each pub.

        Raises:
            InputError: If a circuit, a value or an option cannot be honoured.
            ValueError: If Qiskit cannot read a pub.
        """
        precision = self._options.default_precision if precision is None else precision
        chosen = self._run_options()
        requests, builders = [], []
        for index, (pub, sums, sets) in enumerate([_estimator_pub(pub, precision) for pub in pubs]):
            seed = derive_seed(seed_of(chosen), index)
            request, places = _estimator_request(pub, sums, sets, seed, int(chosen["shots"]))
            requests.append(request)
            metadata = copy.copy(pub.circuit.metadata)
            builders.append(
                partial(_estimator_result, places, pub.shape, pub.precision, seed, metadata)
            )
        return self._start(requests, chosen, partial(pub_results, builders))


def _estimator_pub(pub: Any, precision: float) -> tuple[EstimatorPub, Sums, list[Values]]:
    parts = list(pub) if isinstance(pub, tuple | list) else []
    sums = sums_of(parts[1]) if len(parts) > 1 else None
    whole = coerced(EstimatorPub, (pub[0], sums.stand_in, *pub[2:]) if sums else pub, precision)
    if not math.isfinite(whole.precision):
        raise InputError(f"precision must be a finite number, not {whole.precision}.")
    in_order = len(parts) > 2 and isinstance(parts[2], np.ndarray | list)
    return whole, sums or sums_of(whole.observables), parameter_sets(whole, in_order)


def _estimator_request(
    pub: EstimatorPub, sums: Sums, sets: list[Values], seed: int, shots: int
) -> tuple[Request, list[list[int]]]:
    """One trial for each parameter set, and the flat places in the pub that each one fills."""
    tolerance = HIDDEN_SHARE * pub.precision
    if not pub.shape:
        trial = Trial.estimating(sums.chosen((0,)), sets[0], derive_seed(seed, 0), shots, tolerance)
        return Request(pub.circuit, [trial], sums.qubits), [[0]]
    set_of, sum_of = np.broadcast_arrays(
        np.arange(len(sets)).reshape(pub.parameter_values.shape),
        np.arange(sums.count).reshape(pub.observables.shape),
    )
    places = defaultdict(list)
    for place, index in enumerate(set_of.flat):
        places[index].append(place)
    trials = []
    for index, set_places in places.items():
        wanted = sums.chosen(tuple(sum_of.flat[set_places].tolist()))
        trials.append(
            Trial.estimating(wanted, sets[index], derive_seed(seed, index), shots, tolerance)
        )
    return Request(pub.circuit, trials, sums.qubits), list(places.values())


def _estimator_result(
    places: list[list[int]],
    shape: tuple[int, ...],
    precision: float,
    seed: int,
    circuit_metadata: Any,
    outcomes: list[Outcome],
) -> PubResult:
    values, errors = np.zeros(shape), np.zeros(shape)
    for set_places, outcome in zip(places, outcomes, strict=True):
        values.flat[set_places], errors.flat[set_places] = outcome.data
    if precision:
        values += np.random.default_rng(seed).normal(0, precision, shape)
        np.hypot(errors, precision, out=errors)
        for outcome in outcomes:
            outcome.details |= {"error_estimate": float(errors.max()), "error_is_bound": False}
    metadata = {"target_precision": precision, **pub_metadata(circuit_metadata, outcomes)}
    return PubResult(DataBin(evs=values, stds=errors, shape=shape), metadata)
