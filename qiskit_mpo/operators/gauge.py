"""Bond bases in which an operator's size shows, however wide it is.

A bond vector stands for an operator on the sites to its left. Its size should be that operator's
spectral norm: in the Frobenius norm, a projector onto one state of 100 qubits is nothing beside the
identity. So a sweep carries a few *probes* along, orthonormal input states that it extends on each
site to suit every bond vector, and measures the vectors by what they make of the probes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linalg._split import Splitter
from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, NO_CAP, Array

# As many probes as bond vectors follow any operator of rank 1, but their cost grows with the cube
# of probes times vectors. Above this product there are fewer.
PROBES_TIMES_RANK = 144
# More probes are kept until each bond vector retains this share. The identity retains half.
LEAST_RETAINED = 0.1
# A vector that acts on few inputs is lost unless the probes follow it exactly, whereas any probe
# suits a unitary one. The first kind gets up to this much more say, as an amplitude.
MOST_PRIORITY = 1e3
# The outputs of the probes only measure, and need no more digits than this weight leaves them.
OUTPUT_THRESHOLD = 1e-14
# The exponent of a bond vector that is zero.
_ABSENT = -(2**40)


def shifted(array: Array, exponents: Array | int) -> Array:
    """array · 2^exponents, exactly."""
    clipped = np.clip(exponents, -4000, 4000)
    return np.ldexp(array.real, clipped) + 1j * np.ldexp(array.imag, clipped)


def _exponents(sizes: Array) -> Array:
    return np.where(sizes > 0, np.frexp(sizes)[1].astype(np.int64), _ABSENT)


@dataclass(frozen=True)
class Gauged:
    """Cores whose bond vectors are orthonormal on the probes, and what is left at the last bond.

    The given last vector k is `cores · carry[:, k] · 2^exponents[k]`. `sizes` holds the exponents
    of the given vectors' norms on every cut. `independence` is the least singular value that those
    vectors have on any cut, once each is scaled to a norm near 1.
    """

    cores: list[Array]
    carry: Array
    exponents: Array
    outputs: Array
    sizes: list[Array]
    independence: float

    def closed(self) -> list[Array]:
        """The cores of the operator over 2^exponents[0], if its last bond is 1."""
        return [*self.cores[:-1], self.cores[-1] @ self.carry]

    def norm(self, vector: Array) -> float:
        """A lower bound on the spectral norm of `cores · vector`."""
        return float(np.linalg.norm(self.outputs @ vector, 2))


class _Probes:
    """`outputs` holds what each bond vector makes of each probe: (output, probe, bond)."""

    def __init__(self, guard: Guard) -> None:
        self.outputs = np.ones((1, 1, 1), complex)
        # The root of the bond vectors' Frobenius Gram matrix, within MOST_PRIORITY.
        self._spread = np.ones((1, 1), complex)
        self._guard, self._splitter = guard, Splitter(guard)

    def extend(self, core: Array) -> Array:
        """Pass a left-orthonormal core. Returns the root of its vectors' Gram matrix."""
        rank = core.shape[3]
        self._guard.require(16 * COMPLEX_BYTES * self.outputs[..., 0].size * rank)
        # (output, probe, out, in, bond) -> (output · out, probe · in, bond)
        joined = (self.outputs @ core.reshape(len(core), -1)).reshape(
            *self.outputs.shape[:2], 2, 2, rank
        )
        joined = joined.transpose(0, 2, 1, 3, 4).reshape(2 * len(joined), -1, rank)
        spread = (self._spread @ core.reshape(len(core), -1)).reshape(-1, rank)
        _, values, rotation = np.linalg.svd(spread, full_matrices=False)
        values = np.minimum(values / values[-1], MOST_PRIORITY)
        kept, gram = self._choose(joined @ rotation.conj().T, 1 / values)
        root = np.linalg.cholesky(gram).conj().T
        inverse = np.linalg.inv(root)
        self._spread = values[:, None] * inverse
        matrix = (kept @ inverse).reshape(len(kept), -1)
        outputs, _, _ = self._splitter.split(matrix.T, OUTPUT_THRESHOLD, NO_CAP)
        self.outputs = outputs.T.reshape(-1, *kept.shape[1:])
        return root @ rotation

    def _choose(self, joined: Array, priority: Array) -> tuple[Array, Array]:
        """The outputs of the best probes among the doubled ones, and their Gram matrix."""
        _, offered, rank = joined.shape
        weighted = (joined * priority).transpose(1, 0, 2).reshape(offered, -1)
        _, inputs = np.linalg.eigh(weighted.conj() @ weighted.T)
        outputs = inputs.T @ joined
        grams = outputs.transpose(1, 2, 0).conj() @ outputs.transpose(1, 0, 2)
        count = max(min(rank, PROBES_TIMES_RANK // rank), math.isqrt(rank) + 1)
        chosen: list[int] = []
        gram, floor = np.zeros((rank, rank), complex), np.eye(rank) * LEAST_RETAINED / offered
        while len(chosen) < offered and (
            len(chosen) < count or np.linalg.eigvalsh(gram)[0] < LEAST_RETAINED
        ):
            # The vectors that have retained least so far have most say.
            wish = np.linalg.inv(gram + floor) * np.outer(priority, priority)
            gains = (grams.reshape(offered, -1) @ wish.conj().ravel()).real
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            gram += grams[chosen[-1]]
        return outputs[:, chosen], gram


def gauged(cores: Sequence[Array], guard: Guard, *, probing: bool = True) -> Gauged | None:
    """Sweep over operator cores of any scale, whose last bond may be open. None if they are zero.

    Without `probing` the measure is the Frobenius norm, scaled so that a unitary has norm 1.
    """
    splitter, probes = Splitter(guard), _Probes(guard)
    carry, exponents = np.ones((1, 1), complex), np.zeros(1, np.int64)
    result, sizes, independence = [], [], 1.0
    for given in cores:
        guard.check()
        # Each new vector is scaled by its largest term, so it is small only if terms cancel.
        terms = _exponents(np.abs(given).max(axis=(1, 2))) + exponents[:, None]
        largest = np.maximum(terms.max(axis=0), _ABSENT)
        shifts = np.where(terms > _ABSENT // 2, exponents[:, None] - largest, _ABSENT)
        scaled = shifted(given, shifts[:, None, None, :]).reshape(len(given), -1)
        vectors = (carry @ scaled).reshape(-1, given.shape[3]).T
        if not vectors.any():
            return None
        factor, basis, _ = splitter.split(vectors, 0.0, NO_CAP)
        core = basis.T.reshape(-1, 2, 2, len(basis))
        root = probes.extend(core) if probing else np.eye(len(basis)) * 0.5**0.5
        result.append(core @ np.linalg.inv(root))
        carry = root @ factor.T
        lengths = np.linalg.norm(carry, axis=0)
        change = _exponents(lengths)
        carry, exponents = shifted(carry, -change), np.maximum(largest + change, _ABSENT)
        weakest = np.linalg.svd(carry, compute_uv=False)[-1] if len(carry) == len(vectors) else 0
        independence = min(independence, weakest, 4 * lengths.min())
        sizes.append(exponents)
    outputs = probes.outputs if probing else np.eye(len(carry))[:, None, :]
    return Gauged(result, carry, exponents, outputs, sizes, independence)
