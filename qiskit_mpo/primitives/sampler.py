"""The sampler."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    DataBin,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike

from ..dispatch.request import Request
from ..execution.goals import Samples, Trial
from ..execution.outcome import Outcome
from ..provider.options import merged, seed_of
from ..runtime._random import derive_seed
from .base import (
    Primitive,
    PrimitiveJob,
    coerced,
    parameter_sets,
    pub_metadata,
    pub_results,
)
from .bits import bit_arrays
from .options import SamplerOptions


class SamplerV2(Primitive, BaseSamplerV2):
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
        """`backend_options` and `run_options`, which may be changed.

        An option of `MPOSimulator` can also be set as an attribute of this object.
        """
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
        for index, pub in enumerate([coerced(SamplerPub, pub, shots) for pub in pubs]):
            if not pub.circuit.cregs:
                warnings.warn(
                    f"The circuit of pub {index} has no classical registers, so its result will "
                    "be empty. Did you mean to add measurements?",
                    UserWarning,
                    stacklevel=2,
                )
            trials = [
                Trial.whole(Samples, values, derive_seed(derive_seed(seed, index), k), pub.shots)
                for k, values in enumerate(parameter_sets(pub))
            ]
            requests.append(Request(pub.circuit, trials))
            registers, metadata = _register_bits(pub.circuit), copy.copy(pub.circuit.metadata)
            builders.append(partial(_sampler_result, registers, pub.shape, pub.shots, metadata))
        return self._start(requests, chosen, partial(pub_results, builders))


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
    metadata = {"shots": shots, **pub_metadata(circuit_metadata, outcomes)}
    return SamplerPubResult(DataBin(**arrays, shape=shape), metadata)
