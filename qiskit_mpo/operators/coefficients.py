"""Density matrices as their real Pauli coefficients, with the digits I, X, Z, Y.

Both forms have one more axis at the end, for whatever other sites hold.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..runtime.types import Array

# (Pauli, row · column)
_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, -1j, 1j, 0]])


def _on_each_digit(matrix: Array, array: Array, count: int) -> Array:
    for digit in range(count):
        array = matrix @ array.reshape(4**digit, 4, -1)
    return array


def to_matrix(coefficients: Array) -> Array:
    """(4^k, rest) -> (2^k, 2^k, rest)."""
    count = len(coefficients).bit_length() // 2
    tensor = _on_each_digit(_PAULIS.T / 2, coefficients, count).reshape(*[2] * 2 * count, -1)
    axes = [*range(0, 2 * count, 2), *range(1, 2 * count, 2), 2 * count]
    return tensor.transpose(axes).reshape(2**count, 2**count, -1)


def to_coefficients(matrix: Array) -> Array:
    """(2^k, 2^k, rest) -> (4^k, rest)."""
    count = len(matrix).bit_length() - 1
    axes = [*(axis for k in range(count) for axis in (k, count + k)), 2 * count]
    tensor = matrix.reshape(*[2] * 2 * count, -1).transpose(axes)
    return _on_each_digit(_PAULIS.conj(), tensor, count).reshape(4**count, -1).real


def to_probabilities(coefficients: Array) -> Array:
    """The diagonal, from the 2^k coefficients of I and Z."""
    for bit in range(len(coefficients).bit_length() - 1):
        coefficients = np.array([[0.5, 0.5], [0.5, -0.5]]) @ coefficients.reshape(2**bit, 2, -1)
    return coefficients.ravel().clip(min=0)


def conjugated(act: Callable[[Array], Array], matrix: Array) -> Array:
    """MρM† for each Hermitian ρ in `matrix`, where `act` multiplies (2^k, any) by M."""
    half = act(matrix.reshape(len(matrix), -1)).reshape(matrix.shape)
    return act(half.transpose(1, 0, 2).conj().reshape(len(matrix), -1)).reshape(matrix.shape)


def on_positions(matrix: Array, positions: tuple[int, ...], array: Array) -> Array:
    """Multiply by a matrix on some bits of the first index of `array`."""
    bits = len(array).bit_length() - 1
    axes, front = [bits - 1 - position for position in positions[::-1]], range(len(positions))
    moved = np.moveaxis(array.reshape(*[2] * bits, -1), axes, front)
    product = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
    return np.moveaxis(product, front, axes).reshape(array.shape)
