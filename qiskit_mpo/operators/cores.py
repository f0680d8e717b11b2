"""Lists of cores as plain arrays: to and from dense tensors, sums, and canonical form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import qr

from ..linalg._split import Splitter
from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, NO_CAP, Array
from ._product import DEPENDENCE, Product
from ._tape import Tape

# A Gram matrix shows reliably that every Schmidt weight is above this.
CLEAR_WEIGHT = 1e-13
# The echelon form may magnify rounding by this much.
ECHELON_CONDITION = 100


def split_exactly(matrix: Array, threshold: float, guard: Guard) -> tuple[Array, Array, float]:
    """As `Splitter.split` without a cap, but fast for a matrix of any height."""
    rows, cols = matrix.shape
    if rows >= cols and threshold < CLEAR_WEIGHT:
        gram = matrix.conj().T @ matrix
        gram.flat[:: cols + 1] -= CLEAR_WEIGHT * np.trace(gram)
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(gram)
            return matrix, np.eye(cols), 0.0
    if rows <= 2 * cols:
        return Splitter(guard).split(matrix, threshold, NO_CAP)
    triangle = np.asarray(np.linalg.qr(matrix, "r"))
    _, basis, dropped = Splitter(guard).split(triangle, threshold, NO_CAP)
    return matrix @ basis.conj().T, basis, dropped


def split_tensor(tensor: Array, guard: Guard) -> list[Array]:
    """Cores (left, leg, right) for the legs of `tensor`, exact but for rounding."""
    if not tensor.any():
        return [np.zeros((1, size, 1), complex) for size in tensor.shape]
    guard.require(3 * COMPLEX_BYTES * tensor.size)
    guard.pay(tensor.size**1.5)  # In nanoseconds, at full rank.
    cores, bond = [], 1
    largest = np.abs(tensor).max()
    rest = tensor / largest
    for size in tensor.shape[:0:-1]:
        rest, basis, _ = split_exactly(rest.reshape(-1, size * bond), 0.0, guard)
        cores.append(basis.reshape(-1, size, bond))
        bond = len(basis)
    return [largest * rest.reshape(1, -1, bond).astype(complex), *cores[::-1]]


def split_vector(vector: Array, sites: Sequence[int], guard: Guard) -> list[Array]:
    """State cores by ascending site, where bit k of the vector's index belongs to `sites[k]`."""
    count = len(sites)
    return split_tensor(vector.reshape((2,) * count).T.transpose(np.argsort(sites)), guard)


def split_matrix(matrix: Array, sites: Sequence[int], guard: Guard) -> list[Array]:
    """Operator cores by ascending site, where bit k of the indices belongs to `sites[k]`."""
    count = len(sites)
    guard.pay(10 * matrix.size)
    axes = [axis for k in np.argsort(sites) for axis in (count - 1 - k, 2 * count - 1 - k)]
    tensor = matrix.reshape((2,) * 2 * count).transpose(axes).reshape((4,) * count)
    return [core.reshape(len(core), 2, 2, -1) for core in split_tensor(tensor, guard)]


def add_cores(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    """The cores of a sum. Their ranks add."""
    cores = []
    for a, b in zip(first, second, strict=True):
        core = np.zeros((len(a) + len(b), *a.shape[1:-1], a.shape[-1] + b.shape[-1]), complex)
        core[: len(a), ..., : a.shape[-1]] = a
        core[len(a) :, ..., a.shape[-1] :] = b
        cores.append(core)
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=-1, keepdims=True)
    return cores


def reachable(limits: Sequence[int]) -> list[int]:
    """Lower the bonds of a window, but for its ends, until none is over twice a neighbour."""
    sizes = list(limits)
    for cut in range(1, len(sizes) - 1):
        sizes[cut] = min(sizes[cut], 2 * sizes[cut - 1])
    for cut in range(len(sizes) - 2, 0, -1):
        sizes[cut] = min(sizes[cut], 2 * sizes[cut + 1])
    return sizes


def diagonal_cores(cores: Sequence[Array]) -> list[Array]:
    """The cores of the diagonal operator whose entries are a state's amplitudes."""
    return [np.einsum("lsr,st->lstr", core, np.eye(2)) for core in cores]


def multiply_cores(operators: Sequence[Array], cores: Sequence[Array], guard: Guard) -> list[Array]:
    """The cores of operator · state or operator · operator. Their ranks multiply."""
    guard.bond = max(len(a) * len(b) for a, b in zip(operators, cores, strict=True))
    guard.require(
        COMPLEX_BYTES * sum(a.size * b.size for a, b in zip(operators, cores, strict=True))
    )
    return [
        np.einsum("asub,cu...d->acs...bd", a, b).reshape(len(a) * len(b), *b.shape[1:-1], -1)
        for a, b in zip(operators, cores, strict=True)
    ]


def minimal_operator(
    cores: Sequence[Array], guard: Guard, tolerance: float = DEPENDENCE, rescale: bool = True
) -> list[Array]:
    """The same operator without linearly dependent bond vectors, which must be of like size."""
    tape, product = Tape(len(cores)), Product(len(cores), guard, tolerance, rescale)
    tape.append(range(len(cores)), cores)
    product.multiply(tape)
    product.minimise()
    return product.cores()


def echelon_form(cores: Sequence[Array]) -> list[Array]:
    """The same minimal operator in the bond bases that make the most entries 0 or 1.

    This turns a CX into [C₀ C₁] ⊗ [I; X], whatever basis its bond came in. Cores come back as they
    are if that form is ill-conditioned, as it is exponentially for a projector onto |+…+⟩.
    """
    result, carry = [], np.ones((1, 1))
    for given in cores[:-1]:
        core = np.tensordot(carry, given, 1)
        matrix = core.reshape(-1, core.shape[3])
        # Of equally good rows the first is taken, whatever rounding says.
        biased = matrix.T * np.linspace(1 + 1e-6, 1, len(matrix))
        carry = matrix[np.sort(qr(biased, mode="r", pivoting=True)[1][: core.shape[3]])]
        singular = np.linalg.svd(carry, compute_uv=False)
        if len(carry) < core.shape[3] or not singular[0] < ECHELON_CONDITION * singular[-1]:
            return list(cores)
        core = np.linalg.solve(carry.T, matrix.T).T.reshape(core.shape)
        blocks = core.transpose(0, 3, 1, 2)
        weights = (np.abs(blocks) ** 2).sum(axis=(2, 3))
        size = np.linalg.norm(blocks[np.unravel_index(weights.argmax(), weights.shape)], 2)
        largest = np.abs(carry).max()
        if not 1e-30 < size * largest < 1e30:
            size = 1 / largest
        result.append(core / size)
        carry = carry * size
    return [*result, np.tensordot(carry, cores[-1], 1)]


def adjoint_cores(cores: Sequence[Array]) -> list[Array]:
    return [core.transpose(0, 2, 1, 3).conj() for core in cores]


def orthonormalise(cores: Sequence[Array]) -> tuple[list[Array], float]:
    """Left-orthonormal cores of the normalised state, and log of its norm; −inf if that is 0."""
    result, carry, log_norm = [], np.ones((1, 1)), 0.0
    for core in cores:
        basis, carry = np.linalg.qr(
            (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        )
        result.append(basis.reshape(-1, 2, len(carry)))
        largest = np.abs(carry).max()
        if largest == 0:
            return list(cores), -math.inf
        carry, log_norm = carry / largest, log_norm + math.log(largest)
    result[-1] = result[-1] * carry[0, 0]
    return result, log_norm
