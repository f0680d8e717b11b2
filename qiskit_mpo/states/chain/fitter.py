"""Size a fit, and accept it only if all that it lost is explained.

A fit is explained by the weights that it was seen to drop. Those come from the vectors of a sketch
that were left over, and so a sketch has a few more than the bond may keep. A fit that lost more is
made again with a better sketch, and in the end left to a sweep.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...operators._tape import Tape
from ...operators.cores import reachable
from ...runtime._tuning import TUNING
from ...runtime.engine import Engine
from ..accuracy import Truncation
from ._chain import Chain
from .fit import Attempt, Fit, workspace

# How far a loss can be off, per site, if it is measured from a norm, and if it is probed: in double
# precision, and in single.
NOISE, SINGLE_NOISE = 2e-15, 2e-7
PROBE_NOISE, SINGLE_PROBE_NOISE = 1e-26, 1e-13
# Beyond this size of a sketch, the rounding that a probe sees grows in proportion.
PROBE_SIZE = 16
# The spare vectors of a sketch are taken to show at least one part in this many of a cut's tail.
UNSEEN_TAIL = 30
# At large bonds they show less, as the tail is like so many equal weights for each one kept.
TAIL_PER_BOND = 2
# A sketch does not find the very best bases, so a cut may lose this many times the threshold.
SKETCH_PENALTY = 3
# Under this threshold, a search in single precision fails its check too often.
FINEST_SINGLE = 1e-17
# A sketch that loses this much is far too small.
FAR_TOO_SMALL = 1e-2
# A fit that is at most so many times as dear is worth it, to rule out a second try.
NEAR_LIMITS = 1.25
# What a search in single precision may lose on a site. The cap is about to take more than that,
# once a bond has passed half of it.
SEARCH_NOISE = 3e-14


def sketch_sizes(
    bonds: Sequence[int], ranks: Sequence[int], cap: int, growth: float = 1e9
) -> list[int]:
    """Sizes for bonds that grow by `growth`. Small ones beside large ones tend to catch up."""
    peak, sizes, limits = max(bonds), list(bonds), list(bonds)
    for cut in range(1, len(bonds) - 1):
        limits[cut] = limit = min(ranks[cut] * bonds[cut], cap + TUNING.slack)
        expected = max((bonds[cut] + peak) / 2, min(peak, TUNING.generous_size))
        wanted = int(growth * expected) + 2 * TUNING.slack
        # A size just under its limit saves little, and risks a second try.
        sizes[cut] = wanted if 1.15 * wanted < limit else limit
    # So do a few small ones among many that are at their limits.
    sizes, limits = reachable(sizes), reachable(limits)
    is_near = sum(size**3 for size in limits) < NEAR_LIMITS * sum(size**3 for size in sizes)
    return limits if is_near else sizes


def _explained_loss(fit: Fit, attempt: Attempt) -> float:
    """The most that a sweep might have lost, going by what the fit saw of each cut."""
    rounding = sum(max(size / PROBE_SIZE, 1) for size in attempt.sizes[1:])
    noise = SINGLE_PROBE_NOISE if attempt.last_single else PROBE_NOISE
    total = attempt.threshold + noise * rounding
    if attempt.search_single and 2 * max(fit.bonds) > attempt.cap:
        total += SEARCH_NOISE * len(attempt.sizes)
    for dropped, bond in zip(fit.dropped, fit.bonds, strict=True):
        allowed = 1 if bond == attempt.cap else SKETCH_PENALTY * attempt.threshold
        total += min(max(UNSEEN_TAIL, TAIL_PER_BOND * bond / TUNING.slack) * dropped, allowed)
    return total


class Fitter:
    """Applies groups to one chain by fitting."""

    def __init__(self, chain: Chain, truncation: Truncation, engine: Engine) -> None:
        self._chain, self._engine, self._cap = chain, engine, truncation.max_bond
        self._single = truncation.single_precision
        self._noise = SINGLE_NOISE if self._single else NOISE

    def apply(self, tape: Tape, index: int, threshold: float, growth: float) -> bool:
        """Apply a group that may raise the bonds by `growth`, or return False if a sweep has to."""
        chain, (low, high) = self._chain, tape.window(index)
        chain.move_centre(min(max(chain.centre, low), high))
        found = self._search(tape, index, max(threshold, self._noise**2), growth)
        if found is None:
            return False
        fit, loss = found
        TUNING.note("fit")
        fit.commit()
        # A probe only guesses, so the bound goes by the norm and its rounding.
        doubt = max(fit.measured_loss - loss, 0) + self._noise * (high - low + 2)
        chain.record_loss(loss, doubt)
        chain.groups += 1
        return True

    def _search(
        self, tape: Tape, index: int, threshold: float, growth: float
    ) -> tuple[Fit, float] | None:
        """The first fit that can be trusted, and its loss."""
        cap, single, (low, high) = self._cap, self._single, tape.window(index)
        ranks, bonds = tape.ranks(index), self._chain.bonds()[low : high + 2]
        limits = sketch_sizes(bonds, ranks, cap)
        # Rounding in the search leaves weight that later bonds keep, unless something stops them.
        search_single = (
            single
            or threshold >= TUNING.single_search_from
            or (threshold >= FINEST_SINGLE and max(growth, 2) * max(bonds) >= cap)
        )
        attempt = Attempt(limits, threshold, cap, search_single, single)
        while True:
            attempt = replace(attempt, sizes=sketch_sizes(bonds, ranks, cap, growth))
            self._engine.guard.require(workspace(bonds, ranks, attempt.sizes))
            try:
                fit = Fit(self._chain, tape, index, attempt, self._engine)
                is_crowded = any(
                    bond + TUNING.slack > size < limit
                    for bond, size, limit in zip(
                        fit.bonds, attempt.sizes[1:], limits[1:], strict=False
                    )
                )
                loss = None if is_crowded else self._trusted_loss(fit, attempt)
            except ZeroDivisionError:
                return None
            if loss is not None:
                if attempt.search_single and not single:
                    TUNING.note("single-precision search")
                return fit, loss
            if is_crowded:
                growth *= 2.5 if fit.measured_loss > FAR_TOO_SMALL else 1.6
            elif attempt.careful and attempt.sizes == limits:
                return None
            else:
                attempt, growth = replace(attempt, search_single=single, careful=True), 1.6 * growth
            del fit
            TUNING.note("repeated fit")

    def _trusted_loss(self, fit: Fit, attempt: Attempt) -> float | None:
        """What the fit lost, or None if that is more than it can explain."""
        noise, explained = self._noise * len(attempt.sizes), _explained_loss(fit, attempt)
        loss = fit.measured_loss
        if loss < -10 * noise:
            return None
        if loss < 10 * noise and explained < 10 * noise:
            loss = fit.probed_loss()
        elif loss < noise:
            loss = 0.0
        return max(loss, min(sum(fit.dropped), noise)) if loss <= explained else None
