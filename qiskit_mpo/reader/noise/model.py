"""Look up the errors of a `NoiseModel`."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Delay, Instruction, QuantumCircuit
from qiskit.circuit.classical.expr import Expr

from ...errors import InputError
from ...runtime.types import Array
from ..steps import NO_FLIPS, Flips
from .channels import Conversions, Error, confusion_matrix


class _Lookup(dict):
    """The error for each (key, qubits), looked up when it is first asked for."""

    def __init__(self, noise: Noise) -> None:
        self._noise = weakref.proxy(noise)

    def __missing__(self, place: tuple[str, tuple[int, ...]]) -> Error:
        return self.setdefault(place, self._noise.error(*place) or ())


class Noise:
    """A local error overrides one for all qubits. `keys` are the names and labels that have any.

    Later changes to `model` have no effect.
    """

    def __init__(self, model: Any) -> None:
        self._everywhere = dict(model._default_quantum_errors)
        self._local = {
            key: dict(by_qubits) for key, by_qubits in model._local_quantum_errors.items()
        }
        self._readout = model._default_readout_error
        self._local_readout = dict(model._local_readout_errors)
        self._passes = list(model._custom_noise_passes)
        self.errors, self._conversions = _Lookup(self), Conversions()
        self._read_jointly = {q for key in self._local_readout if len(key) > 1 for q in key}
        self.keys = {*self._everywhere, *self._local}
        self.on_gates = bool(self.keys - {"measure", "reset", "delay"})
        for custom in self._passes:
            if not hasattr(custom, "_func") or tuple(custom._ops) != (Delay,):
                raise InputError(
                    f"The noise model's pass {type(custom).__name__} cannot be honoured; only a "
                    "LocalNoisePass on delays can. Run the pass on the circuit first."
                )

    def width(self, key: str, qubits: Sequence[int]) -> int:
        """The width of the error under `key` on these qubits, or 0 if there is none."""
        return getattr(self._find(key, qubits), "num_qubits", 0)

    def _find(self, key: str, qubits: Sequence[int]) -> Any:
        error = self._local.get(key, {}).get(tuple(qubits))
        return self._everywhere.get(key) if error is None else error

    def error(self, key: str, qubits: Sequence[int]) -> Error | None:
        """The error under `key`. As in Aer, a narrower one acts on the first qubits."""
        error = self._find(key, qubits)
        if error is None:
            return None
        if error.num_qubits > len(qubits):
            raise InputError(
                f"The noise model has a {error.num_qubits}-qubit error for '{key}', which acts on "
                f"{len(qubits)} qubits here. Give the error the gate's size, or label the gate."
            )
        return self._conversions.of(error)

    def groups(self, key: str, qubits: list[int]) -> list[list[int]]:
        """The qubits of a measurement or reset: together if they have an error together."""
        return [qubits] if tuple(qubits) in self._local.get(key, ()) else [[q] for q in qubits]

    def may_touch(self, circuits: Sequence[QuantumCircuit]) -> bool:
        """Whether an error might apply to any instruction of these circuits."""
        return any(
            not instruction.is_standard_gate()
            or (instruction.label or instruction.name) in self.keys
            for circuit in circuits
            for instruction in circuit.data
        )

    def idling(self, delay: Delay, qubits: list[int]) -> list[QuantumCircuit | None]:
        """What the model's passes make of a delay, in turn. None stands for the delay itself."""
        if self._passes and isinstance(delay.duration, Expr):
            raise InputError(
                "A delay whose duration is a stretch or another expression has no length, so the "
                "noise model cannot say how its qubit relaxes. Give it a number, or schedule the "
                "circuit for the device first."
            )
        before: list[QuantumCircuit] = []
        after: list[QuantumCircuit] = []
        for custom in self._passes:
            added = _as_circuits(custom._func(delay, list(qubits)), len(qubits))
            if custom._method == "replace":
                return [*before, *added, *after]
            before += added if custom._method == "prepend" else []
            after[:0] = added if custom._method == "append" else []
        return [*before, None, *after]

    def joint_confusion(self, qubits: Sequence[int]) -> Array | None:
        """The readout error of one instruction that measures several qubits."""
        error = self._local_readout.get(tuple(qubits)) if len(qubits) > 1 else None
        return None if error is None else confusion_matrix(error.probabilities, len(qubits))

    def flips(self, qubit: int) -> Flips:
        if qubit in self._read_jointly:
            self._read_jointly.clear()
            warnings.warn(
                f"The readout error on qubit {qubit} together with others is not applied. As in "
                "Aer, it needs one instruction on just those qubits: "
                'Instruction("measure", n, n, []).',
                stacklevel=1,
            )
        error = self._local_readout.get((qubit,), self._readout)
        if error is None:
            return NO_FLIPS
        return float(error.probabilities[0][1]), float(error.probabilities[1][0])


def _as_circuits(added: Any, width: int) -> list[QuantumCircuit]:
    if added is None:
        return []
    if not isinstance(added, QuantumCircuit | Instruction) and hasattr(added, "to_instruction"):
        added = added.to_instruction()
    if not isinstance(added, QuantumCircuit | Instruction) or (
        (added.num_qubits, added.num_clbits) != (width, 0)
    ):
        raise InputError(
            f"A noise pass must give a delay a gate, a channel or a circuit on {width} qubit "
            f"without clbits, not {added!r}."
        )
    return [added if isinstance(added, QuantumCircuit) else QuantumCircuit(width).compose(added)]
