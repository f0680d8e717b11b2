"""What the sampler and the estimator share: their settings, the job, and reading a pub."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, Self, TypeVar

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BasePrimitiveJob,
    PrimitiveResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..dispatch.batch import Batch
from ..dispatch.request import Request
from ..errors import InputError
from ..execution.goals import Values
from ..execution.outcome import Outcome
from ..provider.backend import MPOSimulator
from ..provider.job import TaskJob, new_job_id
from ..provider.options import merged, settings_of, spread_of
from ..provider.task import Task
from ..reader.parameters import Row, free_parameters
from ..states.accuracy import worst_of
from .options import SamplerOptions

T = TypeVar("T")


class PrimitiveJob(TaskJob[T], BasePrimitiveJob):
    """A run in the background, which can be cancelled. Its errors are raised by `result`."""

    def __init__(self, task: Task[T]) -> None:
        super().__init__(new_job_id())
        self._task = task

    def done(self) -> bool:
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Whether the job has yet to end, which includes waiting for its turn."""
        return not self.in_final_state()

    def cancelled(self) -> bool:
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return self.status() in JOB_FINAL_STATES


class Primitive:
    def _configure(self, kind: type[SamplerOptions], options: Mapping[str, Any] | None) -> None:
        known = [entry.name for entry in fields(kind)]
        if unknown := set(options or ()) - set(known):
            raise InputError(f"options has the keys {known}, and not {sorted(unknown)}.")
        self._options: Any = kind(**(options or {}))
        # The options are only checked here, as they may yet change.
        self._backend = MPOSimulator(**self._options.backend_options)
        self._backend.clear_options()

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
        for_run = {
            name: value for name, value in given.items() if name not in ("target", "provider")
        }
        return merged(vars(self._backend.options), for_run)

    def _start(
        self,
        requests: list[Request],
        chosen: dict[str, Any],
        finish: Callable[[list[list[Outcome]]], T],
    ) -> PrimitiveJob[T]:
        batch = Batch(requests, settings_of(chosen), spread_of(chosen))
        return PrimitiveJob(Task(batch, finish, self._backend))


def pub_results(builders: list[Any], outcomes: list[list[Outcome]]) -> PrimitiveResult:
    """`builders[k]` turns the outcomes of request k into its pub's result."""
    results = [build(of_pub) for build, of_pub in zip(builders, outcomes, strict=True)]
    return PrimitiveResult(results, metadata={"version": 2})


def coerced(kind: Any, pub: Any, default: float) -> Any:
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


def parameter_sets(pub: SamplerPub | EstimatorPub, in_order: bool = False) -> list[Values]:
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


def pub_metadata(circuit_metadata: Any, outcomes: list[Outcome]) -> dict[str, Any]:
    """Each figure of a pub holds for all its parameter sets. The form is that of the worst."""
    worst = min(
        outcomes,
        key=lambda outcome: (outcome.accuracy.fidelity, not outcome.is_drawn),
        default=None,
    )
    if worst and len(outcomes) > 1:
        worst = replace(worst, accuracy=worst_of([outcome.accuracy for outcome in outcomes], 1))
        if errors := [
            outcome.details for outcome in outcomes if "error_estimate" in outcome.details
        ]:
            worst.details = worst.details | {
                "error_estimate": max(details["error_estimate"] for details in errors),
                "error_is_bound": all(details["error_is_bound"] for details in errors),
            }
    accuracy = worst.metadata() if worst else {}
    return {**accuracy, "circuit_metadata": circuit_metadata, "simulator_metadata": accuracy}
