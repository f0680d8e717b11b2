"""Products, sums and comparisons of operators, right at any width."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..runtime._guard import Guard
from ..runtime.types import COMPLEX_BYTES, Array
from ._product import DEPENDENCE
from .cores import add_cores, adjoint_cores, minimal_operator, multiply_cores
from .gauge import Gauged, gauged, shifted

# Two operators are the same if they differ by this share of their spectral norm.
TOLERANCE = 5e-7
# What rounding leaves of the largest term of an operator.
ROUNDING = 1e-15
# Bond vectors that are this far from dependent are a good basis, and cannot hide much cancellation.
CLEARLY_INDEPENDENT = 0.05
INDEPENDENT = 1e-5
# On this few qubits the Frobenius norm is close enough to the spectral one, and from this rank on
# it is much cheaper.
FROBENIUS_QUBITS = 16
FROBENIUS_RANK = 17
# Rounding adds up along the chain, and reaches `DEPENDENCE` over about this many sites.
SITES_PER_DEPENDENCE = 32
# A scale within this many powers of 2 is left to one core.
MODEST_EXPONENT = 60
# Each core that moves puts the bond vectors that it passes out of balance by a small factor.
MOVES_PER_RESCALING = 8


@dataclass(frozen=True)
class Balanced:
    """The operator `cores · 2^exponent`, where `cores` has a spectral norm near 1.

    No bond vector is much larger than 1, on either side of its cut, so that an error in one core is
    an error of about that size in the operator. `doubt` is the error that rounding may have left.
    """

    cores: Sequence[Array]
    exponent: int = 0
    doubt: float = 0.0

    def plain(self) -> list[Array]:
        """Cores that hold the scale too."""
        return _spread(self.cores, self.exponent)

    def adjoint(self) -> Balanced:
        cores = adjoint_cores(self.cores)
        return Balanced(cores, self.exponent, self.doubt)

    def trusted(self) -> Balanced:
        """The same, unless rounding has left too little of it to compute with."""
        if self.doubt > TOLERANCE:
            raise InputError(
                "The cores of an MPO cancel each other so nearly that rounding leaves fewer than "
                "six digits of it. Build it from a circuit, or as a sum of the terms that it has."
            )
        return self


def _zero(sites: int) -> Balanced:
    # Smaller than any operator that cores can hold.
    return Balanced([np.zeros((1, 2, 2, 1), complex)] * sites, -(2**31))


def _spread(cores: Sequence[Array], exponent: int) -> list[Array]:
    if abs(exponent) <= MODEST_EXPONENT:
        return [*cores[:-1], cores[-1] * 2.0**exponent]
    return _spread_evenly(cores, exponent)


def _spread_evenly(cores: Sequence[Array], exponent: int) -> list[Array]:
    shares = np.diff(np.arange(len(cores) + 1) * exponent // len(cores))
    return [shifted(core, k) if k else core for core, k in zip(cores, shares, strict=True)]


def _mirrored(cores: Sequence[Array]) -> list[Array]:
    return [core.transpose(3, 1, 2, 0) for core in cores[::-1]]


def _rescaled(cores: Sequence[Array], found: Gauged) -> Balanced:
    """Scale each bond vector by a power of 2, which rounds nothing and keeps the zeros."""
    ends = pairwise([np.zeros(1, int), *found.sizes])
    shifts = (before[:, None, None, None] - after for before, after in ends)
    return Balanced(list(map(shifted, cores, shifts)), int(found.exponents[0]))


def balance(cores: Sequence[Array], guard: Guard) -> Balanced:
    """The operator of any cores, whatever the scale and the basis of their bonds."""
    probing = len(cores) > FROBENIUS_QUBITS or max(map(len, cores)) < FROBENIUS_RANK
    sweep = partial(gauged, guard=guard, probing=probing)
    left = sweep(cores)
    if left and left.independence >= CLEARLY_INDEPENDENT:
        return _rescaled(cores, left)
    if left and left.independence >= INDEPENDENT:
        return Balanced(left.closed(), int(left.exponents[0]))
    if not (left and (right := sweep(_mirrored(cores)))):
        is_plain = max(map(len, cores)) == 1 or not all(core.any() for core in cores)
        return replace(_zero(len(cores)), doubt=0 if is_plain else math.inf)
    exponent = int(left.exponents[0])
    cuts = zip(left.sizes[:-1], right.sizes[-2::-1], strict=True)
    largest = max(int((ours + theirs).max()) for ours, theirs in cuts)
    doubt = ROUNDING * 2.0 ** min(largest - exponent, 1000)
    # Among nearly dependent vectors, rounding passes for new ones. Their true size shows it.
    tolerance = _dependence(len(cores))
    thinner = sweep(_mirrored(minimal_operator(left.closed(), guard, tolerance, False)))
    assert thinner is not None
    thinnest = _mirrored(minimal_operator(thinner.closed(), guard, tolerance, False))
    return Balanced(thinnest, exponent + int(thinner.exponents[0]), doubt)


def _dependence(sites: int) -> float:
    return DEPENDENCE * max(sites / SITES_PER_DEPENDENCE, 1)


def _compressed(
    cores: Sequence[Array], exponent: int, doubt: float, guard: Guard, rescale: bool = False
) -> list[Array]:
    Balanced(cores, exponent, doubt).trusted()
    tolerance = _dependence(len(cores))
    result = minimal_operator(cores, guard, tolerance, rescale)
    if min(np.abs(core).max() for core in result) < tolerance:  # All of it has cancelled.
        return list(_zero(len(cores)).cores)
    return _spread(result, exponent)


def product(later: Balanced, earlier: Balanced, guard: Guard, *, unitary: bool) -> list[Array]:
    """The cores of a product. That of two `unitary` operators is balanced again."""
    cores = multiply_cores(later.cores, earlier.cores, guard)
    exponent, doubt = later.exponent + earlier.exponent, later.doubt + earlier.doubt
    return _compressed(cores, exponent, doubt, guard, rescale=unitary)


def _on_one_scale(*terms: Balanced) -> tuple[list[list[Array]], int, float]:
    """The cores of each, the exponent of all, and their doubt. Smaller ones shrink site by site."""
    exponent = max(term.exponent for term in terms)
    doubt = sum(math.ldexp(term.doubt, max(term.exponent - exponent, -1000)) for term in terms)
    return [_spread_evenly(t.cores, t.exponent - exponent) for t in terms], exponent, doubt


def total(first: Balanced, second: Balanced, guard: Guard) -> list[Array]:
    """The cores of a sum."""
    terms, exponent, doubt = _on_one_scale(first, second)
    return _compressed(add_cores(*terms), exponent, doubt, guard)


def _moved_to_front(cores: Sequence[Array], guard: Guard) -> list[Array]:
    """Let the last core's site come first. The bonds that it passes carry its entry along."""
    guard.bond = max(guard.bond, *map(len, cores))
    guard.require(3 * 16 * COMPLEX_BYTES * sum(core.size for core in cores))
    left, entries = len(cores[0]), np.eye(4)
    moved = [np.eye(4 * left).reshape(left, 2, 2, -1)]
    for core in cores[:-1]:
        wider = np.einsum("lstr,ef->lestrf", core, entries)
        moved.append(wider.reshape(4 * len(core), 2, 2, -1))
    moved[-1] = moved[-1] @ cores[-1].reshape(4 * len(cores[-1]), -1)
    return moved


