"""Circuits as tensors."""

from __future__ import annotations

from typing import Any, cast

from qiskit.circuit import QuantumCircuit

from .errors import InputError
from .operators._product import Product
from .operators._tape import Tape
from .operators.cores import echelon_form
from .provider.binds import circuit_list
from .provider.options import checked
from .provider.single import Single
from .provider.task import warn_if_truncated
from .reader.read import Reading
from .reader.steps import Label, Load
from .runtime.blas import blas_threads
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


def _all_qubits(circuit: QuantumCircuit) -> range:
    if not circuit_list([circuit])[0].num_qubits:
        raise InputError("The circuit has no qubits.")
    return range(circuit.num_qubits)


def _check_reading(reading: Reading, allowed: tuple[type, ...], wanted: str) -> None:
    if reading.final or reading.parents or not all(isinstance(s, allowed) for s in reading.steps):
        raise InputError(
            f"The circuit has no single {wanted}, as it measures, resets, saves, branches or has "
            "noise. Remove those instructions, for instance with remove_final_measurements."
        )


def circuit_to_mps(circuit: QuantumCircuit, **options: Any) -> MPS:
    """The state that a circuit makes of |0…0⟩.

    Args:
        circuit: A circuit without measurements, noise, saves or free parameters. It is not changed.
        **options: The options of `MPOSimulator` for truncation, precision, memory, threads and
            progress.

    Returns:
        The normalised state with its `fidelity_estimate`. Core k belongs to qubit k.

    Raises:
        InputError: If the circuit has no single state, or an option is wrong.
        MemoryLimitError: If the bonds outgrow `max_memory_mb`.
        FidelityError: If `target_fidelity` cannot be reached.

    Example:
        >>> max(circuit_to_mps(library.w_circuit(500)).ranks)
        2
    """
    if surplus := checked(options).keys() - _STATE_OPTIONS:
        raise InputError(f"circuit_to_mps takes {sorted(_STATE_OPTIONS)}, not {sorted(surplus)}.")
    single = Single(circuit, options, observed=_all_qubits(circuit), qubit_order="final")
    _check_reading(single.question.circuit.reading, (Label, Load), "state")
    outcome = single.run()
    warn_if_truncated(outcome.accuracy.fidelity, stacklevel=2)
    return MPS(outcome.data, fidelity_estimate=outcome.accuracy.fidelity)


def circuit_to_mpo(circuit: QuantumCircuit, *, max_memory_mb: float | None = None) -> MPO:
    """The exact operator of a circuit.

    Args:
        circuit: A circuit of gates alone, without free parameters. It is not changed.
        max_memory_mb: The limit on the cores, or None for half of the free memory.

    Returns:
        The operator. Core k belongs to qubit k.

    Raises:
        InputError: If the circuit has no single operator.
        MemoryLimitError: If the ranks outgrow the limit.

    Example:
        >>> circuit_to_mpo(library.full_adder_circuit()).ranks
        (1, 3, 4, 2, 1)
    """
    options = {"max_memory_mb": max_memory_mb, "qubit_order": "given"}
    single = Single(circuit, options, observed=_all_qubits(circuit), as_operator=True)
    _check_reading(single.question.circuit.reading, (Label,), "operator")
    product = Product(circuit.num_qubits, single.guard)
    with blas_threads:
        product.multiply(cast(Tape, single.program().gates))
        product.minimise()
        cores = product.cores()
        return unitary_mpo(echelon_form(cores), cores)
