"""Fit a state of limited bond to MPO · state without forming the product: for large bonds.

The window is cut in the middle, and each half has a thread. Both make three passes:

1. inwards with random cores, which sketches the half for the other one;
2. outwards, finding a basis for each bond from the sketches on its two sides;
3. inwards again, a variational sweep against those bases.

The bond between them is found in the same three steps. Only GEMM and QR are needed. The MPO is
unitary, so the squared norm that is left is the fidelity of the fit.
An environment has the legs (new bond, rank, old bond).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ._chain import Chain
from ._guard import Guard
from ._split import Splitter
from .engine import Engine
from .types import COMPLEX_BYTES, Array

# The Python around one site takes as long as this many complex products.
SITE_OVERHEAD = 3e5
# Below this loss per site, a second round gains too little. Above it, rounds go on until one
# leaves this share of the loss.
HEAVY_LOSS = 2e-3
STALLED = 0.93
MOST_ROUNDS = 4
# A sketch distorts weights, so pass 2 drops only this share of the threshold, and only if the norm
# would show a mistake.
SKETCH_MARGIN = 1e-3
MEASURABLE = 1e-11


@dataclass(frozen=True)
class Fit:
    """New cores for a window, orthonormal towards the one at index `centre`.

    `measured_loss` comes from the norm, and so is blind below the rounding error;
    `trimmed` adds up the weights that were dropped on purpose.
    """

    cores: list[Array]
    centre: int
    measured_loss: float
    trimmed: float


@lru_cache(maxsize=1)
def _noise() -> Array:
    """Fixed, so that the state does not depend on the seed for sampling. The length is a prime."""
    return np.random.default_rng(2205_09882).standard_normal(2 * 262_147).view(complex)


def _random_matrix(rows: int, cols: int, index: int) -> Array:
    pool, size = _noise(), rows * cols
    if size > len(pool) // 2:
        return np.random.default_rng(index).standard_normal((rows, 2 * cols)).view(complex)
    start = index * 7919 % (len(pool) - size)
    return pool[start : start + size].reshape(rows, cols)


def _extend(environment: Array, core: Array, operator: Array | None) -> Array:
    """Join a site to an environment: (new · out, rank, old), with the site's far bonds."""
    new, rank, old = environment.shape
    joined = environment.reshape(-1, old) @ core.reshape(old, -1)
    if operator is None:
        return joined.reshape(new, rank, 2, -1).transpose(0, 2, 1, 3).reshape(2 * new, rank, -1)
    # (out · rank', rank · in) @ (new, rank · in, old') -> (new, out · rank', old')
    matrix = operator.transpose(1, 3, 0, 2).reshape(-1, 2 * rank)
    return (matrix @ joined.reshape(new, 2 * rank, -1)).reshape(2 * new, operator.shape[3], -1)


def _flat(tensor: Array) -> Array:
    return tensor.reshape(len(tensor), -1)


def _project(bras: Array, extended: Array) -> Array:
    return (bras @ _flat(extended)).reshape(len(bras), *extended.shape[1:])


def _normalise(environment: Array) -> float:
    """Scale in place to norm 1, against overflow on long windows. Returns log of the old norm²."""
    weight = float(np.vdot(environment, environment).real)
    if not 0 < weight < math.inf:
        raise ZeroDivisionError("The sketch lost the state.")
    environment *= weight**-0.5
    return math.log(weight)


class _Half:
    """Half a window, with its sites listed and its cores turned from the outer end inwards."""

    def __init__(
        self, cores: list[Array], operators: list[Array | None], guard: Guard, salt: int
    ) -> None:
        self.cores, self.operators, self.guard, self.salt = cores, operators, guard, salt
        self.splitter = Splitter(Guard(guard.limit))
        self.environments: list[Array] = []
        self.bases: list[Array] = []
        self.log_weight = self.trimmed = 0.0

    def _site(self, index: int, dtype: type, outwards: bool = False) -> tuple[Array, Array | None]:
        self.guard.check()
        core, operator = self.cores[index], self.operators[index]
        if operator is not None:
            operator = (operator.transpose(3, 1, 2, 0) if outwards else operator).astype(dtype)
        return np.ascontiguousarray(core.T if outwards else core, dtype), operator

    def _start(self, dtype: type) -> Array:
        return np.eye(len(self.cores[0]), dtype=dtype)[:, None, :]

    def sketch(self, sizes: Sequence[int], dtype: type) -> Array:
        """Pass 1. Returns the sketch of the whole half, whose last site is left whole."""
        self.environments = [self._start(dtype)]
        for index, size in enumerate(sizes):
            extended = _extend(self.environments[-1], *self._site(index, dtype))
            if size < len(extended):
                bras = _random_matrix(size, len(extended), 2 * index + self.salt)
                extended = _project(bras.astype(dtype, copy=False), extended)
            _normalise(extended)
            self.environments.append(extended)
        return _extend(self.environments[-1], *self._site(len(sizes), dtype))

    def sweep_outwards(self, far: Array, threshold: float) -> None:
        """Pass 2. Replaces each environment by the one that looks back from the middle."""
        for index in range(len(self.cores) - 1, 0, -1):
            extended = _extend(far, *self._site(index, far.dtype.type, outwards=True))
            target = _flat(self.environments[index]) @ _flat(extended).T
            basis, _ = self.splitter.basis(target, SKETCH_MARGIN * threshold)
            far = _project(basis.conj().astype(far.dtype, copy=False), extended)
            _normalise(far)
            self.environments[index] = far

    def sweep_inwards(self, threshold: float, dtype: type) -> Array:
        """Pass 3. Finds `bases`, and returns the half contracted with them, last site whole."""
        near = self._start(dtype)
        self.bases, self.log_weight, self.trimmed = [], 0.0, 0.0
        for index in range(len(self.cores) - 1):
            extended = _extend(near, *self._site(index, dtype))
            far = self.environments[index + 1]
            target = _flat(far) @ _flat(extended).astype(far.dtype, copy=False).T
            basis, dropped = self.splitter.basis(target, threshold)
            near = _project(basis.conj().astype(dtype, copy=False), extended)
            self.log_weight += _normalise(near)
            self.trimmed += dropped
            self.bases.append(basis)
            self.environments[index + 1] = near.astype(far.dtype, copy=False)
        return _extend(near, *self._site(len(self.cores) - 1, dtype))

    def turned_cores(self) -> list[Array]:
        return [basis.T.reshape(-1, 2, len(basis)) for basis in self.bases]


