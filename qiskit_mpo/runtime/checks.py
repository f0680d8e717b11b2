"""Checks on what users pass to the public classes and functions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from .types import Array


def is_integer(value: Any, least: float = -math.inf, most: float = math.inf) -> bool:
    if type(value) is int:  # The abstract classes are slow to ask.
        return least <= value <= most
    return (
        isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
    )


def is_real(value: Any) -> bool:
    return (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and (abs(int(value)) < 2**1023 if isinstance(value, Integral) else math.isfinite(value))
    )


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if not is_integer(value, least, most):
        wanted = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be an integer {wanted}, not {value!r}.")
    return int(value)


def qubit_list(qubits: Iterable[int] | None, width: int) -> list[int]:
    """The listed qubits, or all of them for None."""
    if qubits is None:
        return list(range(width))
    if not isinstance(qubits, Iterable):
        raise InputError(f"qubits must be a list of indices, not {qubits!r}.")
    listed = [integer(qubit, "A qubit", 0, width - 1) for qubit in qubits]
    if len(set(listed)) < len(listed):
        raise InputError(f"The qubits {listed} must all be different.")
    return listed


def bit_string(bits: Any, name: str, width: int | None = None) -> int:
    """The number that a string of 0 and 1 spells."""
    if not isinstance(bits, str) or not bits or bits.strip("01") or width not in (None, len(bits)):
        raise InputError(f"{name} must be a string of {width or 'some'} 0s and 1s, not {bits!r}.")
    return int(bits, 2)


def finite_array(values: Any, name: str) -> Array:
    """A complex copy of `values`."""
    try:
        array = np.array(values, complex, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must not hold NaN or infinity.")
    return array


def dense_qubits(array: Array, axes: int, name: str) -> int:
    """The number of qubits of a dense vector or square matrix."""
    count = len(array).bit_length() - 1 if array.ndim else 0
    if count < 1 or array.shape != (2**count,) * axes:
        wanted = ", ".join(["2^n"] * axes)
        raise InputError(f"{name} has the shape {array.shape}. It must be ({wanted}) with n ≥ 1.")
    return count


def frozen_cores(cores: Iterable[Any], legs: Sequence[int]) -> tuple[Array, ...]:
    """Read-only copies of cores shaped (left, *legs, right) whose bonds match."""
    if not isinstance(cores, Iterable):
        raise InputError(f"The cores must be a list of arrays, not {type(cores).__name__}.")
    arrays = tuple(finite_array(core, "A core") for core in cores)
    bond = 1
    for site, array in enumerate(arrays):
        if array.shape[:-1] != (bond, *legs) or not array.size:
            raise InputError(
                f"Core {site} has the shape {array.shape}. It must be "
                f"({', '.join(map(str, [bond, *legs]))}, right), with right at least 1."
            )
        bond = array.shape[-1]
        array.flags.writeable = False
    if not arrays or bond != 1:
        raise InputError("There must be at least one core, and the last must end in a bond of 1.")
    return arrays
