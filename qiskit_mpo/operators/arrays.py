"""The entries of a chain of cores. Wherever sites are listed, the first is the lowest bit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, Array

FEWER = "Ask for fewer qubits, or for amplitudes, expectation values or samples."
# Amplitudes are found in blocks of so many boundary entries, which stay in the cache.
BLOCK_ENTRIES = 2**14


def _contract(cores: Sequence[Array]) -> Array:
    """The flat tensor of a chain's physical legs, with the first site varying slowest."""

    def join(part: Sequence[Array]) -> Array:
        if len(part) == 1:
            return part[0].reshape(len(part[0]), -1, part[0].shape[-1])
        left, right = join(part[: len(part) // 2]), join(part[len(part) // 2 :])
        return np.tensordot(left, right, 1).reshape(len(left), -1, right.shape[-1])

    return join(cores).ravel()


def to_listed_order(tensor: Array, sites: Sequence[int], copies: int = 1) -> Array:
    """Turn a tensor with `copies` adjacent bits per ascending site into little-endian indices."""
    count = len(sites)
    places = [*map(sorted(sites).index, sites)][::-1]
    axes = [copies * place + copy for copy in range(copies) for place in places]
    return tensor.reshape((2,) * copies * count).transpose(axes).reshape((2**count,) * copies)


def vector(cores: Sequence[Array], sites: Sequence[int], guard: Guard) -> Array:
    """The amplitudes of all basis states. `sites` lists every site."""
    guard.require_output(2 * COMPLEX_BYTES << len(sites), "The state vector", FEWER)
    return to_listed_order(_contract(cores), sites)


def matrix(cores: Sequence[Array], guard: Guard) -> Array:
    """The dense matrix of operator cores, the first of which is the lowest bit."""
    remedy = "Work with the cores, or compare operators with `equiv`."
    guard.require_output(2 * COMPLEX_BYTES << 2 * len(cores), "The matrix", remedy)
    return to_listed_order(_contract(cores), range(len(cores)), copies=2)


def amplitudes(
    cores: Sequence[Array], sites: Sequence[int], indices: Sequence[int], guard: Guard
) -> Array:
    """The amplitudes of the basis states `indices`. `sites` lists every site."""
    bond = max(core.shape[2] for core in cores)
    size = COMPLEX_BYTES * (len(indices) + 4 * min(BLOCK_ENTRIES, bond * len(indices)))
    guard.require_output(size, "The list of amplitudes", "Ask for fewer.")
    found, step = np.empty(len(indices), complex), max(BLOCK_ENTRIES // bond, 1)
    for start in range(0, len(indices), step):
        found[start : start + step] = _some_amplitudes(
            cores, sites, indices[start : start + step], guard
        )
    return found


def _some_amplitudes(
    cores: Sequence[Array], sites: Sequence[int], indices: Sequence[int], guard: Guard
) -> Array:
    rows, exponents = np.ones((len(indices), 1), complex), np.zeros(len(indices), int)
    for core, place in zip(cores, np.argsort(sites).tolist(), strict=True):
        guard.pay(len(indices) * (60 + core.size / 4))
        bits = np.array([index >> place & 1 for index in indices], bool)
        rows = np.where(bits[:, None], rows @ core[:, 1], rows @ core[:, 0])
        shifts = np.frexp(np.abs(rows).max(axis=1, initial=0))[1].clip(-1000, 1000)
        rows, exponents = rows * np.ldexp(1.0, -shifts)[:, None], exponents + shifts
    return np.ldexp(rows[:, 0].real, exponents) + 1j * np.ldexp(rows[:, 0].imag, exponents)