def workspace(bonds: Sequence[int], ranks: Sequence[int], sizes: Sequence[int]) -> float:
    """The bytes that a fit holds at its peak: cores old and new, environments, and temporaries."""
    environments = [
        size * rank * bond for size, rank, bond in zip(sizes, ranks, bonds, strict=True)
    ]
    cores = 2 * sum(bond**2 for bond in bonds) + 4 * sum(size**2 for size in sizes)
    return COMPLEX_BYTES * (
        cores + sum(environments) + 12 * max(environments) + 24 * max(sizes) ** 2
    )


def _halfway(bonds: Sequence[int], ranks: Sequence[int], sizes: Sequence[int]) -> int:
    """How many sites the left half gets, for both halves to take equally long."""
    old, rank, new = (np.array(values, float) for values in (bonds, ranks, sizes))
    per_cut = new * (rank * old * (3 * old + 5 * new) + 7 * new**2) + SITE_OVERHEAD
    inner = np.cumsum(per_cut[1:-1])
    return int(np.abs(2 * inner - per_cut[1:-1] - inner[-1]).argmin()) + 1


def _meet(
    ends: Sequence[Array], size: int, threshold: float, splitter: Splitter
) -> tuple[Array, Array, float]:
    """Join the halves' last sites, and split them into (factor, basis, share dropped)."""
    middle = _flat(ends[0]) @ _flat(ends[1]).T
    basis, _ = splitter.basis(_random_matrix(size, middle.shape[1], 0) @ middle.T)
    basis, dropped = splitter.basis(basis.conj() @ middle, threshold)
    return middle @ basis.conj().T, basis, dropped


def fit(
    chain: Chain,
    operators: Mapping[int, Array],
    ranks: Sequence[int],
    sizes: Sequence[int],
    threshold: float,
    dtypes: tuple[type, type],
    engine: Engine,
    polish: bool = False,
) -> Fit:
    """Fit the group `operators` times `chain`, whose centre must lie in the group's window.

    `sizes` limits the bond of each cut of the window, ends included. The first of `dtypes` is for
    searching, and the second for the last pass, which alone measures. With `polish`, passes 2 and 3
    are repeated while the loss is heavy and falls. `chain` is not changed.
    """
    low, high = min(operators), max(operators)
    cores = [chain.core(site) for site in range(low, high + 1)]
    count = _halfway([*map(len, cores), cores[-1].shape[2]], ranks, sizes)
    listed = [operators.get(site) for site in range(low, high + 1)]
    mirrored = [None if core is None else core.transpose(3, 1, 2, 0) for core in listed[count:]]
    left = _Half(cores[:count], listed[:count], engine.guard, 0)
    right = _Half([core.T for core in cores[count:]][::-1], mirrored[::-1], engine.guard, 1)

    def improve(half: _Half, far: Array) -> Array:
        half.sweep_outwards(
            far.astype(dtypes[0], copy=False), threshold if threshold > MEASURABLE else 0
        )
        return half.sweep_inwards(threshold, dtypes[1])

    engine.tune_blas(2 * max(sizes), tasks=2)
    ends = engine.together(
        [
            partial(left.sketch, sizes[1:count], dtypes[0]),
            partial(right.sketch, sizes[-2:count:-1], dtypes[0]),
        ]
    )
    log_weight = -math.inf
    for _ in range(MOST_ROUNDS if polish else 1):
        ends = engine.together([partial(improve, left, ends[1]), partial(improve, right, ends[0])])
        factor, basis, dropped = _meet(ends, sizes[count], threshold, left.splitter)
        before, log_weight = log_weight, left.log_weight + right.log_weight + _normalise(factor)
        if -log_weight < HEAVY_LOSS * len(cores) or log_weight < STALLED * before:
            break
    cores = [
        *left.turned_cores(),
        factor.reshape(-1, 2, len(basis)),
        basis.T.reshape(-1, 2, len(basis)).T,
        *(core.T for core in right.turned_cores()[::-1]),
    ]
    return Fit(cores, count - 1, -math.expm1(log_weight), left.trimmed + right.trimmed + dropped)
