"""Fit a state of limited bond to MPO · state without forming the product: for large bonds.

The window is cut in the middle, and each half has a thread. Both make three passes:

1. inwards with random bras, which sketches the half for the other one;
2. outwards, finding a basis for each bond from the sketches on its two sides;
3. inwards again, a variational sweep against those bases.

The bond between them is found in the same three steps. Only GEMM and QR are needed. The MPO is
unitary, so the squared norm that is left is the fidelity of the fit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...operators._split import Splitter
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES, Array
from ._chain import Chain
from .sketch import adapted_bras, extend, flat, normalise, plain_bras, project, random_matrix

# The Python around one site takes as long as this many complex products.
SITE_OVERHEAD = 3e5
# The nanoseconds of one product, on two threads.
PER_PRODUCT = 0.25
# While the loss is heavy, rounds go on until one leaves this share of it.
STALLED = 0.93
MOST_ROUNDS = 4
# A sketch distorts weights, so pass 2 drops only this share of the threshold, and only if the
# threshold is high enough for that to save work.
SKETCH_MARGIN = 1e-3
WORTH_TRIMMING = 1e-11
# A probe has this many bras, and one more for so many sites, each of which adds to its spread.
PROBE_BRAS = 6
SITES_PER_BRA = 8


@dataclass(frozen=True)
class Attempt:
    """How to fit.

    `sizes` limits the sketch on each cut of the window, ends included; the bond is also limited by
    `cap`. Passes 1 and 2 use the type `search`, and pass 3, which alone measures, the type `last`.
    With `careful`, the sketch is adapted to the state on every site.
    """

    sizes: Sequence[int]
    threshold: float
    cap: int
    search: type = np.complex128
    last: type = np.complex128
    careful: bool = False


class _Half:
    """Half a window, with its sites listed and its cores turned from the outer end inwards."""

    def __init__(
        self,
        cores: list[Array],
        operators: list[Array | None],
        attempt: Attempt,
        guard: Guard,
        salt: int,
    ) -> None:
        self.cores, self.operators, self.attempt = cores, operators, attempt
        self.guard, self.salt = guard, salt
        self.splitter = Splitter(Guard(guard.limit))
        self.environments: list[Array] = []
        self.fitted: list[Array] = []
        self.dropped: list[float] = []
        self.log_weight = 0.0

    def _site(self, index: int, dtype: type, outwards: bool = False) -> tuple[Array, Array | None]:
        self.guard.check()
        core, operator = self.cores[index], self.operators[index]
        if operator is not None:
            operator = (operator.transpose(3, 1, 2, 0) if outwards else operator).astype(dtype)
        return np.ascontiguousarray(core.T if outwards else core, dtype), operator

    def _start(self, dtype: type) -> Array:
        return np.eye(len(self.cores[0]), dtype=dtype)[:, None, :]

    def _bras(self, extended: Array, size: int, index: int) -> Array:
        if self.attempt.careful or size < TUNING.plain_sketch_from:
            TUNING.note("adapted sketch")
            return adapted_bras(extended, size, 4 * index + self.salt, self.splitter)
        TUNING.note("plain sketch")
        return plain_bras(extended, size, 4 * index + self.salt)

    def sketch(self, sizes: Sequence[int]) -> Array:
        """Pass 1. Returns the sketch of the whole half, whose last site is left whole."""
        dtype = self.attempt.search
        self.environments = [self._start(dtype)]
        for index, size in enumerate(sizes):
            extended = extend(self.environments[-1], *self._site(index, dtype))
            if size < len(extended):
                extended = project(self._bras(extended, size, index), extended)
            normalise(extended)
            self.environments.append(extended)
        return extend(self.environments[-1], *self._site(len(sizes), dtype))

    def improve(self, far: Array) -> Array:
        """Passes 2 and 3. Returns the half contracted with its new cores, last site whole."""
        self._sweep_outwards(far.astype(self.attempt.search, copy=False))
        return self._sweep_inwards(self.attempt.last)

    def _sweep_outwards(self, far: Array) -> None:
        """Replace each environment by the one that looks back from the middle."""
        threshold = self.attempt.threshold
        margin = SKETCH_MARGIN * threshold if threshold > WORTH_TRIMMING else 0
        for index in range(len(self.cores) - 1, 0, -1):
            extended = extend(far, *self._site(index, far.dtype.type, outwards=True))
            target = flat(self.environments[index]) @ flat(extended).T
            far = project(self.splitter.basis(target, margin)[0].conj(), extended)
            normalise(far)
            self.environments[index] = far

    def _sweep_inwards(self, dtype: type) -> Array:
        near = self._start(dtype)
        self.fitted, self.dropped, self.log_weight = [], [], 0.0
        for index in range(len(self.cores) - 1):
            extended = extend(near, *self._site(index, dtype))
            far = self.environments[index + 1]
            target = flat(far) @ flat(extended).astype(far.dtype, copy=False).T
            basis, dropped = self.splitter.basis(target, self.attempt.threshold, self.attempt.cap)
            near = project(basis.conj(), extended)
            self.log_weight += normalise(near)
            self.fitted.append(basis.T.reshape(-1, 2, len(basis)))
            self.dropped.append(dropped)
            self.environments[index + 1] = near.astype(far.dtype, copy=False)
        return extend(near, *self._site(len(self.cores) - 1, dtype))

    def probe(self) -> tuple[Array, Array]:
        """Sketch the exact product and the fitted cores with the same few bras, new to both."""
        dtype, size = self.attempt.last, PROBE_BRAS + len(self.cores) // SITES_PER_BRA
        exact = fitted = self._start(dtype)
        for index, core in enumerate(self.fitted):
            exact = extend(exact, *self._site(index, dtype))
            fitted = extend(fitted, core.astype(dtype, copy=False), None)
            if size < len(exact):
                bras = plain_bras(fitted, size, 4 * index + 2 + self.salt)
                exact, fitted = project(bras, exact), project(bras, fitted)
            exact *= math.exp(-normalise(fitted) / 2)
        return flat(exact), flat(fitted)


def workspace(bonds: Sequence[int], ranks: Sequence[int], sizes: Sequence[int]) -> float:
    """The bytes that a fit holds at its peak: cores old and new, environments, and temporaries."""
    environments = [
        size * rank * bond for size, rank, bond in zip(sizes, ranks, bonds, strict=True)
    ]
    cores = 2 * sum(bond**2 for bond in bonds) + 4 * sum(size**2 for size in sizes)
    return COMPLEX_BYTES * (
        cores + sum(environments) + 12 * max(environments) + 24 * max(sizes) ** 2
    )


def _products(bonds: Sequence[int], ranks: Sequence[int], sizes: Sequence[int]) -> Array:
    """The complex products of a fit, by cut."""
    old, rank, new = (np.array(values, float) for values in (bonds, ranks, sizes))
    return new * (rank * old * (3 * old + 5 * new) + 7 * new**2) + SITE_OVERHEAD


def _halfway(per_cut: Array) -> int:
    """How many sites the left half gets, for both halves to take equally long."""
    inner = np.cumsum(per_cut[1:-1])
    return int(np.abs(2 * inner - per_cut[1:-1] - inner[-1]).argmin()) + 1


class Fit:
    """The group `operators` times `chain`, whose centre must lie in the group's window.

    `chain` is not changed. `cores` are the window's new cores, orthonormal towards the one at index
    `centre`. `measured_loss` comes from the norm, and so is blind below the rounding error.
    `dropped` lists the weights that each inner cut was seen to drop from its sketch.
    """

    def __init__(
        self,
        chain: Chain,
        operators: Mapping[int, Array],
        ranks: Sequence[int],
        attempt: Attempt,
        engine: Engine,
    ) -> None:
        sites, sizes = range(min(operators), max(operators) + 1), attempt.sizes
        cores, listed = [chain.core(site) for site in sites], [operators.get(s) for s in sites]
        per_cut = _products([*map(len, cores), cores[-1].shape[2]], ranks, sizes)
        engine.guard.charge(PER_PRODUCT * per_cut[1:-1].sum())
        count = _halfway(per_cut)
        mirrored = [None if core is None else core.transpose(3, 1, 2, 0) for core in listed[count:]]
        left = _Half(cores[:count], listed[:count], attempt, engine.guard, 0)
        right = _Half([c.T for c in cores[count:]][::-1], mirrored[::-1], attempt, engine.guard, 1)
        self._left, self._right, self._attempt, self._engine = left, right, attempt, engine
        self.centre = count - 1

        engine.tune_blas(2 * max(sizes), tasks=2)
        self._ends = engine.together(
            [partial(left.sketch, sizes[1:count]), partial(right.sketch, sizes[-2:count:-1])]
        )
        self.dropped = self._round()
        if max(sizes) >= attempt.cap:
            self._polish()

    @property
    def cores(self) -> list[Array]:
        return [*self._left.fitted, *(core.T for core in self._right.fitted[::-1])]

    @property
    def measured_loss(self) -> float:
        return -math.expm1(self._log_weight)

    def _round(self) -> list[float]:
        """Passes 2 and 3 on both halves, then the split of their joined last sites."""
        left, right, attempt = self._left, self._right, self._attempt
        self._ends = self._engine.together(
            [partial(left.improve, self._ends[1]), partial(right.improve, self._ends[0])]
        )
        middle = flat(self._ends[0]) @ flat(self._ends[1]).T
        mixing = random_matrix(attempt.sizes[self.centre + 1], middle.shape[1], 0)
        basis, _ = left.splitter.basis(mixing @ middle.T)
        basis, dropped = left.splitter.basis(basis.conj() @ middle, attempt.threshold, attempt.cap)
        factor = middle @ basis.conj().T
        self._log_weight = left.log_weight + right.log_weight + normalise(factor)
        left.fitted.append(factor.reshape(-1, 2, len(basis)))
        right.fitted.append(basis.T.reshape(-1, 2, len(basis)))
        return [*left.dropped, dropped, *right.dropped[::-1]]

    def _polish(self) -> None:
        """Make more rounds while the loss is heavy and falls."""
        heavy, before = TUNING.heavy_loss * (len(self.dropped) + 1), -math.inf
        for _ in range(MOST_ROUNDS - 1):
            if not STALLED * before <= self._log_weight <= -heavy:
                break
            TUNING.note("polished fit")
            before = self._log_weight
            self._round()

    def probed_loss(self) -> float:
        """An estimate of a loss too small for the norm to show, from the difference itself."""
        TUNING.note("probed fit")
        left, right = self._engine.together([self._left.probe, self._right.probe])
        exact, fitted = (ours @ theirs.T for ours, theirs in zip(left, right, strict=True))
        difference = exact * math.exp(-self._log_weight / 2) - fitted
        return float(np.linalg.norm(difference) / np.linalg.norm(fitted)) ** 2
