"""`SamplerV2` and `EstimatorV2`, with the constructors of Aer's."""

from __future__ import annotations

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    DataBin,
    PrimitiveResult,
    PubResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.providers import BackendV2, JobStatus

from .errors import InputError
from .execution.batch import Batch, Request
from .execution.experiment import Values
from .execution.goals import Samples, Trial
from .execution.runs import Outcome
from .provider.backend import MPOSimulator
from .provider.bits import bit_arrays
from .provider.job import new_job_id
from .provider.options import merged, seed_of, settings_of, spread_of
from .provider.sums import Sums, known_sums
from .provider.task import Task
from .reader.parameters import Row, free_parameters
from .runtime._random import derive_seed

__all__ = ["EstimatorV2", "SamplerV2"]


@dataclass
class SamplerOptions:
    backend_options: dict[str, Any] = field(default_factory=dict)
    run_options: dict[str, Any] = field(default_factory=dict)


@dataclass
class EstimatorOptions(SamplerOptions):
    default_precision: float = 0.0


class PrimitiveJob(BasePrimitiveJob):
    """A run in the background, which can be cancelled. Its errors are raised by `result`."""

    def __init__(self, task: Task[PrimitiveResult]) -> None:
        super().__init__(new_job_id())
        self._task = task

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the result. After a timeout the job goes on; Ctrl-C cancels it.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            The result, which is the same object on every call.

        Raises:
            ResultTimeoutError: If the job is still running after `timeout`.
            JobCancelledError: If it was cancelled.
            MPOError: If it failed.
        """
        return self._task.result(timeout)

    def status(self) -> JobStatus:
        return self._task.status()

    def done(self) -> bool:
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return not self.running()

    def cancel(self) -> bool:
        """Stop the job.

        Returns:
            Whether it had not ended yet.
        """
        return self._task.cancel()


class _Primitive:
    def _configure(self, kind: type[SamplerOptions], options: Mapping[str, Any] | None) -> None:
        known = [entry.name for entry in fields(kind)]
        if unknown := set(options or ()) - set(known):
            raise InputError(f"options has the keys {known}, and not {sorted(unknown)}.")
        self._options: Any = kind(**(options or {}))
        self._backend = MPOSimulator(**self._options.backend_options)

    @classmethod
    def from_backend(cls, backend: BackendV2, **arguments: Any) -> Self:
        """A primitive that runs as a backend does.

        Args:
            backend: An `MPOSimulator` to take the options of, or a device to take the noise of.
            **arguments: As for the constructor.

        Returns:
            A new primitive.

        Raises:
            InputError: If `backend` is no `BackendV2`, or an option is wrong.
        """
        primitive = cls(**arguments)
        if not isinstance(backend, MPOSimulator):
            backend = MPOSimulator.from_backend(backend, **primitive._options.backend_options)
        primitive._backend = backend
        return primitive

    def _run_options(self) -> dict[str, Any]:
        given = self._options.backend_options | self._options.run_options
        own = {name: value for name, value in given.items() if name not in ("target", "provider")}
        return merged(vars(self._backend.options), own)

    def _start(
        self, requests: list[Request], chosen: dict[str, Any], builders: list[Any]
    ) -> PrimitiveJob:
        """`builders[k]` turns the outcomes of request k into its pub's result."""

        def finish(outcomes: list[list[Outcome]]) -> PrimitiveResult:
            results = [build(own) for build, own in zip(builders, outcomes, strict=True)]
            return PrimitiveResult(results, metadata={"version": 2})

        return PrimitiveJob(Task(Batch(requests, settings_of(chosen), spread_of(chosen)), finish))


def _coerced(kind: Any, pub: Any, default: float) -> Any:
    """Qiskit's own coercion, which before 2.4 would ask for values for the indices of loops."""
    circuit, *rest = pub if isinstance(pub, tuple | list) and pub else [pub]
    has_loops = isinstance(circuit, QuantumCircuit) and circuit.has_control_flow_op()
    free = free_parameters(circuit) if has_loops else None
    if free is None or len(free) == circuit.num_parameters:
        return kind.coerce(pub, default)
    stand_in = QuantumCircuit(circuit.num_qubits, global_phase=sum(free))
    coerced = kind.coerce((stand_in, *rest), default)
    coerced._circuit = circuit
    return coerced


def _parameter_sets(pub: SamplerPub | EstimatorPub, in_order: bool = False) -> list[Values]:
    """Values that were given `in_order` need not be looked up by name."""
    parameters, values = free_parameters(pub.circuit), pub.parameter_values
    try:
        table = values.as_array(None if in_order else parameters).reshape(
            values.size, len(parameters)
        )
    except ValueError as error:
        raise InputError(f"The values do not fit the circuit's parameters: {error}") from None
    columns = {parameter: column for column, parameter in enumerate(parameters)}
    return [Row(columns, row) for row in table.tolist()]


def _metadata(circuit_metadata: Any, outcomes: list[Outcome]) -> dict[str, Any]:
    """The accuracy reported for a pub is that of its worst parameter set."""
    worst = min(outcomes, key=lambda outcome: outcome.accuracy.fidelity, default=None)
    accuracy = worst.metadata() if worst else {}
    return {**accuracy, "circuit_metadata": circuit_metadata, "simulator_metadata": accuracy}


