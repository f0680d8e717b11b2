"""Circuits as tensors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit

from .compiler.program import build_program
from .compiler.read import Reading, read
from .compiler.steps import Label, Load
from .errors import InputError
from .execution.experiment import Experiment
from .execution.goals import FinalCores, Trial
from .execution.progress import progress_bar
from .execution.runner import Runner
from .provider.binds import circuit_list, parameter_sets
from .provider.options import DEFAULTS, checked, settings_of
from .provider.task import warn_if_truncated
from .tensor._product import Product
from .tensor.cores import echelon_form
from .tensor.machine import blas_threads
from .tensor.mpo import MPO, unitary_mpo
from .tensor.mps import MPS

# The options that bear on a single pure state.
_STATE_OPTIONS = {
    "matrix_product_state_max_bond_dimension",
    "matrix_product_state_truncation_threshold",
    "target_fidelity",
    "precision",
    "max_memory_mb",
    "max_parallel_threads",
    "progress",
}


def _check_circuit(circuit: QuantumCircuit) -> None:
    parameter_sets(circuit_list([circuit]), None)
    if not circuit.num_qubits:
        raise InputError("The circuit has no qubits.")


def _check_reading(reading: Reading, allowed: tuple[type, ...], wanted: str) -> None:
    if reading.final or reading.parents or not all(isinstance(s, allowed) for s in reading.steps):
        raise InputError(
            f"The circuit has no single {wanted}, as it measures, resets, saves, branches or has "
            "noise. Remove those instructions, for instance with remove_final_measurements."
        )


def circuit_to_mps(circuit: QuantumCircuit, **options: Any) -> MPS:
    """The state that `circuit` makes of |0…0⟩, with site k = qubit k.

    `options` are the backend's options for truncation, precision, memory, threads and progress.
    """
    _check_circuit(circuit)
    chosen = checked(DEFAULTS | options)
    if surplus := options.keys() - _STATE_OPTIONS:
        raise InputError(f"circuit_to_mps takes {sorted(_STATE_OPTIONS)}, not {sorted(surplus)}.")
    settings = replace(settings_of(chosen), qubit_order="final")
    guard = settings.new_guard()
    experiment = Experiment(circuit, settings, guard, range(circuit.num_qubits))
    _check_reading(experiment.readings({})[0], (Label, Load), "state")
    with settings.engine(guard) as engine, progress_bar(settings.progress, 1) as bar:
        runner = Runner(experiment, engine, bar.observe if bar else None)
        outcome = runner.run(Trial.whole(FinalCores, {}, 0, 1))
    warn_if_truncated(outcome.accuracy.fidelity, stacklevel=2)
    return MPS(outcome.data, fidelity_estimate=outcome.accuracy.fidelity)


def circuit_to_mpo(circuit: QuantumCircuit, *, max_memory_mb: float | None = None) -> MPO:
    """The exact operator of `circuit`, with site k = qubit k.

    Raises `MemoryLimitError` if the ranks outgrow `max_memory_mb`.
    """
    _check_circuit(circuit)
    guard = settings_of(checked(DEFAULTS | {"max_memory_mb": max_memory_mb})).new_guard()
    reading = read(circuit, guard, from_zero=False)
    _check_reading(reading, (Label,), "operator")
    qubits = range(circuit.num_qubits)
    program = build_program(reading, {}, guard, order="given", observed=qubits, as_operator=True)
    product = Product(circuit.num_qubits, guard)
    with blas_threads:
        product.multiply(program.tape)
        product.minimise()
        cores = product.cores()
        return unitary_mpo(echelon_form(cores), cores)