def sorted_by_site(given: Sequence[Array], sites: Sequence[int], guard: Guard) -> list[Array]:
    """The cores by ascending site, if the k-th of the balanced `given` ones is on `sites[k]`."""
    cores, now, moves = list(given), list(sites), 0
    if now[0] > now[-1]:
        cores, now = _mirrored(cores), now[::-1]
    for source in range(1, len(now)):
        target = bisect(now, now[source], hi=source)
        if target < source:
            now.insert(target, now.pop(source))
            cores[target : source + 1] = _moved_to_front(cores[target : source + 1], guard)
            cores, moves = minimal_operator(cores, guard, _dependence(len(cores))), moves + 1
            if moves % MOVES_PER_RESCALING == 0 and (sizes := gauged(cores, guard)):
                cores = _rescaled(cores, sizes).plain()
    return cores


def _distance(both: Gauged | None, up_to_phase: bool) -> float:
    """How far apart the two operators on the last bond were seen to be, over their size."""
    if both is None:
        return 0.0
    first, second = shifted(both.carry, both.exponents - both.exponents.max()).T
    if up_to_phase:
        second = second * np.exp(1j * np.angle(np.vdot(second, first)))
    return both.norm(first - second) / max(both.norm(first), both.norm(second))


def are_equal(first: Balanced, second: Balanced, guard: Guard, *, up_to_phase: bool) -> bool:
    """Whether both agree within `TOLERANCE` in the spectral norm."""
    terms, _, doubt = _on_one_scale(first, second)
    sites = len(first.cores)
    # A last site that says which of the two is meant has rank 1 if they are proportional.
    which = np.zeros((2, 1, 2, 2, 1))
    which[0, 0, 0, 0, 0] = which[1, 0, 1, 1, 0] = 1
    joined = add_cores([*terms[0], which[0]], [*terms[1], which[1]])
    *cores, last = minimal_operator(joined, guard, _dependence(sites), False)
    cores[-1] = cores[-1] @ last[:, [0, 1], [0, 1], 0]

    cheap = gauged(cores, guard, probing=False)
    distance = _distance(cheap, up_to_phase)
    if len(last) > 1 and cheap is not None:
        # The scaled Frobenius norm is at most the spectral one, and at least 2^(−sites / 2) of it.
        differs = math.ldexp(distance, int(cheap.exponents.max())) > 4 * TOLERANCE
        agrees = sites <= 2 * FROBENIUS_QUBITS and distance * 2 ** (sites / 2) <= TOLERANCE
        if not (differs or agrees):
            distance = _distance(gauged(cores, guard), up_to_phase)
    if doubt > max(abs(distance - TOLERANCE), TOLERANCE / 2) or doubt > 1:
        raise InputError(
            "Rounding hides whether the operators are equal, as the cores of an MPO cancel each "
            "other too nearly. Build it from a circuit, or as a sum of the terms that it has."
        )
    return distance <= TOLERANCE
