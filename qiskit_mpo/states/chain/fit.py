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
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...linalg._gemm import product
from ...linalg._split import Splitter
from ...operators._tape import Tape
from ...runtime._guard import Guard
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ...runtime.types import COMPLEX_BYTES, Array
from ._chain import Chain
from ._half import Half
from ._sketch import random_matrix

# The calls for one site take as long as this many complex products.
SITE_OVERHEAD = 5e4
# The nanoseconds of one product, on two threads of a typical CPU.
PER_PRODUCT = 0.15
# While the loss is heavy, rounds go on until one leaves this share of it.
STALLED = 0.93
MOST_ROUNDS = 4
# A real sketch misses a direction more often than a complex one, unless so many vectors are spare.
REAL_SLACK = 4


@dataclass(frozen=True)
class Attempt:
    """How to fit.

    `sizes` limits the sketch on each cut of the window, ends included; the bond is also limited by
    `cap`. Passes 1 and 2 only search for bases. Pass 3 alone makes the cores and measures.
    With `careful`, the sketch is adapted to the state on every site.
    """

    sizes: Sequence[int]
    threshold: float
    cap: int
    search_single: bool = False
    last_single: bool = False
    careful: bool = False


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


def _times_power(value: float, exponent: int) -> float:
    """value · 2^exponent, which a fit that works leaves far from the limits of a float."""
    if not (0 < value < math.inf and abs(math.log2(value) + exponent) < 400):
        raise ZeroDivisionError("The fit lost the state.")
    return math.ldexp(value, exponent)


class Fit:
    """Group `index` of `tape` times `chain`, whose centre must lie in the group's window.

    `chain` is not changed before `commit`. `measured_loss` comes from the norm, and so is blind
    below the rounding error. `dropped` lists the weights that each inner cut was seen to drop from
    its sketch, and `bonds` the new bonds there.
    """

    def __init__(
        self, chain: Chain, tape: Tape, index: int, attempt: Attempt, engine: Engine
    ) -> None:
        (low, high), sizes = tape.window(index), attempt.sizes
        per_cut = _products(chain.bonds()[low : high + 2], tape.ranks(index), sizes)
        count = _halfway(per_cut)
        self._left = Half(chain, tape, index, 1, sizes[:count], attempt)
        self._right = Half(chain, tape, index, -1, sizes[:count:-1], attempt)
        self._attempt, self._engine, self._middle_size = attempt, engine, sizes[count]
        is_tight = any(0 < size - attempt.cap < REAL_SLACK for size in sizes)
        self._is_real = not is_tight and self._left.is_real() and self._right.is_real()
        if self._is_real:
            TUNING.note("real fit")
            self._left.keep_real()
            self._right.keep_real()

        engine.guard.pay(PER_PRODUCT * per_cut[1:-1].sum() / (2 if self._is_real else 1))
        engine.tune_blas(2 * max(sizes), tasks=2)
        self._ends = engine.together([self._left.sketch, self._right.sketch])
        self.dropped = self._round()
        if max(sizes) >= attempt.cap:
            self._polish()

    @property
    def measured_loss(self) -> float:
        return -math.expm1(self._log_weight)

    def commit(self) -> None:
        self._left.commit(self._right)

    def _round(self) -> list[float]:
        """Passes 2 and 3 on both halves, then the split of their joined last sites."""
        left, right, attempt = self._left, self._right, self._attempt
        self._ends = self._engine.together(
            [partial(left.improve, self._ends[1]), partial(right.improve, self._ends[0])]
        )
        middle = product(self._ends[0], self._ends[1], True).astype(complex, copy=False)
        splitter = Splitter(Guard(self._engine.guard.whole))
        mixing = random_matrix(self._middle_size, middle.shape[1])
        mixing = mixing.real.astype(complex) if self._is_real else mixing
        basis, _ = splitter.basis(product(mixing, middle, True))
        basis, dropped = splitter.basis(
            product(basis.conj(), middle), attempt.threshold, attempt.cap
        )
        factor = product(basis.conj(), middle, True)
        norm = float(np.linalg.norm(factor))
        left.close(factor / norm)
        right.close(basis)
        self._log_weight = 2 * math.log(_times_power(norm, left.exponent + right.exponent))
        self.bonds = [*left.bonds()[1:], len(basis), *right.bonds()[:0:-1]]
        return [*left.dropped(), dropped, *right.dropped()[::-1]]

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
        exact, fitted = product(left[0], right[0], True), product(left[1], right[1], True)
        scale = _times_power(math.exp(-self._log_weight / 2), left[2] + right[2])
        return float(np.linalg.norm(scale * exact - fitted) / np.linalg.norm(fitted)) ** 2
