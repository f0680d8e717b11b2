"""Qiskit results that keep shots as packed bits, and make strings only when asked."""

from __future__ import annotations

import copy
from itertools import groupby
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.result import Counts, Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..execution.goals import Values
from ..execution.outcome import Outcome
from ..reader.parameters import evaluate
from ..runtime._tally import Spelling, tally
from ..runtime.lazy import cached_property
from ..runtime.types import Words


def _fields(circuit: QuantumCircuit) -> list[list[Any]]:
    """The [name, size] of each field of a key, covering every clbit once and in order.

    Qiskit cuts keys to the registers listed, so clbits outside them get a field without a name.
    """
    registers = circuit.cregs
    if not registers or sum(register.size for register in registers) == circuit.num_clbits:
        return [[register.name, register.size] for register in registers]
    owners = {bit: register.name for register in reversed(registers) for bit in register}
    runs = groupby(owners.get(bit, "") for bit in circuit.clbits)
    return [[name, len(list(bits))] for name, bits in runs]


def header_of(circuit: QuantumCircuit, values: Values) -> dict[str, Any]:
    phase = circuit.global_phase
    return {
        "name": circuit.name,
        "creg_sizes": _fields(circuit),
        "memory_slots": circuit.num_clbits,
        "n_qubits": circuit.num_qubits,
        "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
        "global_phase": phase
        if isinstance(phase, float)
        else evaluate(phase, values, "global_phase"),
        "metadata": copy.copy(circuit.metadata),
    }


def _hexadecimal(rows: Words) -> list[str]:
    if rows.shape[1] == 1:
        return list(map(hex, rows[:, 0].tolist()))
    packed = rows.astype("<u8").view(f"V{8 * rows.shape[1]}")[:, 0].tolist()
    return [hex(int.from_bytes(row, "little")) for row in packed]


class PackedData(ExperimentResultData):
    """`counts` and `memory` appear when first read. From then on they, not the rows, count."""

    def __init__(self, rows: Words | None, with_memory: bool, saved: dict[str, Any]) -> None:
        super().__init__()
        self._rows = rows
        names = ["counts", "memory"] if with_memory else ["counts"]
        self._pending = [] if rows is None else names
        self._saved = saved
        self._data_attributes: list[str] = list(self._pending)

    def packed(self, name: str) -> Words | None:
        """The rows, if they still stand for the attribute `name`."""
        return self._rows if name in self._pending and name not in vars(self) else None

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_saved", ()):
            return self._saved[name]
        rows = None if name.startswith("_") else self.packed(name)
        if rows is None:
            raise AttributeError(name)
        if name == "memory":
            self.memory = _hexadecimal(rows)
        else:
            firsts, totals = tally(rows)
            self.counts = dict(zip(_hexadecimal(rows[firsts]), totals.tolist(), strict=True))
        return vars(self)[name]

    def __delattr__(self, name: str) -> None:
        getattr(self, name)
        super().__delattr__(name)
        self._pending = [other for other in self._pending if other != name]
        self._data_attributes = [other for other in self._data_attributes if other != name]

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), **self._saved}


def experiment_result(
    outcome: Outcome, header: dict[str, Any], seed: int, with_memory: bool
) -> ExperimentResult:
    return ExperimentResult(
        shots=outcome.accuracy.shots,
        success=True,
        data=PackedData(outcome.data, with_memory, outcome.saved),
        status="DONE",
        header=header,
        seed_simulator=seed,
        time_taken=outcome.seconds,
        metadata={"method": "matrix_product_state", "device": "CPU", **outcome.metadata()},
    )


class LazyCounts(Counts):
    """Works out its other two spellings of the keys only when they are read."""

    time_taken = None

    @cached_property
    def int_raw(self) -> dict[int, int]:
        return {int(key.replace(" ", ""), 2): count for key, count in self.items()}

    @cached_property
    def hex_raw(self) -> dict[str, int]:
        return {hex(key): count for key, count in self.int_raw.items()}


class MPOResult(Result):
    """A `Result` whose counts and memory come straight from the packed bits."""

    def _packed(self, experiment: Any, name: str) -> tuple[Words, Spelling, dict[str, Any]] | None:
        result = self._get_experiment(experiment)
        rows = result.data.packed(name) if isinstance(result.data, PackedData) else None
        if rows is None:
            return None
        header = result.header
        sizes = [size for _, size in header["creg_sizes"]] or [header["memory_slots"]]
        return rows, Spelling(sizes), header

    def get_counts(self, experiment: Any = None) -> Counts | list[Counts]:
        if experiment is None:
            if len(self.results) != 1:
                return [self.get_counts(index) for index in range(len(self.results))]
            experiment = 0
        packed = self._packed(experiment, "counts")
        if packed is None:
            return super().get_counts(experiment)
        rows, spelling, header = packed
        counts = LazyCounts.__new__(LazyCounts)
        counts.creg_sizes, counts.memory_slots = header["creg_sizes"], header["memory_slots"]
        return spelling.count_into(counts, rows)

    def get_memory(self, experiment: Any = None) -> list[str]:
        packed = self._packed(experiment, "memory")
        return super().get_memory(experiment) if packed is None else packed[1].strings(packed[0])