class SamplerV2(_Primitive, BaseSamplerV2):
    """Samples circuits, as Aer's `SamplerV2` does.

    Args:
        default_shots: The shots of a pub that has none of its own.
        seed: An integer that repeats the results, or None for a random one.
        options: A dictionary that may hold "backend_options" and "run_options", each with options
            of `MPOSimulator`.

    Raises:
        InputError: If an option has a wrong name or value.

    Example:
        >>> circuit = library.ghz_circuit(3).measure_all(inplace=False)
        >>> (result,) = SamplerV2().run([circuit], shots=100).result()
        >>> sorted(result.data.meas.get_counts())
        ['000', '111']
    """

    def __init__(
        self,
        *,
        default_shots: int = 1024,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._default_shots, self._seed = default_shots, seed
        self._configure(SamplerOptions, options)

    @property
    def default_shots(self) -> int:
        """The shots of a pub that has none of its own."""
        return self._default_shots

    @property
    def seed(self) -> int | None:
        """The seed of every job, or None if each draws its own."""
        return self._seed

    @property
    def options(self) -> SamplerOptions:
        """`backend_options` and `run_options`, which may be changed."""
        return self._options

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> PrimitiveJob:
        """Start a job.

        Args:
            pubs: Each a circuit, or a tuple (circuit, parameter values, shots).
            shots: For the pubs that have none, in place of those in `run_options`, or else of
                `default_shots`.

        Returns:
            The running job. Its result holds a `BitArray` for each pub and register.

        Raises:
            InputError: If a circuit, a value or an option cannot be honoured.
            ValueError: If Qiskit cannot read a pub.
        """
        if shots is None:
            shots = self._options.run_options.get("shots") or self._default_shots
        chosen = merged(self._run_options(), {"seed_simulator": self._seed, "shots": shots})
        shots = int(chosen["shots"])
        seed, requests, builders = seed_of(chosen), [], []
        for index, pub in enumerate([_coerced(SamplerPub, pub, shots) for pub in pubs]):
            if not pub.circuit.cregs:
                warnings.warn(
                    f"The circuit of pub {index} has no classical registers, so its result will "
                    "be empty. Did you mean to add measurements?",
                    UserWarning,
                    stacklevel=2,
                )
            trials = [
                Trial.whole(Samples, values, derive_seed(derive_seed(seed, index), k), pub.shots)
                for k, values in enumerate(_parameter_sets(pub))
            ]
            requests.append(Request(pub.circuit, trials))
            registers, metadata = _register_bits(pub.circuit), copy.copy(pub.circuit.metadata)
            builders.append(partial(_sampler_result, registers, pub.shape, pub.shots, metadata))
        return self._start(requests, chosen, builders)


def _register_bits(circuit: QuantumCircuit) -> dict[str, list[int]]:
    return {
        register.name: [circuit.find_bit(clbit).index for clbit in register]
        for register in circuit.cregs
    }


def _sampler_result(
    registers: dict[str, list[int]],
    shape: tuple[int, ...],
    shots: int,
    circuit_metadata: Any,
    outcomes: list[Outcome],
) -> SamplerPubResult:
    arrays = bit_arrays([outcome.data for outcome in outcomes], registers, shape, shots)
    metadata = {"shots": shots, **_metadata(circuit_metadata, outcomes)}
    return SamplerPubResult(DataBin(**arrays, shape=shape), metadata)


class EstimatorV2(_Primitive, BaseEstimatorV2):
    """Finds expectation values, as Aer's `EstimatorV2` does.

    They are exact, but for two things that show in `stds`. As in Aer, a precision above 0 adds
    Gaussian noise of that size. And noise is averaged over `shots` trajectories, unless a density
    matrix or a Clifford frame gives it exactly.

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
        """`default_precision`, `backend_options` and `run_options`, which may be changed."""
        return self._options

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
            request, places = _estimator_request(pub, sums, sets, seed, chosen["shots"])
            requests.append(request)
            metadata = copy.copy(pub.circuit.metadata)
            builders.append(
                partial(_estimator_result, places, pub.shape, pub.precision, seed, metadata)
            )
        return self._start(requests, chosen, builders)


def _estimator_pub(pub: Any, precision: float) -> tuple[EstimatorPub, Sums, list[Values]]:
    parts = list(pub) if isinstance(pub, tuple | list) else []
    sums = known_sums(parts[1]) if len(parts) > 1 else None
    coerced = _coerced(EstimatorPub, (pub[0], sums.stand_in, *pub[2:]) if sums else pub, precision)
    in_order = len(parts) > 2 and isinstance(parts[2], np.ndarray | list)
    sums = sums or Sums(coerced.observables, coerced.observables)
    return coerced, sums, _parameter_sets(coerced, in_order)


def _estimator_request(
    pub: EstimatorPub, sums: Sums, sets: list[Values], seed: int, shots: int
) -> tuple[Request, list[list[int]]]:
    """One trial for each parameter set, and the flat places in the pub that each one fills."""
    if not pub.shape:
        trial = Trial.estimating(sums.chosen((0,)), sets[0], derive_seed(seed, 0), shots)
        return Request(pub.circuit, [trial], sums.qubits), [[0]]
    set_of, sum_of = np.broadcast_arrays(
        np.arange(len(sets)).reshape(pub.parameter_values.shape),
        np.arange(sums.count).reshape(pub.observables.shape),
    )
    places = defaultdict(list)
    for place, index in enumerate(set_of.flat):
        places[index].append(place)
    trials = []
    for index, own in places.items():
        wanted = sums.chosen(tuple(sum_of.flat[own].tolist()))
        trials.append(Trial.estimating(wanted, sets[index], derive_seed(seed, index), shots))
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
    for own, outcome in zip(places, outcomes, strict=True):
        values.flat[own], errors.flat[own] = outcome.data
    if precision:
        values += np.random.default_rng(seed).normal(0, precision, shape)
        np.hypot(errors, precision, out=errors)
    metadata = {"target_precision": precision, **_metadata(circuit_metadata, outcomes)}
    return PubResult(DataBin(evs=values, stds=errors, shape=shape), metadata)
