"""Environments of MPO · state, and the random sketches that keep them small.

An environment has the legs (new bond, rank, old bond).
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ...operators._split import Splitter
from ...runtime.types import Array

# This many rows of an environment tell which state its last site is mostly in.
TELLING_ROWS = 4


@lru_cache(maxsize=1)
def _noise() -> Array:
    """Fixed, so that the state does not depend on the seed for sampling. The length is a prime."""
    return np.random.default_rng(2205_09882).standard_normal(2 * 262_147).view(complex)


def random_matrix(rows: int, cols: int, index: int) -> Array:
    """The `index`-th Gaussian matrix of this shape, not to be changed. Entries have variance 2."""
    pool, size = _noise(), rows * cols
    if size > len(pool) // 2:
        return np.random.default_rng(index).standard_normal((rows, 2 * cols)).view(complex)
    start = index * 7919 % (len(pool) - size)
    return pool[start : start + size].reshape(rows, cols)


def extend(environment: Array, core: Array, operator: Array | None) -> Array:
    """Join a site to an environment: (new · out, rank, old), with the site's far bonds."""
    new, rank, old = environment.shape
    joined = environment.reshape(-1, old) @ core.reshape(old, -1)
    if operator is None:
        return joined.reshape(new, rank, 2, -1).transpose(0, 2, 1, 3).reshape(2 * new, rank, -1)
    # (out · rank', rank · in) @ (new, rank · in, old') -> (new, out · rank', old')
    matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * rank)
    return (matrix @ joined.reshape(new, 2 * rank, -1)).reshape(2 * new, operator.shape[3], -1)


def flat(tensor: Array) -> Array:
    return tensor.reshape(len(tensor), -1)


def project(bras: Array, extended: Array) -> Array:
    bras = bras.astype(extended.dtype, copy=False)
    return (bras @ flat(extended)).reshape(len(bras), *extended.shape[1:])


def normalise(environment: Array) -> float:
    """Scale in place to norm 1, against overflow on long windows. Returns log of the old norm²."""
    weight = float(np.vdot(environment, environment).real)
    if not 0 < weight < math.inf:
        raise ZeroDivisionError("The sketch lost the state.")
    environment *= weight**-0.5
    return math.log(weight)


# A product of Gaussian matrices loses rank, a little more on every site that adds nothing new.
# So both kinds of bras are random only on what a subspace misses, and carry that subspace over
# as it is. The mean of bras† · bras is the identity whichever subspace that is.


def plain_bras(extended: Array, size: int, index: int) -> Array:
    """`size` bras for `extended`, which distort nothing on a site that is in a state of its own."""
    new = len(extended) // 2
    halves = extended.reshape(new, 2, -1)[:TELLING_ROWS]
    density = (halves @ halves.conj().transpose(0, 2, 1)).sum(axis=0, dtype=complex)
    _, states = np.linalg.eigh(density)
    bras = random_matrix(size, 2 * new, index).reshape(size, new, 2) * (2 * size) ** -0.5
    bras[:, :size, 1] = np.eye(size, min(size, new))
    return (bras.reshape(-1, 2) @ states.conj().T).reshape(size, -1)


def adapted_bras(extended: Array, size: int, index: int, splitter: Splitter) -> Array:
    """`size` bras that distort nothing if `extended` has no higher rank. This costs a QR."""
    matrix = flat(extended)
    mixing = random_matrix(size, matrix.shape[1], index + 1000).astype(matrix.dtype, copy=False)
    kets, _ = splitter.basis(mixing @ matrix.T)
    bras = random_matrix(size, len(matrix), index) * (2 * size) ** -0.5
    return bras + (np.eye(size, len(kets)) - bras @ kets.T) @ kets.conj()
